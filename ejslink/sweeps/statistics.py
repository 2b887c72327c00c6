"""Intervals and quantiles of a tally, all at one confidence level."""

import bisect
import itertools
from collections.abc import Sequence

from ejscode.coding.tally import Tally

CONFIDENCE = 0.95
TAIL = (1 - CONFIDENCE) / 2


def clopper_pearson(errors: int, count: int) -> tuple[float, float]:
    """The exact two-sided interval for a binomial proportion.

    >>> [round(end, 6) for end in clopper_pearson(0, 100)]
    [0.0, 0.036217]
    """
    from scipy.special import betaincinv

    low = float(betaincinv(errors, count - errors + 1, TAIL)) if errors else 0.0
    high = float(betaincinv(errors + 1, count - errors, 1 - TAIL)) if errors < count else 1.0
    return low, high


def length_margin(tally: Tally) -> float | None:
    """Half the width of Student's interval for the mean length."""
    from scipy.special import stdtrit

    if (stderr := tally.mean_length_stderr) is None:
        return None
    return float(stdtrit(tally.count - 1, 1 - TAIL)) * stderr


def length_interval(tally: Tally) -> tuple[float, float] | None:
    """The interval for the mean length, which is never below one channel use."""
    if (margin := length_margin(tally)) is None or (mean := tally.mean_length) is None:
        return None
    return max(mean - margin, min(mean, 1.0)), mean + margin


def length_percentiles(tally: Tally, percents: Sequence[int]) -> list[int]:
    """For each percentage, the least length within which that share of the messages ended.

    >>> from collections import Counter
    >>> length_percentiles(Tally(Counter({3: 5, 4: 4, 9: 1})), [0, 50, 90, 99])
    [3, 3, 4, 9]
    """
    lengths = sorted(tally.lengths)
    ended = list(itertools.accumulate(100 * tally.lengths[length] for length in lengths))
    return [lengths[bisect.bisect_left(ended, percent * tally.count)] for percent in percents]
