"""How a point's messages are cut into batches, and what a batch yields."""

import math
from dataclasses import dataclass, field

import numpy as np

from ejscode.coding.code import Code
from ejscode.coding.tally import Tally
from ejscode.support.arrays import Integers

FIRST_BATCH = 128
# Channel uses in an ordinary batch: a few tenths of a second.
BATCH_USES, SLOW_BATCH_USES = 2**18, 2**11
SEARCHES = ("maxejs-exact", "sed-exhaustive")
# Long runs take batches up to this many times larger, which keeps their files small.
GROWTH = 32


@dataclass(frozen=True)
class Counts:
    """What became of the consecutive messages from number `first`."""

    first: int = 0
    tally: Tally = field(default_factory=Tally)
    transitions: Integers = field(default_factory=lambda: np.zeros((1, 1), np.int64))
    elapsed_s: float = 0.0

    @property
    def end(self) -> int:
        return self.first + self.tally.count

    def __add__(self, later: "Counts") -> "Counts":
        return Counts(
            self.first,
            self.tally + later.tally,
            self.transitions + later.transitions,
            self.elapsed_s + later.elapsed_s,
        )


def rough_length(code: Code) -> float:
    """About log(M/ε)/C, from arithmetic that gives the same bits on every machine."""
    information = code.size.bit_length() - math.frexp(code.epsilon)[1]
    return information / float(f"{code.derived.capacity:.3g}")


def ordinary_batch(code: Code, runs_own_code: bool = False) -> int:
    """The messages in a batch once a point is under way."""
    slow = runs_own_code or code.scheme in SEARCHES
    entries = code.channel.inputs * code.channel.outputs
    uses = (SLOW_BATCH_USES if slow else BATCH_USES) / (1 + entries // 64)
    return _power_of_two(int(uses / rough_length(code)))


def batch_end(ordinary: int, number: int) -> int:
    """Where the batch that holds message `number` ends.

    Batches start small and grow with the count, so a stopping rule never overshoots by much.

    >>> [batch_end(1024, number) for number in (0, 127, 128, 600, 5000, 10**6)]
    [128, 128, 256, 768, 5120, 1015808]
    """
    early = min(max(number // 2, FIRST_BATCH), ordinary)
    size = _power_of_two(max(early, min(number // GROWTH, GROWTH * ordinary)))
    return (number // size + 1) * size


def _power_of_two(most: int) -> int:
    return 1 << max(most.bit_length() - 1, 0)
