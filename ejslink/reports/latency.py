"""What the writers and readers of a latency report share: its names, and its histograms."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from ejscode.support.arrays import Floats
from ejscode.support.units import microseconds

FORMAT, FORMAT_VERSION = "ejslink-latency", 1
PARTS = ("encoding", "relay", "decoding", "transport")
NAMES = ("round_trip", "bare_ring", *PARTS, "message", "warm_up", "resent")
PERCENTILES = {"p50": 50, "p90": 90, "p99": 99, "p99.9": 99.9}
PACKET_NAMES = ("packet", "wait")
# Durations that agree in this many leading bits share a bucket: they differ by under 0.1%.
SIGNIFICANT_BITS = 11
LONGEST_NS = 5 * 10**13


class Durations:
    """A histogram that is given seconds, and reports microseconds to three digits.

    >>> durations = Durations()
    >>> durations.add(np.arange(1, 101) * 1e-6)
    >>> [round(durations.summary()[key]) for key in ("p50", "p99", "max", "count")]
    [50, 99, 100, 100]
    """

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()  # by the most nanoseconds that a bucket holds

    def add(self, seconds: Floats) -> None:
        values = np.clip(1e9 * seconds, 0, LONGEST_NS).astype(np.int64)
        spare_bits = np.maximum(np.frexp(values)[1].astype(np.int64) - SIGNIFICANT_BITS, 0)
        tops, counts = np.unique(values | ((1 << spare_bits) - 1), return_counts=True)
        self._counts.update(dict(zip(tops.tolist(), counts.tolist(), strict=True)))

    def summary(self) -> dict[str, Any]:
        count, buckets = self._counts.total(), self.distribution()
        if count == 0:
            return {**dict.fromkeys([*PERCENTILES, "max"]), "count": 0}
        ranks = [max(int(percentile * count / 100 + 0.5), 1) for percentile in PERCENTILES.values()]
        places = np.searchsorted(np.cumsum(buckets["counts"]), ranks)
        quantiles = {name: buckets["us"][at] for name, at in zip(PERCENTILES, places, strict=True)}
        return {**quantiles, "max": buckets["us"][-1], "count": count}

    def distribution(self) -> dict[str, list[float]]:
        tops = sorted(self._counts)
        return {"us": [top / 1e3 for top in tops], "counts": [self._counts[top] for top in tops]}


def describe_emulation(fields: Mapping[str, float]) -> str:
    """A report's `emulated` in words.

    >>> describe_emulation({"delay_s": 0.005, "loss": 0.02, "symbol_rate_hz": 1e4})
    'delay 5.00 ms, loss 2%, 10,000 symbols a second'
    """
    words = [
        f"{name.replace('_', ' ')} {microseconds(1e6 * fields[f'{name}_s'])}"
        for name in ("delay", "feedback_delay", "jitter")
        if f"{name}_s" in fields
    ]
    if "loss" in fields:
        words.append(f"loss {100 * fields['loss']:g}%")
    if "symbol_rate_hz" in fields:
        words.append(f"{fields['symbol_rate_hz']:,.10g} symbols a second")
    return ", ".join(words)
