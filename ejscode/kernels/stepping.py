"""The rounds of lane 0 one at a time, for tools that look at the posterior between them."""

from ejscode.kernels.jit import Entry
from ejscode.kernels.lane import aim, begin, decide, plan_round, take_outputs, write_inputs
from ejscode.kernels.state import Need, State, Status
from ejscode.support.arrays import Limbs, Table

# What `advance` does, as bits that add.
TAKE, PLAN, WRITE = 1, 2, 4


@Entry
def begin_message(state: State, number: int, message: Limbs) -> None:
    begin(state, 0, number)
    aim(state, 0, message)


@Entry
def advance(state: State, steps: int) -> int:
    """Take the outputs in `lanes.symbols`, plan the next round, and write its inputs there.

    Returns the length of the planned round, which is 0 if there is none, or a `Need`.
    """
    head, symbols = state.lanes.heads[0], state.lanes.symbols
    if steps & TAKE:
        take_outputs(state, 0, symbols[: head.block])
    if not steps & PLAN or head.status != Status.OPEN.value:
        return 0
    need = plan_round(state, 0)
    if need != Need.NOTHING.value:
        return need
    if steps & WRITE:
        write_inputs(state, 0, symbols[: head.block])
    return int(head.block)


@Entry
def conclude(state: State, lane: int, message: Limbs, outcomes: Table) -> None:
    decide(state, lane, message, outcomes[0])
