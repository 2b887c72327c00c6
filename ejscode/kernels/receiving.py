"""The receiver's round: take every lane's output, and compose the next feedback."""

from typing import NamedTuple

from ejscode.kernels.jit import Entry, inlined, kernel, rows_in
from ejscode.kernels.lane import begin, decide, plan_round, round_digest, take_outputs
from ejscode.kernels.state import FRAME_SYMBOLS, IDLE, LETTER, SYMBOL, Need, State, Status
from ejscode.support.arrays import Floats, Integers, Limbs, Symbols, Table

# The entries of `Book.counters`. Messages before ENDED have all ended, NEXT is the first not yet
# begun, none from LIMIT on may begin, and the outputs of round TAKEN are in the posteriors. With
# blocks, the feedback holds ECHOED outputs and asks for ASKED inputs, first of the lane at TURN.
ENDED, NEXT, LIMIT, TAKEN, ECHOED, ASKED, TURN = range(7)


class Book(NamedTuple):
    """Ended messages, in a ring by number until those before them end; and the feedback.

    With `wanted`, the caller picks each lane's next message. An ended message then has its lane's
    slot, and ENDED only counts them.
    """

    counters: Integers
    decoded: Limbs
    outcomes: Table
    seconds: Floats  # when a message began, and once it has ended, how long it took
    rows: Table  # with blocks, a row's `output` is the number of symbols that it asks for
    extents: Table  # empty with symbol feedback
    runs: Table
    echo: Symbols  # empty unless the frames carry blocks
    wanted: Integers  # empty, or for each lane the number to begin, or IDLE


@Entry
def decode_round(
    state: State, book: Book, packed: bytes, symbols: bytes, round_number: int, now: float
) -> int:
    """Returns the number of runs in the feedback, or a `Need`. Bad rows change nothing."""
    if book.counters[TAKEN] < round_number:
        # A row of blocks has its count where a plain row has its symbol.
        rows, letters = rows_in(packed, SYMBOL), rows_in(symbols, LETTER)
        whole = rows.nbytes == len(packed) and len(symbols) == 2 * book.counters[ASKED]
        if not (whole and _answers(state, book, rows, letters)):
            return Need.VALID_FRAME.value
        _take_outputs(state, book, rows, letters, now)
        book.counters[TAKEN] = round_number
    _fill_lanes(state, book, now)
    need = _ask(state, book)
    return _list_runs(state, book) if need == Need.NOTHING.value else need


@inlined
def _answers(state: State, book: Book, rows: Table, letters: Table) -> bool:
    alphabet = state.model.matrix.shape[1]
    if len(rows) != len(book.rows):
        return False
    for lane in range(len(rows)):
        row, asked = rows[lane], book.rows[lane]
        fits = row.symbol == asked.output if len(book.echo) else 0 <= row.symbol < alphabet
        if not fits or row.number != asked.number or row.step != asked.step:
            return False
    highest = 0
    for letter in letters:
        highest = max(highest, letter.symbol)
    return bool(highest < alphabet)


@inlined
def _take_outputs(state: State, book: Book, rows: Table, letters: Table, now: float) -> None:
    window, counters = len(book.outcomes), book.counters
    taken = echoed = 0
    for lane in range(len(rows)):
        head, outputs = state.lanes.heads[lane], state.lanes.symbols[:1]
        if len(book.echo):
            outputs = book.echo[echoed : echoed + rows[lane].symbol]
            for index in range(len(outputs)):
                outputs[index] = letters[taken + index].symbol
            taken += len(outputs)
        else:
            outputs[0] = book.rows[lane].output = rows[lane].symbol
        if head.number == IDLE or len(outputs) == 0:
            continue
        take_outputs(state, lane, outputs)
        if head.status == Status.OPEN.value:
            echoed += len(outputs)
        else:
            slot = lane if len(book.wanted) else head.number % window
            counters[ENDED] += len(book.wanted) > 0
            decide(state, lane, book.decoded[slot], book.outcomes[slot])
            book.seconds[slot] = now - book.seconds[slot]
            head.number = IDLE
    counters[ECHOED] = echoed
    while counters[ENDED] < counters[NEXT]:
        if book.outcomes[counters[ENDED] % window].status == Status.OPEN.value:
            break
        counters[ENDED] += 1


@inlined
def _fill_lanes(state: State, book: Book, now: float) -> None:
    for lane in range(len(book.rows)):
        if state.lanes.heads[lane].number != IDLE:
            continue
        number = IDLE
        if len(book.wanted):
            number, book.wanted[lane] = book.wanted[lane], IDLE
        elif book.counters[NEXT] < book.counters[LIMIT]:
            number = book.counters[NEXT]
            slot = number % len(book.outcomes)
            book.outcomes[slot].status, book.seconds[slot] = Status.OPEN.value, now
            book.counters[NEXT] += 1
        if number != IDLE:
            begin(state, lane, number)


@inlined
def _ask(state: State, book: Book) -> int:
    """Plan each lane's round, and fill in its row. Returns a `Need`."""
    for lane in range(len(book.rows)):
        head, row = state.lanes.heads[lane], book.rows[lane]
        row.number = head.number
        if head.number == IDLE:
            row.step, row.output, row.digest = 0, 0, 0
            continue
        need = plan_round(state, lane)
        if need != Need.NOTHING.value:
            return need
        if head.block > 1 and len(book.echo) == 0:
            return Need.BLOCK_FRAMES.value
        row.step, row.digest = head.step, round_digest(state, lane)
        row.output = row.output if head.step > 0 else 0
    if len(book.echo):
        _share_frame(state.lanes.heads, book.rows, book.counters)
    return Need.NOTHING.value


@kernel
def _share_frame(heads: Table, rows: Table, counters: Integers) -> None:
    """Ask for the blocks that fit in one frame. The first lane left out goes first next time."""
    asked, first, is_full = 0, counters[TURN], False
    for turn in range(first, first + len(rows)):
        lane = turn % len(rows)
        count = 0 if heads[lane].number == IDLE else heads[lane].block
        if asked + count > FRAME_SYMBOLS:
            counters[TURN] = counters[TURN] if is_full else lane
            count, is_full = 0, True
        rows[lane].output = count
        asked += count
    counters[ASKED] = asked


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
