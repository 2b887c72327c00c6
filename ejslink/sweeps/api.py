"""`ejslink.sweep`."""

import logging
import sys
from collections.abc import Iterable
from contextlib import nullcontext
from typing import Any

from ejscode.custom import SchemeFunction
from ejslink.results import Interrupted
from ejslink.sweeps import DEFAULT_TIMEOUT
from ejslink.sweeps.figures import check_figures, save_figures
from ejslink.sweeps.report import flat_row
from ejslink.sweeps.session import Execution, PathName, Sweep
from ejslink.sweeps.summary import skip_lines
from protocol.commandline import terminal

log = logging.getLogger("ejslink")


def sweep(
    channel: object = None,
    scheme: str | SchemeFunction | Iterable[str | SchemeFunction] | None = None,
    *,
    bits: int | str | Iterable[int | str] | None = None,
    size: int | str | Iterable[int | str] | None = None,
    epsilon: float | str | Iterable[float | str] | None = None,
    true_channel: object = None,
    max_length: int | None = None,
    count: int | None = None,
    max_errors: int | None = None,
    precision: float | str | None = None,
    max_time: float | str | None = None,
    seed: int | None = None,
    grid: PathName | None = None,
    output: PathName | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float | str = DEFAULT_TIMEOUT,
    progress: bool | None = None,
) -> list[dict[str, Any]]:
    """Simulate every combination of the values given, and return a flat row for each.

    Each axis takes a value, a list, or a range as text, and defaults as in `simulate`. `grid` names
    a TOML file, whose values the arguments replace. A combination that cannot run is logged and
    left out. `progress` is by default on in a terminal. Ctrl-C raises `Interrupted`, whose `result`
    is the rows so far.

    >>> rows = sweep("bsc:0", "sed", bits="4..16:x2", count=100, seed=1)
    >>> [(row["bits"], row["mean_length"], row["stopped_by"]) for row in rows]
    [(4, 4.0, 'count'), (8, 8.0, 'count'), (16, 16.0, 'count')]
    """
    axes = {"channel": channel, "true_channel": true_channel, "scheme": scheme}
    numbers = {"bits": bits, "size": size, "epsilon": epsilon, "max_length": max_length}
    rules = {"count": count, "max_errors": max_errors, "precision": precision, "max_time": max_time}
    execution = Execution(output, workers, scheduler, timeout)
    session = Sweep(axes | numbers | rules, grid, seed, execution)
    check_figures(session)
    shown = sys.stderr.isatty() if progress is None else progress
    try:
        with terminal.progress("channel uses") if shown else nullcontext() as advance:
            session.run(advance)
    except KeyboardInterrupt:
        raise Interrupted([*map(flat_row, session.sampled)]) from None  # type: ignore[arg-type]
    for line in skip_lines(session.skipped):
        log.warning("Skipped %s", terminal.plain(line))
    save_figures(session)
    return [flat_row(ledger) for ledger in session.sampled]
