"""The transmitter's kernel and its memory."""

import numpy as np

from ejscode.arrays import bytes_of
from ejscode.engine import Engine
from ejscode.kernels.transmitting import STOCKED, TAKEN, WANTED, Desk, encode_round
from ejscode.layout import IDLE, SYMBOL, Need
from ejscode.payloads import Source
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
