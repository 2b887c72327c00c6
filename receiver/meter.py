"""The link's timings, in histograms whose size does not grow with the run.

Every figure is a duration on one process's monotonic clock.
"""

import os
from typing import Any

import numpy as np
from hdrh.histogram import HdrHistogram

from ejscode.arrays import Floats
from protocol.frames import Outputs
from protocol.latency import FORMAT, FORMAT_VERSION, NAMES, PARTS, PERCENTILES
from protocol.settings import Settings

SIGNIFICANT_DIGITS = 3
LONGEST_NS = 10**14
MOST_WARM_UP_ROUNDS = 100
# Samples wait in a list, since recording them one by one would lengthen the rounds they time.
WAITING_SAMPLES = 8192
SPLIT = ("round_trip", *PARTS)


class Durations:
    """An HdrHistogram that is given seconds and reports microseconds.

    >>> durations = Durations()
    >>> durations.add(np.arange(1, 101) * 1e-6)
    >>> [round(durations.summary()[key]) for key in ("p50", "p99", "max", "count")]
    [50, 99, 100, 100]
    """

    def __init__(self) -> None:
        self._histogram = HdrHistogram(1, LONGEST_NS, SIGNIFICANT_DIGITS)

    def add(self, seconds: Floats) -> None:
        # Values that share a bucket are recorded together.
        mantissas, exponents = np.frexp(np.clip(1e9 * seconds, 0, LONGEST_NS / 2))
        values = np.ldexp(np.floor(mantissas * 2048) / 2048, exponents).astype(np.int64)
        for value, count in zip(*np.unique(values, return_counts=True), strict=True):
            self._histogram.record_value(int(value), int(count))

    def summary(self) -> dict[str, Any]:
        histogram, count = self._histogram, self._histogram.get_total_count()
        if count == 0:
            return {**dict.fromkeys([*PERCENTILES, "max"]), "count": 0}
        found = histogram.get_percentile_to_value_dict(list(PERCENTILES.values()))
        quantiles = {name: found[percentile] / 1e3 for name, percentile in PERCENTILES.items()}
        return {**quantiles, "max": histogram.get_max_value() / 1e3, "count": count}

    def distribution(self) -> dict[str, list[float]]:
        # The library's own iterator takes a second to walk the empty buckets.
        histogram, counts = self._histogram, np.ctypeslib.as_array(self._histogram.counts)
        lowest = map(histogram.get_value_from_index, np.flatnonzero(counts).tolist())
        values = [histogram.get_highest_equivalent_value(value) / 1e3 for value in lowest]
        return {"us": values, "counts": counts[counts > 0].tolist()}


class Meter:
    """Keeps the warm-up and the resent rounds apart from the rest."""

    def __init__(self, settings: Settings, count: int | None, now: float) -> None:
        self._settings, self._created_at = settings, now
        self._began_at: float | None = None
        self._ended_at = now
        # A short run must not be all warm-up: its messages take at least a round each.
        self._warm_up = min(MOST_WARM_UP_ROUNDS, (count or 1) // settings.lanes // 2)
        self._durations = {name: Durations() for name in NAMES}
        self._rounds: list[tuple[float, int, int, float]] = []
        self._waiting: dict[str, list[float]] = {name: [] for name in NAMES if name not in SPLIT}
        self.steady_rounds = self.messages = 0
        self.room = WAITING_SAMPLES  # at 0 it is time to flush

    @property
    def elapsed(self) -> float:
        """Seconds of coding, from the first handshake to the latest round."""
        return 0.0 if self._began_at is None else self._ended_at - self._began_at

    def begin(self, now: float) -> None:
        if self._began_at is None:
            self._began_at = self._ended_at = now

    def add_round(
        self, trip: float, frame: Outputs, decoding: float, resent: bool, now: float
    ) -> None:
        self._ended_at, self.room = now, self.room - 1
        if resent:
            self._waiting["resent"].append(trip)
        elif self._warm_up > 0:
            self._warm_up -= 1
            self._waiting["warm_up"].append(trip)
        else:
            self.steady_rounds += 1
            self._rounds.append((trip, frame.encoding_ns, frame.relay_ns, decoding))

    def add_messages(self, seconds: Floats) -> None:
        self.messages += len(seconds)
        self.room -= len(seconds)
        if self._warm_up == 0:
            self._waiting["message"] += seconds.tolist()

    def add_bare_round(self, trip: float) -> None:
        self._waiting["bare_ring"].append(trip)

    def flush(self) -> None:
        self.room = WAITING_SAMPLES
        if self._rounds:
            trip, encoding, relay, decoding = np.array(self._rounds).T * [[1], [1e-9], [1e-9], [1]]
            parts = trip, encoding, relay, decoding, trip - encoding - relay - decoding
            for name, part in zip(
                SPLIT, parts[: None if self._settings.timed else 1], strict=False
            ):
                self._durations[name].add(part)
            self._rounds = []
        for name, samples in self._waiting.items():
            self._durations[name].add(np.array(samples))
            samples.clear()

    def summary(self, name: str) -> dict[str, Any]:
        self.flush()
        return self._durations[name].summary()

    def latency(self) -> dict[str, Any]:
        """All that `ejslink latency` reports of the link."""
        figures = {f"{name}_us": self.summary(name) for name in NAMES}
        trip, floor = figures["round_trip_us"]["p50"], figures["bare_ring_us"]["p50"]
        affinity = getattr(os, "sched_getaffinity", None)
        speed = self.messages / self.elapsed if self.elapsed else None
        return {
            "format": FORMAT,
            "version": FORMAT_VERSION,
            **figures,
            "ratio_to_bare_ring": trip / floor if trip and floor else None,
            "messages_per_s": speed,
            "goodput_bits_per_s": None if speed is None else speed * self._settings.code.bits,
            "handshake_s": None if self._began_at is None else self._began_at - self._created_at,
            "cores": len(affinity(0)) if affinity else os.cpu_count(),
            "distributions": {name: kept.distribution() for name, kept in self._durations.items()},
        }
