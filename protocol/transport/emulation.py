"""An emulated path between two roles. It changes when frames arrive, and never what they say."""

import heapq
import itertools
import math
import random
from dataclasses import dataclass

# Seconds. Where no frame should be lost, a busy machine must not pass for a lossy link.
RESEND_AFTER, RESEND_AFTER_LOSSY = 0.2, 0.005


@dataclass(frozen=True)
class Path:
    """Seconds, a share and symbols a second. Each frame's delay is uniform in delay ± jitter."""

    delay: float = 0.0
    jitter: float = 0.0
    loss: float = 0.0
    symbol_rate: float = math.inf

    def longest(self, symbols: int) -> float:
        """The most time that a frame of this many symbols can take."""
        return self.delay + self.jitter + symbols / self.symbol_rate


def resend_time(paths: list[Path], lanes: int) -> float:
    """How long a round over these paths may take before it counts as lost."""
    margin = RESEND_AFTER_LOSSY if any(path.loss for path in paths) else RESEND_AFTER
    return margin + sum(path.longest(lanes) for path in paths)


def emulation_fields(forward: Path, backward: Path) -> dict[str, float]:
    """What is emulated, under its JSON keys. What is not has no key."""
    fields = {
        "delay_s": forward.delay,
        "feedback_delay_s": backward.delay,
        "jitter_s": max(forward.jitter, backward.jitter),
        "loss": max(forward.loss, backward.loss),
        "symbol_rate_hz": forward.symbol_rate,
    }
    return {key: value for key, value in fields.items() if 0 < value < math.inf}


class DelayLine:
    """Frames on their way. Only their symbols queue for the channel; their delays overlap."""

    def __init__(self, path: Path, chance: random.Random) -> None:
        self.path, self._chance = path, chance
        self._frames: list[tuple[float, int, bytes]] = []
        self._order = itertools.count()
        self._free_at = -math.inf
        self.lost = 0

    @property
    def due(self) -> float:
        """When the next frame arrives."""
        return self._frames[0][0] if self._frames else math.inf

    def put(self, data: bytes, symbols: int, now: float) -> None:
        path = self.path
        self._free_at = max(self._free_at, now) + symbols / path.symbol_rate
        if self._chance.random() >= path.loss:
            delay = max(path.delay + self._chance.uniform(-path.jitter, path.jitter), 0.0)
            heapq.heappush(self._frames, (self._free_at + delay, next(self._order), data))
        else:
            self.lost += 1

    def take(self) -> bytes:
        return heapq.heappop(self._frames)[2]
