"""Confidence intervals, all at one level."""

from typing import Protocol

CONFIDENCE = 0.95
TAIL = (1 - CONFIDENCE) / 2


class Sample(Protocol):
    """A tally, or a row that reports one."""

    @property
    def count(self) -> int: ...
    @property
    def mean_length(self) -> float | None: ...
    @property
    def mean_length_stderr(self) -> float | None: ...


def digits(value: float, decimals: int = 4) -> str:
    """A fixed number of decimals, unless that would leave fewer than two digits of a small number.

    >>> digits(0.37331), digits(0.0024), digits(2.8854e-6), digits(0.0)
    ('0.3733', '0.0024', '2.89e-06', '0.0000')
    """
    return f"{value:.3g}" if 0 < abs(value) < 10 ** (1 - decimals) else f"{value:.{decimals}f}"


def clopper_pearson(errors: int, count: int) -> tuple[float, float]:
    """The exact two-sided interval for a binomial proportion.

    >>> [round(end, 6) for end in clopper_pearson(0, 100)]
    [0.0, 0.036217]
    """
    from scipy.special import betaincinv

    low = float(betaincinv(errors, count - errors + 1, TAIL)) if errors else 0.0
    high = float(betaincinv(errors + 1, count - errors, 1 - TAIL)) if errors < count else 1.0
    return low, high


def length_margin(sample: Sample) -> float | None:
    """Half the width of Student's interval for the mean length."""
    from scipy.special import stdtrit

    if (stderr := sample.mean_length_stderr) is None or sample.count < 2:
        return None
    return float(stdtrit(sample.count - 1, 1 - TAIL)) * stderr


def length_interval(sample: Sample) -> tuple[float, float] | None:
    """The interval for the mean length, which is never below one channel use."""
    if (margin := length_margin(sample)) is None or (mean := sample.mean_length) is None:
        return None
    return max(mean - margin, min(mean, 1.0)), mean + margin
