"""The loop that joins a state machine to its sockets."""

import gc
import logging
import math
import random
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from ejscode.support.errors import EjslinkError, LinkError
from protocol.frames import (
    MAX_FEEDBACK_BYTES,
    MAX_FORWARD_BYTES,
    PING,
    RING,
    BadFrameError,
)
from protocol.machine import CLOSE_FOR, Machine
from protocol.ring import Role
from protocol.transport.emulation import DelayLine, Path
from protocol.transport.keys import Keys
from protocol.transport.sockets import Inbox, Outbox

TICK_SECONDS, CHORE_SECONDS = 0.02, 0.1
REST_AFTER = 0.5
# Sockets time out in whole milliseconds and a sleep overshoots, so a delay ends in a short spin.
SLEEP_SECONDS, SPIN_SECONDS = 0.002, 0.0002
# A role that sees this many rounds go by before anybody listens to it is not part of the ring.
UNHEARD_ROUNDS = 8
LOGGED_WAITS = 20

waits = logging.getLogger("ejslink.waits")


@dataclass
class Wiring:
    """Where a role listens and speaks."""

    outbox: Outbox
    connect: str
    keys: Keys | None = None
    path: Path = field(default_factory=Path)
    stop: threading.Event = field(default_factory=threading.Event)
    heartbeat: Callable[[], None] = lambda: None  # tells a launcher that the role still runs


class Service:
    """Runs one machine until its session is over.

    `chores` is work that can wait a tenth of a second: writing, reporting and showing progress.
    """

    tick_seconds = TICK_SECONDS

    def __init__(
        self, machine: Machine, wiring: Wiring, chores: Callable[[], None] = lambda: None
    ) -> None:
        self._chores = chores
        self._machine, self._wiring, self._outbox = machine, wiring, wiring.outbox
        limit = MAX_FEEDBACK_BYTES if machine.role == Role.TRANSMITTER else MAX_FORWARD_BYTES
        self._inbox = Inbox(self._outbox.context, wiring.connect, RING, limit, wiring.keys)
        self._receive = self._inbox.receive
        self._line: DelayLine | None = None
        self._answer: Callable[[bytes], object] = self._send  # takes the reply to a frame
        self.tap: Callable[[bytes], None] | None = None  # is shown each frame as it leaves
        self.on_tick: Callable[[], None] = lambda: None
        self.on_end: Callable[[], None] = lambda: None
        machine.interject = self._interject
        self._uses = self._waits_logged = 0
        self._was_heard = False
        self._awaited: str | None = None
        self._listeners: set[str] = set()
        self._chores_at = -math.inf
        self.emulate(wiring.path)

    @property
    def lost(self) -> int:
        """The frames that the emulated path has lost."""
        return 0 if self._line is None else self._line.lost

    def emulate(self, path: Path) -> None:
        """Speak over `path` from now on. Frames that are on their way keep their times."""
        if self._line is None and path != Path():
            self._line, self._uses = DelayLine(path, random.Random()), self._machine.uses
        if self._line is not None:
            self._line.path = path

    def run(self) -> None:
        """Raises the machine's failure, if it ends in one."""
        # A full collection over numba's objects would stall a round for tens of milliseconds.
        gc.freeze()
        try:
            self._serve()
        finally:
            self._inbox.close()
            self.on_end()
            self._chores()
        if self._machine.failure is not None:
            raise self._machine.failure

    def _serve(self) -> None:
        machine, clock, receive = self._machine, self._machine.clock, self._receive
        tick_ms = round(1000 * self.tick_seconds)
        tick_at = clock()
        machine.begin(tick_at)
        while not machine.over:
            data = receive(tick_ms if self._line is None else self._deliver(self._line, tick_ms))
            now = clock()
            if data == PING:
                self._on_ping()
            elif data is not None and (reply := machine.receive(data, now)) is not None:
                self._answer(reply)
            if now >= tick_at and not machine.over:
                if self._wiring.stop.is_set():
                    return
                self._tick(now)
                pause = CHORE_SECONDS if self._is_resting(now) else self.tick_seconds
                tick_at, tick_ms = now + 0.9 * self.tick_seconds, round(1000 * pause)
        deadline = clock() + CLOSE_FOR
        while self._line is not None and self._line.due < deadline:
            time.sleep(self._deliver(self._line, tick_ms) / 1000)

    def _is_resting(self, now: float) -> bool:
        """An idle live link ticks less often, since each tick wakes the process."""
        return self._machine.is_supervised and now - self._machine.advanced_at > REST_AFTER

    def _on_ping(self) -> None:
        self._outbox.send(PING)

    def _send(self, data: bytes) -> None:
        if self._line is None:
            self._put_out(data)
        else:
            self._line.put(data, self._machine.uses - self._uses, self._machine.clock())
            self._uses = self._machine.uses

    def _put_out(self, data: bytes) -> None:
        if self.tap is not None:
            self.tap(data)
        self._outbox.send(data)

    def _interject(self, data: bytes) -> None:
        """The loop is held up by a long round, so this frame takes no emulated path."""
        self._put_out(data)
        self._wiring.heartbeat()

    def _deliver(self, line: DelayLine, most_ms: int) -> int:
        """Send the delayed frames that are nearly due, on time. Returns the ms to the next."""
        clock = self._machine.clock
        if (left := line.due - clock()) < SLEEP_SECONDS:
            if left > SPIN_SECONDS:
                time.sleep(left - SPIN_SECONDS)
            while clock() < line.due:
                pass
            while line.due <= clock():
                self._put_out(line.take())
        return int(min(max(1000 * (line.due - clock()) - 1, 0), most_ms))

    def _tick(self, now: float) -> None:
        machine = self._machine
        if self._inbox.tend(now):
            machine.drop(BadFrameError("it was over the size limit"))
        refusal = ", with which the handshake fails (check --keys)," if self._inbox.refused else ""
        machine.upstream_hint = f" at {self._inbox.address}{refusal}"
        if (frame := machine.tick(now)) is not None:
            self._send(frame)
        self.on_tick()
        if now >= self._chores_at:
            self._chores_at = now + CHORE_SECONDS
            self._wiring.heartbeat()
            self._watch_peers(now)
            try:
                self._chores()
            except EjslinkError as error:
                self._send(machine.close("failed", now, error))

    def _watch_peers(self, now: float) -> None:
        machine, self._listeners = self._machine, self._outbox.listeners()
        self._was_heard |= RING in self._listeners
        if not self._was_heard and machine.rounds_seen > UNHEARD_ROUNDS:
            raise LinkError(
                f"another {machine.role} already serves this session, and nobody listens at "
                f"{self._outbox.address}. Stop that one first, and use its --bind."
            )
        awaited = machine.awaited(now)
        if awaited not in (None, self._awaited) and self._waits_logged < LOGGED_WAITS:
            self._waits_logged += 1
            waits.info("%s: waiting, because %s.", machine.role, awaited)
        self._awaited = awaited
