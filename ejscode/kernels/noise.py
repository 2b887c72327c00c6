"""The true channel. Its noise depends only on the key, the message's number and the step."""

import numpy as np

from ejscode.kernels.jit import inlined
from ejscode.kernels.random import uniform, word
from ejscode.kernels.state import Noise
from ejscode.support.arrays import Word

GOOD, BAD = 0, 1
# A counter that no step uses, to derive a message's second stream from its first.
SIDE_STREAM = -2
# A relay that joins a message later than this starts the chain afresh, so that no step in a frame
# can make it walk for long.
LONGEST_WALK = 2**16


@inlined
def corrupt(noise: Noise, lane: int, number: int, step: int, symbol: int) -> int:
    """The output for input `symbol` at this step of this message."""
    stream = word(noise.key, number)
    if len(noise.pattern) > 0:
        origin = np.int64(word(stream, SIDE_STREAM) % np.uint64(len(noise.pattern)))
        output = symbol ^ int(noise.pattern[(origin + step) % len(noise.pattern)])
    else:
        state = GOOD
        if len(noise.cumulative) > 1:
            state = _burst_state(noise, lane, number, step, word(stream, SIDE_STREAM))
        draw = uniform(stream, step)
        output = 0
        for candidate in range(noise.cumulative.shape[2] - 1):
            output += draw >= noise.cumulative[state, symbol, candidate]
    noise.counts[symbol, output] += 1
    return output


@inlined
def _burst_state(noise: Noise, lane: int, number: int, step: int, stream: Word) -> int:
    """Walk the Gilbert–Elliott chain from this lane's last use, or from its stationary start."""
    memory = noise.states[lane]
    reached, state = memory[1], memory[2]
    if memory[0] != number or not 0 <= step - reached <= LONGEST_WALK:
        reached = max(step - LONGEST_WALK, 0)
        draw = uniform(stream, reached) * (noise.to_bad + noise.to_good)
        state = BAD if draw < noise.to_bad else GOOD
    for later in range(reached + 1, step + 1):
        if uniform(stream, later) < (noise.to_good if state == BAD else noise.to_bad):
            state = GOOD + BAD - state
    memory[0], memory[1], memory[2] = number, step, state
    return int(state)
