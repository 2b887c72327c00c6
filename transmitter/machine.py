"""The transmitter: it answers each round of feedback with an input for every lane."""

import math
from typing import Any

import numpy as np
from msgspec.structs import replace

from ejscode.coding.custom import CustomScheme, names_custom
from ejscode.coding.tally import Batch
from ejscode.kernels.state import FEEDBACK, IDLE, OUTCOME
from ejscode.payloads.contents import LOST_END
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
    pack,
)
from protocol.machine import Clock, Handler, Machine
from protocol.ring import Role
from protocol.settings import EARLIER, Settings
from transmitter.encoder import Encoder, Payload
from transmitter.splice import Suspicion

OPTIONS = {
    "random": "neither --text nor --output",
    "text": "--text",
    "file": "--output PATH",
    "packets": "open_link",
}
MISMATCH = (
    "the two ends derived different γ in round {}. Run the same release on both, and make a scheme "
    "of your own depend on its arguments alone."
)


class Transmitter(Machine):
    role = Role.TRANSMITTER

    def __init__(
        self,
        payload: Payload,
        custom: CustomScheme | None,
        timeout: float,
        clock: Clock,
    ) -> None:
        handlers: dict[type, Handler] = {
            Feedback: self._on_feedback,
            BlockFeedback: self._on_feedback,
            Announce: self._on_announce,
        }
        super().__init__(handlers, timeout, clock)
        self._payload, self._custom = payload, custom
        self._announced: dict[str, Any] | None = None
        self.encoder: Encoder | None = None
        self._answer = b""
        self._decisions: list[Feedback] = []
        self._judged = 0
        self._began_at = math.inf
        self._suspicion: Suspicion | None = None

    @property
    def elapsed(self) -> float:
        """Seconds from the first handshake to the latest round."""
        return max(self._round_at - self._began_at, 0.0)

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
            if self.encoder is not None and _transcript(self.encoder.settings) != _transcript(
                settings
            ):
                self._decisions, self._judged = [], 0
            self.encoder = Encoder(settings, self._payload.messages(settings))
            self.encoder.engine.pulse = self.pulse
            self._announced, self.epoch = frame.settings, None
        if frame.epoch != self.epoch:
            # Once this process has sent anything, some of the earlier decisions are on its own.
            if earlier is None or self._round_at == -math.inf:
                self._suspicion = Suspicion.of(earlier, self.encoder.settings, self.encoder.source)
            if self._suspicion is not None and self._suspicion.is_certain:
                return self._refuse("payload", self._suspicion.error)
            self._enter(frame.epoch)
            self.encoder.restart()
        if self._round_at == -math.inf:
            self._began_at = self.clock()
        blocks = ASKS_BLOCKS if self.encoder.settings.blocks else 0
        return pack(Ready(frame.epoch, *self.encoder.alphabets, blocks))

    def _check(self, settings: Settings) -> bytes | None:
        if settings.payload != (kind := self._payload.kind):
            message = (
                f"the receiver expects a {settings.payload} payload, but this transmitter has a "
                f"{kind} one. Start the receiver with {OPTIONS[kind]}."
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
        epoch, number, encoder = frame.epoch, frame.round, self.encoder
        if encoder is None or epoch != self.epoch or number > self._round + 1:
            self._overhear(epoch, number)
            return pack(Join(epoch))
        if number <= self._round:
            return self._answer if number == self._round else None
        if frame.outcomes or frame.decoded:
            _check_decisions(frame, encoder.settings.code.limbs)
        if (type(frame) is BlockFeedback) != (blocks := encoder.settings.blocks):
            raise BadFrameError("feedback of another kind than was announced")
        symbols = frame.symbols if type(frame) is BlockFeedback else b""
        if not encoder.encode((frame.rows, frame.extents, frame.runs, symbols), number):
            return self.close("mismatch", now, LinkError(MISMATCH.format(number)))
        if self._suspicion is not None and (error := self._weigh(frame, encoder)) is not None:
            return self.close("failed", now, error)
        if frame.outcomes:
            self._decisions.append(replace(frame, rows=b"", extents=b"", runs=b""))
            if frame.done > (encoder.source.limit or frame.done):
                return self.close("overrun", now, VerificationError(LOST_END))
        self._round, self._round_at = number, now
        spent = int(1e9 * (self.clock() - now)) or 1 if encoder.settings.timed else 0
        inputs, outputs = encoder.alphabets
        self._answer = pack(
            InputBlocks(epoch, number, encoder.inputs, encoder.symbols, inputs, outputs, spent)
            if blocks
            else Inputs(epoch, number, encoder.inputs, inputs, outputs, spent)
        )
        return self._answer

    def _weigh(self, frame: Feedback, encoder: Encoder) -> VerificationError | None:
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


def _transcript(settings: Settings) -> object:
    """Settings that agree on this give the same messages the same fate."""
    return settings.code.to_fields(), settings.shared_key
