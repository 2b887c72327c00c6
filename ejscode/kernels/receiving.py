"""The receiver's round: take every lane's output, and compose the next feedback."""

from typing import NamedTuple

import numpy as np

from ejscode.kernels.jit import Entry, inlined, kernel, rows_in
from ejscode.kernels.lane import begin, decide, plan_round, round_digest, take_outputs
from ejscode.kernels.state import FRAME_SYMBOLS, IDLE, LETTER, SYMBOL, Need, State, Status
from ejscode.support.arrays import Floats, Integers, Limbs, Row, Symbols, Table

COUNTERS = np.dtype(
    [
        ("ended", "i8"),  # the messages before this number have all ended
        ("next", "i8"),  # the first message that has not begun
        ("limit", "i8"),  # no message from this number on may begin
        ("taken", "i8"),  # the last round whose outputs are in the posteriors
        # With blocks:
        ("echoed", "i8"),  # the outputs that the feedback holds
        ("asked", "i8"),  # the inputs that the feedback asks for
        ("turn", "i8"),  # the lane that has the first claim on this frame
        ("next_turn", "i8"),  # the lane that has it on the next frame
    ]
)


class ReceiverBuffers(NamedTuple):
    """The next feedback, and a ring in which ended messages wait until earlier ones have ended."""

    has_blocks: bool  # whether the frames carry blocks of symbols
    # Whether the caller picks each lane's message. An ended message then has its lane's slot, and
    # the counter `ended` only counts them.
    is_picked: bool
    counters: Table  # one row
    decoded: Limbs
    outcomes: Table
    seconds: Floats  # when a message began, and once it has ended, how long it took
    rows: Table  # with blocks, a row's `output` is the number of symbols that it asks for
    extents: Table  # empty with symbol feedback
    runs: Table
    echo: Symbols  # with blocks, the outputs to feed back
    picked: Integers  # the message that each lane is to carry, or IDLE once that has ended


@Entry
def decode_round(
    state: State,
    buffers: ReceiverBuffers,
    packed: bytes,
    symbols: bytes,
    round_number: int,
    now: float,
) -> int:
    """Returns the number of runs in the feedback, or a `Need`. Bad rows change nothing."""
    if buffers.counters[0].taken < round_number:
        # A row of blocks has its count where a plain row has its symbol.
        rows, letters = rows_in(packed, SYMBOL), rows_in(symbols, LETTER)
        whole = rows.nbytes == len(packed) and len(symbols) == 2 * buffers.counters[0].asked
        if not (whole and _answers(state, buffers, rows, letters)):
            return Need.VALID_FRAME.value
        _take_outputs(state, buffers, rows, letters, now)
        buffers.counters[0].taken = round_number
    _fill_lanes(state, buffers, now)
    need = _ask(state, buffers)
    return _list_runs(state, buffers) if need == Need.NOTHING.value else need


@inlined
def _answers(state: State, buffers: ReceiverBuffers, rows: Table, letters: Table) -> bool:
    alphabet = state.model.matrix.shape[1]
    if len(rows) != len(buffers.rows):
        return False
    for lane in range(len(rows)):
        row, asked = rows[lane], buffers.rows[lane]
        fits = row.symbol == asked.output if buffers.has_blocks else 0 <= row.symbol < alphabet
        if not fits or row.number != asked.number or row.step != asked.step:
            return False
    highest = 0
    for letter in letters:
        highest = max(highest, letter.symbol)
    return bool(highest < alphabet)


@inlined
def _take_outputs(
    state: State, buffers: ReceiverBuffers, rows: Table, letters: Table, now: float
) -> None:
    window, counters = len(buffers.outcomes), buffers.counters[0]
    taken = echoed = 0
    for lane in range(len(rows)):
        head, outputs = state.lanes.heads[lane], state.lanes.symbols[:1]
        if buffers.has_blocks:
            outputs = buffers.echo[echoed : echoed + rows[lane].symbol]
            for index in range(len(outputs)):
                outputs[index] = letters[taken + index].symbol
            taken += len(outputs)
        else:
            outputs[0] = buffers.rows[lane].output = rows[lane].symbol
        if buffers.is_picked and buffers.picked[lane] == IDLE:
            head.number = IDLE
        if head.number == IDLE or len(outputs) == 0:
            continue
        take_outputs(state, lane, outputs)
        if head.status == Status.OPEN.value:
            echoed += len(outputs)
        else:
            slot = lane if buffers.is_picked else head.number % window
            counters.ended += buffers.is_picked
            decide(state, lane, buffers.decoded[slot], buffers.outcomes[slot])
            buffers.seconds[slot] = now - buffers.seconds[slot]
            head.number = buffers.picked[lane] = IDLE
    counters.echoed, counters.turn = echoed, counters.next_turn
    while counters.ended < counters.next:
        if buffers.outcomes[counters.ended % window].status == Status.OPEN.value:
            break
        counters.ended += 1


@inlined
def _fill_lanes(state: State, buffers: ReceiverBuffers, now: float) -> None:
    for lane in range(len(buffers.rows)):
        if state.lanes.heads[lane].number != IDLE:
            continue
        number = IDLE
        if buffers.is_picked:
            number = buffers.picked[lane]
        elif buffers.counters[0].next < buffers.counters[0].limit:
            number = buffers.counters[0].next
            slot = number % len(buffers.outcomes)
            buffers.outcomes[slot].status, buffers.seconds[slot] = Status.OPEN.value, now
            buffers.counters[0].next += 1
        if number != IDLE:
            begin(state, lane, number)


@inlined
def _ask(state: State, buffers: ReceiverBuffers) -> int:
    """Plan each lane's round, and fill in its row. Returns a `Need`."""
    for lane in range(len(buffers.rows)):
        head, row = state.lanes.heads[lane], buffers.rows[lane]
        row.number = head.number
        if head.number == IDLE:
            row.step, row.output, row.digest = 0, 0, 0
            continue
        need = plan_round(state, lane)
        if need != Need.NOTHING.value:
            return need
        if head.block > 1 and not buffers.has_blocks:
            return Need.BLOCK_FRAMES.value
        row.step, row.digest = head.step, round_digest(state, lane)
        row.output = row.output if head.step > 0 else 0
    if buffers.has_blocks:
        _share_frame(state.lanes.heads, buffers.rows, buffers.counters[0])
    return Need.NOTHING.value


@kernel
def _share_frame(heads: Table, rows: Table, counters: Row) -> None:
    """Ask for the blocks that fit in one frame. The first lane left out goes first next time."""
    asked, first, is_full = 0, counters.turn, False
    for turn in range(first, first + len(rows)):
        lane = turn % len(rows)
        count = 0 if heads[lane].number == IDLE else heads[lane].block
        if asked + count > FRAME_SYMBOLS:
            counters.next_turn = counters.next_turn if is_full else lane
            count, is_full = 0, True
        rows[lane].output = count
        asked += count
    counters.asked = asked


@inlined
def _list_runs(state: State, buffers: ReceiverBuffers) -> int:
    lanes, written = state.lanes, 0
    for lane in range(len(buffers.extents)):
        head, extent = lanes.heads[lane], buffers.extents[lane]
        extent.runs, extent.total, extent.pool_mass = 0, 0.0, 0.0
        if head.number != IDLE:
            extent.runs, extent.total, extent.pool_mass = head.runs, head.total, head.pool_mass
        if written + extent.runs > len(buffers.runs):
            return Need.BUFFER.value
        for run in range(extent.runs):
            buffers.runs[written + run] = lanes.runs[lane, run]
        written += extent.runs
    return written
