"""The whole link in one loop."""

from typing import NamedTuple

import numpy as np

from ejscode.kernels.jit import Entry
from ejscode.kernels.lane import aim, begin, decide, plan_round, take_outputs, write_inputs
from ejscode.kernels.noise import Noise, corrupt_block
from ejscode.kernels.state import Need, State, Status
from ejscode.support.arrays import Limbs, Symbols, Table

PROGRESS = np.dtype(
    [
        ("done", "i8"),  # messages
        ("left", "i8"),  # the uses that this call may still take
        ("logged", "i8"),  # rows of the log
        ("answered", "i8"),  # whether Python has put this round's outputs in `lanes.symbols`
    ]
)


class Job(NamedTuple):
    """A batch of messages to convey."""

    first: int
    sent: Limbs
    decoded: Limbs
    outcomes: Table
    progress: Table  # one row
    log: Symbols  # a row (x, y) for each use of this call, with room for a last block; or empty


@Entry
def convey(state: State, noise: Noise, job: Job) -> int:
    """Go on with the job until it is done or this call's uses are spent. Returns a `Need`."""
    head, progress = state.lanes.heads[0], job.progress[0]
    while progress.done < len(job.sent) and progress.left > 0:
        row = progress.done
        if head.status != Status.OPEN.value:
            begin(state, 0, job.first + row)
            aim(state, 0, job.sent[row])
        need = plan_round(state, 0)
        if need != Need.NOTHING.value:
            return need
        symbols, logged = state.lanes.symbols[: head.block], progress.logged
        if not progress.answered:
            write_inputs(state, 0, symbols)
            for index in range(min(len(symbols), len(job.log))):
                job.log[logged + index, 0] = symbols[index]
            if noise.is_function:
                return Need.OUTPUTS.value
            corrupt_block(noise, head.number, head.step, symbols)
        for index in range(min(len(symbols), len(job.log))):
            job.log[logged + index, 1] = symbols[index]
        progress.left -= len(symbols)
        progress.logged, progress.answered = logged + len(symbols), 0
        take_outputs(state, 0, symbols)
        if head.status != Status.OPEN.value:
            decide(state, 0, job.decoded[row], job.outcomes[row])
            progress.done += 1
    return Need.NOTHING.value
