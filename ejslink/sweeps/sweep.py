"""A whole sweep: from a user's options, through a pool of workers, to the totals of its points."""

import os
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ejscode.settings.record import Given, path
from ejscode.support.errors import InputError, blaming
from ejscode.support.files import check_output
from ejscode.support.interrupts import uninterrupted
from ejscode.support.seeds import choose_seed
from ejscode.support.textfile import printable
from ejslink.settings import GRID, ExecutionSettings
from ejslink.sweeps.cluster import cluster_pool, require_dask
from ejslink.sweeps.grid import Grid, Point, make_grid, skip
from ejslink.sweeps.grid_file import overridden, read_grids
from ejslink.sweeps.ledger import Ledger
from ejslink.sweeps.pools import Pending, Pool, local_pool, usable_cores
from ejslink.sweeps.problem import Problem, split_key
from ejslink.sweeps.records import Entry
from ejslink.sweeps.results_file import ResultsFile, open_results
from ejslink.sweeps.worker import Task
from ejslink.terminal.output import Progress

# Starting a process costs about as much as this many ordinary batches.
BATCHES_WORTH_A_WORKER = 8
LOCAL_ONLY = "a scheme or a true channel of your own runs on this machine only. Use --workers."
PathName = str | os.PathLike[str]
POLL_SECONDS = 0.2
# The bar forgets its speed whenever its total changes, so small revisions are kept back.
FORECAST_SLACK = 0.03


def _checked_table(given: object, *others: PathName | None) -> Path | None:
    if given is None:
        return None
    kept = [path("grid", other).resolve() for other in others if other is not None]
    if check_output("--table", table := path("--table", given)) in kept:
        raise InputError(f"--table {table} is the grid or the --output. Choose another name.")
    return table


def _check_execution(execution: ExecutionSettings) -> None:
    if execution.scheduler is not None:
        if execution.workers is not None:
            raise InputError("give --workers or --scheduler, not both.")
        if not execution.scheduler.strip():
            raise InputError("--scheduler must be an address such as tcp://HOST:8786.")
        require_dask()


def _pool(execution: ExecutionSettings, ledgers: Sequence[Ledger]) -> AbstractContextManager[Pool]:
    if execution.scheduler is not None:
        return cluster_pool(execution.scheduler, execution.timeout)
    points = [ledger.point for ledger in ledgers]
    if execution.workers is not None:
        return local_pool(execution.workers, points)
    batches = sum(
        (each.point.rules.count - each.total.end) / each.point.ordinary_batch for each in ledgers
    )
    worthwhile = int(batches / BATCHES_WORTH_A_WORKER)
    return local_pool(min(worthwhile, usable_cores()) if worthwhile > 1 else 1, points)


@dataclass
class Drawing:
    """A figure that a grid asks for, and the digests of the problems that belong in it."""

    kind: str = "rate"
    problems: set[str] = field(default_factory=set)


