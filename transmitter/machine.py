"""The transmitter: it answers each round of feedback with an input for every lane."""

from typing import Any

import numpy as np

from ejscode.arrays import Table
from ejscode.contents import LOST_END
from ejscode.custom import CustomScheme, names_custom
from ejscode.engine import Engine
from ejscode.errors import InputError, LinkError, VerificationError
from ejscode.kernels.transmitting import STOCKED, TAKEN, WANTED, Desk, encode_round
from ejscode.layout import EXTENT, FEEDBACK, IDLE, OUTCOME, RUN, SYMBOL, Need
from ejscode.payloads import Source
from ejscode.tally import Batch
from protocol.frames import (
    Announce,
    BadFrameError,
    Feedback,
    Frame,
    Inputs,
    Join,
    Ready,
    pack,
    table,
)
from protocol.machine import Clock, Machine, unexpected
from protocol.ring import Role
from protocol.settings import Settings
from transmitter.payload import Payload

SPARE_MESSAGES = 64
OPTIONS = {"random": "neither --text nor --output", "text": "--text", "file": "--output PATH"}


class Encoder:
    """The kernel's memory for one choice of settings."""

    def __init__(self, settings: Settings, source: Source) -> None:
        self.settings, self.source, self.alphabets = settings, source, settings.alphabets
        self._engine = Engine(
            settings.code, settings.shared_key, settings.lanes, settings.shared_epsilon
        )
        stock = source.messages(0, 2 * settings.lanes + SPARE_MESSAGES)
        self._desk = Desk(np.zeros(3, np.int64), stock, np.zeros(settings.lanes, SYMBOL))
        self._extents = settings.lanes if settings.feedback == "posterior" else 0
        empty = (table(b"", dtype) for dtype in (FEEDBACK, EXTENT, RUN))
        encode_round.load(self._engine.state, self._desk, *empty, 0)

    def restart(self) -> None:
        self._engine.state.lanes.heads["number"] = IDLE
        self._desk.counters[TAKEN] = -1

    def encode(self, frame: Feedback) -> Table | None:
        """The inputs, or None if this end's γ is not the receiver's."""
        desk, extents = self._desk, table(frame.extents, EXTENT)
        if len(extents) != self._extents:
            raise BadFrameError("feedback of the other mode")
        fields = table(frame.rows, FEEDBACK), extents, table(frame.runs, RUN), frame.round
        while need := self._engine.call(encode_round, desk, *fields):
            if need == Need.AGREEMENT:
                return None
            if need == Need.VALID_FRAME:
                raise BadFrameError("feedback that is out of range or does not follow")
            desk.counters[STOCKED] = desk.counters[WANTED]
            desk.stock[:] = self.source.messages(int(desk.counters[STOCKED]), len(desk.stock))
        return desk.inputs


class Transmitter(Machine):
    role = Role.TRANSMITTER

    def __init__(
        self,
        payload: Payload,
        custom: CustomScheme | None,
        timeout: float,
        clock: Clock,
    ) -> None:
        super().__init__(timeout, clock)
        self._payload, self._custom = payload, custom
        self._announced: dict[str, Any] | None = None
        self.encoder: Encoder | None = None
        self._answer = b""
        self._decisions: list[Feedback] = []
        self._judged = 0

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
        outcomes = table(b"".join(frame.outcomes for frame in frames), OUTCOME)
        decoded = np.frombuffer(b"".join(frame.decoded for frame in frames), np.uint64)
        known = min(max(self._judged - first, 0), len(outcomes))
        self._judged = max(self._judged, frames[-1].done)
        sent = self.encoder.source.messages(first + known, len(outcomes) - known)
        return Batch(
            first + known, sent, decoded.reshape(len(outcomes), -1)[known:], outcomes[known:]
        )

    def _handle(self, frame: Frame, now: float) -> bytes | None:
        if type(frame) is Feedback:
            return self._on_feedback(frame, now)
        if type(frame) is Announce:
            return self._on_announce(frame)
        raise unexpected(frame)

    def _on_announce(self, frame: Announce) -> bytes | None:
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
            self._announced, self.epoch = frame.settings, None
        if frame.epoch != self.epoch:
            self._enter(frame.epoch)
            self.encoder.restart()
        return pack(Ready(frame.epoch, *self.encoder.alphabets))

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
        encoder = self.encoder
        self._hear_round(frame.epoch, frame.round)
        if encoder is None or frame.epoch != self.epoch or frame.round > self._round + 1:
            return pack(Join(frame.epoch))
        if frame.round <= self._round:
            return self._answer if frame.round == self._round else None
        decided = bool(frame.outcomes or frame.decoded)
        if decided:
            _check_decisions(frame, encoder.settings.code.limbs)
        if (inputs := encoder.encode(frame)) is None:
            message = (
                f"the two ends derived different γ in round {frame.round}. Run the same release "
                "on both, and make a scheme of your own depend on its arguments alone."
            )
            return self.close("mismatch", now, LinkError(message))
        if decided:
            self._decisions.append(frame._replace(rows=b"", extents=b"", runs=b""))
            if frame.done > (encoder.source.limit or frame.done):
                return self.close("overrun", now, VerificationError(LOST_END))
        self._round = frame.round
        self._progress(now)
        spent = max(int(1e9 * (self.clock() - now)), 1) if encoder.settings.timed else 0
        reply = Inputs(frame.epoch, frame.round, inputs.tobytes(), *encoder.alphabets, spent)
        self._answer = pack(reply)
        return self._answer


def _check_decisions(frame: Feedback, limbs: int) -> None:
    count, odd = divmod(len(frame.outcomes), OUTCOME.itemsize)
    if odd or len(frame.decoded) != 8 * limbs * count or not count <= frame.done <= 2**62:
        raise BadFrameError("feedback whose decisions do not add up")


def _transcript(settings: Settings) -> object:
    """Settings that agree on this give the same messages the same fate."""
    return settings.code.to_fields(), settings.shared_key
