"""UDP through the link: each datagram arrives whole, or is dropped and counted."""

import asyncio
import socket
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from ejscode.support.system import clock
from ejslink.proxy.carrier import Carrier, End
from ejslink.proxy.ports import Route, new_socket
from ejslink.proxy.segments import END_NUMBERS, Kind, Segment

MAX_CLIENTS, IDLE_SECONDS = 256, 60.0  # of one port
# What may wait at one end.
MAX_WAITING_DATAGRAMS, MAX_WAITING_BYTES = 1024, 2**18
LONGEST_DATAGRAM, DATAGRAMS_IN_A_ROW = 2**16, 64


async def _read_datagrams(source: socket.socket, take: Callable[[bytes, Any], None]) -> None:
    """asyncio's own datagram transports lose empty datagrams, and on Windows stop at an error."""
    loop = asyncio.get_running_loop()
    while True:
        for _ in range(DATAGRAMS_IN_A_ROW):
            try:
                data, sender = await loop.sock_recvfrom(source, LONGEST_DATAGRAM)
            except OSError:
                continue  # The system reports that an earlier datagram was refused.
            if sender is not None:
                take(data, sender)
        await asyncio.sleep(0)  # A flood must not hold up the link.


class Clients:
    """The clients of one port. Each has its own socket at the target, and so its own replies."""

    def __init__(self, carrier: Carrier, route: Route, number: int, max_wait: float) -> None:
        self.carrier, self.route, self.number, self.max_wait = carrier, route, number, max_wait
        self.ends: dict[Any, DatagramEnd] = {}

    async def serve(self) -> None:
        await _read_datagrams(self.route.listener, self._take)

    def forget(self, end: "DatagramEnd") -> None:
        del self.ends[end.client]
        self.carrier.part(end)

    def _take(self, data: bytes, client: Any) -> None:
        if client not in self.ends:
            # All ports draw on one supply of numbers, of which half is kept for TCP.
            if len(self.ends) >= MAX_CLIENTS or len(self.carrier.ends) >= END_NUMBERS // 2:
                if not (idle := [end for end in self.ends.values() if end.is_idle]):
                    self.carrier.totals.dropped += 1
                    return
                self.forget(min(idle, key=lambda end: end.used_at))
            self.ends[client] = DatagramEnd(self, client)
            self.carrier.join(self.ends[client], DatagramEnd(self, None))
        self.ends[client].put(data)


class DatagramEnd(End):
    """The end at the address `client`, or the end at the target if `client` is None."""

    peer: "DatagramEnd"

    def __init__(self, clients: Clients, client: Any) -> None:
        super().__init__(clients.carrier, None if client is None else clients.route)
        self._clients, self.client = clients, client
        self._socket: socket.socket | None = None
        self._queue: deque[tuple[float, bytes]] = deque()
        self.used_at = clock.perf_counter()

    @property
    def is_idle(self) -> bool:
        return not any(end._queue or end.flights for end in (self, self.peer))

    def put(self, data: bytes, sender: object = None) -> None:
        self.used_at = self.peer.used_at = clock.perf_counter()
        if len(self._queue) >= MAX_WAITING_DATAGRAMS or self.waiting >= MAX_WAITING_BYTES:
            self.carrier.totals.dropped += 1
            return
        self._queue.append((self.used_at, data))
        self.waiting += len(data)
        self.carrier.wake(self)

    def take(self, most_bytes: int) -> Segment | None:
        self._drop_stale(clock.perf_counter())
        if not self._queue:
            return None
        self.waiting -= len(data := self._queue.popleft()[1])
        return Segment(Kind.DATAGRAM, self._clients.number, data)

    def fail(self, segment: Segment) -> None:
        self.carrier.totals.dropped += 1

    def receive(self, segment: Segment) -> None:
        self.used_at = self.peer.used_at = clock.perf_counter()
        try:
            try:
                self._send(segment)
            except ConnectionError:
                # That error is about an earlier datagram, and kept this one from being sent.
                self._send(segment)
        except OSError:
            self.carrier.totals.dropped += 1

    def sweep(self, now: float) -> None:
        self._drop_stale(now)
        if not (session := self.carrier.session).ring.is_whole:
            # While a role is down, a datagram on the link is still waiting for its turn.
            for flight in list(self.flights):
                if now - flight.packet.sent_at > self._clients.max_wait:
                    session.withdraw(flight.packet)
        if self.client is not None and now - self.used_at > IDLE_SECONDS and self.is_idle:
            self._clients.forget(self)

    def after_last_task(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None

    def _drop_stale(self, now: float) -> None:
        while self._queue and now - self._queue[0][0] > self._clients.max_wait:
            self.waiting -= len(self._queue.popleft()[1])
            self.carrier.totals.dropped += 1

    def _send(self, segment: Segment) -> None:
        if self.client is not None:
            self._clients.route.listener.sendto(segment.payload, self.client)
            return
        if self._socket is None:
            family, place = self.carrier.routes[segment.offset].places[0]
            with ExitStack() as attempt:
                connected = attempt.enter_context(new_socket(family, socket.SOCK_DGRAM))
                connected.connect(place)
                attempt.pop_all()
            self._socket = connected
            self.spawn(_read_datagrams(connected, self.put))
        self._socket.send(segment.payload)
