"""The transmitter's round: take every lane's feedback, and give its next input."""

import math
from typing import NamedTuple

import numpy as np

from ejscode.kernels.jit import Entry, inlined, kernel, rows_in
from ejscode.kernels.lane import aim, begin, plan_round, round_digest, take_outputs, write_inputs
from ejscode.kernels.ordering import ordered_until
from ejscode.kernels.state import EXTENT, FEEDBACK, IDLE, LETTER, RUN, Need, State, Status
from ejscode.support.arrays import Integers, Limbs, Row, Symbols, Table

COUNTERS = np.dtype(
    [
        ("stocked", "i8"),  # the number of the first message in stock
        ("wanted", "i8"),  # the first message that the feedback asks for, if that is not in stock
        ("taken", "i8"),  # the last round whose feedback is in the posteriors
    ]
)
LAST_NUMBER = 2**62


class TransmitterBuffers(NamedTuple):
    """The stock, which is the messages that are ready to be sent, and the rows to send."""

    has_blocks: bool  # whether the frames carry blocks of symbols
    # Whether the receiver picks messages in any order. The stock then has one for each lane, rather
    # than consecutive ones.
    is_picked: bool
    counters: Table  # one row
    stock: Limbs
    numbers: Integers  # of each lane's picked message in stock
    inputs: Table  # with blocks, a row's `symbol` is its count
    symbols: Symbols  # the blocks, end to end
    extents: int  # one for each lane, or none with symbol feedback


@Entry
def encode_round(
    state: State,
    buffers: TransmitterBuffers,
    feedback: tuple[bytes, bytes, bytes, bytes],
    round_number: int,
) -> int:
    """Take a frame's rows, extents, runs and symbols.

    Returns the number of symbols in `buffers.symbols`, or a `Need`.
    """
    lanes, rows = state.lanes, rows_in(feedback[0], FEEDBACK)
    extents, runs = rows_in(feedback[1], EXTENT), rows_in(feedback[2], RUN)
    letters = rows_in(feedback[3], LETTER)
    whole = rows.nbytes + extents.nbytes + runs.nbytes + letters.nbytes
    if whole != len(feedback[0]) + len(feedback[1]) + len(feedback[2]) + len(feedback[3]):
        return Need.VALID_FRAME.value
    if len(extents) != buffers.extents or len(rows) != len(lanes.heads):
        return Need.VALID_FRAME.value
    if buffers.counters[0].taken < round_number:
        if not (
            _follows(state, buffers, rows, letters) and _are_posteriors(state, rows, extents, runs)
        ):
            return Need.VALID_FRAME.value
        need = _check_stock(lanes.heads, buffers, rows)
        if need != Need.NOTHING.value:
            return need
        _take_feedback(state, buffers, rows, extents, runs, letters)
        buffers.counters[0].taken = round_number
    need = _agree(state, buffers, rows)
    return _answer(state, buffers, rows) if need == Need.NOTHING.value else need


@inlined
def _agree(state: State, buffers: TransmitterBuffers, rows: Table) -> int:
    """Plan each lane's round, which must be the one that the receiver planned."""
    for lane in range(len(rows)):
        head, row = state.lanes.heads[lane], rows[lane]
        if row.number != IDLE:
            if head.status != Status.OPEN.value:
                return Need.AGREEMENT.value
            need = plan_round(state, lane)
            if need != Need.NOTHING.value:
                return need
            asked = row.output if buffers.has_blocks else 1
            if round_digest(state, lane) != row.digest or 0 != asked != head.block:
                return Need.AGREEMENT.value
    return Need.NOTHING.value


@inlined
def _answer(state: State, buffers: TransmitterBuffers, rows: Table) -> int:
    written = 0
    for lane in range(len(rows)):
        row, inputs = buffers.inputs[lane], state.lanes.symbols[:1]
        row.number, row.step, row.symbol = rows[lane].number, rows[lane].step, 0
        if buffers.has_blocks:
            inputs = buffers.symbols[written : written + rows[lane].output]
        if row.number != IDLE and len(inputs) > 0:
            write_inputs(state, lane, inputs)
            row.symbol = len(inputs) if buffers.has_blocks else inputs[0]
            written += len(inputs)
    return written


@inlined
def _follows(state: State, buffers: TransmitterBuffers, rows: Table, letters: Table) -> bool:
    """Whether each lane is idle, begins a message, waits, or is a round further in the same one."""
    alphabet, echoed, asked = state.model.matrix.shape[1], 0, 0
    most = len(buffers.symbols) if buffers.has_blocks else alphabet - 1
    for lane in range(len(rows)):
        head, row = state.lanes.heads[lane], rows[lane]
        if not (IDLE <= row.number <= LAST_NUMBER and 0 <= row.output <= most):
            return False
        asked += row.output
        if _waits(head, buffers, row):
            continue
        if row.step != 0:
            if not (row.number == head.number != IDLE and row.step - head.step == head.block > 0):
                return False
            echoed += head.block
    if not buffers.has_blocks:
        return len(letters) == 0
    highest = 0
    for letter in letters:
        highest = max(highest, letter.symbol)
    return bool(highest < alphabet and echoed == len(letters) and asked <= most)


