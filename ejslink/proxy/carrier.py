"""Sharing one link among connections: whose turn it is, and what becomes of each packet.

A TCP connection or a UDP client has two ends, one at the client and one at the target. All that
an end tells the other goes through the channel. Only the verdict on each packet and the room left
at the other end come back directly, as the code's own feedback does.
"""

import asyncio
import itertools
import logging
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Coroutine
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from ejslink.live.packets import Packet
from ejslink.live.session import LiveSession
from ejslink.proxy import segments
from ejslink.proxy.ports import Route
from ejslink.proxy.segments import Kind, Segment
from ejslink.proxy.sizing import window_of

LEAST_SEGMENT_BYTES = 8
log = logging.getLogger("ejslink")


@dataclass
class Totals:
    """`packets` and `bytes` count all that the link delivered, with our headers and checks."""

    packets: int = 0
    bytes: int = 0
    resent: int = 0  # TCP's packets that failed their check
    dropped: int = 0  # datagrams
    damaged: int = 0  # packets that failed their check and were passed on
    connections: int = 0  # TCP's, since the start
    refused: int = 0  # TCP connections past the limit


@dataclass
class Queue:
    """Ends that wait for their turn, in order, and the load that their turns put on the link."""

    ends: dict["End", None] = field(default_factory=dict)
    load: int = 0


class Flight(NamedTuple):
    segment: Segment
    packet: Packet


class Tasks:
    """Owns tasks, so that none outlives its socket or fails unseen."""

    def __init__(self) -> None:
        self.tasks: set[asyncio.Task[None]] = set()

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        self.tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._forget)

    def stop(self) -> None:
        for task in self.tasks:
            task.cancel()

    def after_last_task(self) -> None:
        """Close sockets here. While a task ran, the event loop may have been watching them."""

    def _forget(self, task: asyncio.Task[None]) -> None:
        self.tasks.discard(task)
        if not task.cancelled() and (error := task.exception()) is not None:
            log.error("error: the proxy gave up a socket: %r", error)
            self.stop()
        if not self.tasks:
            self.after_last_task()


class End(Tasks, ABC):
    """One end of a TCP connection, or of a UDP client's exchange."""

    number: int
    peer: "End"

    def __init__(self, carrier: "Carrier", route: Route | None) -> None:
        super().__init__()
        self.carrier, self.route = carrier, route  # The target's end learns its route by decoding.
        self.flights: deque[Flight] = deque()
        self.waiting = 0  # bytes that wait for their turn
        self.flying = 0  # bytes on the link

    @abstractmethod
    def take(self, most_bytes: int) -> Segment | None:
        """The next segment to send, if there is one."""

    @abstractmethod
    def receive(self, segment: Segment) -> None:
        """Take a segment that the receiver decoded."""

    @abstractmethod
    def fail(self, segment: Segment) -> None:
        """One of this end's segments did not arrive."""

    @abstractmethod
    def sweep(self, now: float) -> None:
        """Called a few times a second."""


