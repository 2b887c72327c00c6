"""Building an encoding function as a list of segments."""

import numpy as np

from ejscode.kernels.arithmetic import bits_of
from ejscode.kernels.jit import inlined, kernel
from ejscode.kernels.random import word
from ejscode.kernels.state import LAST_SEGMENT
from ejscode.support.arrays import Row, Table, Word


@inlined
def begin(gamma: Table, symbol: int) -> int:
    """Start a γ that sends `symbol` for every message. Returns the number of segments."""
    gamma[0].run = 0
    gamma[0].offset = 0.0
    gamma[0].input = symbol
    return 1


@kernel
def switch(gamma: Table, used: int, runs: Table, run: int, offset: float, symbol: int) -> int:
    """Send `symbol` from this unit on, and return the new number of segments.

    Calls must come in order. No segment is left empty or equal to its neighbour. A full `gamma`
    stays full, which tells the engine to try again with more room.
    """
    if run < len(runs) and offset >= runs[run].units:
        run, offset = run + 1, 0.0
    if run >= len(runs) or used == len(gamma):
        return used
    if used > 0 and gamma[used - 1].run == run and gamma[used - 1].offset >= offset:
        used -= 1
        offset = gamma[used].offset
    if used > 0 and gamma[used - 1].input == symbol:
        return used
    gamma[used].run = run
    gamma[used].offset = offset
    gamma[used].input = symbol
    return used + 1


@inlined
def end_of(gamma: Table, used: int, runs: Table, segment: int) -> tuple[int, float]:
    """The run and offset at which a segment stops."""
    if segment + 1 < used:
        return int(gamma[segment + 1].run), gamma[segment + 1].offset
    return len(runs) - 1, runs[len(runs) - 1].units


@inlined
def pooled_input(gamma: Table, used: int, chosen: int) -> int:
    """What the messages in the pool send, given `Rules.pool_input`."""
    return int(gamma[used - 1].input) if chosen == LAST_SEGMENT else chosen


@inlined
def copy_gamma(source: Table, used: int, target: Table) -> int:
    for segment in range(used):
        target[segment] = source[segment]
    return used


@inlined
def digest(head: Row, gamma: Table) -> Word:
    """A hash of γ and of the posterior's mass, by which the two ends prove that they agree."""
    value = word(np.uint64(bits_of(head.total)), head.runs)
    for segment in gamma[: head.segments]:
        value = word(word(word(value, segment.run), bits_of(segment.offset)), segment.input)
    return value
