"""Running one batch, in whichever process that happens."""

import math
import pickle
import threading
import time
from collections import OrderedDict
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from ejscode.channels.true_channel import TrueChannel, as_true_channel
from ejscode.coding.custom import load_custom
from ejscode.coding.tally import Tally
from ejscode.support.errors import InputError
from ejslink.sweeps.batches import Counts
from ejslink.sweeps.problem import Problem

if TYPE_CHECKING:
    from ejscode.coding.simulator import Simulator

KEPT_SIMULATORS = 64
_of_thread = threading.local()


class Task(NamedTuple):
    """`count` messages from number `first`, or as many of them as take `seconds`."""

    problem: Problem
    true_channel: TrueChannel
    first: int
    count: int  # type: ignore[assignment]
    seconds: float


class Worker:
    """Keeps its simulators between batches, since `optimal` takes seconds to set up."""

    def __init__(self) -> None:
        self._simulators: OrderedDict[str, Simulator] = OrderedDict()

    def run(self, task: Task) -> Counts | str:
        """The batch's counts, or else why its scheme or its true channel could not go on."""
        try:
            return _convey(self._simulator(task), task)
        except InputError as error:
            return str(error)

    def _simulator(self, task: Task) -> "Simulator":
        from ejscode.coding.simulator import Simulator

        code, key = task.problem.code, task.problem.key
        if key not in self._simulators:
            if code.builtin is None and code.custom is None:
                code = replace(code, custom=load_custom(code.scheme))
            if (true := task.true_channel).function is None and true.function_file:
                true = replace(true, function=as_true_channel(true.function_file).function)
            self._simulators[key] = Simulator(code, true, task.problem.seed)
            if len(self._simulators) > KEPT_SIMULATORS:
                self._simulators.popitem(last=False)
        return self._simulators[key]


def _convey(simulator: "Simulator", task: Task) -> Counts:
    tally, before, began = Tally(), simulator.transitions.copy(), time.perf_counter()
    done, elapsed = 0, 0.0
    while done < task.count and elapsed < task.seconds:
        step = task.count - done
        if math.isfinite(task.seconds):
            # Whole messages only: one left open would be in the transitions but not the tally.
            fitting = done * (task.seconds - elapsed) / elapsed if elapsed else 0
            step = max(int(min(step, 4 * done, fitting)), 1)
        for batch in simulator.batches(task.first + done, step):
            tally.add(batch)
        done, elapsed = done + step, time.perf_counter() - began
    return Counts(task.first, tally, simulator.transitions - before, elapsed)


def pack(task: Task) -> bytes:
    """Pickle a task. A notebook's function goes by value, and a worker loads a file's by name."""
    import cloudpickle  # type: ignore[import-untyped]

    code = task.problem.code
    if code.scheme.rpartition(":")[0].endswith(".py"):
        task = task._replace(problem=replace(task.problem, code=replace(code, custom=None)))
    if task.true_channel.function_file:
        task = task._replace(true_channel=replace(task.true_channel, function=None))
    packed: bytes = cloudpickle.dumps(task)
    return packed


def run_packed(packed: bytes) -> Counts | str:
    """What a process of a pool or a cluster is asked to do."""
    try:
        task = pickle.loads(packed)
    except (ImportError, AttributeError) as error:
        return f"a worker could not load your function ({error}). Use --workers 1."
    if not hasattr(_of_thread, "worker"):
        _of_thread.worker = Worker()
    worker: Worker = _of_thread.worker
    return worker.run(task)