class Carrier:
    """Gives the ends their turns. Those with little to send queue apart, so a ping goes at once."""

    def __init__(self, session: LiveSession, delivers_damaged: bool) -> None:
        self.session, self._delivers_damaged = session, delivers_damaged
        self.totals = Totals()
        self.routes: dict[int, Route] = {}
        self.ends: dict[int, End] = {}
        self._numbers = itertools.cycle(range(0, segments.END_NUMBERS, 2))
        self._light, self._heavy = Queue(), Queue()
        self.window = window_of(session)
        self._passing_bytes = self.window.segment_bytes  # a size that usually passes its check
        self._is_due = False
        self._is_refused = False  # whether the link refuses packets, as closed or overloaded

    def join(self, near: End, far: End) -> None:
        near.number = next(number for number in self._numbers if number not in self.ends)
        far.number, near.peer, far.peer = near.number + 1, far, near
        self.ends |= {near.number: near, far.number: far}

    def part(self, end: End) -> None:
        """Stop both ends of a pair, and forget them."""
        for each in (end, end.peer):
            if self.ends.get(each.number) is each:
                del self.ends[each.number]
                each.stop()
                self._light.ends.pop(each, None)
                self._heavy.ends.pop(each, None)
                for flight in list(each.flights):
                    self.session.withdraw(flight.packet)

    def wake(self, end: End) -> None:
        """The end has something to send."""
        if end not in self._heavy.ends and self.ends.get(end.number) is end:
            if (queue := self._queue_for(end)) is self._heavy:
                self._light.ends.pop(end, None)
            queue.ends[end] = None
            self._give_turns_soon()

    def sweep(self, now: float) -> None:
        self._is_refused = False
        for end in list(self.ends.values()):
            end.sweep(now)
        self._give_turns_soon()

    def follow_change(self) -> None:
        """Resize the window. Segments too long for a slower link are withdrawn, and then split."""
        self.window = window_of(self.session)
        for segment, packet in [flight for end in self.ends.values() for flight in end.flights]:
            if segment.kind == Kind.DATA and len(segment.payload) > 4 * self.window.segment_bytes:
                self.session.withdraw(packet)

    def _queue_for(self, end: End) -> Queue:
        is_light = end.waiting + end.flying <= self.window.segment_bytes
        return self._light if is_light else self._heavy

    def _give_turns_soon(self) -> None:
        if not self._is_due:
            self._is_due = True
            asyncio.get_running_loop().call_soon(self._give_turns)

    def _give_turns(self) -> None:
        for queue in (self._light, self._heavy):
            while queue.ends and queue.load < self.window.bytes and not self._is_refused:
                del queue.ends[end := next(iter(queue.ends))]
                if self._send_a_turn(end, queue):
                    self.wake(end)
        self._is_due = False

    def _send_a_turn(self, end: End, queue: Queue) -> bool:
        """A turn is a segment's worth of load. False if the end has no more to send."""
        turn_ends = min(queue.load + self.window.segment_bytes, self.window.bytes)
        while queue.load < turn_ends and not self._is_refused:
            if (segment := end.take(min(self._passing_bytes, self.window.segment_bytes))) is None:
                return False
            data = segments.pack(end.peer.number, segment, self._delivers_damaged)
            packet = Packet(data, in_order=False, is_patient=segment.kind != Kind.DATAGRAM)
            end.flights.append(Flight(segment, packet))
            end.flying += len(segment.payload)
            queue.load += (load := max(len(data), self.window.least_load))
            packet.reply.add_done_callback(partial(self._land, end, queue, load))
            self.session.send(packet)
            self._is_refused = packet.reply.done()
        return True

    def _land(self, end: End, queue: Queue, load: int, _: object) -> None:
        """A packet has ended. Those of one end are handed on in the order of sending."""
        queue.load -= load
        while end.flights and end.flights[0].packet.reply.done():
            flight = end.flights.popleft()
            end.flying -= len(flight.segment.payload)
            if self.ends.get(end.number) is end:
                has_passed = self._deliver(flight.packet)
                if flight.segment.kind == Kind.DATA:
                    self._resize(len(flight.segment.payload), has_passed)
                if not has_passed:
                    end.fail(flight.segment)
        self._give_turns_soon()

    def _deliver(self, packet: Packet) -> bool:
        """Hand on what the receiver decoded. False if the packet was lost or failed its check."""
        if packet.reply.cancelled() or packet.reply.exception() is not None:
            return False
        found = segments.unpack(packet.reply.result().data, self._delivers_damaged)
        if found is None:
            return False
        self.totals.damaged += found.is_damaged
        self.ends[found.end].receive(found.segment)
        return True

    def _resize(self, size: int, has_passed: bool) -> None:
        """Halve the segment size after a failure, since short packets more often pass."""
        if not has_passed:
            self._passing_bytes = max(min(self._passing_bytes, size // 2), LEAST_SEGMENT_BYTES)
        elif self._passing_bytes < self.window.segment_bytes:
            self._passing_bytes += size // 4 + 1
