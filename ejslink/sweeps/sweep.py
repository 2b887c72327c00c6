"""A whole sweep: from a user's options to the totals of its points."""

import os
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ejscode.settings.record import Given, path
from ejscode.support.errors import InputError, blaming
from ejscode.support.files import check_output
from ejscode.support.seeds import choose_seed
from ejscode.support.textfile import printable
from ejslink.settings import GRID, ExecutionSettings
from ejslink.sweeps.cluster import cluster_pool, require_dask
from ejslink.sweeps.grid import Grid, Point, make_grid, skip
from ejslink.sweeps.grid_file import overridden, read_grids
from ejslink.sweeps.ledger import Ledger
from ejslink.sweeps.pools import Pool, local_pool, usable_cores
from ejslink.sweeps.problem import Problem, split_key
from ejslink.sweeps.results_file import ResultsFile, open_results
from ejslink.sweeps.runner import Runner
from ejslink.terminal.output import Progress

# Starting a process costs about as much as this many ordinary batches.
BATCHES_WORTH_A_WORKER = 8
LOCAL_ONLY = "a scheme or a true channel of your own runs on this machine only. Use --workers."
PathName = str | os.PathLike[str]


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
    """Checks everything when it is made. After `run`, finished or not, it holds the results."""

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
        self.grids = [overridden(grid, options) for grid in grids]
        with nullcontext() if grid_file is None else blaming(printable(os.fspath(grid_file))):
            seed = own_seed if seed is None else seed
            self.seed = None if seed is None else choose_seed(seed)
            for grid in self.grids:
                self._add(make_grid(grid), grid.get("figure"), grid.get("kind"))
        self._require_points(bool(self._points))

    def run(self, progress: Progress | None = None) -> None:
        output = self._execution.output
        with nullcontext() if output is None else open_results(output) as results:
            self._open_ledgers(results)
            if unfinished := [ledger for ledger in self.ledgers if not ledger.done]:
                with _pool(self._execution, unfinished) as pool:
                    Runner(self.ledgers, results, progress).run(pool)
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
