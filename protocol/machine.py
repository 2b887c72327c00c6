"""What the three state machines share: dropping bad frames, deadlines, blame and closing."""

import logging
import math
from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any, ClassVar

from msgspec.structs import astuple, replace

from ejscode.support.errors import EjslinkError, LinkError
from protocol.frames import BadFrameError, Close, Frame, OtherVersionError, Wait, pack, unpack
from protocol.ring import ENDINGS, STALLS, Role

# Seconds. A stopped ring is first reported after one WAIT_EVERY, and a peer that has sent nothing
# for SILENCE is suspected.
WAIT_EVERY, SILENCE = 0.25, 1.0
CLOSE_EVERY, CLOSE_FOR = 0.05, 2.0
# A role that says it is busy can put off the deadline by at most this much.
LONGEST_ROUND = 600.0
LOGGED_DROPS = 5
REMEMBERED_EPOCHS = 16
NO_ANSWER = -1, b""
ROLES = {str(role) for role in Role}

log = logging.getLogger("ejslink")
Clock = Callable[[], float]
# Acts on one kind of frame, or raises `BadFrameError` before changing anything.
Handler = Callable[[Any, float], bytes | None]


class PeerEndedError(LinkError):
    """Another role ended the session, and it alone knows the details."""


class Machine:
    """A role without sockets. It is given frames and the time, and returns the frames to send.

    `clock` is read only to time the machine's own work.
    """

    role: ClassVar[Role]

    def __init__(self, handlers: dict[type, Handler], timeout: float, clock: Clock) -> None:
        self._handlers: dict[type, Handler] = defaultdict(lambda: self._on_other, handlers)
        self.timeout, self.clock = timeout, clock
        self.over = False
        self.failure: EjslinkError | None = None
        self.epoch: int | None = None
        # The latest round of each track that this role has answered, and its answer.
        self._answers: dict[int, tuple[int, bytes]] = {}
        self.outgoing: list[bytes] = []  # frames to send after the one that a call returns
        # A `close` of any recent epoch counts, since a late frame can put a role in an old one.
        self._epochs: deque[int] = deque(maxlen=REMEMBERED_EPOCHS)
        self.dropped = 0
        # Many rounds seen without a subscriber mean that this process duplicates a running role.
        self.rounds_seen = 0
        # For an emulated symbol rate: the symbols put on the channel, and the latest one's track.
        self.uses = self.track = 0
        self.upstream_hint = ""  # what the sockets know of the upstream role
        # A live link's launcher keeps the deadlines and names the role at fault.
        self.is_supervised = False
        # Sends a frame at once, in the middle of a long round.
        self.interject: Callable[[bytes], None] = lambda data: None
        self._last_heard = (-1, -1)
        self._received_at = self._busy_at = -math.inf
        self.begin(clock())
        self._round_at = -math.inf  # when the latest new round came
        self._heard_at = self._spoke_at = -math.inf
        self._busy_role = str(self.role)
        self._told: Wait | None = None
        self._version_fault = ""
        self._closing: Close | None = None
        self._closes_at = math.inf

    @property
    def completed(self) -> bool:
        """Whether the receiver has said that it has everything."""
        return self._closing is not None and self._closing.reason == "done"

    @property
    def advanced_at(self) -> float:
        """When a round last ended, or a role last showed that a long one goes on."""
        return max(self._round_at, self._busy_at)

    def begin(self, now: float) -> None:
        """Start the deadline."""
        self._progress_at = self._ticked_at = now

    def receive(self, data: bytes, now: float) -> bytes | None:
        self._received_at = now
        try:
            frame = unpack(data)
            reply = self._handlers[type(frame)](frame, now)
        except BadFrameError as error:
            self.drop(error)
            return None
        except EjslinkError as error:
            return self.close("failed", now, error)
        self._heard_at = now
        return reply

    def tick(self, now: float) -> bytes | None:
        """Call this several times a second."""
        self._notice_progress()
        # Time in which this role did not run is not its peers' silence.
        if (absence := now - self._ticked_at) > SILENCE:
            self._progress_at = min(self._progress_at + absence, now)
        self._ticked_at = now
        if self._closing is not None:
            return self._keep_closing(self._closing, now)
        if self.is_supervised:
            return None
        excused_until = min(
            max(self._progress_at, self._busy_at), self._progress_at + LONGEST_ROUND
        )
        if now - excused_until >= self.timeout:
            self._time_out(now)
        elif min(now - self._progress_at, now - self._spoke_at) >= WAIT_EVERY:
            self._spoke_at = now
            return pack(self._blame(now))
        return None

    def resume(self, now: float) -> None:
        """Call this when a live link has been given packets. Frames may gather in `outgoing`."""

    def pulse(self) -> None:
        """Call this as the work on a frame advances. If it takes long, the others are told."""
        if (now := self.clock()) - max(self._received_at, self._busy_at) >= WAIT_EVERY:
            self._busy_at, self._busy_role = now, self.role
            self.interject(pack(Wait(self.role, "busy")))

    def drop(self, error: BadFrameError) -> None:
        self._notice_progress()
        self.dropped += 1
        if isinstance(error, OtherVersionError):
            self._version_fault = str(error)
        if self.dropped <= LOGGED_DROPS:
            more = " Later ones are only counted." if self.dropped == LOGGED_DROPS else ""
            log.warning("%s: dropped a frame: %.200s.%s", self.role, error, more)

    def close(self, reason: str, now: float, failure: EjslinkError | None = None) -> bytes:
        """End the session for all three."""
        self.failure, self._spoke_at = failure, now
        self._begin_closing(frame := Close(self.epoch or 0, self.role, reason, 1), now)
        return pack(frame)

    def awaited(self, now: float) -> str | None:
        """What holds the session up, if it has stopped."""
        self._notice_progress()
        if self._closing is not None or now - self._progress_at < SILENCE:
            return None
        return self._explain(now)

    def _on_other(self, frame: Frame, now: float) -> bytes | None:
        if type(frame) is Wait:
            return self._on_wait(frame, now)
        if type(frame) is Close:
            return self._on_close(frame, now)
        if self._closing is None:
            kind = type(frame).__name__.lower()
            raise BadFrameError(f"{kind} is not for this role; check --connect")
        return None

    def _begin_closing(self, frame: Close, now: float) -> None:
        self._closing, self._closes_at = frame, now + CLOSE_FOR
        self._handlers.clear()

    def _enter(self, epoch: int) -> None:
        if epoch != self.epoch:
            self.epoch, self._answers = epoch, {}
            self._epochs.append(epoch)

    def _notice_progress(self) -> None:
        """Extend the deadline if a new round has come. Doing it here keeps rounds short."""
        if self._round_at > self._progress_at:
            self._progress_at, self._told, self._version_fault = self._round_at, None, ""

    def _overhear(self, epoch: int, round_number: int) -> None:
        self.rounds_seen += (epoch, round_number) != self._last_heard
        self._last_heard = epoch, round_number

    def _refuse(self, reason: str, failure: EjslinkError) -> bytes:
        """Leave without closing, so that the others can go on with a role that fits."""
        self.failure, self.over = failure, True
        return pack(Wait(self.role, reason))

    def _time_out(self, now: float) -> None:
        self.over = True
        self.failure = LinkError(
            f"no progress for {self.timeout:g} s: {self._explain(now)}.\n"
            "Check that it runs and that the addresses agree, or raise --timeout."
        )

    def _blame(self, now: float) -> Wait:
        if self._version_fault:
            return Wait(self.role.upstream, "version")
        if now - self._heard_at >= SILENCE and (
            self._told is None or self._told.reason == "silent"
        ):
            return Wait(self.role.upstream, "silent")
        # A live upstream role with no complaint has passed the round on.
        return self._told or Wait(self.role.downstream, "silent")

    def _is_excused(self, now: float) -> bool:
        """Whether a role has just said that it is busy with the present round."""
        return self._busy_at > self._round_at and now - self._busy_at < SILENCE

    def _explain(self, now: float) -> str:
        if self._is_excused(now) and self._busy_role != self.role:
            return f"the {self._busy_role} {STALLS['busy']}"
        suspect, reason = astuple(self._blame(now))
        if suspect == self.role and reason in ("silent", "version"):
            detail = "does not hear" if reason == "silent" else "has another protocol version than"
            return f"the {self.role.downstream} {detail} this {self.role}"
        if suspect != self.role.upstream:
            return f"the {suspect} {STALLS[reason]}"
        if self._version_fault:
            return f"the {suspect}{self.upstream_hint} speaks {self._version_fault}"
        cause = ""
        if self._told is not None and self._told.suspect not in (suspect, self.role):
            cause = f", and was itself waiting for the {self._told.suspect}"
        return f"the {suspect}{self.upstream_hint} {STALLS[reason]}{cause}"

    def _on_wait(self, frame: Wait, now: float) -> bytes | None:
        if frame.suspect not in ROLES or frame.reason not in STALLS:
            raise BadFrameError("wait with an unknown role or reason")
        self._notice_progress()
        if frame.reason == "busy":
            # It is passed on once and never repeated, so it ends when the work stops advancing.
            self._busy_at, self._busy_role = now, frame.suspect
            return pack(frame) if frame.suspect == self.role.upstream else None
        # A role sends its refusal once and leaves, so a later "silent" must not replace it.
        if self._told is None or self._told.reason == "silent" or frame.reason != "silent":
            self._told = frame
        return None

    def _on_close(self, frame: Close, now: float) -> bytes | None:
        if frame.origin not in ROLES or frame.reason not in ENDINGS or frame.lap not in (1, 2):
            raise BadFrameError("close with an unknown role, reason or lap")
        if frame.epoch not in self._epochs and frame != self._closing:
            return None
        if frame.origin == self.role:
            if frame != self._closing:
                return None
            self.over = True
            return pack(replace(frame, lap=2))
        if self._closing is None:
            if frame.reason == "done" and self.role == Role.RECEIVER:
                raise BadFrameError("only the receiver can say that a session is done")
            self._begin_closing(frame, now)
            if frame.reason != "done":
                self.failure = PeerEndedError(f"the {frame.origin} {ENDINGS[frame.reason]}.")
        self.over = frame.lap == 2
        return pack(frame)

    def _keep_closing(self, closing: Close, now: float) -> bytes | None:
        self.over = self.over or now >= self._closes_at
        if now - self._spoke_at < CLOSE_EVERY:
            return None
        self._spoke_at = now
        return pack(closing)
