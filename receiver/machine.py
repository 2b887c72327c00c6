"""The receiver: it owns the session, drives its rounds, and resends what goes unanswered."""

import math
import secrets
from collections.abc import Callable

from ejscode.errors import VerificationError
from ejscode.layout import SYMBOL
from protocol.frames import (
    Announce,
    BadFrameError,
    Feedback,
    Frame,
    Join,
    Outputs,
    Ready,
    pack,
    table,
)
from protocol.machine import Clock, Machine, unexpected
from protocol.ring import Role
from receiver.decoder import Decoder
from receiver.delivery import Delivery
from receiver.meter import Meter

ANNOUNCE_EVERY = 0.04


def random_epoch() -> int:
    """Small enough for languages whose integers are doubles."""
    return secrets.randbits(48) + 1


class Receiver(Machine):
    """`resend_after` is the least time for which a round may go unanswered."""

    role = Role.RECEIVER

    def __init__(
        self,
        decoder: Decoder,
        delivery: Delivery,
        resend_after: float,
        timeout: float,
        clock: Clock,
        new_epoch: Callable[[], int] = random_epoch,
    ) -> None:
        super().__init__(timeout, clock)
        self.decoder, self.delivery, self.settings = decoder, delivery, delivery.settings
        self.meter = Meter(self.settings, delivery.count, clock())
        self._resend_after, self._new_epoch = resend_after, new_epoch
        self._fastest = math.inf  # a slowly rising minimum of the round trip
        self._resend_at: float = math.inf
        self._decided = (b"", b"")
        self._ending: tuple[str, VerificationError | None] | None = None
        if delivery.complete:
            self._finish()
        self._announce(-math.inf)

    def tick(self, now: float) -> bytes | None:
        frame = super().tick(now)
        if frame is None and self._closing is None and now >= self._resend_at:
            self._resent, frame = True, self._pending
            self._resend_at = now + self._patience()
        return frame

    def _handle(self, frame: Frame, now: float) -> bytes | None:
        if type(frame) is Outputs:
            self._hear_round(frame.epoch, frame.round)
            is_awaited = frame.epoch == self.epoch and frame.round == self._round
            return self._on_outputs(frame, now) if is_awaited else None
        if type(frame) is Ready:
            is_awaited = frame.epoch == self.epoch and self._round < 0
            return self._on_ready(frame, now) if is_awaited else None
        if type(frame) is Join:
            return self._announce(now) if frame.epoch == self.epoch else None
        raise unexpected(frame)

    def _announce(self, now: float) -> bytes:
        self._enter(epoch := self._new_epoch())
        return self._send(Announce(epoch, self.settings.to_fields()), now)

    def _on_ready(self, frame: Ready, now: float) -> bytes:
        if (frame.inputs, frame.outputs) != self.settings.alphabets:
            raise BadFrameError("ready with other alphabets than were announced")
        self.meter.begin(now)
        self.decoder.restart(self.delivery.done, self.delivery.limit, now)
        return self._next_round(frame.epoch, self.clock())

    def _on_outputs(self, frame: Outputs, now: float) -> bytes:
        self.decoder.decode(table(frame.rows, SYMBOL), frame.round, now)
        self._progress(now)
        if self._ending is not None:
            # That round had no symbols: it only carried the last decisions to the transmitter.
            return self.close(self._ending[0], now, self._ending[1])
        self._decided = (b"", b"")
        if (ended := self.decoder.take_ended()) is not None:
            wanted = self.delivery.add(ended.decoded, ended.outcomes)
            self.decoder.allow(self.delivery.limit)
            self._decided = ended.decoded[:wanted].tobytes(), ended.outcomes[:wanted].tobytes()
            self.meter.add_messages(ended.seconds[:wanted])
        finished = self.clock()
        trip = finished - self._sent_at
        self._fastest = min(trip, 1.05 * self._fastest)
        self.meter.add_round(trip, frame, finished - now, self._resent, finished)
        if self.delivery.complete:
            self._finish()
            self.decoder.restart(self.delivery.done, 0, now)
        return self._next_round(frame.epoch, finished)

    def _finish(self) -> None:
        try:
            self.delivery.finish()
            self._ending = "done", None
        except VerificationError as error:
            self._ending = "unverified", error

    def _next_round(self, epoch: int, now: float) -> bytes:
        self._round += 1
        lanes, done = self.decoder.feedback(), self.delivery.done
        return self._send(Feedback(epoch, self._round, *lanes, done, *self._decided), now)

    def _send(self, frame: Frame, now: float) -> bytes:
        self._pending: bytes = pack(frame)
        self._sent_at, self._resent = now, False
        self._resend_at = now + self._patience()
        return self._pending

    def _patience(self) -> float:
        if self._round < 0:
            return ANNOUNCE_EVERY
        # The cap keeps one slow round, such as a peer's restart, from using up the timeout.
        usual = 0.0 if self._fastest == math.inf else min(2 * self._fastest, self.timeout / 4)
        return max(self._resend_after, usual)

    def _time_out(self, now: float) -> None:
        super()._time_out(now)
        if self._ending is not None:
            self.failure = self._ending[1]
