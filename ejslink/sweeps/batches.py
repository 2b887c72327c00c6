"""How a point's messages are cut into batches, what a batch yields, and when a point ends."""

import math
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from ejscode.coding.code import Code
from ejscode.coding.tally import Tally
from ejscode.support.arrays import Integers
from ejslink.settings import SIMULATED_COUNT, StoppingSettings
from ejslink.sweeps.statistics import length_margin

FIRST_BATCH = 128
# Channel uses in an ordinary batch: a few tenths of a second.
BATCH_USES, SLOW_BATCH_USES = 2**18, 2**11
SEARCHES = ("maxejs-exact", "sed-exhaustive")
# Long runs take batches up to this many times larger, which keeps their files small.
GROWTH = 32
# With another rule and no --count, this still ends a point that never meets that rule.
FALLBACK_COUNT = 10**8
# Fewer messages than this can agree by chance, and so claim a precision that they lack.
LEAST_FOR_PRECISION = 100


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


def ordinary_batch(code: Code, runs_own_code: bool) -> int:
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


class Stop(StrEnum):
    COUNT = "count"
    MAX_ERRORS = "max_errors"
    PRECISION = "precision"
    MAX_TIME = "max_time"


@dataclass(frozen=True)
class Rules:
    """A point ends at the first of these that it meets."""

    count: int
    max_errors: int | None = None
    precision: float | None = None
    max_time: float = math.inf

    def verdict(self, counts: Counts, at_batch_end: bool) -> Stop | None:
        """The rule that `counts` meet, if any.

        Errors and precision count only `at_batch_end`, so that a resumed sweep, whose stored
        batches may end elsewhere, stops where a fresh one would.
        """
        tally = counts.tally
        if tally.count >= self.count:
            return Stop.COUNT
        if at_batch_end and self.max_errors is not None and tally.errors >= self.max_errors:
            return Stop.MAX_ERRORS
        if at_batch_end and self._count_for_precision(counts) <= tally.count:
            return Stop.PRECISION
        return Stop.MAX_TIME if counts.elapsed_s >= self.max_time else None

    def forecast(self, counts: Counts) -> float:
        """The count at which the point is likely to end."""
        tally, ends = counts.tally, [self.count, self._count_for_precision(counts)]
        if self.max_errors is not None and tally.count:
            errors = tally.errors or tally.residual
            ends.append(tally.count * self.max_errors / errors if errors else math.inf)
        if counts.elapsed_s > 0:
            ends.append(tally.count * self.max_time / counts.elapsed_s)
        return max(min(ends), tally.count)

    def _count_for_precision(self, counts: Counts) -> float:
        tally = counts.tally
        if self.precision is None:
            return math.inf
        relative = (length_margin(tally) or 0.0) / (tally.mean_length or 1.0) / self.precision
        return max(tally.count * relative * relative, LEAST_FOR_PRECISION)


def make_rules(given: StoppingSettings) -> Rules:
    """Complete a user's rules.

    >>> make_rules(StoppingSettings(max_errors=100, precision="1%", max_time="2min"))
    Rules(count=100000000, max_errors=100, precision=0.01, max_time=120.0)
    """
    usual = SIMULATED_COUNT if given == StoppingSettings() else FALLBACK_COUNT
    return Rules(
        given.count or usual, given.max_errors, given.precision, given.max_time or math.inf
    )
