"""The relay: it passes each input through the true channel. It keeps nothing that it needs."""

import numpy as np

from ejscode.arrays import Integers
from ejscode.errors import InputError
from ejscode.kernels.relaying import relay_round
from ejscode.layout import SYMBOL
from ejscode.limits import MAX_LANES
from ejscode.true_channel import TrueChannel
from protocol.frames import BadFrameError, Frame, Inputs, Join, Outputs, Ready, pack, table
from protocol.machine import Clock, Machine, unexpected
from protocol.ring import Role


class Relay(Machine):
    """With `log` a list, each round adds its time and its rows in and out."""

    role = Role.CHANNEL

    def __init__(self, true_channel: TrueChannel, key: int, timeout: float, clock: Clock) -> None:
        self._true_channel = true_channel
        self._noise = true_channel.noise(key, MAX_LANES)
        self._rows = np.zeros(MAX_LANES, SYMBOL)
        relay_round.load(self._noise, table(b"", SYMBOL), self._rows)
        super().__init__(timeout, clock)
        self._answer = b""
        self.log: list[tuple[float, bytes, bytes]] | None = None

    @property
    def transitions(self) -> Integers:
        """How often each input has given each output."""
        return self._noise.counts

    def _handle(self, frame: Frame, now: float) -> bytes | None:
        if type(frame) is Inputs:
            return self._on_inputs(frame, now)
        if type(frame) is Join:
            return pack(frame)
        if type(frame) is not Ready:
            raise unexpected(frame)
        if (refusal := self._check_alphabets(frame)) is not None:
            return refusal
        self._enter(frame.epoch)
        return pack(frame)

    def _on_inputs(self, frame: Inputs, now: float) -> bytes | None:
        if (refusal := self._check_alphabets(frame)) is not None:
            return refusal
        if frame.epoch == self.epoch and frame.round <= self._round:
            return self._answer if frame.round == self._round else None
        inputs = table(frame.rows, SYMBOL)
        if (uses := relay_round(self._noise, inputs, self._rows)) < 0:
            raise BadFrameError("inputs out of range")
        rows = self._rows[: len(inputs)].tobytes()
        self._enter(frame.epoch)
        self._round = frame.round
        self.uses += uses
        self._hear_round(frame.epoch, frame.round)
        self._progress(now)
        if self.log is not None:
            self.log.append((now, frame.rows, rows))
        spent = int(1e9 * (self.clock() - now)) if frame.encoding_ns else 0
        self._answer = pack(Outputs(frame.epoch, frame.round, rows, frame.encoding_ns, spent))
        return self._answer

    def _check_alphabets(self, frame: Ready | Inputs) -> bytes | None:
        try:
            self._true_channel.check_alphabets(frame.inputs, frame.outputs)
        except InputError as error:
            if self.epoch is not None:
                raise BadFrameError("its alphabets are not this session's") from None
            return self._refuse("alphabets", error)
        return None
