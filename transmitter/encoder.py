"""What the transmitter has to send, and the kernel that turns feedback into inputs."""

from dataclasses import dataclass

import numpy as np

from ejscode.coding.engine import Engine
from ejscode.kernels.jit import side_by_side
from ejscode.kernels.state import FEEDBACK, FRAME_SYMBOLS, IDLE, SYMBOL, Need
from ejscode.kernels.transmitting import COUNTERS, TransmitterBuffers, encode_round
from ejscode.payloads.contents import OutgoingFile, text_blocks
from ejscode.payloads.kinds import PayloadKind, payload_kind
from ejscode.payloads.sources import Mask, Source, random_messages
from ejscode.support.arrays import bytes_of
from protocol.frames import BadFrameError
from protocol.settings import Settings

SPARE_MESSAGES = 64


class RoundEncoder:
    """Takes a round's feedback, and holds the inputs that answer it.

    `sibling` is the encoder of the session's first track.
    """

    @side_by_side()
    def __init__(
        self, settings: Settings, source: Source, sibling: "RoundEncoder | None" = None
    ) -> None:
        self.settings, self.source, self.alphabets = settings, source, settings.alphabets
        self.engine: Engine = settings.engine(None if sibling is None else sibling.engine)
        lanes, is_live = settings.track_lanes, settings.kind.is_live
        stock = np.zeros((lanes, settings.code.limbs), np.uint64)
        self._buffers = TransmitterBuffers(
            has_blocks=settings.blocks,
            is_picked=is_live,
            counters=np.zeros(1, COUNTERS),
            stock=stock if is_live else source.messages(0, 2 * lanes + SPARE_MESSAGES),
            numbers=np.full(lanes, IDLE, np.int64),
            inputs=np.zeros(lanes, SYMBOL),
            symbols=np.zeros(FRAME_SYMBOLS, np.uint16),
            extents=lanes if settings.sends_runs else 0,
        )
        self.inputs, self._written = bytes_of(self._buffers.inputs), 0
        encode_round.load(self.engine.state, self._buffers, (b"", b"", b"", b""), 0)
        self.restart()

    @property
    def symbols(self) -> bytes:
        """The blocks that `inputs` count."""
        return bytes_of(self._buffers.symbols[: self._written])

    def restart(self) -> None:
        self.engine.state.lanes.heads["number"] = IDLE
        self._buffers.counters["taken"] = -1

    def encode(self, feedback: tuple[bytes, bytes, bytes, bytes], round_number: int) -> bool:
        """Set `inputs` from a frame's rows, extents, runs and symbols. False if the ends differ."""
        engine, buffers = self.engine, self._buffers
        while (need := encode_round.compiled(engine.state, buffers, feedback, round_number)) < 0:
            if need == Need.AGREEMENT:
                return False
            if need == Need.MESSAGES:
                self._restock(feedback[0])
            elif not engine.meet(need):
                raise BadFrameError("feedback that is out of range or does not follow")
        self._written = need
        return True

    def _restock(self, rows: bytes) -> None:
        buffers, counters = self._buffers, self._buffers.counters[0]
        if not buffers.is_picked:
            counters["stocked"] = first = int(counters["wanted"])
            buffers.stock[:] = self.source.messages(first, len(buffers.stock))
            return
        stocked = buffers.numbers.tolist()
        for lane, (number, step, *_) in enumerate(np.frombuffer(rows, FEEDBACK).tolist()):
            if step == 0 and number not in (IDLE, stocked[lane]):
                buffers.stock[lane] = self.source.messages(number, 1)
                buffers.numbers[lane] = number


@dataclass(frozen=True)
class Payload:
    """The packets, or else the file, or else the text, or else random messages from `key`."""

    key: int = 0
    text: str | None = None
    file: OutgoingFile | None = None
    packets: Source | None = None

    @property
    def kind(self) -> PayloadKind:
        return payload_kind(self.text is not None, self.file is not None, self.packets is not None)

    def messages(self, settings: Settings) -> Source:
        """The payload as messages of the announced size."""
        if self.packets is not None:
            return self.packets
        mask = Mask(settings.code.size, settings.shared_key)
        if self.file is not None:
            return self.file.blocks(mask)
        if self.text is not None:
            return text_blocks(self.text, mask)
        return random_messages(settings.code.size, settings.code.prior, self.key)
