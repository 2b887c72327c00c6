"""`ejslink sweep`."""

import signal
from pathlib import Path
from typing import Annotated

from typer import Argument

from ejscode.settings.record import Given
from ejscode.support.system import on_signals
from ejslink.settings import SWEEP
from ejslink.terminal.options import Json
from ejslink.terminal.output import progress, show, show_json, warn


def sweep(
    *,
    file: Annotated[
        Path | None,
        Argument(metavar="GRID.toml", help="A grid in a file. Options replace its values."),
    ] = None,
    given: Annotated[Given, SWEEP],
    json: Json = False,
) -> None:
    """Simulate every combination of channels, schemes, sizes, ε and limits.

    The channels, the scheme and each LIST repeat. A LIST holds numbers and ranges, such as
    1,2,8..64:8 or 8..1024:x2 or 1e-3..1e-30:/1e3, and a SPEC may hold a range: bsc:1%..9%:1%.
    """
    from ejslink.api.sweeping import check_figures, save_files
    from ejslink.sweeps.report import sweep_fields
    from ejslink.sweeps.summary import skip_lines, summarise
    from ejslink.sweeps.sweep import Sweep

    # A switch that was not given must not replace a grid file's.
    session = Sweep({**given, "transpose": given["transpose"] or None}, file)
    check_figures(session)
    interrupted = False
    try:
        with on_signals(_interrupt, ("SIGTERM", "SIGBREAK")), progress("channel uses") as advance:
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
        if given["output"] is not None:
            warn(f"The finished batches are in {given['output']}. Run again to go on.")
        raise KeyboardInterrupt
    for name in save_files(session):
        warn(f"Wrote {name}")


def _interrupt() -> None:
    """Treat SIGTERM, which a job scheduler sends at its time limit, as Ctrl-C."""
    handler = signal.getsignal(signal.SIGINT)
    (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, None)
