"""What the transmitter has to send, and the kernel that turns feedback into inputs."""

from dataclasses import dataclass

import numpy as np

from ejscode.coding.engine import Engine
from ejscode.kernels.state import IDLE, SYMBOL, Need
from ejscode.kernels.transmitting import STOCKED, TAKEN, WANTED, Desk, encode_round
from ejscode.payloads.contents import OutgoingFile, text_blocks
from ejscode.payloads.sources import Mask, RandomMessages, Source
from ejscode.support.arrays import bytes_of
from protocol.frames import BadFrameError
from protocol.settings import Settings

SPARE_MESSAGES = 64


class Encoder:
    """Takes a round's feedback, and holds the inputs that answer it."""

    def __init__(self, settings: Settings, source: Source) -> None:
        self.settings, self.source, self.alphabets = settings, source, settings.alphabets
        self._engine = Engine(
            settings.code, settings.shared_key, settings.lanes, settings.shared_epsilon
        )
        stock = source.messages(0, 2 * settings.lanes + SPARE_MESSAGES)
        extents = settings.lanes if settings.feedback == "posterior" else 0
        self._desk = Desk(np.zeros(3, np.int64), stock, np.zeros(settings.lanes, SYMBOL), extents)
        self.inputs = bytes_of(self._desk.inputs)
        encode_round.load(self._engine.state, self._desk, (b"", b"", b""), 0)

    def restart(self) -> None:
        self._engine.state.lanes.heads["number"] = IDLE
        self._desk.counters[TAKEN] = -1

    def encode(self, feedback: tuple[bytes, bytes, bytes], round_number: int) -> bool:
        """Set `inputs` from a frame's rows, extents and runs. False if the ends' γ differ."""
        engine, desk = self._engine, self._desk
        while need := encode_round.compiled(engine.state, desk, feedback, round_number):
            if need == Need.AGREEMENT:
                return False
            if need == Need.MESSAGES:
                desk.counters[STOCKED] = desk.counters[WANTED]
                desk.stock[:] = self.source.messages(int(desk.counters[STOCKED]), len(desk.stock))
            elif not engine.meet(need):
                raise BadFrameError("feedback that is out of range or does not follow")
        return True


@dataclass(frozen=True)
class Payload:
    """The file, or else the text, or else random messages from `key`."""

    key: int = 0
    text: str | None = None
    file: OutgoingFile | None = None

    @property
    def kind(self) -> str:
        return "file" if self.file is not None else "random" if self.text is None else "text"

    def messages(self, settings: Settings) -> Source:
        """The payload as messages of the announced size."""
        mask = Mask(settings.code.size, settings.shared_key)
        if self.file is not None:
            return self.file.blocks(mask)
        if self.text is not None:
            return text_blocks(self.text, mask)
        return RandomMessages(settings.code.size, self.key)
