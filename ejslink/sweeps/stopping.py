"""When a point has had enough messages."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from ejscode import defaults
from ejscode.support.errors import InputError
from ejscode.support.limits import MAX_COUNT, whole_number
from ejscode.support.units import duration, fraction, integer
from ejslink.sweeps.batches import Counts
from ejslink.sweeps.statistics import length_margin

# With another rule and no --count, this still ends a point that never meets that rule.
FALLBACK_COUNT = 10**8
# Fewer messages than this can agree by chance, and so claim a precision that they lack.
LEAST_FOR_PRECISION = 100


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
        """The rule that `counts` meet. Where an earlier run cut a batch must not matter."""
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


def make_rules(
    count: Any = None, max_errors: Any = None, precision: Any = None, max_time: Any = None
) -> Rules:
    """Check a user's rules, given as numbers or as text.

    >>> make_rules(max_errors=100, precision="1%", max_time="2min")
    Rules(count=100000000, max_errors=100, precision=0.01, max_time=120.0)
    """
    if count is None:
        alone = max_errors is None and precision is None and max_time is None
        count = defaults.SIMULATED_COUNT if alone else FALLBACK_COUNT
    rules = Rules(
        whole("--count", count, 1, MAX_COUNT),
        None if max_errors is None else whole("--max-errors", max_errors, 1, MAX_COUNT),
        None if precision is None else fraction("--precision", precision),
        math.inf if max_time is None else duration("--max-time", max_time, bare_is_seconds=True),
    )
    for option, value in (("--precision", rules.precision), ("--max-time", rules.max_time)):
        if value == 0:
            raise InputError(f"{option} must be above 0.")
    return rules


def whole(option: str, value: object, least: int, most: int) -> int:
    """A whole number within limits, which may be written as text such as 1e6."""
    number = integer(option, value) if isinstance(value, str) else value
    return whole_number(option, number, least, most)
