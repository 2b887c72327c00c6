"""The steps of lane 0 one at a time, for tools that look at the posterior between them."""

from ejscode.kernels.cursor import place
from ejscode.kernels.jit import Entry
from ejscode.kernels.lane import choose_gamma, input_symbol, posterior_of, take_output
from ejscode.kernels.posterior import decide, start
from ejscode.kernels.state import State
from ejscode.support.arrays import Limbs, Table


@Entry
def begin_message(state: State, number: int, message: Limbs) -> None:
    start(posterior_of(state.lanes, 0), state.rules, number)
    place(state.lanes.heads[0], state.rules, message, state.lanes.offsets[0])


@Entry
def choose(state: State) -> int:
    return choose_gamma(state, 0)


@Entry
def send(state: State) -> int:
    return input_symbol(state.lanes, 0)


@Entry
def receive(state: State, output: int) -> None:
    take_output(state, 0, output)


@Entry
def conclude(state: State, message: Limbs, outcomes: Table) -> None:
    decide(posterior_of(state.lanes, 0), message, outcomes[0])
