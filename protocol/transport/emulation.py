"""An emulated hop between two roles. It changes when frames arrive, and never what they say."""

import heapq
import itertools
import math
import random
from dataclasses import dataclass

# Seconds before a resend. Without emulated loss it is long, so that a busy machine causes none.
RESEND_AFTER, RESEND_AFTER_LOSSY = 0.2, 0.005


@dataclass(frozen=True)
class Hop:
    """Times are in seconds, and `loss` is a share. A frame's delay is uniform in delay ± jitter."""

    delay: float = 0.0
    jitter: float = 0.0
    loss: float = 0.0
    symbol_rate: float = math.inf

    def longest(self, symbols: int) -> float:
        """The most time that a frame of this many symbols can take."""
        return self.delay + self.jitter + symbols / self.symbol_rate


@dataclass(frozen=True)
class Pace:
    """What the receiver knows of the ring's timing, in seconds."""

    resend_after: float  # the least time for which a round may go unanswered
    symbol_seconds: float = 0.0  # what each symbol takes on the channel
    delay: float = 0.0  # the emulated delay of a round trip

    @classmethod
    def of(cls, hops: list[Hop], lanes: int) -> "Pace":
        margin = RESEND_AFTER_LOSSY if any(hop.loss for hop in hops) else RESEND_AFTER
        return cls(
            margin + sum(hop.longest(lanes) for hop in hops),
            sum(1 / hop.symbol_rate for hop in hops),
            sum(hop.delay for hop in hops),
        )


def emulation_fields(forward: Hop, backward: Hop) -> dict[str, float]:
    """What is emulated, under its JSON keys. What is not has no key."""
    fields = {
        "delay_s": forward.delay,
        "feedback_delay_s": backward.delay,
        "jitter_s": max(forward.jitter, backward.jitter),
        "loss": max(forward.loss, backward.loss),
        "symbol_rate_hz": forward.symbol_rate,
    }
    return {key: value for key, value in fields.items() if 0 < value < math.inf}


@dataclass(order=True)
class _Queued:
    share: float  # the value of `DelayLine._share` at which an equal share would have sent it
    order: int
    symbols: float  # that are still to be sent
    data: bytes


class DelayLine:
    """Frames on their way. Their symbols queue for the channel, and then their delays overlap.

    The tracks share the channel by weighted fair queueing. It always serves the frame that would
    end first if each track had an equal share, so a short block interrupts a long one. The frames
    of one track keep their order.
    """

    def __init__(self, hop: Hop, chance: random.Random) -> None:
        self._hop, self._chance = hop, chance
        self._queue: list[_Queued] = []
        self._served_until = -math.inf
        self._share = 0.0  # the symbols that a track with an equal share would have sent by now
        self._last_shares: dict[int, float] = {}  # of each track's latest frame
        self._flying: list[tuple[float, int, bytes]] = []
        self._order = itertools.count()
        self.lost = 0

    @property
    def due(self) -> float:
        """No frame arrives before this."""
        due, hop = self._flying[0][0] if self._flying else math.inf, self._hop
        if not self._queue:
            return due
        sent_at = self._served_until + self._queue[0].symbols / hop.symbol_rate
        return min(due, sent_at + max(hop.delay - hop.jitter, 0.0))

    def change(self, hop: Hop, now: float) -> None:
        """Symbols that are yet to be sent go at the new rate. Frames in flight keep their times."""
        self._serve(now)
        self._hop = hop

    def put(self, data: bytes, symbols: int, now: float, track: int = 0) -> None:
        self._serve(now)
        if not self._queue:
            self._last_shares.clear()
        share = max(self._share, self._last_shares.get(track, 0.0)) + symbols
        self._last_shares[track] = share
        heapq.heappush(self._queue, _Queued(share, next(self._order), symbols, data))

    def take(self, now: float) -> list[bytes]:
        """The frames that have arrived."""
        self._serve(now)
        arrived = []
        while self._flying and self._flying[0][0] <= now:
            arrived.append(heapq.heappop(self._flying)[2])
        return arrived

    def _serve(self, now: float) -> None:
        hop, queue = self._hop, self._queue
        while queue:
            frame = queue[0]
            if (sent_at := self._served_until + frame.symbols / hop.symbol_rate) > now:
                symbols = min((now - self._served_until) * hop.symbol_rate, frame.symbols)
                frame.symbols -= symbols
                self._spend(symbols)
                break
            self._spend(heapq.heappop(queue).symbols)
            self._served_until = sent_at
            if self._chance.random() < hop.loss:
                self.lost += 1
            else:
                delay = max(hop.delay + self._chance.uniform(-hop.jitter, hop.jitter), 0.0)
                heapq.heappush(self._flying, (sent_at + delay, frame.order, frame.data))
        self._served_until = now

    def _spend(self, symbols: float) -> None:
        """Divide these symbols equally among the tracks that would still be sending."""
        ends = sorted(
            (end for end in self._last_shares.values() if end > self._share), reverse=True
        )
        while ends and symbols > 0:
            step = min(ends[-1] - self._share, symbols / len(ends))
            self._share, symbols = self._share + step, symbols - step * len(ends)
            ends.pop()
