"""The transmitter: it answers each round of feedback with an input for every lane."""

import math
from typing import Any

import numpy as np
from msgspec.structs import replace

from ejscode.coding.custom import CustomScheme, names_custom
from ejscode.coding.mismatch import remedy
from ejscode.coding.tally import Batch
from ejscode.kernels.state import FEEDBACK, IDLE, OUTCOME
from ejscode.payloads.contents import LOST_END
from ejscode.payloads.packets import PacketMissingError
from ejscode.support.errors import InputError, LinkError, VerificationError
from protocol.frames import (
    ASKS_BLOCKS,
    Announce,
    BadFrameError,
    BlockFeedback,
    Feedback,
    InputBlocks,
    Inputs,
    Join,
    Ready,
    TrackFeedback,
    TrackInputs,
    pack,
)
from protocol.machine import NO_ANSWER, Clock, Handler, Machine
from protocol.ring import Role
from protocol.settings import EARLIER, Settings
from transmitter.encoder import Payload, RoundEncoder
from transmitter.splice import Suspicion

MISMATCH = (
    "the two ends derived different γ in round {}. Run the same release on both, and make a scheme "
    "of your own depend on its arguments alone."
)


class Transmitter(Machine):
    role = Role.TRANSMITTER

    def __init__(
        self, payload: Payload, custom: CustomScheme | None, timeout: float, clock: Clock
    ) -> None:
        handlers: dict[type, Handler] = {
            Feedback: self._on_feedback,
            BlockFeedback: self._on_feedback,
            TrackFeedback: self._on_feedback,
            Announce: self._on_announce,
        }
        super().__init__(handlers, timeout, clock)
        self._payload, self._custom = payload, custom
        self._announced: dict[str, Any] | None = None
        self.encoder: RoundEncoder | None = None  # of the first track
        self._encoders: dict[int, RoundEncoder] = {}
        self._held: dict[int, Feedback] = {}  # each track's feedback that awaits its packet
        self._decisions: list[Feedback] = []
        self._judged = 0
        self._began_at = math.inf
        self._suspicion: Suspicion | None = None

    @property
    def elapsed(self) -> float:
        """Seconds from the first handshake to the latest round."""
        return max(self._round_at - self._began_at, 0.0)

    def resume(self, now: float) -> None:
        held, self._held = self._held, {}
        self.outgoing += filter(None, [self.receive(pack(frame), now) for frame in held.values()])

    def take_batches(self) -> list[Batch]:
        """The receiver's decisions since the last call, beside what was sent. None comes twice."""
        spans: list[tuple[int, list[Feedback]]] = []
        for frame in self._decisions:
            first = frame.done - len(frame.outcomes) // OUTCOME.itemsize
            if not spans or spans[-1][1][-1].done != first:
                spans.append((first, []))
            spans[-1][1].append(frame)
        self._decisions = []
        return [batch for span in spans if len((batch := self._judge(*span)).sent)]

    def _judge(self, first: int, frames: list[Feedback]) -> Batch:
        assert self.encoder is not None
        outcomes = np.frombuffer(b"".join(frame.outcomes for frame in frames), OUTCOME)
        decoded = np.frombuffer(b"".join(frame.decoded for frame in frames), np.uint64)
        known = min(max(self._judged - first, 0), len(outcomes))
        self._judged = max(self._judged, frames[-1].done)
        sent = self.encoder.source.messages(first + known, len(outcomes) - known)
        return Batch(
            first + known, sent, decoded.reshape(len(outcomes), -1)[known:], outcomes[known:]
        )

    def _on_announce(self, frame: Announce, now: float) -> bytes | None:
        earlier = frame.settings.pop(EARLIER, None)
        if self.encoder is None or frame.settings != self._announced:
            try:
                settings = Settings.from_fields(frame.settings, self._custom)
            except InputError as error:
                raise BadFrameError(str(error).rstrip(".")) from None
            if (refusal := self._check(settings)) is not None:
                return refusal
            if self.encoder is not None and not _codes_alike(self.encoder.settings, settings):
                self._decisions, self._judged = [], 0
            self.encoder = RoundEncoder(settings, self._payload.messages(settings))
            self._encoders = {0: self.encoder}
            self.encoder.engine.pulse = self.pulse
            self._announced, self.epoch = frame.settings, None
        if frame.epoch != self.epoch:
            # Check earlier decisions only before the first round. Later ones include this
            # process's messages.
            if earlier is None or self._round_at == -math.inf:
                self._suspicion = Suspicion.of(earlier, self.encoder.settings, self.encoder.source)
            if self._suspicion is not None and self._suspicion.is_certain:
                return self._refuse("payload", self._suspicion.error)
            self._enter(frame.epoch)
            self._held.clear()
            for encoder in self._encoders.values():
                encoder.restart()
        if self._round_at == -math.inf:
            self._began_at = self.clock()
        blocks = ASKS_BLOCKS if self.encoder.settings.blocks else 0
        return pack(Ready(frame.epoch, *self.encoder.alphabets, blocks))

    def _check(self, settings: Settings) -> bytes | None:
        if settings.kind is not (kind := self._payload.kind):
            message = (
                f"the receiver expects a {settings.payload} payload, but this transmitter has a "
                f"{kind.name} one. Start the receiver with {kind.receiver_options}."
            )
            return self._refuse("payload", InputError(message))
        if names_custom(settings.code.scheme) != (self._custom is not None):
            message = (
                f"the receiver uses the scheme {settings.code.scheme:.200}. Give the transmitter "
                "--scheme for a function of your own, and only then."
            )
            return self._refuse("scheme", InputError(message))
        return None

    def _on_feedback(self, frame: Feedback, now: float) -> bytes | None:
        epoch, number = frame.epoch, frame.round
        track = frame.track if type(frame) is TrackFeedback else 0
        answered, answer = self._answers.get(track, NO_ANSWER)
        if epoch != self.epoch or number > answered + 1:
            self._overhear(epoch, number)
            return pack(Join(epoch))
        if number <= answered:
            return answer if number == answered else None
        encoder = self._encoders.get(track) or self._add_track(track)
        if frame.outcomes or frame.decoded:
            _check_decisions(frame, encoder.settings.code.limbs)
        if (type(frame) is Feedback) == (blocks := encoder.settings.blocks):
            raise BadFrameError("feedback of another kind than was announced")
        symbols = frame.symbols if isinstance(frame, BlockFeedback) else b""
        try:
            if not encoder.encode((frame.rows, frame.extents, frame.runs, symbols), number):
                return self.close("mismatch", now, LinkError(MISMATCH.format(number)))
        except PacketMissingError:
            # The receiver's request has overtaken the packet, which comes from the launcher.
            self._held[track] = frame
            return None
        if self._suspicion is not None and (error := self._weigh(frame, encoder)) is not None:
            return self.close("failed", now, error)
        if frame.outcomes:
            self._decisions.append(replace(frame, rows=b"", extents=b"", runs=b""))
            if frame.done > (encoder.source.limit or frame.done):
                error = VerificationError(f"{LOST_END} {remedy(encoder.settings.code)}")
                return self.close("overrun", now, error)
        self._round_at = now
        spent = int(1e9 * (self.clock() - now)) or 1 if encoder.settings.timed else 0
        inputs, outputs = encoder.alphabets
        if blocks:
            fields = epoch, number, encoder.inputs, encoder.symbols, inputs, outputs, spent
            answer = pack(TrackInputs(*fields, track) if track else InputBlocks(*fields))
        else:
            answer = pack(Inputs(epoch, number, encoder.inputs, inputs, outputs, spent))
        self._answers[track] = number, answer
        return answer

    def _add_track(self, track: int) -> RoundEncoder:
        first = self._encoders[0]
        if track >= first.settings.tracks:
            raise BadFrameError("feedback on a track that the session does not have")
        return self._encoders.setdefault(track, RoundEncoder(first.settings, first.source, first))

    def _weigh(self, frame: Feedback, encoder: RoundEncoder) -> VerificationError | None:
        """Set a round's decisions against the suspicion. Returns the error, if it is confirmed."""
        suspicion, source = self._suspicion, encoder.source
        assert suspicion is not None
        outcomes = np.frombuffer(frame.outcomes, OUTCOME)
        decoded = np.frombuffer(frame.decoded, np.uint64).reshape(-1, encoder.settings.code.limbs)
        is_over = (np.frombuffer(frame.rows, FEEDBACK)["number"] == IDLE).all()
        is_last = bool(is_over) or frame.done > (source.limit or frame.done)
        if len(outcomes) or is_last:
            first = frame.done - len(outcomes)
            later = Batch(first, source.messages(first, len(outcomes)), decoded, outcomes)
            if suspicion.weigh(later, is_last):
                self._suspicion = None
        return suspicion.error if suspicion.is_certain else None


def _check_decisions(frame: Feedback, limbs: int) -> None:
    count, odd = divmod(len(frame.outcomes), OUTCOME.itemsize)
    if odd or len(frame.decoded) != 8 * limbs * count or not count <= frame.done <= 2**62:
        raise BadFrameError("feedback whose decisions do not add up")


def _codes_alike(one: Settings, other: Settings) -> bool:
    """Whether a message is coded and decoded in the same way under both settings."""
    return one.code.to_fields() == other.code.to_fields() and one.shared_key == other.shared_key
