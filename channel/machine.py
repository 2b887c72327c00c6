"""The relay: it passes each input through the true channel. It keeps nothing that it needs."""

import numpy as np

from ejscode.channels.true_channel import TrueChannel
from ejscode.kernels.relaying import relay_round
from ejscode.kernels.state import SYMBOL
from ejscode.support.arrays import Integers, bytes_of
from ejscode.support.limits import MAX_LANES
from protocol.frames import BadFrameError, Inputs, Join, Outputs, Ready, pack
from protocol.machine import Clock, Handler, Machine
from protocol.ring import Role


class Relay(Machine):
    """With `log` a list, each round adds its time and its rows in and out."""

    role = Role.CHANNEL

    def __init__(self, true_channel: TrueChannel, key: int, timeout: float, clock: Clock) -> None:
        self._true_channel, self._alphabets = true_channel, true_channel.alphabets
        self._noise = true_channel.noise(key, MAX_LANES)
        self._rows = np.zeros(MAX_LANES, SYMBOL)
        self._row_bytes = bytes_of(self._rows)
        relay_round.load(self._noise, b"", self._rows)
        handlers: dict[type, Handler] = {
            Inputs: self._on_inputs,
            Ready: self._on_ready,
            Join: lambda frame, _: pack(frame),
        }
        super().__init__(handlers, timeout, clock)
        self._answer = b""
        self.log: list[tuple[float, bytes, bytes]] | None = None

    @property
    def transitions(self) -> Integers:
        """How often each input has given each output."""
        return self._noise.counts

    def _on_ready(self, frame: Ready, now: float) -> bytes:
        if (frame.inputs, frame.outputs) != self._alphabets:
            return self._on_other_alphabets(frame.inputs, frame.outputs)
        self._enter(frame.epoch)
        return pack(frame)

    def _on_inputs(self, frame: Inputs, now: float) -> bytes | None:
        epoch, number, rows = frame.epoch, frame.round, frame.rows
        if (frame.inputs, frame.outputs) != self._alphabets:
            return self._on_other_alphabets(frame.inputs, frame.outputs)
        if number <= self._round and epoch == self.epoch:
            return self._answer if number == self._round else None
        if (uses := relay_round.compiled(self._noise, rows, self._rows)) < 0:
            raise BadFrameError("inputs out of range")
        if epoch != self.epoch:
            self._enter(epoch)
        self.rounds_seen += 1
        self._round, self._round_at, noisy = number, now, self._row_bytes[: len(rows)]
        self.uses += uses
        if self.log is not None:
            self.log.append((now, rows, bytes(noisy)))
        spent = int(1e9 * (self.clock() - now)) if frame.encoding_ns else 0
        self._answer = pack(Outputs(epoch, number, noisy, frame.encoding_ns, spent))
        return self._answer

    def _on_other_alphabets(self, inputs: int, outputs: int) -> bytes:
        if self.epoch is not None:
            raise BadFrameError("its alphabets are not this session's")
        return self._refuse("alphabets", self._true_channel.other_alphabets(inputs, outputs))