class Sweep:
    """Making one checks the options. After `run`, even an interrupted one, it holds the results."""

    def __init__(self, given: Given, grid_file: PathName | None) -> None:
        self._execution = ExecutionSettings.of(given)
        _check_execution(self._execution)
        self.table = _checked_table(given.get("table"), self._execution.output, grid_file)
        options, seed = {name: given.get(name) for name in GRID}, given.get("seed")
        self._points: dict[str, Point] = {}
        self._skipped: list[dict[str, Any]] = []
        self.drawings: dict[str, Drawing] = {}
        self.ledgers: list[Ledger] = []
        grids, own_seed = ([{}], None) if grid_file is None else read_grids(grid_file)
        with nullcontext() if grid_file is None else blaming(printable(os.fspath(grid_file))):
            seed = own_seed if seed is None else seed
            self.seed = None if seed is None else choose_seed(seed)
            for grid in (overridden(each, options) for each in grids):
                self._add(make_grid(grid), grid.get("figure"), grid.get("kind"))
        self._require_points(bool(self._points))

    def run(self, progress: Progress | None = None) -> None:
        output = self._execution.output
        with nullcontext() if output is None else open_results(output) as results:
            self._open_ledgers(results)
            if unfinished := [ledger for ledger in self.ledgers if not ledger.done]:
                with _pool(self._execution, unfinished) as pool:
                    _Runner(self.ledgers, results, progress).run(pool)
        self._require_points(bool(self.sampled))

    @property
    def sampled(self) -> list[Ledger]:
        """The points that have counts, in the grid's order."""
        return [each for each in self.ledgers if each.failure is None and each.total.end]

    @property
    def skipped(self) -> list[dict[str, Any]]:
        """The combinations that could not start, and those whose scheme failed on the way."""
        failed = (_skip(each.point.problem, each.failure) for each in self.ledgers if each.failure)
        return [*self._skipped, *failed]

    def _add(self, grid: Grid, figure: str | None, kind: str | None) -> None:
        self._skipped += grid.skipped
        for point in grid.points:
            if self._execution.scheduler is not None and point.runs_own_code:
                self._skipped.append(_skip(point.problem, LOCAL_ONLY))
            else:
                self._points.setdefault(point.problem.digest, point)
        if figure is not None:
            drawing = self.drawings.setdefault(figure, Drawing())
            drawing.kind = kind or drawing.kind
            drawing.problems.update(point.problem.digest for point in grid.points)
        elif kind is not None:
            raise InputError('kind says what a figure shows, so also give figure = "NAME.png".')

    def _require_points(self, any_left: bool) -> None:
        if not any_left:
            raise InputError(f"no point of the grid can run: {self.skipped[0]['reason']}")

    def _open_ledgers(self, results: ResultsFile | None) -> None:
        stored = {} if results is None else results.records
        if self.seed is None:
            held = [split_key(key) for key in stored]
            ours = [pair for pair in held if pair[0] in self._points]
            self.seed = (ours or held)[-1][1] if held else choose_seed(None)
        for point in self._points.values():
            problem = replace(point.problem, seed=self.seed)
            ledger = Ledger(replace(point, problem=problem), stored.pop(problem.key, ()))
            self.ledgers.append(ledger)
        stored.clear()


def _skip(problem: Problem, reason: str) -> dict[str, Any]:
    code = problem.code
    names = code.channel.name, problem.true_channel, code.scheme
    return skip(names, code.size, code.epsilon, reason)


class _Runner:
    """Keeps a pool busy with the points' batches, and saves them as they end.

    Points take turns, so an interrupted sweep has some counts for each of them.
    """

    def __init__(
        self, ledgers: Sequence[Ledger], results: ResultsFile | None, progress: Progress | None
    ) -> None:
        self._ledgers, self._results, self._progress = ledgers, results, progress
        self._turns = deque(ledger for ledger in ledgers if not ledger.done)
        self._running: dict[Pending, tuple[Ledger, Task]] = {}
        self._shown_at = self._forecast = 0.0

    def run(self, pool: Pool) -> None:
        try:
            while any(not ledger.done for ledger in self._turns):
                self._show_progress()
                self._fill(pool)
                self._collect(pool)
        except BaseException:
            with uninterrupted():
                self._rescue(pool)
            raise

    def _fill(self, pool: Pool) -> None:
        capacity, passes = pool.capacity(), 0
        while len(self._running) < capacity and passes < len(self._turns):
            if (ledger := self._turns.popleft()).done:
                continue
            self._turns.append(ledger)
            if (task := ledger.next_task()) is None:
                passes += 1
            else:
                self._running[pool.submit(task)], passes = (ledger, task), 0

    def _collect(self, pool: Pool) -> None:
        if not self._running:
            time.sleep(POLL_SECONDS)
        for pending in wait(self._running, POLL_SECONDS, FIRST_COMPLETED).done:
            with uninterrupted():
                self._finish(pool, pending)

    def _finish(self, pool: Pool, pending: Pending) -> None:
        ledger, task = self._running.pop(pending)
        self._save(ledger, ledger.finish(task, pool.outcome(pending)))

    def _rescue(self, pool: Pool) -> None:
        """Save every batch that has ended, in order or not."""
        for pending in list(self._running):
            if pending.done() and not pending.cancelled() and pending.exception() is None:
                self._finish(pool, pending)
        for ledger in self._ledgers:
            self._save(ledger, ledger.leftovers())

    def _save(self, ledger: Ledger, entries: list[Entry]) -> None:
        if self._results is not None:
            self._results.append(ledger.point.problem, entries)

    def _show_progress(self) -> None:
        # Each look visits every point, so a large grid looks less often.
        pause = POLL_SECONDS * (1 + len(self._ledgers) / 200)
        if self._progress is not None and time.monotonic() - self._shown_at >= pause:
            done, total = map(sum, zip(*(ledger.uses() for ledger in self._ledgers), strict=True))
            if done > self._forecast or abs(total - self._forecast) > FORECAST_SLACK * total:
                self._forecast = total
            self._progress(done, self._forecast)
            self._shown_at = time.monotonic()
