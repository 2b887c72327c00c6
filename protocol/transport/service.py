"""The loop that joins a state machine to its sockets."""

import gc
import logging
import math
import random
import threading
import time
from dataclasses import dataclass, field

from ejscode.support.errors import EjslinkError, LinkError
from protocol.frames import MAX_FEEDBACK_BYTES, MAX_FORWARD_BYTES, PING, RING, BadFrameError, prefix
from protocol.machine import CLOSE_FOR, Machine
from protocol.ring import Role
from protocol.transport.emulation import DelayLine, Hop
from protocol.transport.keys import Keys
from protocol.transport.sockets import Inbox, Outbox

TICK_SECONDS, CHORE_SECONDS = 0.02, 0.1
REST_AFTER, RESTING_TICK_SECONDS = 0.5, 0.13
# Sockets time out in whole milliseconds and a sleep overshoots, so a delay ends in a short spin.
SLEEP_SECONDS, SPIN_SECONDS = 0.002, 0.0002
# A role that sees this many rounds go by before anybody listens to it is not part of the ring.
UNHEARD_ROUNDS = 8
LOGGED_WAITS = 20
# WAKE is not a frame. Another thread of this process puts it into the inbox to end a wait.
WAKE = prefix(RING)

waits = logging.getLogger("ejslink.waits")


@dataclass
class Wiring:
    """Where a role listens and speaks."""

    outbox: Outbox
    connect: str
    keys: Keys | None = None
    hop: Hop = field(default_factory=Hop)
    stop: threading.Event = field(default_factory=threading.Event)


