"""The receiver's kernel and its memory."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ejscode.coding.engine import Engine
from ejscode.kernels.jit import side_by_side
from ejscode.kernels.receiving import COUNTERS, ReceiverBuffers, decode_round
from ejscode.kernels.state import EXTENT, FEEDBACK, FRAME_SYMBOLS, IDLE, OUTCOME, RUN, Need
from ejscode.support.arrays import Floats, Limbs, Table, bytes_of
from ejscode.support.errors import InputError
from protocol.frames import MAX_FEEDBACK_BYTES, BadFrameError
from protocol.settings import Settings

# Messages are delivered in order, so a lane may run this many messages ahead of the slowest.
WINDOW_PER_LANE = 16
RUN_BYTES = RUN.itemsize
# An upper bound on the bytes of a frame's rows and decisions.
OTHER_FEEDBACK_BYTES = 2**25


class BlocksNeededError(Exception):
    """A user's scheme has returned a block, in a session whose frames carry single symbols."""


class Ended(NamedTuple):
    """Consecutive messages that have ended."""

    decoded: Limbs
    outcomes: Table
    seconds: Floats


class RoundDecoder:
    """Takes a round's outputs, and holds the next round's feedback.

    It begins messages in order, up to a limit. On a live link the caller picks each lane's message.
    `sibling` is the decoder of the session's first track.
    """

    @side_by_side()
    def __init__(self, settings: Settings, sibling: "RoundDecoder | None" = None) -> None:
        code, lanes, is_live = settings.code, settings.track_lanes, settings.kind.is_live
        self.engine: Engine = settings.engine(None if sibling is None else sibling.engine)
        self._window = lanes if is_live else WINDOW_PER_LANE * lanes
        self._buffers = buffers = ReceiverBuffers(
            has_blocks=settings.blocks,
            is_picked=is_live,
            counters=np.zeros(1, COUNTERS),
            decoded=np.zeros((self._window, code.limbs), np.uint64),
            outcomes=np.zeros(self._window, OUTCOME),
            seconds=np.zeros(self._window),
            rows=np.zeros(lanes, FEEDBACK),
            extents=np.zeros(lanes if settings.sends_runs else 0, EXTENT),
            runs=np.zeros(64 * lanes if settings.sends_runs else 0, RUN),
            echo=np.zeros(FRAME_SYMBOLS, np.uint16),
            picked=np.full(lanes, IDLE, np.int64),
        )
        self._counters, self._rows = buffers.counters[0], bytes_of(buffers.rows)
        # Reading a memoryview is several times quicker than reading a row's field.
        self._ended, self._echoed = buffers.counters["ended"].data, buffers.counters["echoed"].data
        self._extents, self._runs = bytes_of(buffers.extents), bytes_of(buffers.runs)
        self._counters["taken"], self._first, self._delivered = -1, 0, 0
        decode_round.load(self.engine.state, buffers, b"", b"", 0, 0.0)

    @property
    def echo(self) -> bytes:
        """In a session of blocks, the outputs that `feedback` passes on."""
        return bytes_of(self._buffers.echo[: self._echoed[0]])

    @property
    def asked(self) -> int:
        """In a session of blocks, the symbols that `feedback` asks for."""
        return int(self._counters["asked"])

    def carry_blocks(self) -> None:
        self._buffers = self._buffers._replace(has_blocks=True, extents=self._buffers.extents[:0])
        self._extents = b""

    def restart(self, first: int, limit: int, now: float) -> None:
        """Forget the messages in flight. Begin the picked ones, or from `first` up to `limit`."""
        self.engine.state.lanes.heads["number"] = IDLE
        self._first = self._first if first == self._delivered else first
        counters = self._counters
        self._delivered = counters["ended"] = counters["next"] = first
        counters["taken"], counters["echoed"] = -1, 0
        self.allow(limit)
        self.decode(b"", b"", -1, now)

    def decode(self, rows: bytes, symbols: bytes, round_number: int, now: float) -> bool:
        """Set `feedback` for the next round. True if messages have ended, and wait to be taken."""
        engine, kernel = self.engine, decode_round.compiled
        while (runs := kernel(engine.state, self._buffers, rows, symbols, round_number, now)) < 0:
            if runs == Need.BUFFER:
                larger = np.zeros(2 * len(self._buffers.runs), RUN)
                self._buffers, self._runs = self._buffers._replace(runs=larger), bytes_of(larger)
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
        return bool(self._ended[0] != self._delivered)

    def leave_out(self, seconds: float) -> None:
        """Make the messages in flight seem to have begun this much later."""
        numbers = self.engine.state.lanes.heads["number"]
        self._buffers.seconds[numbers[numbers != IDLE] % self._window] += seconds

    # Messages in order

    def allow(self, limit: int) -> None:
        """Let lanes begin the messages below `limit`, as far as the window has room."""
        self._counters["limit"] = min(self._delivered + self._window, limit)

    def take_ended(self) -> Ended:
        kept, ended = self._buffers, self._ended[0]
        slots = np.arange(self._delivered, ended) % self._window
        self._delivered = ended
        return Ended(kept.decoded.take(slots, 0), kept.outcomes.take(slots), kept.seconds[slots])

    def recall(self, number: int) -> tuple[Limbs, Table] | None:
        """An ended message's decision and outcome, unless its slot is reused or was never set."""
        kept, slot = self._buffers, [number % self._window]
        is_kept = number >= max(self._counters["next"] - self._window, self._first)
        return (kept.decoded[slot], kept.outcomes[slot]) if is_kept else None

    # Picked messages

    def begin(self, messages: Mapping[int, int], now: float) -> None:
        """Give idle lanes these messages, and set `feedback` again."""
        for lane, number in messages.items():
            self._buffers.picked[lane] = number
        self.decode(b"", b"", -1, now)

    def drop(self, lane: int) -> None:
        """Have the lane give up its message when the next outputs come."""
        self._buffers.picked[lane] = IDLE

    def idle_among(self, lanes: Iterable[int]) -> list[int]:
        """Those of the lanes whose messages have ended or were dropped."""
        self._delivered, picked = self._ended[0], self._buffers.picked.tolist()
        return [lane for lane in lanes if picked[lane] == IDLE]

    def take_lanes(self, lanes: list[int]) -> tuple[Limbs, Table]:
        return self._buffers.decoded.take(lanes, 0), self._buffers.outcomes.take(lanes)
