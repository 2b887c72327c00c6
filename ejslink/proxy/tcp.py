"""TCP through the link: the same bytes, and the same ending."""

import asyncio
import socket
import struct
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress

from ejscode.support import system
from ejslink.proxy.carrier import Carrier, End
from ejslink.proxy.ports import Route, new_socket
from ejslink.proxy.segments import Kind, Segment
from ejslink.proxy.sizing import LONGEST_SEGMENT_BYTES, STREAM_BYTES

# A connection takes two descriptors, and many systems give a process 1,024.
MAX_CONNECTIONS = 256
CONNECT_SECONDS, ACCEPT_AGAIN_SECONDS = 10.0, 0.05
# How long the bytes that came before a reset may wait for a program that does not read.
RESET_SECONDS = 1.0
LINGER = struct.Struct("HH" if system.WINDOWS else "ii")


async def accept_connections(carrier: Carrier, route: Route, number: int) -> None:
    while True:
        try:
            client, _ = await asyncio.get_running_loop().sock_accept(route.listener)
        except OSError:
            # The client has gone already, or there is no free descriptor until another closes.
            await asyncio.sleep(ACCEPT_AGAIN_SECONDS)
            continue
        _prepare(client)
        if sum(isinstance(end, StreamEnd) for end in carrier.ends.values()) >= 2 * MAX_CONNECTIONS:
            carrier.totals.refused += 1
            client.close()
        else:
            carrier.totals.connections += 1
            carrier.join(near := StreamEnd(carrier, route), StreamEnd(carrier, None))
            near.open(client, number)
        await asyncio.sleep(0)  # A flood of clients must not hold up the link.


def _prepare(connection: socket.socket) -> None:
    """Make `close` send a reset, so that a stream that is cut short never looks complete."""
    connection.setblocking(False)
    with suppress(OSError):  # It has been reset already.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, LINGER.pack(1, 0))
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