@inlined
def _waits(head: Row, buffers: TransmitterBuffers, row: Row) -> bool:
    """Whether the lane's block did not fit in the last frame."""
    return bool(buffers.has_blocks and row.number == head.number and row.step == head.step)


@inlined
def _check_stock(heads: Table, buffers: TransmitterBuffers, rows: Table) -> int:
    if buffers.is_picked:
        need = Need.NOTHING.value
        for lane in range(len(rows)):
            if rows[lane].step == 0 and IDLE != rows[lane].number != buffers.numbers[lane]:
                need = Need.MESSAGES.value
        return need
    lowest, highest = LAST_NUMBER, IDLE
    for lane in range(len(rows)):
        row = rows[lane]
        if row.step == 0 and row.number != IDLE and not _waits(heads[lane], buffers, row):
            lowest, highest = min(lowest, row.number), max(highest, row.number)
    if highest - lowest >= len(rows):
        return Need.VALID_FRAME.value
    stocked = buffers.counters[0].stocked
    if highest != IDLE and (lowest < stocked or highest >= stocked + len(buffers.stock)):
        buffers.counters[0].wanted = lowest
        return Need.MESSAGES.value
    return Need.NOTHING.value


@inlined
def _take_feedback(
    state: State,
    buffers: TransmitterBuffers,
    rows: Table,
    extents: Table,
    runs: Table,
    letters: Table,
) -> None:
    lanes, taken, echoed = state.lanes, 0, 0
    for lane in range(len(rows)):
        head, row = lanes.heads[lane], rows[lane]
        if row.number == IDLE or _waits(head, buffers, row):
            head.number = row.number
            continue
        if row.step == 0:
            begin(state, lane, row.number)
            slot = lane if buffers.is_picked else row.number - buffers.counters[0].stocked
            aim(state, lane, buffers.stock[slot])
        elif len(extents) == 0:
            outputs = lanes.symbols[: head.block]
            for index in range(len(outputs)):
                outputs[index] = letters[echoed + index].symbol if len(letters) else row.output
            echoed += len(outputs)
            take_outputs(state, lane, outputs)
        else:
            head.entries = _entries_after(state, lane, row)
            head.step, head.block, head.segments = row.step, 0, 0
        if len(extents) > 0:
            head.runs, head.total = extents[lane].runs, extents[lane].total
            for run in range(head.runs):
                lanes.runs[lane, run] = runs[taken + run]
            taken += head.runs


@inlined
def _entries_after(state: State, lane: int, row: Row) -> int:
    """The number of runs ever made, once the last γ's cuts are counted."""
    if row.step == 0:
        return len(state.rules.prior_ledger)
    head = state.lanes.heads[lane]
    entries: int = head.entries
    for segment in state.lanes.gammas[lane, : head.segments]:
        entries += segment.offset > 0.0
    return entries


@kernel
def _are_posteriors(state: State, rows: Table, extents: Table, runs: Table) -> bool:
    """Whether these are posteriors that a scheme can safely be given."""
    taken = 0
    for lane in range(len(extents)):
        count = extents[lane].runs
        if rows[lane].number == IDLE:
            if count != 0:
                return False
        elif not (
            1 <= count <= min(_entries_after(state, lane, rows[lane]), len(runs) - taken)
            and _is_posterior(state, runs[taken : taken + count], extents[lane].total)
        ):
            return False
        taken += count
    return taken == len(runs)


@inlined
def _is_posterior(state: State, runs: Table, total: float) -> bool:
    size, shift = state.rules.prior[0].units, state.rules.prior_runs[0].shift
    python = state.rules.scheme == 0
    mass = units = 0.0
    for run in runs:
        if not (0.0 <= run.weight <= 2.0 and (python or run.weight > 0.0)):
            return False
        if not (1.0 <= run.units <= 2.0**53 and run.units == math.floor(run.units)):
            return False
        if not 0 <= run.shift <= shift:
            return False
        mass, units = mass + run.weight * run.units, units + run.units
    if shift == 0 and (units > size or (python and units < size)):
        return False
    if state.rules.by_probability and ordered_until(runs, 0) < len(runs):
        return False
    return 0.0 < mass <= 2.0 and abs(mass - total) <= 1e-9 * mass
