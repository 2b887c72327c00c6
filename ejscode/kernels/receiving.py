"""The receiver's round: take every lane's output, and compose the next feedback."""

from typing import NamedTuple

from ejscode.kernels.gamma import digest
from ejscode.kernels.jit import Entry, inlined
from ejscode.kernels.lane import choose_gamma, posterior_of, take_output
from ejscode.kernels.packed import rows_in
from ejscode.kernels.posterior import decide, start
from ejscode.kernels.state import IDLE, SYMBOL, Need, State, Status
from ejscode.support.arrays import Floats, Integers, Limbs, Table

# The entries of `Book.counters`. Messages before ENDED have all ended, NEXT is the first not yet
# begun, none from LIMIT on may begin, and the outputs of round TAKEN are in the posteriors.
ENDED, NEXT, LIMIT, TAKEN = range(4)


class Book(NamedTuple):
    """Ended messages, in a ring by number until those before them end; and the feedback."""

    counters: Integers
    decoded: Limbs
    outcomes: Table
    seconds: Floats  # when a message began, and once it has ended, how long it took
    rows: Table
    extents: Table  # empty with symbol feedback
    runs: Table


@Entry
def decode_round(state: State, book: Book, packed: bytes, round_number: int, now: float) -> int:
    """Returns the number of runs in the feedback, or a `Need`. Bad rows change nothing."""
    if book.counters[TAKEN] < round_number:
        outputs = rows_in(packed, SYMBOL)
        if outputs.nbytes != len(packed) or not _answers(state, book.rows, outputs):
            return Need.VALID_FRAME.value
        _take_outputs(state, book, outputs, now)
        book.counters[TAKEN] = round_number
    _fill_lanes(state, book, now)
    need = _ask(state, book.rows)
    return _list_runs(state, book) if need == Need.NOTHING.value else need


@inlined
def _answers(state: State, asked: Table, outputs: Table) -> bool:
    if len(outputs) != len(asked):
        return False
    for lane in range(len(asked)):
        row = outputs[lane]
        if row.number != asked[lane].number or row.step != asked[lane].step:
            return False
        if not 0 <= row.symbol < state.model.matrix.shape[1]:
            return False
    return True


@inlined
def _take_outputs(state: State, book: Book, outputs: Table, now: float) -> None:
    window = len(book.outcomes)
    for lane in range(len(outputs)):
        head = state.lanes.heads[lane]
        if head.number == IDLE:
            continue
        take_output(state, lane, outputs[lane].symbol)
        book.rows[lane].output = outputs[lane].symbol
        if head.status != Status.OPEN.value:
            slot = head.number % window
            decide(posterior_of(state.lanes, lane), book.decoded[slot], book.outcomes[slot])
            book.seconds[slot] = now - book.seconds[slot]
            head.number = IDLE
    counters = book.counters
    while counters[ENDED] < counters[NEXT]:
        if book.outcomes[counters[ENDED] % window].status == Status.OPEN.value:
            break
        counters[ENDED] += 1


@inlined
def _fill_lanes(state: State, book: Book, now: float) -> None:
    for lane in range(len(book.rows)):
        number = book.counters[NEXT]
        if state.lanes.heads[lane].number == IDLE and number < book.counters[LIMIT]:
            start(posterior_of(state.lanes, lane), state.rules, number)
            slot = number % len(book.outcomes)
            book.outcomes[slot].status, book.seconds[slot] = Status.OPEN.value, now
            book.counters[NEXT] += 1


@inlined
def _ask(state: State, rows: Table) -> int:
    """Choose each lane's γ, and fill in its row. Returns a `Need`."""
    for lane in range(len(rows)):
        head, row = state.lanes.heads[lane], rows[lane]
        row.number = head.number
        if head.number == IDLE:
            row.step, row.output, row.digest = 0, 0, 0
            continue
        need = choose_gamma(state, lane)
        if need != Need.NOTHING.value:
            return need
        row.step, row.digest = head.step, digest(head, state.lanes.gammas[lane])
        row.output = row.output if head.step > 0 else 0
    return Need.NOTHING.value


@inlined
def _list_runs(state: State, book: Book) -> int:
    lanes, written = state.lanes, 0
    for lane in range(len(book.extents)):
        head, extent = lanes.heads[lane], book.extents[lane]
        extent.runs, extent.total, extent.pool_mass = 0, 0.0, 0.0
        if head.number != IDLE:
            extent.runs, extent.total, extent.pool_mass = head.runs, head.total, head.pool_mass
        if written + extent.runs > len(book.runs):
            return Need.BUFFER.value
        for run in range(extent.runs):
            book.runs[written + run] = lanes.runs[lane, run]
        written += extent.runs
    return written
