"""What became of a set of messages, as counts that add."""

import bisect
import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ejscode.kernels.state import Status, rounds_of
from ejscode.support.arrays import Limbs, Table

KEPT_FAILURES = 10
# The chance of a warning that the counts contradict a true model, for each side of the test.
FALSE_ALARM = 1e-4
# The chance that a mean lies above the upper end of its 95% interval.
UPPER_TAIL = 0.025


class Batch(NamedTuple):
    """Consecutive messages that have ended, from number `first`."""

    first: int
    sent: Limbs
    decoded: Limbs
    outcomes: Table

    def head(self, count: int) -> "Batch":
        return Batch(self.first, self.sent[:count], self.decoded[:count], self.outcomes[:count])


@dataclass
class Tally:
    """Counts over messages. An unfinished message is also an error."""

    lengths: Counter[int] = field(default_factory=Counter)
    errors: int = 0
    unfinished: int = 0
    impossible: int = 0  # the unfinished that met an output which the model rules out
    residual: float = 0.0  # Σ (1 − max ρ) over the finished
    failures: list[int] = field(default_factory=list)  # the numbers of the first few errors
    rounds: Counter[int] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        self.rounds = self.rounds or self.lengths.copy()

    def add(self, batch: Batch) -> None:
        outcomes = batch.outcomes
        unfinished = outcomes["status"] != Status.DECODED
        wrong = np.flatnonzero(unfinished | (batch.sent != batch.decoded).any(axis=1))
        self.add_lengths(outcomes)
        self.errors += len(wrong)
        self.failures += (batch.first + wrong[: KEPT_FAILURES - len(self.failures)]).tolist()

    def add_lengths(self, outcomes: Table) -> None:
        """Count everything but the errors, which a receiver cannot know by itself."""
        for counter, values in (
            (self.lengths, outcomes["length"]),
            (self.rounds, rounds_of(outcomes)),
        ):
            distinct, counts = np.unique(values, return_counts=True)
            counter.update(dict(zip(distinct.tolist(), counts.tolist(), strict=True)))
        finished = outcomes["status"] == Status.DECODED
        self.unfinished += int((~finished).sum())
        self.impossible += int((outcomes["status"] == Status.IMPOSSIBLE_OUTPUT).sum())
        # Added strictly in order, so the sum does not depend on where batches end.
        self.residual = float(np.cumsum(np.r_[self.residual, outcomes["residual"][finished]])[-1])

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.lengths + other.lengths,
            self.errors + other.errors,
            self.unfinished + other.unfinished,
            self.impossible + other.impossible,
            self.residual + other.residual,
            sorted(self.failures + other.failures)[:KEPT_FAILURES],
            self.rounds + other.rounds,
        )

    @property
    def count(self) -> int:
        return self.lengths.total()

    @property
    def uses(self) -> int:
        """The channel uses of all messages together."""
        return _total(self.lengths)

    @property
    def delivered(self) -> int:
        return self.count - self.errors

    @property
    def mean_length(self) -> float | None:
        return _mean(self.lengths)

    @property
    def mean_length_stderr(self) -> float | None:
        return _stderr(self.lengths)

    @property
    def mean_rounds(self) -> float | None:
        return _mean(self.rounds)

    @property
    def mean_rounds_stderr(self) -> float | None:
        return _stderr(self.rounds)

    def length_percentiles(self, percents: Sequence[int]) -> list[int]:
        """For each percentage, the least length within which that share of the messages ended.

        >>> Tally(Counter({3: 5, 4: 4, 9: 1})).length_percentiles([0, 50, 90, 99])
        [3, 3, 4, 9]
        """
        lengths = sorted(self.lengths)
        ended = list(itertools.accumulate(100 * self.lengths[length] for length in lengths))
        return [lengths[bisect.bisect_left(ended, percent * self.count)] for percent in percents]

    @property
    def predicted_error(self) -> float | None:
        """The mean of 1 − max ρ at the stop, with 1 for a message that is unfinished."""
        return (self.residual + self.unfinished) / self.count if self.lengths else None

    def predicted_error_high(self, epsilon: float, max_length: int, is_near: bool) -> float | None:
        """The upper end of a 95% interval for `predicted_error`.

        A message that stops by the rule adds at most ε to the sum, and one that is cut off adds
        up to 1. Each kind gets its own bound. `is_near` says that messages may reach `max_length`,
        and the second kind is then allowed for even if none was seen.

        >>> tally = Tally(Counter({30: 4000}), residual=8e-7)
        >>> [f"{tally.predicted_error_high(1e-9, 48, is_near):.2g}" for is_near in (False, True)]
        ['2.2e-10', '0.00092']
        """
        if not self.lengths:
            return None
        cut_off = max(self.lengths[max_length] + self.impossible, self.unfinished)
        stopped = min(self.residual / epsilon, max(self.count - cut_off, 0))
        high = epsilon * _upper_mean(stopped, self.count)
        if cut_off or is_near:
            high += _upper_mean(min(self.residual + self.unfinished, cut_off), self.count)
        return max(min(high, 1.0), self.predicted_error or 0.0)

    @property
    def contradicts_prediction(self) -> bool:
        """Whether Chernoff's bound rules out this many wrong decisions under the model.

        >>> Tally(errors=3, residual=1.0).contradicts_prediction
        False
        >>> Tally(errors=12, residual=1.0).contradicts_prediction
        True
        """
        seen, expected = self.errors - self.unfinished, max(self.residual, 1e-300)
        surprise = expected - seen + (seen * math.log(seen / expected) if seen else 0.0)
        return surprise > -math.log(FALSE_ALARM)


def _upper_mean(total: float, count: int) -> float:
    """Hoeffding's bound on the mean of a law on [0, 1], from the sum of `count` draws.

    It is the largest mean μ with count · d(total/count ‖ μ) ≤ ln(1/UPPER_TAIL).
    """
    seen = low = min(total / count, 1.0)
    high = 1.0
    while low < (mean := (low + high) / 2) < high:
        divergence = (1 - seen) * (math.log1p(-seen) - math.log1p(-mean))
        divergence += seen * math.log(seen / mean) if seen else 0.0
        low, high = (mean, high) if count * divergence <= -math.log(UPPER_TAIL) else (low, mean)
    return high


def _total(counts: Counter[int]) -> int:
    return sum(value * count for value, count in counts.items())


def _mean(counts: Counter[int]) -> float | None:
    return _total(counts) / counts.total() if counts else None


def _stderr(counts: Counter[int]) -> float | None:
    if (count := counts.total()) < 2:
        return None
    squares = sum(value**2 * times for value, times in counts.items())
    return math.sqrt((count * squares - _total(counts) ** 2) / (count - 1)) / count
