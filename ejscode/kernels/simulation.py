"""The whole link in one loop."""

from typing import NamedTuple

import numpy as np

from ejscode.kernels.jit import Entry
from ejscode.kernels.lane import aim, begin, decide, plan_round, take_outputs, write_inputs
from ejscode.kernels.noise import corrupt
from ejscode.kernels.state import Need, Noise, State, Status
from ejscode.support.arrays import Integers, Limbs, Symbols, Table

# The entries of `Job.progress`: the messages done, the uses left in this call, the rows of the log,
# and whether Python has put a round's outputs in `lanes.symbols`.
DONE, LEFT, LOGGED, ANSWERED = range(4)


class Job(NamedTuple):
    """A batch of messages to convey."""

    first: int
    sent: Limbs
    decoded: Limbs
    outcomes: Table
    progress: Integers
    log: Symbols  # a row (x, y) for each use of this call, with room for a last block; or empty


@Entry
def convey(state: State, noise: Noise, job: Job) -> int:
    """Go on with the job until it is done or this call's uses are spent. Returns a `Need`."""
    head, progress = state.lanes.heads[0], job.progress
    while progress[DONE] < len(job.sent) and progress[LEFT] > 0:
        row = progress[DONE]
        if head.status != Status.OPEN.value:
            begin(state, 0, job.first + row)
            aim(state, 0, job.sent[row])
        need = plan_round(state, 0)
        if need != Need.NOTHING.value:
            return need
        symbols, logged = state.lanes.symbols[: head.block], progress[LOGGED]
        if not progress[ANSWERED]:
            write_inputs(state, 0, symbols)
            for index in range(min(len(symbols), len(job.log))):
                job.log[logged + index, 0] = symbols[index]
            if noise.is_function:
                return Need.OUTPUTS.value
            for index in range(len(symbols)):
                sent = int(np.int64(symbols[index]))
                symbols[index] = corrupt(noise, 0, head.number, head.step + index, sent)
        for index in range(min(len(symbols), len(job.log))):
            job.log[logged + index, 1] = symbols[index]
        progress[LEFT] -= len(symbols)
        progress[LOGGED], progress[ANSWERED] = logged + len(symbols), 0
        take_outputs(state, 0, symbols)
        if head.status != Status.OPEN.value:
            decide(state, 0, job.decoded[row], job.outcomes[row])
            progress[DONE] += 1
    return Need.NOTHING.value
