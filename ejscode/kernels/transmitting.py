"""The transmitter's round: take every lane's feedback, and give its next input."""

import math
from typing import NamedTuple

from ejscode.kernels.cursor import place
from ejscode.kernels.gamma import digest
from ejscode.kernels.jit import Entry, inlined, kernel
from ejscode.kernels.lane import choose_gamma, input_symbol, posterior_of, take_output
from ejscode.kernels.ordering import ordered_until
from ejscode.kernels.packed import rows_in
from ejscode.kernels.posterior import start
from ejscode.kernels.state import EXTENT, FEEDBACK, IDLE, RUN, Need, State, Status
from ejscode.support.arrays import Integers, Limbs, Row, Table

# The entries of `Desk.counters`: the number of the first message in stock, the first that the
# feedback wants, and the round whose feedback is in the posteriors.
STOCKED, WANTED, TAKEN = range(3)
LAST_NUMBER = 2**62


class Desk(NamedTuple):
    """Messages that are ready to be sent, and the rows to send."""

    counters: Integers
    stock: Limbs
    inputs: Table
    extents: int  # one for each lane, or none with symbol feedback


@Entry
def encode_round(
    state: State, desk: Desk, feedback: tuple[bytes, bytes, bytes], round_number: int
) -> int:
    """Take a frame's rows, extents and runs. Returns a `Need`."""
    lanes, rows = state.lanes, rows_in(feedback[0], FEEDBACK)
    extents, runs = rows_in(feedback[1], EXTENT), rows_in(feedback[2], RUN)
    whole = rows.nbytes + extents.nbytes + runs.nbytes
    if whole != len(feedback[0]) + len(feedback[1]) + len(feedback[2]):
        return Need.VALID_FRAME.value
    if len(extents) != desk.extents:
        return Need.VALID_FRAME.value
    if desk.counters[TAKEN] < round_number:
        if not (_follows(state, rows) and _are_posteriors(state, rows, extents, runs)):
            return Need.VALID_FRAME.value
        need = _check_stock(desk, rows)
        if need != Need.NOTHING.value:
            return need
        _take_feedback(state, desk, rows, extents, runs)
        desk.counters[TAKEN] = round_number
    for lane in range(len(rows)):
        if rows[lane].number != IDLE:
            if lanes.heads[lane].status != Status.OPEN.value:
                return Need.AGREEMENT.value
            need = choose_gamma(state, lane)
            if need != Need.NOTHING.value:
                return need
            if digest(lanes.heads[lane], lanes.gammas[lane]) != rows[lane].digest:
                return Need.AGREEMENT.value
    for lane in range(len(rows)):
        row = desk.inputs[lane]
        row.number, row.step = rows[lane].number, rows[lane].step
        row.symbol = 0 if row.number == IDLE else input_symbol(lanes, lane)
    return Need.NOTHING.value


@inlined
def _follows(state: State, rows: Table) -> bool:
    """Whether each lane is idle, begins a message, or is one step further in the same one."""
    if len(rows) != len(state.lanes.heads):
        return False
    for lane in range(len(rows)):
        head, row = state.lanes.heads[lane], rows[lane]
        if not (
            IDLE <= row.number <= LAST_NUMBER and 0 <= row.output < state.model.matrix.shape[1]
        ):
            return False
        goes_on = row.number == head.number != IDLE and row.step == head.step + 1
        if row.step != 0 and not goes_on:
            return False
    return True


@inlined
def _check_stock(desk: Desk, rows: Table) -> int:
    lowest, highest = LAST_NUMBER, IDLE
    for row in rows:
        if row.step == 0 and row.number != IDLE:
            lowest, highest = min(lowest, row.number), max(highest, row.number)
    if highest - lowest >= len(rows):
        return Need.VALID_FRAME.value
    stocked = desk.counters[STOCKED]
    if highest != IDLE and (lowest < stocked or highest >= stocked + len(desk.stock)):
        desk.counters[WANTED] = lowest
        return Need.MESSAGES.value
    return Need.NOTHING.value


@inlined
def _take_feedback(state: State, desk: Desk, rows: Table, extents: Table, runs: Table) -> None:
    lanes, taken = state.lanes, 0
    for lane in range(len(rows)):
        head, row = lanes.heads[lane], rows[lane]
        if row.number == IDLE:
            head.number = IDLE
            continue
        if row.step == 0:
            start(posterior_of(lanes, lane), state.rules, row.number)
            message = desk.stock[row.number - desk.counters[STOCKED]]
            place(head, state.rules, message, lanes.offsets[lane])
        elif len(extents) == 0:
            take_output(state, lane, row.output)
        else:
            head.entries = _entries_after(state, lane, row)
            head.step, head.segments = row.step, 0
        if len(extents) > 0:
            head.runs, head.total = extents[lane].runs, extents[lane].total
            for run in range(head.runs):
                lanes.runs[lane, run] = runs[taken + run]
            taken += head.runs


@inlined
def _entries_after(state: State, lane: int, row: Row) -> int:
    """The number of runs ever made, once the last γ's cuts are counted."""
    if row.step == 0:
        return len(state.rules.prior)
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
    whole, python = state.rules.prior[0], state.rules.scheme == 0
    mass = units = 0.0
    for run in runs:
        if not (0.0 <= run.weight <= 2.0 and (python or run.weight > 0.0)):
            return False
        if not (1.0 <= run.units <= 2.0**53 and run.units == math.floor(run.units)):
            return False
        if not 0 <= run.shift <= whole.shift:
            return False
        mass, units = mass + run.weight * run.units, units + run.units
    if whole.shift == 0 and (units > whole.units or (python and units < whole.units)):
        return False
    if state.rules.by_probability and ordered_until(runs, 0) < len(runs):
        return False
    return 0.0 < mass <= 2.0 and abs(mass - total) <= 1e-9 * mass
