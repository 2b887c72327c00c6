"""`ejslink.sweep`."""

import logging
import sys
from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import Any, Unpack

from ejscode.coding.custom import SchemeFunction
from ejscode.settings.record import path
from ejscode.support.errors import InputError, blaming
from ejscode.support.files import check_output
from ejscode.support.textfile import printable
from ejslink.api.keywords import FilePath, SweepKeywords, Whole, arguments, public
from ejslink.reports.results import Interrupted
from ejslink.settings import CLUSTER_TIMEOUT, SWEEP
from ejslink.sweeps.report import flat_row, measured
from ejslink.sweeps.summary import Rows, save_table, skip_lines
from ejslink.sweeps.sweep import Sweep
from ejslink.terminal import output as terminal

log = logging.getLogger("ejslink")


@public(SWEEP)
def sweep(
    channel: object = None,
    scheme: str | SchemeFunction | Iterable[str | SchemeFunction] | None = None,
    *,
    bits: int | str | Iterable[int | str] | None = None,
    size: int | str | Iterable[int | str] | None = None,
    epsilon: float | str | Iterable[float | str] | None = None,
    max_length: int | str | Iterable[int | str] | None = None,
    max_cost: float | str | Iterable[float | str] | None = None,
    true_channel: object = None,
    count: Whole | None = None,
    max_errors: Whole | None = None,
    precision: float | str | None = None,
    max_time: float | str | None = None,
    seed: Whole | None = None,
    grid: FilePath | None = None,
    output: FilePath | None = None,
    table: FilePath | None = None,
    workers: Whole | None = None,
    scheduler: str | None = None,
    timeout: float | str = CLUSTER_TIMEOUT,
    progress: bool | None = None,
    **options: Unpack[SweepKeywords],
) -> list[dict[str, Any]]:
    """Simulate every combination of the values given, and return a flat row for each.

    Each axis takes a value, a list, or a range as text, and defaults as in `simulate`. `grid` names
    a TOML file, whose values the arguments replace. A combination that cannot run is logged and
    left out. `progress` is by default on in a terminal. Ctrl-C raises `Interrupted`, whose `result`
    is the rows so far. A notebook shows the list as a table, and `table` writes it as CSV.

    >>> rows = sweep("bsc:0", "sed", bits="4..16:x2", count=100, seed=1)
    >>> [(row["bits"], row["mean_length"], row["stopped_by"]) for row in rows]
    [(4, 4.0, 'count'), (8, 8.0, 'count'), (16, 16.0, 'count')]
    """
    session = Sweep(arguments(locals()), grid)
    check_figures(session)
    shown = sys.stderr.isatty() if progress is None else progress
    try:
        with terminal.progress("channel uses") if shown else nullcontext() as advance:
            session.run(advance)
    except KeyboardInterrupt:
        raise Interrupted(Rows(map(flat_row, session.sampled))) from None  # type: ignore[arg-type]
    for line in skip_lines(session.skipped):
        log.warning("Skipped %s", terminal.plain(line))
    save_files(session)
    return Rows(map(flat_row, session.sampled))


def check_figures(sweep: Sweep) -> None:
    """Refuse a figure's bad kind or name now, and not when the sweep has ended."""
    for name, drawing in sweep.drawings.items():
        from ejslink.plots.figure import METADATA
        from ejslink.plots.sweep import check_kind

        with blaming(f"figure {printable(name)}"):
            check_kind(drawing.kind)
            if Path(name).suffix.lower()[1:] not in METADATA:
                raise InputError("its name must end in .png, .svg or .pdf.")
        check_output("figure", path("figure", name))


def save_files(sweep: Sweep) -> list[str]:
    """Write the table, and each figure from the grids that name it. Returns the files' names."""
    saved = []
    if sweep.table is not None:
        save_table([flat_row(ledger) for ledger in sweep.sampled], sweep.table)
        saved.append(str(sweep.table))
    for name, drawing in sweep.drawings.items():
        from ejslink.plots.figure import save
        from ejslink.plots.sweep import draw

        ours = [each for each in sweep.sampled if each.point.problem.digest in drawing.problems]
        if points := [measured(each.point.problem, each.total) for each in ours]:
            with blaming(f"figure {printable(name)}"):
                save(draw(points, drawing.kind), name)
            saved.append(name)
    return saved