class StreamEnd(End):
    """Reads one program's socket into segments, and writes the other end's segments to it."""

    peer: "StreamEnd"

    def __init__(self, carrier: Carrier, route: Route | None) -> None:
        super().__init__(carrier, route)
        self._socket: socket.socket | None = None
        self._changed = asyncio.Event()
        # What goes out: segments that have their offsets, then new bytes, then CLOSE or RESET.
        self._numbered: deque[Segment] = deque()
        self._fresh = bytearray()
        self._endings: deque[Kind] = deque()
        self._offset = 0
        self._unwritten = 0  # bytes read here that the other end has yet to write
        # What comes in: segments behind a gap, by their offsets, and then those in order.
        self._early: dict[int, Segment] = {}
        self._arrived: deque[Segment] = deque()
        self._expected = 0
        self._is_broken = self._has_written_all = self._is_clean = self._is_closed = False

    def open(self, client: socket.socket, route_number: int) -> None:
        self._socket, opening = client, Segment(Kind.OPEN, 0, route_number.to_bytes(4))
        self._offset = opening.next_offset
        self._send_next(opening)
        self.spawn(self._serve())

    def take(self, most_bytes: int) -> Segment | None:
        if self._numbered:
            segment = kind, offset, payload = self._numbered.popleft()
            if kind == Kind.DATA and len(payload) > most_bytes:
                segment = Segment(kind, offset, payload[:most_bytes])
                self._numbered.appendleft(Segment(kind, segment.next_offset, payload[most_bytes:]))
        elif self._fresh or self._endings:
            kind = Kind.DATA if self._fresh else self._endings.popleft()
            segment = Segment(kind, self._offset, bytes(self._fresh[:most_bytes]))
            self._offset = segment.next_offset
            del self._fresh[:most_bytes]
            self._changed.set()
        else:
            return None
        self.waiting -= len(segment.payload)
        return segment

    def fail(self, segment: Segment) -> None:
        """Resend it in a new packet, since the old packet's number would meet the same noise."""
        self.carrier.totals.resent += 1
        self._send_next(segment)

    def receive(self, segment: Segment) -> None:
        self._early[segment.offset] = segment
        while (found := self._early.pop(self._expected, None)) is not None:
            self._expected = found.next_offset
            if found.kind == Kind.OPEN:
                self.route = self.carrier.routes[int.from_bytes(found.payload)]
                self.spawn(self._serve())
            else:
                self._arrived.append(found)
            if found.kind == Kind.RESET:
                asyncio.get_running_loop().call_later(RESET_SECONDS, self.stop)
        self._changed.set()

    def sweep(self, now: float) -> None:
        """Poll for a reset, which would go unseen while nothing reads or writes the socket."""
        if self._socket is not None and self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            self._break()

    def after_last_task(self) -> None:
        if self._socket is not None:
            if self._is_clean:
                with suppress(OSError):
                    self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, LINGER.pack(0, 0))
            self._socket.close()
        self._socket, self._is_closed = None, True
        if self.peer._is_closed:
            self.carrier.part(self)
        elif not self._is_clean:
            self._end_with(Kind.RESET)

    def _send_next(self, segment: Segment) -> None:
        self._numbered.append(segment)
        self.waiting += len(segment.payload)
        self.carrier.wake(self)

    def _end_with(self, kind: Kind) -> None:
        self._endings.append(kind)
        self.carrier.wake(self)

    def _break(self) -> None:
        self._is_broken = True
        self._changed.set()

    async def _until(self, condition: Callable[[], object]) -> None:
        while not condition():
            self._changed.clear()
            await self._changed.wait()

    async def _serve(self) -> None:
        with suppress(OSError):
            connection = self._socket or await self._connect()
            self.spawn(self._write(connection))
            await self._read(connection)
            await asyncio.sleep(0)  # A write may have taken the error that this read should get.
            if not self._is_broken:
                self._end_with(Kind.CLOSE)
            await self._until(lambda: self._has_written_all or self._is_broken)
            self._is_clean = not self._is_broken
        self.stop()

    async def _connect(self) -> socket.socket:
        assert self.route is not None
        for family, place in self.route.places:
            with suppress(OSError), ExitStack() as attempt:
                connection = attempt.enter_context(new_socket(family, socket.SOCK_STREAM))
                try:
                    async with asyncio.timeout(CONNECT_SECONDS):
                        await asyncio.get_running_loop().sock_connect(connection, place)
                except (ConnectionResetError, BrokenPipeError):
                    self._break()  # The target accepted, and may have spoken before its reset.
                attempt.pop_all()
                _prepare(connection)
                self._socket = connection
                return connection
        raise ConnectionRefusedError

    async def _read(self, connection: socket.socket) -> None:
        def has_room() -> bool:
            return self._unwritten < STREAM_BYTES and len(self._fresh) < LONGEST_SEGMENT_BYTES

        while True:
            # After a reset, only what the system has buffered is left. It goes before the reset.
            await self._until(lambda: has_room() or self._is_broken)
            data = await asyncio.get_running_loop().sock_recv(connection, 2 * LONGEST_SEGMENT_BYTES)
            if not data:
                return
            self._fresh += data
            self.waiting += len(data)
            self._unwritten += len(data)
            self.carrier.wake(self)

    async def _write(self, connection: socket.socket) -> None:
        try:
            while True:
                await self._until(lambda: self._arrived)
                kind, _, payload = self._arrived.popleft()
                if kind == Kind.DATA:
                    await asyncio.get_running_loop().sock_sendall(connection, payload)
                    self.peer._unwritten -= len(payload)
                    self.peer._changed.set()
                elif kind == Kind.CLOSE:
                    connection.shutdown(socket.SHUT_WR)
                    self._has_written_all = True
                    self._changed.set()
                else:
                    self.stop()
                    return
        except OSError:
            self._break()
