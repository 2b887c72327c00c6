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
    TrackFeedback,
    TrackOutputs,
    pack,
)
from protocol.machine import Clock, Handler, Machine
from protocol.ring import Role
from protocol.settings import EARLIER
from protocol.transport.emulation import Pace
from receiver.decoder import BlocksNeededError, Ended
from receiver.meter import Meter
from receiver.schedule import Schedule, Track

ANNOUNCE_EVERY = 0.04
# An upper bound on the time that the two ends together need for one symbol of a block.
CODING_SECONDS = 1e-5
# An upper bound on the time that the transmitter needs for one byte of a frame.
BYTE_SECONDS = 1e-7


def random_epoch() -> int:
    """An epoch that is small enough for languages whose integers are doubles."""
    return secrets.randbits(48) + 1


class Receiver(Machine):
    """Asks for the messages that `schedule` chooses, and hands it what they decode to.

    The machine has no sockets. A schedule that receives a file writes it as it comes.
    """

    role = Role.RECEIVER

    def __init__(
        self,
        schedule: Schedule,
        pace: Pace,
        timeout: float,
        clock: Clock,
        new_epoch: Callable[[], int] = random_epoch,
    ) -> None:
        handlers: dict[type, Handler] = {
            Outputs: self._on_outputs,
            OutputBlocks: self._on_outputs,
            TrackOutputs: self._on_outputs,
            Ready: self._on_ready,
            Join: self._on_join,
        }
        super().__init__(handlers, timeout, clock)
        self.schedule, self.settings, self.pace = schedule, schedule.settings, pace
        self._tracks, self._new_epoch = schedule.tracks, new_epoch
        self._tracks[0].decoder.engine.pulse = self.pulse
        self.meter = Meter(self.settings, schedule.count, clock())
        self.rounds = 0  # that have been answered
        self.is_linked = False  # whether the transmitter and the relay have taken this epoch
        self._announcement, self._announced_at = b"", -math.inf
        self._ending: tuple[str, VerificationError | None] | None = None
        if schedule.complete:
            self._finish()
        self._announce(-math.inf)

    @property
    def is_idle(self) -> bool:
        """Whether a live link has nothing to convey."""
        is_busy = any(track.is_busy for track in self._tracks)
        return self.is_linked and not is_busy and self._closing is None

    def tick(self, now: float) -> bytes | None:
        frame = super().tick(now)
        if frame is not None or self._closing is not None or self._is_excused(now):
            return frame
        if self.is_linked:
            self._resend_overdue(now)
        elif now - self._announced_at >= ANNOUNCE_EVERY + len(self._announcement) * BYTE_SECONDS:
            self._announced_at = now
            return self._announcement
        return None

    def resume(self, now: float) -> None:
        if self.schedule.has_work and self.is_linked and self._closing is None:
            if self.is_idle:
                self.begin(now)
            for track in self.schedule.open_tracks(self.pace, now):
                self.outgoing.append(self._next_round(track, None, now))

    def awaited(self, now: float) -> str | None:
        return None if self.is_idle else super().awaited(now)

    def leave_out(self, seconds: float) -> None:
        """Take time that has just been spent on measuring out of every figure."""
        track = self._tracks[0]
        track.sent_at += seconds
        self.meter.leave_out(seconds, track.sent_at)
        track.decoder.leave_out(seconds)

    def _announce(self, now: float) -> bytes:
        self._enter(epoch := self._new_epoch())
        fields = self.settings.to_fields()
        if earlier := self.schedule.earlier():
            fields[EARLIER] = earlier
        self.is_linked, self._announced_at = False, now
        self._announcement = pack(Announce(epoch, fields))
        return self._announcement

    def _announce_blocks(self, now: float) -> bytes:
        self.settings = replace(self.settings, blocks=True)
        self._tracks[0].decoder.carry_blocks()
        return self._announce(now)

    def _on_join(self, frame: Join, now: float) -> bytes | None:
        return self._announce(now) if frame.epoch == self.epoch else None

    def _on_ready(self, frame: Ready, now: float) -> bytes | None:
        if frame.epoch != self.epoch or self.is_linked:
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
            self.schedule.restart(now)
        except BlocksNeededError:
            return self._announce_blocks(now)
        self.is_linked, now = True, self.clock()
        for track in self._tracks:
            track.round = -1
        first_rounds = [self._next_round(t, None, now) for t in self._tracks if t.is_busy]
        self.outgoing += first_rounds[1:]
        self.resume(now)
        return first_rounds[0] if first_rounds else None

    def _on_outputs(self, frame: Outputs | OutputBlocks, now: float) -> bytes | None:
        number = frame.track if type(frame) is TrackOutputs else 0
        if number >= len(self._tracks):
            return None  # It answers the receiver that ran before this one.
        track, schedule = self._tracks[number], self.schedule
        is_awaited = frame.round == track.round and track.is_busy and self.is_linked
        if not is_awaited or frame.epoch != self.epoch:
            self._overhear(frame.epoch, frame.round)
            return None
        if (type(frame) is Outputs) == self.settings.blocks:
            raise BadFrameError("outputs of another kind than the inputs")
        symbols = frame.symbols if isinstance(frame, OutputBlocks) else b""
        try:
            has_ended = track.decoder.decode(frame.rows, symbols, frame.round, now)
        except BlocksNeededError:
            return self._announce_blocks(now)
        self._round_at = now
        self.rounds += 1
        if self._ending is not None:
            # That round had no symbols: it only carried the last decisions to the transmitter.
            return self.close(self._ending[0], now, self._ending[1])
        ended = schedule.advance(track, self.pace, now) if has_ended or schedule.has_work else None
        if ended is not None:
            self.meter.add_messages(ended.seconds)
        finished, was_resent = self.clock(), track.resent_at >= track.sent_at
        self.meter.rounds.append(
            (track.sent_at, now, finished, frame.encoding_ns, frame.relay_ns, was_resent)
        )
        reply = self._next_round(track, ended, finished) if track.is_busy else None
        if schedule.has_work:
            self.resume(finished)
        return reply

    def _finish(self) -> None:
        try:
            self.schedule.finish()
            self._ending = "done", None
        except VerificationError as error:
            self._ending = "unverified", error

    def _next_round(self, track: Track, ended: Ended | None, now: float) -> bytes:
        schedule, decoder = self.schedule, track.decoder
        if schedule.complete and self._ending is None:
            self._finish()
        track.round, track.sent_at = track.round + 1, now
        (rows, extents, runs), decoded, outcomes = decoder.feedback, b"", b""
        if ended is not None:
            decoded, outcomes = ended.decoded.tobytes(), ended.outcomes.tobytes()
        assert self.epoch is not None
        fields = self.epoch, track.round, rows, extents, runs, schedule.done, decoded, outcomes
        if track.number:
            track.feedback = pack(TrackFeedback(*fields, decoder.echo, track.number))
        elif self.settings.blocks:
            track.feedback = pack(BlockFeedback(*fields, decoder.echo))
        else:
            track.feedback = pack(Feedback(*fields))
        return track.feedback

    def _resend_overdue(self, now: float) -> None:
        if not (busy := [track for track in self._tracks if track.is_busy]):
            return
        # Each track has at least an equal share of the symbol rate.
        symbol_seconds = len(busy) * self.pace.symbol_seconds + CODING_SECONDS
        # The cap keeps one slow round, such as a peer's restart, from using up the timeout.
        usual = min(2 * self.meter.quickest_of_late(), self.timeout / 4)
        for track in busy:
            least = self.pace.resend_after + track.decoder.asked * symbol_seconds
            # A large prior makes frames of megabytes, and copies would swamp the transmitter.
            patience = len(track.feedback) * BYTE_SECONDS + max(least, usual)
            if now - max(track.sent_at, track.resent_at) >= patience:
                track.resent_at = now
                self.outgoing.append(track.feedback)

    def _time_out(self, now: float) -> None:
        super()._time_out(now)
        if self._ending is not None:
            self.failure = self._ending[1]
