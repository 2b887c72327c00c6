"""When a point has had enough messages."""

import math
from dataclasses import dataclass
from enum import StrEnum

from ejslink.settings import SIMULATED_COUNT, StoppingSettings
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


def make_rules(given: StoppingSettings) -> Rules:
    """Complete a user's rules.

    >>> make_rules(StoppingSettings(max_errors=100, precision="1%", max_time="2min"))
    Rules(count=100000000, max_errors=100, precision=0.01, max_time=120.0)
    """
    usual = SIMULATED_COUNT if given == StoppingSettings() else FALLBACK_COUNT
    return Rules(
        given.count or usual, given.max_errors, given.precision, given.max_time or math.inf
    )
