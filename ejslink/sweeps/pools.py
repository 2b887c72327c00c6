"""Where batches run on this machine: in this process, or in several."""

import logging
import math
import multiprocessing
import os
import threading
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Protocol

from ejscode.kernels.cache import cache_folder, cached_files
from ejscode.support import system
from ejscode.support.errors import EjslinkError
from ejscode.support.interrupts import uninterrupted
from ejslink.sweeps.batches import Counts
from ejslink.sweeps.grid import Point
from ejslink.sweeps.worker import Task, Worker, pack, run_packed

Pending = Future[Counts | str]
# One batch running and one queued, so that a worker never waits for us.
TASKS_A_WORKER = 2

log = logging.getLogger("ejslink")


class Pool(Protocol):
    """Runs batches."""

    def capacity(self) -> int:
        """How many batches to keep submitted. Raises if no more can ever end."""

    def submit(self, task: Task) -> Pending: ...

    def outcome(self, pending: Pending) -> Counts | str:
        return pending.result(timeout=0)


class _ThisProcess(Pool):
    def __init__(self) -> None:
        self._worker = Worker()

    def capacity(self) -> int:
        return 1

    def submit(self, task: Task) -> Pending:
        pending = Pending()
        pending.set_result(self._worker.run(task))
        return pending


class _Processes(Pool):
    def __init__(self, executor: Any, workers: int) -> None:
        self._executor, self._workers = executor, workers

    def capacity(self) -> int:
        return TASKS_A_WORKER * self._workers

    def submit(self, task: Task) -> Pending:
        with uninterrupted():
            pending: Pending = self._executor.submit(run_packed, pack(task))
        return pending


def usable_cores() -> int:
    import loky  # type: ignore[import-untyped]

    return int(loky.cpu_count())


@contextmanager
def local_pool(workers: int, points: Sequence[Point]) -> Iterator[Pool]:
    """`workers` processes, or this one alone where others cannot be used."""
    with ExitStack() as stack:
        pool: Pool = _ThisProcess()
        obstacle = None if workers == 1 else _obstacle(points)
        if workers > 1 and obstacle is None:
            try:
                pool = stack.enter_context(_processes(workers, points))
            except (OSError, NotImplementedError, ImportError) as error:
                # AWS Lambda and containers without /dev/shm have no semaphores.
                obstacle = f"this system cannot start workers ({error})"
        if obstacle is not None:
            log.warning("note: %s, so one process does it all.", obstacle)
        yield pool


@contextmanager
def _processes(workers: int, points: Sequence[Point]) -> Iterator[Pool]:
    """Processes that end with this one, however it ends."""
    import loky

    # This warning is about the children of a worker, and ours have none.
    warnings.filterwarnings("ignore", "Failed to kill subprocesses", module="loky")
    from_parent, lifeline = multiprocessing.Pipe(duplex=False)
    executor = None
    try:
        with uninterrupted(), _starting_children():
            executor = loky.ProcessPoolExecutor(
                workers,
                context=_killable_processes(),
                initializer=_follow_parent,
                initargs=(from_parent,),
            )
            # The workers import their libraries while we compile, and get no batch until then.
            with system.children_without_interrupts():
                executor.submit(os.getpid)
        _compile(points)
        yield _Processes(executor, workers)
    except BrokenExecutor:
        raise EjslinkError(
            "a worker process died, perhaps for lack of memory. Run again, with fewer --workers."
        ) from None
    finally:
        with uninterrupted():
            if executor is not None:
                executor.shutdown(kill_workers=True)
            lifeline.close()
            from_parent.close()


def _examples(points: Sequence[Point]) -> list[Point]:
    """One point for each scheme, and for each true channel that is a function."""
    kinds = ((point.problem.scheme_identity, id(point.true_channel.function)) for point in points)
    return list(dict(zip(kinds, points, strict=True)).values())


def _obstacle(points: Sequence[Point]) -> str | None:
    """Why these points cannot run in other processes."""
    if multiprocessing.current_process().daemon:
        return "a pool's worker may not start workers of its own"
    for point in _examples(points):
        try:
            pack(Task(point.problem, point.true_channel, 0, 0, math.inf))
        except Exception as error:
            name = f"{point.problem.code.scheme} on {point.true_channel.name}"
            return f"{name} cannot go to other processes ({error})"
    return None


def _compile(points: Sequence[Point]) -> None:
    """Compile in this process, which shows its notices. If all is cached, numba is not loaded."""
    for point in _examples(points):
        scheme = point.problem.code.builtin
        needed = ["simulation.convey", *([] if scheme is None else [scheme.function])]
        if not all(map(cached_files, needed)):
            from ejscode.coding.simulator import Simulator

            Simulator(point.problem.code, point.true_channel, 0)


@contextmanager
def _starting_children() -> Iterator[None]:
    """Children get our kernel cache, no idle BLAS threads, and no modules from this folder."""
    cache_folder()
    wanted = {"PYTHONSAFEPATH": "1", "OPENBLAS_NUM_THREADS": "1"}
    added = {name: value for name, value in wanted.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


def _killable_processes() -> Any:
    """A context for loky. Without psutil and pgrep it calls `kill`, which its processes lack."""
    from loky.backend.context import LokyContext  # type: ignore[import-untyped]

    def new_process(**options: Any) -> Any:
        process = LokyContext.Process(**options)
        process.kill = process.terminate
        return process

    context = LokyContext()
    context.Process = new_process
    return context


def _follow_parent(from_parent: Any) -> None:
    """Runs in each worker. Nothing is ever sent on the pipe: it closes when the parent ends."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            from_parent.recv_bytes()
        os._exit(1)

    system.ignore_interrupts()
    threading.Thread(target=watch, daemon=True).start()
    import ejscode.coding.simulator  # noqa: F401
