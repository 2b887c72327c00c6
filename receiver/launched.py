"""The receiver as the launcher's child. It reports the messages or packets that it decoded."""

import math
import os
import time
from pathlib import Path
from typing import Any

from ejscode.support.arrays import Limbs, Table
from ejslink.roles.launched import LaunchedService, Launcher
from protocol import pipe
from protocol.frames import PING
from protocol.settings import Settings
from protocol.transport.service import TICK_SECONDS
from receiver.destination import InOrder
from receiver.machine import Receiver
from receiver.packets import Packets
from receiver.schedule import Schedule
from receiver.service import ReceiverService

# Pings keep an idle ring's sockets from taking the silence for a broken connection.
IDLE_PING_SECONDS = 0.5


class LaunchedReceiver(LaunchedService, ReceiverService):
    """Joins the ring, and reports nothing. Each schedule has a subclass for that."""

    machine: Receiver

    def __init__(self, launcher: Launcher, task: pipe.ReceiverTask, schedule: Schedule) -> None:
        machine = Receiver(schedule, task.pace, launcher.start.timeout, time.perf_counter)
        super().__init__(machine, launcher, schedule.settings.kind.is_live)


class MessageService(LaunchedReceiver):
    def keep(self, decoded: Limbs, outcomes: Table) -> None:
        progress = self.machine.schedule.progress()
        self.launcher.tell(pipe.Decoded(decoded.tobytes(), outcomes.tobytes(), progress))


class PacketService(LaunchedReceiver):
    def __init__(self, launcher: Launcher, task: pipe.ReceiverTask, schedule: Packets) -> None:
        super().__init__(launcher, task, schedule)
        self._packets, self._reported_rounds = schedule, 0
        self._probe: int | None = None
        self._pinged_at = -math.inf

    def obey(self, order: pipe.Order) -> None:
        match order:
            case pipe.ExpectPacket(number, in_order):
                self._packets.expect(number, in_order)
            case pipe.ForgetPackets(numbers):
                self._packets.forget(numbers)
            case pipe.UsePace(pace):
                self.use_pace(pace)
            case pipe.Probe(ticket):
                self._probe = ticket
            case _:
                super().obey(order)

    def on_answer(self, frame: bytes | None) -> None:
        super().on_answer(frame)
        if self._packets.arrived:
            self._report()

    def on_chores(self, now: float) -> None:
        super().on_chores(now)
        if self.machine.rounds > self._reported_rounds:
            self._report()

    def on_tick(self, now: float) -> None:
        super().on_tick(now)
        is_due = self.machine.is_idle and now - self._pinged_at >= IDLE_PING_SECONDS
        if is_due or (self._probe is not None and now - self._pinged_at >= TICK_SECONDS):
            self._pinged_at = now
            self.outbox.send(PING)

    def on_ping(self) -> None:
        if self._probe is not None and self.machine.is_linked:
            self.launcher.tell(pipe.Linked(self._probe))
            self._probe = None

    def is_resting(self, now: float) -> bool:
        return super().is_resting(now) and self.machine.is_idle and self._probe is None

    def _report(self) -> None:
        rounds, self._reported_rounds = self._reported_rounds, self.machine.rounds
        self.launcher.tell(pipe.Arrived(self._packets.arrived, self._reported_rounds - rounds))
        self._packets.arrived = []


def serve(launcher: Launcher, task: pipe.ReceiverTask) -> dict[str, Any]:
    settings = Settings.from_fields(task.settings, launcher.custom_scheme())
    if settings.kind.is_live:
        PacketService(launcher, task, Packets(settings)).run()
        return {}
    output = None if task.output is None else Path(os.fsdecode(task.output))
    schedule = InOrder(settings, task.count, output, task.early_messages)
    (service := MessageService(launcher, task, schedule)).run()
    return {**service.report(), **schedule.contents(), "complete": schedule.complete}
