"""The whole link in one loop."""

from typing import NamedTuple

from ejscode.kernels.cursor import place
from ejscode.kernels.jit import Entry
from ejscode.kernels.lane import choose_gamma, input_symbol, posterior_of, take_output
from ejscode.kernels.noise import corrupt
from ejscode.kernels.posterior import decide, start
from ejscode.kernels.state import Need, Noise, State, Status
from ejscode.support.arrays import Integers, Limbs, Table


class Job(NamedTuple):
    """A batch of messages to convey."""

    first: int
    sent: Limbs
    decoded: Limbs
    outcomes: Table
    progress: Integers  # messages done, and steps left in this call
    symbols: Integers  # (x, y) for the steps of this call, latest first; or empty


@Entry
def convey(state: State, noise: Noise, job: Job) -> int:
    """Go on with the job until it is done or this call's steps are spent. Returns a `Need`."""
    lanes, progress = state.lanes, job.progress
    posterior = posterior_of(lanes, 0)
    head = posterior.head
    while progress[0] < len(job.sent) and progress[1] > 0:
        row = progress[0]
        if head.status != Status.OPEN.value:
            start(posterior, state.rules, job.first + row)
            place(head, state.rules, job.sent[row], lanes.offsets[0])
        need = choose_gamma(state, 0)
        if need != Need.NOTHING.value:
            return need
        symbol = input_symbol(lanes, 0)
        output = corrupt(noise, 0, head.number, head.step, symbol)
        take_output(state, 0, output)
        progress[1] -= 1
        if len(job.symbols) > 0:
            job.symbols[progress[1], 0], job.symbols[progress[1], 1] = symbol, output
        if head.status != Status.OPEN.value:
            decide(posterior, job.decoded[row], job.outcomes[row])
            progress[0] += 1
    return Need.NOTHING.value
