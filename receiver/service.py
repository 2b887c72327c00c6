"""The receiver's I/O: its outputs, its observers, and the bare ring that it times."""

import math
import time
from collections import deque
from typing import Any

from ejscode.coding.tally import Tally
from ejscode.support.arrays import Limbs, Table
from protocol.frames import PING, VIEW, View, pack
from protocol.transport.emulation import Hop, Pace, emulation_fields
from protocol.transport.service import TICK_SECONDS, Service, Wiring
from receiver.machine import Receiver
from receiver.meter import WAITING_ROUNDS
from receiver.view import describe

VIEW_SECONDS = 0.04
# Views of long messages cost more, and come less often to stay within this share of the time.
VIEW_SHARE = 0.02
# An idle session still shows observers that it is alive.
IDLE_VIEW_SECONDS = 0.5
# The link and the bare ring take turns of this many rounds, so both meet the same machine.
TURN_ROUNDS = 32
PING_MS = 100
LOST_PINGS = 3


class ReceiverService(Service):
    """A subclass's `keep` is given the decoded messages, a few times a second."""

    machine: Receiver

    def __init__(self, machine: Receiver, wiring: Wiring) -> None:
        super().__init__(machine, wiring)
        self.use_pace(machine.pace)
        machine.meter.created_at = time.perf_counter()
        self.tally = Tally()
        self._measure_at = 1
        self._lost_pings = self._views = 0
        self._viewed_at = self._round_viewed_at = -math.inf
        self._view_every, self._view_costs = VIEW_SECONDS, deque[float](maxlen=3)

    def keep(self, decoded: Limbs, outcomes: Table) -> None:
        """Write down or report messages that have ended."""

    def use_pace(self, pace: Pace) -> None:
        self.machine.pace = pace
        self.tick_seconds = min(max(pace.resend_after / 3, 0.001), TICK_SECONDS)

    def run(self) -> None:
        try:
            super().run()
        finally:
            self._show(time.perf_counter())

    def report(self) -> dict[str, Any]:
        """The receiver's part of the JSON report: its timings and the link's faults."""
        meter, settings = self.machine.meter, self.machine.settings
        wiring = {
            "transport": self.wiring.connect.partition(":")[0],
            "encryption": "none" if self.wiring.keys is None else "CURVE",
            "feedback": settings.feedback,
            "lanes": settings.lanes,
        }
        faults = {
            "resent_rounds": meter.summary("resent")["count"],
            "dropped_frames": self.machine.dropped,
            "lost_frames": self.lost,
        }
        return {
            "elapsed_s": meter.elapsed,
            "round_trip_us": meter.summary("round_trip"),
            "link": {**wiring, **faults, "emulated": emulation_fields(Hop(), self.wiring.hop)},
            **(wiring | meter.latency() if settings.timed else {}),
        }

    def on_ping(self) -> None:
        """Ignore the ping. The receiver sent it, and has stopped waiting for it."""

    def on_answer(self, frame: bytes | None) -> None:
        if frame is None:
            return
        if len(self.machine.meter.rounds) >= self._measure_at:
            self._measure()
        # Read the clock before sending, which can suspend us and so put off the next round's view.
        now = time.perf_counter() if VIEW in self.subscribed else None
        self.send(frame)
        if now is not None and now - self._round_viewed_at >= self._view_every:
            self._round_viewed_at = now
            self._show(now)

    def on_chores(self, now: float) -> None:
        if (fresh := self.machine.schedule.take_fresh()) is not None:
            self.tally.add_lengths(fresh[1])
            self.keep(*fresh)
        if len(self.machine.meter.rounds) >= WAITING_ROUNDS + TURN_ROUNDS:
            self._measure()  # `on_answer` does not, when every packet takes a single round.
        is_due = now - self._viewed_at >= max(IDLE_VIEW_SECONDS, self._view_every)
        if is_due and VIEW in self.subscribed:
            self._show(now)

    def _measure(self) -> None:
        """Time the bare ring between rounds, and leave that time out of the latency figures."""
        began, receiver = time.perf_counter(), self.machine
        if len(receiver.meter.rounds) >= WAITING_ROUNDS:
            receiver.meter.flush()
        # A relay of the user's own may not pass pings on.
        if receiver.settings.timed and self._lost_pings < LOST_PINGS:
            self._time_bare_ring()
        self._measure_at = len(receiver.meter.rounds) + TURN_ROUNDS
        receiver.leave_out(time.perf_counter() - began)

    def _time_bare_ring(self) -> None:
        meter, send, receive = self.machine.meter, self.outbox.send, self.inbox.receive
        for _ in range(TURN_ROUNDS):
            sent_at = time.perf_counter()
            send(PING)
            if (answer := receive(PING_MS)) != PING:
                self._lost_pings += answer is None
                break
            meter.bare_rounds.append(time.perf_counter() - sent_at)
            self._lost_pings = 0

    def _show(self, now: float) -> None:
        began = time.thread_time()
        self.outbox.send(pack(View(self._views, describe(self.machine, self.tally))))
        self._views, self._viewed_at = self._views + 1, now
        # One slow view, as on a busy machine, does not put off the next.
        self._view_costs.append(time.thread_time() - began)
        self._view_every = max(VIEW_SECONDS, min(self._view_costs) / VIEW_SHARE)
