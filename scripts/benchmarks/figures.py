"""A measured figure, and how it stands to its target."""

import statistics
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

Key = TypeVar("Key")


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str
    least: float | None = None
    most: float | None = None

    def __str__(self) -> str:
        digits = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        line = f"{self.name:<62}{digits:>8} {self.unit:<7}"
        if self.least is not None:
            return f"{line}target ≥ {self.least:g}: {_verdict(self.value >= self.least)}"
        if self.most is not None:
            return f"{line}target ≤ {self.most:g}: {_verdict(self.value <= self.most)}"
        return line.rstrip()


def _verdict(is_met: bool) -> str:
    return "met" if is_met else "MISSED"


def interleaved(measures: dict[Key, Callable[[], float]], turns: int) -> dict[Key, float]:
    """Each measure's median. They take turns, so that all meet the same machine."""
    samples = [{key: measure() for key, measure in measures.items()} for _ in range(turns)]
    return {key: statistics.median(turn[key] for turn in samples) for key in measures}


def ratio(top: Callable[[], float], bottom: Callable[[], float], turns: int) -> float:
    """The median over back-to-back pairs, which a machine that changes speed disturbs least."""
    return statistics.median(top() / bottom() for _ in range(turns))
