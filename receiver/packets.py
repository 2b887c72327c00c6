"""The receiver of a live link. It is told that a packet exists, and learns the rest by decoding."""

import heapq
import math
import time
from collections import OrderedDict
from dataclasses import dataclass
from functools import partial
from typing import Any

from ejscode.kernels.state import Status
from ejscode.payloads.packets import STRIDE, IncomingPacket
from ejscode.payloads.sources import Mask
from ejscode.support.arrays import Limbs, Row
from ejslink.roles.launched import Launcher
from ejslink.roles.live import Handlers, Steering
from protocol.frames import PING
from protocol.ring import Role
from protocol.settings import Settings
from protocol.transport.service import TICK_SECONDS
from receiver.destination import Destination, LaneDecoder
from receiver.machine import NO_DECISIONS, Receiver
from receiver.service import ReceiverService

# Pings keep an idle ring's sockets from taking the silence for a broken connection.
IDLE_PING_SECONDS = 0.5


@dataclass
class Arrival:
    """A packet on its way, and what it has cost."""

    packet: IncomingPacket
    length: int = 0
    rounds: int = 0  # in which it had a message in flight
    lanes: int = 0  # that it holds now


class Schedule:
    """Which message each lane carries. The oldest packet's wanted messages go first."""

    def __init__(self, settings: Settings) -> None:
        self._mask = Mask(settings.code.size, settings.shared_key)
        self._mask.hide(0, [0])  # This loads its kernel.
        self._arrivals: OrderedDict[int, Arrival] = OrderedDict()
        self._wanted: list[tuple[int, int]] = []  # a heap of ranges of message numbers
        self._free_lanes = list(range(settings.lanes))
        self.in_flight: dict[int, int] = {}  # each busy lane's message
        self.rounds = 0

    @property
    def can_begin(self) -> bool:
        return bool(self._wanted and self._free_lanes)

    def expect(self, number: int) -> None:
        arrival = self._arrivals[number] = Arrival(IncomingPacket(self._mask, number))
        heapq.heappush(self._wanted, (arrival.packet.wanted.start, arrival.packet.wanted.stop))

    def forget(self, numbers: list[int]) -> None:
        """Their messages that are in flight run to their end, and are then ignored."""
        for number in numbers:
            self._arrivals.pop(number, None)

    def fill_lanes(self) -> dict[int, int]:
        """Returns the message that each newly busy lane begins."""
        begun = {}
        while self.can_begin:
            number, stop = heapq.heappop(self._wanted)
            if (arrival := self._arrivals.get(number // STRIDE)) is not None:
                if number + 1 < stop:
                    heapq.heappush(self._wanted, (number + 1, stop))
                begun[heapq.heappop(self._free_lanes)] = number
                arrival.rounds -= self.rounds * (arrival.lanes == 0)
                arrival.lanes += 1
        self.in_flight |= begun
        return begun

    def end(self, lane: int, decoded: Limbs, outcome: Row) -> None:
        number = self.in_flight.pop(lane)
        heapq.heappush(self._free_lanes, lane)
        if (arrival := self._arrivals.get(number // STRIDE)) is None:
            return
        arrival.lanes -= 1
        arrival.rounds += self.rounds * (arrival.lanes == 0)
        arrival.length += int(outcome["length"])
        packet = arrival.packet
        packet.is_damaged |= int(outcome["status"]) != Status.DECODED
        if packet.put(number, decoded):
            heapq.heappush(self._wanted, (packet.wanted.start, packet.wanted.stop))

    def take_arrived(self) -> list[tuple[int, bytes, int, int, bool]]:
        """The complete packets that have no incomplete one before them."""
        arrived = []
        while self._arrivals and next(iter(self._arrivals.values())).packet.complete:
            number, arrival = self._arrivals.popitem(last=False)
            packet = arrival.packet
            arrived.append((number, packet.data, arrival.length, arrival.rounds, packet.is_damaged))
        return arrived


class PacketReceiver(Receiver):
    """While no message is in flight it sends no rounds, and `resume` starts them again."""

    decoder: LaneDecoder

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.schedule = Schedule(self.settings)
        self.has_news = False  # whether a packet may have arrived

    @property
    def is_linked(self) -> bool:
        return self._round >= 0

    @property
    def is_idle(self) -> bool:
        return self.is_linked and not self.schedule.in_flight and self._closing is None

    def resume(self, now: float) -> bytes | None:
        if not (self.is_idle and self.schedule.can_begin):
            return None
        assert self.epoch is not None
        self.begin(now)
        self._round -= 1  # That round was composed, but not sent.
        return self._next_round(self.epoch, NO_DECISIONS, now)

    def tick(self, now: float) -> bytes | None:
        return None if self.is_idle else super().tick(now)

    def awaited(self, now: float) -> str | None:
        return None if self.is_idle else super().awaited(now)

    def _restart_decoder(self, now: float) -> None:
        super()._restart_decoder(now)
        self.decoder.begin(self.schedule.in_flight, now)

    def _deliver(self, now: float) -> tuple[bytes, bytes]:
        lanes, decoded, outcomes = self.decoder.take_lanes(self.schedule.in_flight)
        self.delivery.add(decoded, outcomes)
        for row, lane in enumerate(lanes):
            self.schedule.end(lane, decoded[row], outcomes[row])
        self.has_news = True
        return NO_DECISIONS

    def _next_round(self, epoch: int, decisions: tuple[bytes, bytes], now: float) -> bytes | None:
        schedule = self.schedule
        if schedule.can_begin:
            self.decoder.begin(schedule.fill_lanes(), now)
        frame = super()._next_round(epoch, decisions, now)
        schedule.rounds += bool(schedule.in_flight)
        return frame if schedule.in_flight else None


class PacketService(ReceiverService):
    """Takes the launcher's orders between rounds, and reports each packet as it arrives."""

    machine_type = PacketReceiver
    _receiver: PacketReceiver

    def __init__(self, destination: Destination, launcher: Launcher) -> None:
        orders, wiring = launcher.orders, launcher.join_ring(Role.RECEIVER)
        timing = orders["resend_after"], orders["timeout"]
        super().__init__(destination, wiring, *timing, lambda *_: None, orders["symbol_seconds"])
        self._launcher, schedule = launcher, self._receiver.schedule
        handlers: Handlers = {
            "packet": schedule.expect,
            "forget": schedule.forget,
            "resend_after": self.resend_after,
            "symbol_seconds": partial(setattr, self._receiver, "symbol_seconds"),
            "probe": self._begin_probe,
        }
        self._steering = Steering(launcher, self, self._receiver, handlers)
        wiring.heartbeat = lambda: launcher.tell(advanced_at=self._receiver.advanced_at)
        self._receive = self._await_frame_or_order
        self._probe: int | None = None
        self._pinged_at = -math.inf

    def _await_frame_or_order(self, wait_ms: int) -> bytes | None:
        receiver = self._receiver
        if receiver.has_news:
            receiver.has_news = False
            if arrived := receiver.schedule.take_arrived():
                self._launcher.tell(arrived=arrived)
        if not receiver.is_idle:
            self._steering.obey()
            return self._inbox.receive(wait_ms)
        # No frame is urgent now, but the next packet is.
        if not receiver.schedule.can_begin:
            if (data := self._inbox.receive(0)) is not None:
                return data
            self._steering.obey(max(wait_ms / 1000, TICK_SECONDS))
        if (frame := receiver.resume(time.perf_counter())) is not None:
            self._send(frame)
            return self._inbox.receive(round(1000 * self.tick_seconds))
        return None

    def _is_resting(self, now: float) -> bool:
        return super()._is_resting(now) and self._receiver.is_idle and self._probe is None

    def _begin_probe(self, number: int) -> None:
        """Tell the launcher once a frame can go round the ring."""
        self._probe = number

    def _tick(self, now: float) -> None:
        super()._tick(now)
        self._receiver.has_news = True  # A forgotten packet may have held others back.
        is_due = self._receiver.is_idle and now - self._pinged_at >= IDLE_PING_SECONDS
        if is_due or (self._probe is not None and now - self._pinged_at >= TICK_SECONDS):
            self._pinged_at = now
            self._outbox.send(PING)

    def _on_ping(self) -> None:
        if self._probe is not None and self._receiver.is_linked:
            self._launcher.tell(linked=self._probe)
            self._probe = None
