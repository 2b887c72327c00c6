"""What the transmitter has to send, and the kernel that turns feedback into inputs."""

from dataclasses import dataclass

import numpy as np

from ejscode.coding.engine import Engine
from ejscode.kernels.jit import side_by_side
from ejscode.kernels.state import FEEDBACK, FRAME_SYMBOLS, IDLE, SYMBOL, Need
from ejscode.kernels.transmitting import STOCKED, TAKEN, WANTED, Desk, encode_round
from ejscode.payloads.contents import OutgoingFile, text_blocks
from ejscode.payloads.sources import Mask, Source, random_messages
from ejscode.support.arrays import bytes_of
from protocol.frames import BadFrameError
from protocol.settings import Settings

SPARE_MESSAGES = 64


class Encoder:
    """Takes a round's feedback, and holds the inputs that answer it."""

    @side_by_side()
    def __init__(self, settings: Settings, source: Source) -> None:
        self.settings, self.source, self.alphabets = settings, source, settings.alphabets
        self.engine = Engine(
            settings.code, settings.shared_key, settings.lanes, settings.shared_epsilon
        )
        numbers = np.full(settings.lanes if settings.payload == "packets" else 0, IDLE, np.int64)
        stock = np.zeros((len(numbers), settings.code.limbs), np.uint64)
        if not len(numbers):
            stock = source.messages(0, 2 * settings.lanes + SPARE_MESSAGES)
        self._desk = Desk(
            counters=np.zeros(3, np.int64),
            stock=stock,
            inputs=np.zeros(settings.lanes, SYMBOL),
            symbols=np.zeros(FRAME_SYMBOLS if settings.blocks else 0, np.uint16),
            extents=settings.lanes if settings.sends_runs else 0,
            numbers=numbers,
        )
        self.inputs, self._written = bytes_of(self._desk.inputs), 0
        encode_round.load(self.engine.state, self._desk, (b"", b"", b"", b""), 0)

    @property
    def symbols(self) -> bytes:
        """The blocks that `inputs` count."""
        return bytes_of(self._desk.symbols[: self._written])

    def restart(self) -> None:
        self.engine.state.lanes.heads["number"] = IDLE
        self._desk.counters[TAKEN] = -1

    def encode(self, feedback: tuple[bytes, bytes, bytes, bytes], round_number: int) -> bool:
        """Set `inputs` from a frame's rows, extents, runs and symbols. False if the ends differ."""
        engine, desk = self.engine, self._desk
        while (need := encode_round.compiled(engine.state, desk, feedback, round_number)) < 0:
            if need == Need.AGREEMENT:
                return False
            if need == Need.MESSAGES and len(desk.numbers):
                rows = np.frombuffer(feedback[0], FEEDBACK).tolist()
                for lane, (number, step, *_) in enumerate(rows):
                    if step == 0 and number != IDLE:
                        desk.stock[lane] = self.source.messages(number, 1)
                        desk.numbers[lane] = number
            elif need == Need.MESSAGES:
                desk.counters[STOCKED] = desk.counters[WANTED]
                desk.stock[:] = self.source.messages(int(desk.counters[STOCKED]), len(desk.stock))
            elif not engine.meet(need):
                raise BadFrameError("feedback that is out of range or does not follow")
        self._written = need
        return True


@dataclass(frozen=True)
class Payload:
    """The packets, or else the file, or else the text, or else random messages from `key`."""

    key: int = 0
    text: str | None = None
    file: OutgoingFile | None = None
    packets: Source | None = None

    @property
    def kind(self) -> str:
        if self.packets is not None:
            return "packets"
        return "file" if self.file is not None else "random" if self.text is None else "text"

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
