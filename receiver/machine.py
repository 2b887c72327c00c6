"""The receiver: it owns the session, drives its rounds, and resends what goes unanswered."""

import math
import secrets
from collections.abc import Callable
from dataclasses import replace

from ejscode.support.errors import LinkError, VerificationError
from protocol.frames import (
    CARRIES_BLOCKS,
    Announce,
    BadFrameError,
    BlockFeedback,
    Feedback,
    Join,
    OutputBlocks,
    Outputs,
    Ready,
    pack,
)
from protocol.machine import Clock, Handler, Machine
from protocol.ring import Role
from protocol.settings import EARLIER
from receiver.decoder import BlocksNeededError, Decoder
from receiver.destination import Delivery
from receiver.meter import Meter

ANNOUNCE_EVERY = 0.04
# More than the two ends together need for one symbol of a block.
CODING_SECONDS = 1e-5
# More than the transmitter needs for one byte of a frame.
BYTE_SECONDS = 1e-7
NO_DECISIONS = b"", b""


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
        handlers: dict[type, Handler] = {
            Outputs: self._on_outputs,
            OutputBlocks: self._on_outputs,
            Ready: self._on_ready,
            Join: self._on_join,
        }
        super().__init__(handlers, timeout, clock)
        self.decoder, self.delivery, self.settings = decoder, delivery, delivery.settings
        decoder.engine.pulse = self.pulse
        self.meter = Meter(self.settings, delivery.count, clock())
        self.resend_after, self._new_epoch = resend_after, new_epoch
        self._resent_at = -math.inf
        self.symbol_seconds = 0.0  # what each symbol of a block takes on the channel, if known
        self._ending: tuple[str, VerificationError | None] | None = None
        if delivery.complete:
            self._finish()
        self._announce(-math.inf)

    def tick(self, now: float) -> bytes | None:
        frame = super().tick(now)
        if frame is None and self._closing is None and not self._is_excused(now):
            if now - max(self._sent_at, self._resent_at) < self._patience():
                return None
            self._resent_at, frame = now, self._pending
        return frame

    def leave_out(self, seconds: float) -> None:
        """Take time that has just been spent on measuring out of every figure."""
        self._sent_at += seconds
        self.meter.leave_out(seconds, self._sent_at)
        self.decoder.leave_out(seconds)

    def _announce(self, now: float) -> bytes:
        self._enter(epoch := self._new_epoch())
        fields = self.settings.to_fields()
        if earlier := self.delivery.earlier():
            fields[EARLIER] = earlier
        self._pending: bytes = pack(Announce(epoch, fields))
        self._sent_at: float = now
        return self._pending

    def _announce_blocks(self, now: float) -> bytes:
        self.settings = replace(self.settings, blocks=True)
        self.decoder.carry_blocks()
        return self._announce(now)

    def _on_join(self, frame: Join, now: float) -> bytes | None:
        return self._announce(now) if frame.epoch == self.epoch else None

    def _on_ready(self, frame: Ready, now: float) -> bytes | None:
        if frame.epoch != self.epoch or self._round >= 0:
            return None
        if (frame.inputs, frame.outputs) != self.settings.alphabets:
            raise BadFrameError("ready with other alphabets than were announced")
        if self.settings.blocks and frame.blocks != CARRIES_BLOCKS:
            raise LinkError(
                f"the relay cannot carry blocks of symbols, which {self.settings.code.scheme} "
                "sends. Upgrade the relay, or use a scheme with one symbol a round."
            )
        self.meter.begin(now)
        try:
            self._restart_decoder(now)
        except BlocksNeededError:
            return self._announce_blocks(now)
        return self._next_round(frame.epoch, NO_DECISIONS, self.clock())

    def _restart_decoder(self, now: float) -> None:
        self.decoder.restart(self.delivery.done, self.delivery.limit, now)

    def _on_outputs(self, frame: Outputs | OutputBlocks, now: float) -> bytes | None:
        epoch, number = frame.epoch, frame.round
        if number != self._round or epoch != self.epoch:
            self._overhear(epoch, number)
            return None
        if (type(frame) is OutputBlocks) != self.settings.blocks:
            raise BadFrameError("outputs of another kind than the inputs")
        symbols = frame.symbols if type(frame) is OutputBlocks else b""
        try:
            has_ended = self.decoder.decode(frame.rows, symbols, number, now)
        except BlocksNeededError:
            return self._announce_blocks(now)
        self._round_at = now
        if self._ending is not None:
            # That round had no symbols: it only carried the last decisions to the transmitter.
            return self.close(self._ending[0], now, self._ending[1])
        decisions = self._deliver(now) if has_ended else NO_DECISIONS
        finished, resent = self.clock(), self._resent_at >= self._sent_at
        self.meter.rounds.append(
            (self._sent_at, now, finished, frame.encoding_ns, frame.relay_ns, resent)
        )
        return self._next_round(epoch, decisions, finished)

    def _deliver(self, now: float) -> tuple[bytes, bytes]:
        """Returns the next feedback's `decoded` and `outcomes`."""
        ended = self.decoder.take_ended()
        wanted = self.delivery.add(ended.decoded, ended.outcomes)
        self.decoder.allow(self.delivery.limit)
        self.meter.add_messages(ended.seconds[:wanted])
        if self.delivery.complete:
            self.decoder.restart(self.delivery.done, 0, now)
        return ended.decoded[:wanted].tobytes(), ended.outcomes[:wanted].tobytes()

    def _finish(self) -> None:
        try:
            self.delivery.finish()
            self._ending = "done", None
        except VerificationError as error:
            self._ending = "unverified", error

    def _next_round(self, epoch: int, decisions: tuple[bytes, bytes], now: float) -> bytes | None:
        delivery = self.delivery
        if delivery.complete and self._ending is None:
            self._finish()
        self._round, self._sent_at = self._round + 1, now
        (rows, extents, runs), (decoded, outcomes) = self.decoder.feedback, decisions
        fields = epoch, self._round, rows, extents, runs, delivery.done, decoded, outcomes
        blocks = self.settings.blocks
        self._pending = pack(
            BlockFeedback(*fields, self.decoder.echo) if blocks else Feedback(*fields)
        )
        return self._pending

    def _patience(self) -> float:
        # A large prior makes frames of megabytes, and copies of them would swamp the transmitter.
        reading = len(self._pending) * BYTE_SECONDS
        if self._round < 0:
            return ANNOUNCE_EVERY + reading
        # The cap keeps one slow round, such as a peer's restart, from using up the timeout.
        least = self.resend_after + self.decoder.asked * (self.symbol_seconds + CODING_SECONDS)
        return reading + max(least, min(2 * self.meter.quickest_of_late(), self.timeout / 4))

    def _time_out(self, now: float) -> None:
        super()._time_out(now)
        if self._ending is not None:
            self.failure = self._ending[1]
