"""The true channel, as kernels apply it.

The noise of a use depends only on the key, the message's number and the step. A recording is the
one exception: it plays on from the use before, whichever message that belonged to.
"""

from typing import NamedTuple

import numpy as np

from ejscode.kernels.jit import inlined, kernel
from ejscode.kernels.random import uniform, word
from ejscode.support.arrays import Floats, Integers, Symbols, Table, Word

GOOD, BAD = 0, 1
# A counter that no step uses, to derive a message's second stream from its first.
SIDE_STREAM = -2
# The most steps by which a burst chain is advanced to catch up with a message. Beyond that it is
# restarted, so that a frame with a huge step cannot keep the relay busy.
LONGEST_WALK = 2**16
# Where the Gilbert–Elliott chain of one message stands.
CHAIN = np.dtype([("number", "i8"), ("step", "i8"), ("state", "i8"), ("used_at", "i8")])
# A message's chain is in one of this many rows, which follow the row that its number hashes to.
CHAIN_ROWS = 16


class Noise(NamedTuple):
    """The true channel."""

    cumulative: Floats  # [state, input, output]
    to_bad: float
    to_good: float
    pattern: Table  # recorded errors, or empty
    replayed: Symbols  # [the pattern's bit, input] -> output
    place: Integers  # one entry, the next bit of a recording; empty for any other channel
    is_function: bool  # if so, Python gives the outputs
    key: np.uint64
    chains: Table  # CHAIN rows, a power of two of them
    clock: Integers  # one entry, which counts the look-ups in `chains`
    spare: Symbols  # room for one symbol, for a relay whose frames have no blocks
    counts: Integers  # [input, output]


@inlined
def corrupt_block(noise: Noise, number: int, step: int, symbols: Symbols) -> None:
    """Replace the inputs that message `number` sends from `step` onward by their outputs."""
    stream = word(noise.key, number)
    if len(noise.pattern) > 0:
        _replay(noise, word(stream, SIDE_STREAM), step, symbols)
    elif len(noise.cumulative) > 1:
        _in_bursts(noise, number, stream, step, symbols)
    else:
        for index in range(len(symbols)):
            symbols[index] = _output(noise, GOOD, symbols[index], uniform(stream, step + index))


@inlined
def _output(noise: Noise, state: int, symbol: int, draw: float) -> int:
    """The first output whose cumulative probability exceeds `draw`. It is counted."""
    sent, output = np.int64(symbol), 0
    for candidate in range(noise.cumulative.shape[2] - 1):
        output += draw >= noise.cumulative[state, sent, candidate]
    noise.counts[sent, output] += 1
    return output


@kernel
def _replay(noise: Noise, origin: Word, step: int, symbols: Symbols) -> None:
    length = len(noise.pattern)
    if len(noise.place) > 0:
        place = noise.place[0]
        noise.place[0] = (place + len(symbols)) % length
    else:
        place = (np.int64(origin % np.uint64(length)) + step) % length
    for index in range(len(symbols)):
        sent = symbols[index]
        symbols[index] = output = noise.replayed[noise.pattern[place], sent]
        noise.counts[sent, output] += 1
        place = place + 1 if place + 1 < length else 0


@kernel
def _in_bursts(noise: Noise, number: int, stream: Word, step: int, symbols: Symbols) -> None:
    """Walk the Gilbert–Elliott chain from the message's last use, or from its stationary start."""
    side = word(stream, SIDE_STREAM)
    chain = noise.chains[_chain_row(noise, number, side)]
    reached, state = chain.step, chain.state
    if chain.number != number or not 0 <= step - reached <= LONGEST_WALK:
        reached = max(step - LONGEST_WALK, 0)
        draw = uniform(side, reached) * (noise.to_bad + noise.to_good)
        state = BAD if draw < noise.to_bad else GOOD
    for index in range(len(symbols)):
        while reached < step + index:
            reached += 1
            if uniform(side, reached) < (noise.to_good if state == BAD else noise.to_bad):
                state = GOOD + BAD - state
        symbols[index] = _output(noise, state, symbols[index], uniform(stream, step + index))
    chain.number, chain.step, chain.state = number, reached, state


@inlined
def _chain_row(noise: Noise, number: int, hashed: Word) -> int:
    """The row with this message's chain, or else the stalest of the rows where it may be put.

    Rows go by message and not by lane, since a lane may serve several messages in turn.
    """
    chains, first = noise.chains, np.int64(hashed >> np.uint64(2))
    found = first & (len(chains) - 1)
    for offset in range(CHAIN_ROWS):
        row = (first + offset) & (len(chains) - 1)
        if chains[row].number == number:
            found = row
            break
        if chains[row].used_at < chains[found].used_at:
            found = row
    noise.clock[0] += 1
    chains[found].used_at = noise.clock[0]
    return int(found)
