"""The link's timings, in histograms whose size does not grow with the run.

Every figure is a duration on one process's monotonic clock.
"""

from typing import Any

import numpy as np

from ejscode.support import system
from ejscode.support.arrays import Floats
from ejslink.reports.latency import FORMAT, FORMAT_VERSION, NAMES, PARTS, Durations
from protocol.settings import Settings

MOST_WARM_UP_ROUNDS = 100
# Samples wait in a list, since recording them one by one would lengthen the rounds they time.
WAITING_ROUNDS = 2048
RECENT_ROUNDS = 16
# When the feedback was ready, its answer came and the next was ready; the nanoseconds that the
# transmitter and the relay took; and whether it was resent.
Round = tuple[float, float, float, int, int, bool]


class Meter:
    """Keeps the warm-up and the resent rounds apart from the rest."""

    def __init__(self, settings: Settings, count: int | None, now: float) -> None:
        self._settings, self.created_at = settings, now
        self._began_at: float | None = None
        self._ended_at, self._left_out = now, 0.0
        # A short run must not be all warm-up: its messages take at least a round each.
        self._warm_up = min(MOST_WARM_UP_ROUNDS, (count or 1) // settings.lanes // 2)
        self._durations = {name: Durations() for name in NAMES}
        self._flushed: list[Round] = []  # the latest few
        self.rounds: list[Round] = []
        self.bare_rounds: list[float] = []
        self._messages: list[Floats] = []
        self.messages = 0

    @property
    def elapsed(self) -> float:
        """Seconds of coding, from the first handshake to the latest round."""
        self.flush()
        return 0.0 if self._began_at is None else self._ended_at - self._began_at - self._left_out

    def leave_out(self, seconds: float, now: float) -> None:
        self._left_out, self._ended_at = self._left_out + seconds, now

    def begin(self, now: float) -> None:
        if self._began_at is None:
            self._began_at = self._ended_at = now

    def add_messages(self, seconds: Floats) -> None:
        self.messages += len(seconds)
        if len(self.rounds) >= self._warm_up:
            self._messages.append(seconds)

    def quickest_of_late(self) -> float:
        """The shortest of the last few round trips, or 0."""
        recent = (self._flushed + self.rounds[-RECENT_ROUNDS:])[-RECENT_ROUNDS:]
        return min((finished - sent for sent, _, finished, *_ in recent), default=0.0)

    def flush(self) -> None:
        samples = {
            "message": np.hstack([[], *self._messages]),
            "bare_ring": np.array(self.bare_rounds),
        }
        for name, seconds in (samples | self._split_rounds()).items():
            self._durations[name].add(seconds)
        self._messages, self.bare_rounds = [], []

    def _split_rounds(self) -> dict[str, Floats]:
        if not self.rounds:
            return {}
        sent, answered, finished, encoding_ns, relay_ns, resent = np.array(self.rounds).T
        warm_up = (np.arange(len(sent)) < self._warm_up) & (resent == 0)
        steady, trip = ~warm_up & (resent == 0), finished - sent
        self._warm_up = max(self._warm_up - len(sent), 0)
        self._ended_at = max(self._ended_at, float(finished[-1]))
        self._flushed, self.rounds = self.rounds[-RECENT_ROUNDS:], []
        samples = {
            "round_trip": trip[steady],
            "warm_up": trip[warm_up],
            "resent": trip[resent == 1],
        }
        if self._settings.timed:
            work = encoding_ns / 1e9, relay_ns / 1e9, finished - answered
            parts = zip(PARTS, (*work, trip - sum(work)), strict=True)
            samples |= {name: part[steady] for name, part in parts}
        return samples

    def summary(self, name: str) -> dict[str, Any]:
        self.flush()
        return self._durations[name].summary()

    def latency(self) -> dict[str, Any]:
        """All that `ejslink latency` reports of the link."""
        figures = {f"{name}_us": self.summary(name) for name in NAMES}
        trip, floor = figures["round_trip_us"]["p50"], figures["bare_ring_us"]["p50"]
        speed = self.messages / self.elapsed if self.elapsed else None
        return {
            "format": FORMAT,
            "version": FORMAT_VERSION,
            **figures,
            "ratio_to_bare_ring": trip / floor if trip and floor else None,
            "messages_per_s": speed,
            "goodput_bits_per_s": None if speed is None else speed * self._settings.code.bits,
            "handshake_s": None if self._began_at is None else self._began_at - self.created_at,
            "cores": system.usable_cores(),
            "distributions": {name: kept.distribution() for name, kept in self._durations.items()},
        }
