"""The receiver's kernel and its memory."""

from typing import NamedTuple

import numpy as np

from ejscode.coding.engine import Engine
from ejscode.kernels.jit import side_by_side
from ejscode.kernels.receiving import (
    ASKED,
    ECHOED,
    ENDED,
    LIMIT,
    NEXT,
    TAKEN,
    TURN,
    Book,
    decode_round,
)
from ejscode.kernels.state import EXTENT, FEEDBACK, FRAME_SYMBOLS, IDLE, OUTCOME, RUN, Need
from ejscode.support.arrays import Floats, Limbs, Table, bytes_of
from ejscode.support.errors import InputError
from protocol.frames import MAX_FEEDBACK_BYTES, BadFrameError
from protocol.settings import Settings

# Messages are delivered in order, so a lane may run this many messages ahead of the slowest.
WINDOW_PER_LANE = 16
RUN_BYTES = RUN.itemsize
# More than the rows and the decisions of any frame take.
OTHER_FEEDBACK_BYTES = 2**25


class BlocksNeededError(Exception):
    """A user's scheme has returned a block, in a session whose frames carry single symbols."""


class Ended(NamedTuple):
    """Consecutive messages that have ended."""

    decoded: Limbs
    outcomes: Table
    seconds: Floats


class Decoder:
    """Takes a round's outputs, and holds the next round's feedback."""

    @side_by_side()
    def __init__(self, settings: Settings) -> None:
        code, lanes = settings.code, settings.lanes
        self.engine = Engine(code, settings.shared_key, lanes, settings.shared_epsilon)
        self._window = WINDOW_PER_LANE * lanes
        self._book = Book(
            counters=np.zeros(TURN + 1, np.int64),
            decoded=np.zeros((self._window, code.limbs), np.uint64),
            outcomes=np.zeros(self._window, OUTCOME),
            seconds=np.zeros(self._window),
            rows=np.zeros(lanes, FEEDBACK),
            extents=np.zeros(lanes if settings.sends_runs else 0, EXTENT),
            runs=np.zeros(64 * lanes, RUN),
            echo=np.zeros(FRAME_SYMBOLS if settings.blocks else 0, np.uint16),
            wanted=np.full(lanes if settings.payload == "packets" else 0, IDLE, np.int64),
        )
        self._counters, self._rows = self._book.counters.data, bytes_of(self._book.rows)
        self._extents, self._runs = bytes_of(self._book.extents), bytes_of(self._book.runs)
        self._first = self._delivered = 0
        decode_round.load(self.engine.state, self._book, b"", b"", 0, 0.0)

    @property
    def echo(self) -> bytes:
        """In a session of blocks, the outputs that `feedback` passes on."""
        return bytes_of(self._book.echo[: self._counters[ECHOED]])

    @property
    def asked(self) -> int:
        """In a session of blocks, the symbols that `feedback` asks for."""
        return int(self._counters[ASKED])

    def carry_blocks(self) -> None:
        echo, extents = np.zeros(FRAME_SYMBOLS, np.uint16), self._book.extents[:0]
        self._book, self._extents = self._book._replace(echo=echo, extents=extents), b""

    def restart(self, first: int, limit: int, now: float) -> None:
        """Forget the messages in flight, and begin those from `first` up to `limit`."""
        self.engine.state.lanes.heads["number"] = IDLE
        self._first = self._first if first == self._delivered else first
        self._delivered = first
        self._book.counters[[ENDED, NEXT, TAKEN, ECHOED]] = first, first, -1, 0
        self.allow(limit)
        self.decode(b"", b"", -1, now)

    def decode(self, rows: bytes, symbols: bytes, round_number: int, now: float) -> bool:
        """Set `feedback` for the next round. True if there are messages for `take_ended`."""
        engine, kernel = self.engine, decode_round.compiled
        while (runs := kernel(engine.state, self._book, rows, symbols, round_number, now)) < 0:
            if runs == Need.BUFFER:
                self._book = self._book._replace(runs=np.zeros(2 * len(self._book.runs), RUN))
                self._runs = bytes_of(self._book.runs)
            elif runs == Need.BLOCK_FRAMES:
                raise BlocksNeededError
            elif not engine.meet(runs):
                raise BadFrameError("outputs that are out of range or answer other inputs")
        if RUN_BYTES * runs > MAX_FEEDBACK_BYTES - OTHER_FEEDBACK_BYTES:
            raise InputError(
                "the lanes' posteriors no longer fit in one frame. "
                "Use --feedback symbol, or fewer --lanes."
            )
        self.feedback = self._rows, self._extents, self._runs[: RUN_BYTES * runs]
        return self._counters[ENDED] != self._delivered

    def take_ended(self) -> Ended:
        book, ended = self._book, self._counters[ENDED]
        slots = np.arange(self._delivered, ended) % self._window
        self._delivered = ended
        return Ended(book.decoded.take(slots, 0), book.outcomes.take(slots), book.seconds[slots])

    def recall(self, number: int) -> tuple[Limbs, Table] | None:
        """An ended message's decision and outcome, unless its slot is reused or was never set."""
        book, slot = self._book, [number % self._window]
        is_kept = number >= max(self._counters[NEXT] - self._window, self._first)
        return (book.decoded[slot], book.outcomes[slot]) if is_kept else None

    def leave_out(self, seconds: float) -> None:
        """Make the messages in flight seem to have begun this much later."""
        numbers = self.engine.state.lanes.heads["number"]
        self._book.seconds[numbers[numbers != IDLE] % self._window] += seconds

    def allow(self, limit: int) -> None:
        """Let lanes begin the messages below `limit`, as far as the window has room."""
        self._book.counters[LIMIT] = min(self._delivered + self._window, limit)
