"""`ejslink sweep`."""

import signal
from dataclasses import dataclass
from pathlib import Path
from types import FrameType
from typing import Annotated, Any

from typer import Argument, Option

from ejscode import defaults
from ejslink.sweeps import DEFAULT_TIMEOUT
from ejslink.terminal.options import (
    SCHEME_HELP,
    SPEC_HELP,
    TRUE_SPEC_HELP,
    Json,
    MatrixOptions,
    MaxLength,
    whole,
)
from ejslink.terminal.output import progress, show, show_json, warn


def _axis(option: str, metavar: str, help: str, default: object = None) -> Any:
    shown = "" if default is None else f"  [default: {default}]"
    return Option(option, metavar=metavar, help=help + shown, show_default=False)


Values = list[str] | None


@dataclass(frozen=True)
class GridOptions:
    channel: Annotated[Values, _axis("--channel", "SPEC", SPEC_HELP, defaults.CHANNEL)] = None
    true_channel: Annotated[
        Values, _axis("--true-channel", "SPEC", f"The real noise: {TRUE_SPEC_HELP}", "same")
    ] = None
    scheme: Annotated[Values, _axis("--scheme", "NAMES", SCHEME_HELP, defaults.SCHEME)] = None
    bits: Annotated[Values, _axis("--bits", "LIST", "Bits in a message.", defaults.BITS)] = None
    size: Annotated[Values, _axis("--size", "LIST", "Numbers of messages.")] = None
    epsilon: Annotated[
        Values, _axis("--epsilon", "LIST", "Stop when a posterior reaches 1−E.", defaults.EPSILON)
    ] = None
    max_length: MaxLength = None
    count: Annotated[
        int | None,
        whole(
            "--count",
            "N",
            f"End a point at N messages.  [default: {defaults.SIMULATED_COUNT}, "
            "or 1e8 with another rule]",
        ),
    ] = None
    max_errors: Annotated[
        int | None, whole("--max-errors", "N", "End a point once it has N errors.")
    ] = None
    precision: Annotated[
        str | None,
        Option(metavar="SHARE", help="End a point once its mean length is known to, say, 0.1%."),
    ] = None
    max_time: Annotated[
        str | None,
        Option(metavar="TIME", help="End a point after this much computing, such as 30s or 5min."),
    ] = None


@dataclass(frozen=True)
class ExecutionOptions:
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="Keep the counts here, and resume from it."),
    ] = None
    workers: Annotated[
        int | None, whole("--workers", "N", "Local processes.  [default: up to one a core]")
    ] = None
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None
    timeout: Annotated[
        str, Option(metavar="TIME", help="How long a cluster may be silent or without workers.")
    ] = f"{DEFAULT_TIMEOUT}s"


def sweep(
    *,
    file: Annotated[
        Path | None,
        Argument(metavar="GRID.toml", help="A grid in a file. Options replace its values."),
    ] = None,
    grid: GridOptions,
    seed: Annotated[
        int | None,
        whole(
            "--seed", "S", "Makes the results repeatable.  [default: that of --output, or drawn]"
        ),
    ] = None,
    execution: ExecutionOptions,
    json: Json = False,
    matrix: MatrixOptions,
) -> None:
    """Simulate every combination of channels, schemes, sizes and ε.

    The first six options repeat. A LIST holds numbers and ranges, such as 1,2,8..64:8 or
    8..1024:x2 or 1e-3..1e-30:/1e3, and a SPEC may hold a range: bsc:0.01..0.2:0.01.
    """
    from ejslink.api.sweeping import check_figures, save_figures
    from ejslink.sweeps.report import sweep_fields
    from ejslink.sweeps.summary import skip_lines, summarise
    from ejslink.sweeps.sweep import Execution, Sweep

    untouched = vars(MatrixOptions())
    reading = {name: value for name, value in vars(matrix).items() if value != untouched[name]}
    session = Sweep(vars(grid) | reading, file, seed, Execution(**vars(execution)))
    check_figures(session)
    signal.signal(signal.SIGTERM, _interrupt)
    interrupted = False
    try:
        with progress("channel uses") as advance:
            session.run(advance)
    except KeyboardInterrupt:
        interrupted = True
    fields = sweep_fields(session, interrupted)
    if json:
        show_json(fields)
        for line in skip_lines(fields["skipped"]):
            warn(f"skipped {line}")
    else:
        show(summarise(session, fields))
    if interrupted:
        if execution.output is not None:
            warn(f"The finished batches are in {execution.output}. Run again to go on.")
        raise KeyboardInterrupt
    for name in save_figures(session):
        warn(f"Wrote {name}")


def _interrupt(_number: int, frame: FrameType | None) -> None:
    """Treat SIGTERM, which a job scheduler sends at its time limit, as Ctrl-C."""
    handler = signal.getsignal(signal.SIGINT)
    (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, frame)
