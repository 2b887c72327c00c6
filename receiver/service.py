"""The receiver's I/O: its outputs, its observers, and the bare ring that it times."""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from ejscode.coding.tally import Tally
from ejscode.support.arrays import Limbs, Table
from protocol.frames import PING, VIEW, View, pack
from protocol.transport.emulation import Path, emulation_fields
from protocol.transport.service import TICK_SECONDS, Service, Wiring
from receiver.destination import Destination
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
    """`keep` is given the decoded messages in order, a few times a second."""

    machine_type: type[Receiver] = Receiver

    def __init__(
        self,
        destination: Destination,
        wiring: Wiring,
        resend_after: float,
        timeout: float,
        keep: Callable[[Limbs, Table], None],
        symbol_seconds: float = 0.0,
    ) -> None:
        self._destination, self._keep = destination, keep
        self._receiver = self.machine_type(
            destination.decoder, destination.delivery, resend_after, timeout, time.perf_counter
        )
        super().__init__(self._receiver, wiring, self._hand_on)
        self._receiver.symbol_seconds = symbol_seconds
        self._answer = self._reply
        self.resend_after(resend_after)
        self.tally = Tally()
        self._measure_at = 1
        self._lost_pings = self._views = 0
        self._viewed_at = self._round_viewed_at = -math.inf
        self._view_every, self._view_costs = VIEW_SECONDS, deque[float](maxlen=3)

    def resend_after(self, seconds: float) -> None:
        self._receiver.resend_after = seconds
        self.tick_seconds = min(max(seconds / 3, 0.001), TICK_SECONDS)

    def run(self) -> None:
        try:
            super().run()
        finally:
            self._show(time.perf_counter())

    def report(self) -> dict[str, Any]:
        """All that the receiver knows beyond the tally, under its JSON keys."""
        meter, settings = self._receiver.meter, self._receiver.settings
        wiring = {
            "transport": self._wiring.connect.partition(":")[0],
            "encryption": "none" if self._wiring.keys is None else "CURVE",
            "feedback": settings.feedback,
            "lanes": settings.lanes,
        }
        faults = {
            "resent_rounds": meter.summary("resent")["count"],
            "dropped_frames": self._receiver.dropped,
            "lost_frames": self.lost,
        }
        return {
            **self._destination.contents(),
            "elapsed_s": meter.elapsed,
            "round_trip_us": meter.summary("round_trip"),
            "link": {**wiring, **faults, "emulated": emulation_fields(Path(), self._wiring.path)},
            **(wiring | meter.latency() if settings.timed else {}),
        }

    def _on_ping(self) -> None:
        """A late one of the receiver's own."""

    def _measure(self) -> None:
        """Between two rounds, and off the clock."""
        began, receiver = time.perf_counter(), self._receiver
        if len(receiver.meter.rounds) >= WAITING_ROUNDS:
            receiver.meter.flush()
        # A relay of the user's own may not pass pings on.
        if receiver.settings.timed and self._lost_pings < LOST_PINGS:
            self._time_bare_ring()
        self._measure_at = len(receiver.meter.rounds) + TURN_ROUNDS
        receiver.leave_out(time.perf_counter() - began)

    def _reply(self, data: bytes) -> None:
        if len(self._receiver.meter.rounds) >= self._measure_at:
            self._measure()
        # Read the clock first: sending can cost this process its core, and the next round its view.
        now = time.perf_counter() if VIEW in self._listeners else None
        self._send(data)
        if now is not None and now - self._round_viewed_at >= self._view_every:
            self._round_viewed_at = now
            self._show(now)

    def _time_bare_ring(self) -> None:
        meter, send, receive = self._receiver.meter, self._outbox.send, self._inbox.receive
        for _ in range(TURN_ROUNDS):
            sent_at = time.perf_counter()
            send(PING)
            if (answer := receive(PING_MS)) != PING:
                self._lost_pings += answer is None
                break
            meter.bare_rounds.append(time.perf_counter() - sent_at)
            self._lost_pings = 0

    def _hand_on(self) -> None:
        if (fresh := self._receiver.delivery.take_fresh()) is not None:
            self.tally.add_lengths(fresh[1])
            self._keep(*fresh)
        now = time.perf_counter()
        if VIEW in self._listeners and now - self._viewed_at >= max(
            IDLE_VIEW_SECONDS, self._view_every
        ):
            self._show(now)

    def _show(self, now: float) -> None:
        began = time.thread_time()
        self._outbox.send(pack(View(self._views, describe(self._receiver, self.tally))))
        self._views, self._viewed_at = self._views + 1, now
        # One slow view, as on a busy machine, does not put off the next.
        self._view_costs.append(time.thread_time() - began)
        self._view_every = max(VIEW_SECONDS, min(self._view_costs) / VIEW_SHARE)