class Service:
    """Runs one machine until its session is over. Subclasses extend the `on_…` methods."""

    tick_seconds = TICK_SECONDS

    def __init__(self, machine: Machine, wiring: Wiring) -> None:
        self.machine, self.wiring, self.outbox = machine, wiring, wiring.outbox
        limit = MAX_FEEDBACK_BYTES if machine.role == Role.TRANSMITTER else MAX_FORWARD_BYTES
        self.inbox = Inbox(self.outbox.context, wiring.connect, RING, limit, wiring.keys)
        self.is_tapped = False  # whether `on_sent` is called
        self.subscribed: set[str] = set()  # the topics that someone listens to
        self._line: DelayLine | None = None
        machine.interject = self._interject
        self._uses = self._waits_logged = 0
        self._was_heard = False
        self._awaited: str | None = None
        self._chores_at = -math.inf
        self.emulate(wiring.hop)

    def on_answer(self, frame: bytes | None) -> None:
        """The machine has taken a frame, and this is its reply."""
        if frame is not None:
            self.send(frame)

    def on_ping(self) -> None:
        self.outbox.send(PING)

    def on_wake(self, now: float) -> None:
        """Another thread has news for this role."""
        self.machine.resume(now)

    def on_tick(self, now: float) -> None:
        """Called every `tick_seconds`, and less often while it `is_resting`."""

    def on_chores(self, now: float) -> None:
        """Work that can wait a tenth of a second, such as writing. Also called at the end."""

    def on_heartbeat(self) -> None:
        """Called several times a second, also in the middle of a long round."""

    def on_sent(self, frame: bytes) -> None:
        """A frame is leaving, after its emulated delay."""

    def on_end(self) -> None:
        """The last frame has been sent."""

    def is_resting(self, now: float) -> bool:
        """An idle live link ticks less often, since each tick wakes the process."""
        return self.machine.is_supervised and now - self.machine.advanced_at > REST_AFTER

    @property
    def lost(self) -> int:
        """The frames that the emulated hop has lost."""
        return 0 if self._line is None else self._line.lost

    def emulate(self, hop: Hop) -> None:
        """Speak over `hop` from now on."""
        if self._line is not None:
            self._line.change(hop, self.machine.clock())
        elif hop != Hop():
            self._line, self._uses = DelayLine(hop, random.Random()), self.machine.uses

    def send(self, frame: bytes) -> None:
        if self._line is not None:
            machine = self.machine
            self._line.put(frame, machine.uses - self._uses, machine.clock(), machine.track)
            self._uses = machine.uses
        elif self.is_tapped:
            self._put_out(frame)
        else:
            self.outbox.send(frame)

    def run(self) -> None:
        """Raises the machine's failure, if it ends in one."""
        # A full collection over numba's objects would stall a round for tens of milliseconds.
        gc.freeze()
        try:
            self._serve()
        finally:
            self.inbox.close()
            self.on_end()
            self.on_chores(self.machine.clock())
        if self.machine.failure is not None:
            raise self.machine.failure

    def _serve(self) -> None:
        machine, clock, receive = self.machine, self.machine.clock, self.inbox.receive
        tick_ms = round(1000 * self.tick_seconds)
        tick_at = clock()
        machine.begin(tick_at)
        while not machine.over:
            data = receive(tick_ms if self._line is None else self._deliver(self._line, tick_ms))
            now = clock()
            if data == PING:
                self.on_ping()
            elif data == WAKE:
                self.on_wake(now)
            elif data is not None:
                self.on_answer(machine.receive(data, now))
            if machine.outgoing:
                self._send_outgoing()
            if now >= tick_at and not machine.over:
                if self.wiring.stop.is_set():
                    return
                self._tick(now)
                pause = RESTING_TICK_SECONDS if self.is_resting(now) else self.tick_seconds
                tick_at, tick_ms = now + 0.9 * self.tick_seconds, round(1000 * pause)
        deadline = clock() + CLOSE_FOR
        while self._line is not None and self._line.due < deadline:
            time.sleep(self._deliver(self._line, tick_ms) / 1000)

    def _send_outgoing(self) -> None:
        frames, self.machine.outgoing = self.machine.outgoing, []
        for frame in frames:
            self.send(frame)

    def _put_out(self, frame: bytes) -> None:
        if self.is_tapped:
            self.on_sent(frame)
        self.outbox.send(frame)

    def _interject(self, frame: bytes) -> None:
        """The loop is held up by a long round, so this frame takes no emulated hop."""
        self._put_out(frame)
        self.on_heartbeat()

    def _deliver(self, line: DelayLine, most_ms: int) -> int:
        """Send the delayed frames that are nearly due, on time. Returns the ms to the next."""
        clock, due = self.machine.clock, line.due
        if (left := due - clock()) < SLEEP_SECONDS:
            if left > SPIN_SECONDS:
                time.sleep(left - SPIN_SECONDS)
            while clock() < due:
                pass
            for frame in line.take(clock()):
                self._put_out(frame)
            due = line.due
        return int(min(max(1000 * (due - clock()) - 1, 0), most_ms))

    def _tick(self, now: float) -> None:
        machine = self.machine
        if self.inbox.tend(now):
            machine.drop(BadFrameError("it was over the size limit"))
        refusal = ", with which the handshake fails (check --keys)," if self.inbox.refused else ""
        machine.upstream_hint = f" at {self.inbox.address}{refusal}"
        if (frame := machine.tick(now)) is not None:
            self.send(frame)
        self.on_tick(now)
        self._send_outgoing()
        if now >= self._chores_at:
            self._chores_at = now + CHORE_SECONDS
            self.on_heartbeat()
            self._watch_peers(now)
            try:
                self.on_chores(now)
            except EjslinkError as error:
                self.send(machine.close("failed", now, error))

    def _watch_peers(self, now: float) -> None:
        machine, self.subscribed = self.machine, self.outbox.listeners()
        self._was_heard |= RING in self.subscribed
        if not self._was_heard and machine.rounds_seen > UNHEARD_ROUNDS:
            raise LinkError(
                f"another {machine.role} already serves this session, and nobody listens at "
                f"{self.outbox.address}. Stop that one first, and use its --bind."
            )
        awaited = machine.awaited(now)
        if awaited not in (None, self._awaited) and self._waits_logged < LOGGED_WAITS:
            self._waits_logged += 1
            waits.info("%s: waiting, because %s.", machine.role, awaited)
        self._awaited = awaited
