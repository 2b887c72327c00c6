"""The relay: it passes each input through the true channel, and can restart at any time."""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from ejscode.channels.true_channel import TrueChannel
from ejscode.kernels.relaying import relay_blocks, relay_round
from ejscode.kernels.state import BLOCK, IDLE, SYMBOL
from ejscode.support.arrays import Integers, Table, bytes_of
from ejscode.support.limits import MAX_INPUTS, MAX_LANES, MAX_OUTPUTS
from protocol.frames import (
    ASKS_BLOCKS,
    CARRIES_BLOCKS,
    MAX_FORWARD_BYTES,
    BadFrameError,
    InputBlocks,
    Inputs,
    Join,
    OutputBlocks,
    Outputs,
    Ready,
    TrackInputs,
    TrackOutputs,
    pack,
)
from protocol.machine import NO_ANSWER, Clock, Handler, Machine
from protocol.ring import Role

# A message's number, its step, and its inputs and outputs in one round.
Uses = tuple[int, int, list[int], list[int]]


class Relay(Machine):
    """If `log` is set to a list, each round appends its time and its lanes' uses."""

    role = Role.CHANNEL

    def __init__(self, true_channel: TrueChannel, key: int, timeout: float, clock: Clock) -> None:
        self._key, self._noise = key, true_channel.noise(key, MAX_LANES)
        self.use(true_channel)
        self._rows = np.zeros(MAX_LANES, SYMBOL)
        self._symbols = np.zeros(MAX_FORWARD_BYTES // 2, np.uint16)
        self._row_bytes = bytes_of(self._rows)
        relay_round.load(self._noise, b"", self._rows)
        relay_blocks.load(self._noise, b"", b"", self._symbols)
        handlers: dict[type, Handler] = {
            Inputs: self._on_inputs,
            InputBlocks: self._on_inputs,
            TrackInputs: self._on_inputs,
            Ready: self._on_ready,
            Join: lambda frame, _: pack(frame),
        }
        super().__init__(handlers, timeout, clock)
        self.log: list[tuple[float, list[Uses]]] | None = None

    @property
    def transitions(self) -> Integers:
        """How often each input has given each output."""
        return self._noise.counts

    def use(self, true_channel: TrueChannel) -> None:
        """Apply this channel from now on. With the same alphabets, the counts go on."""
        counts, self._noise = self._noise.counts, true_channel.noise(self._key, MAX_LANES)
        self.true_channel, self._alphabets = true_channel, true_channel.alphabets
        if counts.shape == self._alphabets:
            self._noise.counts[:] = counts

    def _on_ready(self, frame: Ready, now: float) -> bytes:
        if (frame.inputs, frame.outputs) != self._alphabets and not self._adopts(frame):
            return self._on_other_alphabets(frame.inputs, frame.outputs)
        self._enter(frame.epoch)
        return pack(replace(frame, blocks=CARRIES_BLOCKS) if frame.blocks == ASKS_BLOCKS else frame)

    def _on_inputs(self, frame: Inputs | InputBlocks, now: float) -> bytes | None:
        epoch, number, rows = frame.epoch, frame.round, frame.rows
        if (frame.inputs, frame.outputs) != self._alphabets and not self._adopts(frame):
            return self._on_other_alphabets(frame.inputs, frame.outputs)
        self.track = track = frame.track if type(frame) is TrackInputs else 0
        answered, answer = self._answers.get(track, NO_ANSWER)
        if number <= answered and epoch == self.epoch:
            return answer if number == answered else None
        if isinstance(frame, InputBlocks):
            uses = relay_blocks.compiled(self._noise, rows, frame.symbols, self._symbols)
        else:
            uses = relay_round.compiled(self._noise, rows, self._rows)
        if uses < 0:
            raise BadFrameError("inputs out of range")
        if epoch != self.epoch:
            self._enter(epoch)
        if self._noise.is_function:
            for message, step, inputs, outputs in self._lanes(frame):
                outputs[:] = self.true_channel.apply(self._noise, message, step, inputs)
        if self.log is not None:
            lanes = self._lanes(frame)
            self.log.append((now, [(n, step, x.tolist(), y.tolist()) for n, step, x, y in lanes]))
        self.rounds_seen += 1
        self._round_at = now
        self.uses += uses
        timing = frame.encoding_ns, int(1e9 * (self.clock() - now)) if frame.encoding_ns else 0
        if isinstance(frame, Inputs):
            answer = pack(Outputs(epoch, number, self._row_bytes[: len(rows)], *timing))
        else:
            fields = epoch, number, rows, bytes_of(self._symbols[:uses]), *timing
            answer = pack(TrackOutputs(*fields, track) if track else OutputBlocks(*fields))
        self._answers[track] = number, answer
        return answer

    def _lanes(self, frame: Inputs | InputBlocks) -> Iterator[tuple[int, int, Table, Table]]:
        """The number, the step, the inputs and the place of the outputs of each lane that sends."""
        if isinstance(frame, InputBlocks):
            rows = np.frombuffer(frame.rows, BLOCK)
            inputs, outputs = np.frombuffer(frame.symbols, np.uint16), self._symbols
            counts = rows["count"].tolist()
        else:
            rows = np.frombuffer(frame.rows, SYMBOL)
            inputs, outputs, counts = rows["symbol"], self._rows["symbol"], [1] * len(rows)
        end = 0
        for (number, step, _), count in zip(rows.tolist(), counts, strict=True):
            end += count
            if number != IDLE and count:
                yield number, step, inputs[end - count : end], outputs[end - count : end]

    def _adopts(self, frame: Ready | Inputs | InputBlocks) -> bool:
        """A function or a pattern has no fixed alphabets, so it takes the first session's."""
        fits = 2 <= frame.inputs <= MAX_INPUTS and 2 <= frame.outputs <= MAX_OUTPUTS
        adapts = fits and self.true_channel.adapts_to(frame.inputs, frame.outputs)
        if adopts := adapts and self.epoch is None:
            self.use(self.true_channel.fitted(frame.inputs, frame.outputs))
        return adopts

    def _on_other_alphabets(self, inputs: int, outputs: int) -> bytes:
        if self.epoch is not None:
            raise BadFrameError("its alphabets are not this session's")
        return self._refuse("alphabets", self.true_channel.other_alphabets(inputs, outputs))
