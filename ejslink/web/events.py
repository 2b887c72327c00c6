"""What a link has done lately, as server-sent events for any number of readers."""

import asyncio
import time
from collections import deque
from typing import Any

import msgspec

from ejscode.support.system import clock
from ejscode.traces.history import damage
from ejslink.experiments.packet_log import EndedPacket
from ejslink.live.session import Action, Event
from ejslink.proxy.proxy import Proxy

SAMPLE_SECONDS = 1.0
KEPT_SAMPLES, KEPT_MARKS, KEPT_PACKETS = 300, 100, 10_000
# A sample has no more latencies than a chart can tell apart. A new reader gets a few old packets.
SAMPLED_LATENCIES, REPEATED_PACKETS = 40, 20
UNREAD_BYTES = 2**22
MARKS = {"change": "changed", "kill": "killed", "restart": "restarted", "death": "died"}


def encode(name: str, data: object) -> bytes:
    r"""One server-sent event.

    >>> encode("gap", {"events": 2})
    b'event: gap\ndata: {"events":2}\n\n'
    """
    return b"event: %b\ndata: %b\n\n" % (name.encode(), msgspec.json.encode(data))


class Reader:
    """One stream's unsent events. A slow reader loses the oldest, and is told how many."""

    def __init__(self, most_bytes: int = UNREAD_BYTES) -> None:
        self._events: deque[bytes] = deque()
        self._room, self._missed = most_bytes, 0
        self._has_news = asyncio.Event()

    def add(self, event: bytes) -> None:
        self._events.append(event)
        self._room -= len(event)
        while self._room < 0:
            self._room += len(self._events.popleft())
            self._missed += 1
        self._has_news.set()

    async def take(self) -> bytes:
        await self._has_news.wait()
        self._has_news.clear()
        gap = encode("gap", {"events": self._missed, "packets": 0}) if self._missed else b""
        news = b"".join(self._events)
        self._events.clear()
        self._room, self._missed = self._room + len(news), 0
        return gap + news


class Feed:
    """Listens to a link. A packet costs it two appends, and all other work is once a second."""

    def __init__(self, proxy: Proxy) -> None:
        self._proxy, self._session = proxy, proxy.session
        corrupted, erased = damage(self._session.experiment.code)
        self.is_flip = corrupted | erased  # for each input and output
        self.readers: set[Reader] = set()
        self.packets: deque[EndedPacket] = deque(maxlen=KEPT_PACKETS)
        self.explanation: list[bytes] = []  # the events of the last packet that was explained
        self._samples: deque[bytes] = deque(maxlen=KEPT_SAMPLES)
        self._marks: deque[bytes] = deque(maxlen=KEPT_MARKS)
        self._mark_count = 0
        # The packets that have ended since the last sample, and how many they were.
        self._fresh: deque[EndedPacket] = deque(maxlen=KEPT_PACKETS)
        self._ended = self._bytes = 0

    @property
    def now(self) -> float:
        """Seconds since the link opened."""
        return float(clock.perf_counter() - self._session.origin)

    def history(self) -> bytes:
        """What a new reader gets first, so that it sees the same link as the others."""
        hello = {
            "link": self._status(),
            "opened_at": time.time() - self.now,
            "is_binary": self.is_flip.shape == (2, 2),
            "has_posterior": self._session.experiment.code.family.has_posterior,
        }
        published = list(self.packets)[: len(self.packets) - len(self._fresh)]
        packets = encode("packets", published[-REPEATED_PACKETS:])
        past = [*self._samples, *self._marks, packets, *self.explanation]
        return b"".join([encode("hello", hello), *past])

    def publish(self, name: str, data: object) -> bytes:
        event = encode(name, data)
        for reader in self.readers:
            reader.add(event)
        return event

    async def run(self) -> None:
        self._session.listeners.append(self._hear)
        try:
            counts = self._counts()
            while True:
                await asyncio.sleep(SAMPLE_SECONDS)
                before, counts = counts, self._counts()
                self._sample({name: counts[name] - before[name] for name in counts})
        finally:
            self._session.listeners.remove(self._hear)

    def _hear(self, event: Event) -> None:
        if isinstance(event, Action):
            which = {"role": event.role} if event.role else {"changes": event.changes}
            mark = {"number": self._mark_count, "time_s": event.time_s, "kind": MARKS[event.kind]}
            self._mark_count += 1
            self._marks.append(self.publish("mark", mark | which))
            self.publish("link", self._status())
            return
        self.packets.append(event)
        self._fresh.append(event)
        self._ended += 1
        self._bytes += event.bytes * (event.outcome == "delivered")

    def _status(self) -> dict[str, Any]:
        return self._proxy.status() | {"notes": self._session.experiment.true_channel.notes}

    def _counts(self) -> dict[str, float]:
        transitions = self._session.transitions
        uses, flipped = int(transitions.sum()), int(transitions[self.is_flip].sum())
        return {"seconds": self.now, "bytes": self._bytes, "uses": uses, "flipped": flipped}

    def _sample(self, growth: dict[str, float]) -> None:
        ended, status = list(self._fresh), self._status()
        travelling = self._session.packets.travelling.values()
        latencies = [
            (round(p.time_s + p.latency_s, 3), round(p.latency_s, 6), p.outcome == "delivered")
            for p in thinned(ended, SAMPLED_LATENCIES)
        ]
        sample = growth | {
            "time_s": self.now,
            # The proxy counts its own bytes, also those that the link has not taken yet.
            "queued": max(status["queued"], sum(len(packet.data) for packet in travelling)),
            "travelling": len(travelling),
            "latencies": latencies,
            "thinned": len(latencies) < self._ended,
        }
        self._samples.append(self.publish("traffic", sample))
        if self._ended > len(ended):
            self.publish("gap", {"events": 0, "packets": self._ended - len(ended)})
        if ended and self.readers:
            self.publish("packets", ended)
        self.publish("link", status)
        self._fresh.clear()
        self._ended = 0


def thinned(packets: list[EndedPacket], most: int) -> list[EndedPacket]:
    """Of the delivered packets and of the others, at most `most` each: evenly spread by latency."""
    kept = []
    for is_delivered in (True, False):
        alike = [packet for packet in packets if (packet.outcome == "delivered") == is_delivered]
        alike.sort(key=lambda packet: packet.latency_s, reverse=True)
        kept += alike[:: len(alike) // most + 1]
    return kept
