"""`ejslink info`, `check`, `replay` and `plot`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from ejscode.settings.code import CodeSettings
from ejscode.settings.record import Given
from ejslink.settings import CHECK, INFO, ExperimentSettings
from ejslink.terminal.options import Json, output_option
from ejslink.terminal.output import progress, show, show_json, warn

TracedScheme = Annotated[
    str | None,
    Option(
        "--scheme",
        metavar="FILE.py:FUNCTION",
        help="The scheme of your own that a trace was recorded with.",
    ),
]


def info(*, given: Annotated[Given, INFO], json: Json = False) -> None:
    """Show a channel's constants and bounds, and which scheme to use."""
    from ejslink.api.information import describe, summarise_info

    found = describe(CodeSettings.of(given))
    if json:
        show_json(found.to_dict())
    else:
        show(summarise_info(found))


def check(*, given: Annotated[Given, CHECK], json: Json = False) -> None:
    """Run the rate–reliability test on a scheme.

    Rate: EJS ≥ C at every step. Reliability: EJS ≥ ρ̃·C1 whenever max ρ ≥ ρ̃. The test follows
    simulated messages and tries hard posteriors, so a pass is evidence, not proof. A failure is a
    result: the exit status is 0.
    """
    from ejslink.api.checking import check_code, summarise_check

    with progress("messages") as advance:
        found = check_code(ExperimentSettings.of(given), advance)
    if json:
        show_json(found.to_dict())
    else:
        show(summarise_check(found))
    if found.interrupted:
        raise KeyboardInterrupt


def replay(
    *,
    file: Annotated[Path, Argument(metavar="FILE", help="A trace, from --trace FILE.")],
    scheme: TracedScheme = None,
    json: Json = False,
) -> None:
    """Recompute a trace's decisions, and say where they differ.

    The exit status is 1 if they differ anywhere.
    """
    from ejslink.api.replaying import replay_file, summarise_replay

    with progress("messages") as advance:
        result = replay_file(file, scheme, advance)
    if json:
        show_json(result.to_dict())
        for note in result.notes:
            warn(f"warning: {note}")
    else:
        show(summarise_replay(result))
    if not result.agrees:
        raise Exit(1)


def plot(
    *,
    file: Annotated[Path, Argument(metavar="FILE", help="What --trace, --log or --output wrote.")],
    output: Annotated[Path, output_option("IMAGE", "The .png, .svg or .pdf file to write.")],
    message: Annotated[
        str | None,
        Option(metavar="N", help="A trace's message.  [default: the first error, or the first]"),
    ] = None,
    scheme: TracedScheme = None,
    kind: Annotated[
        str | None,
        Option(
            "--kind",
            metavar="KIND",
            help="For a sweep: rate, reliability, errors, lengths or rounds.  [default: rate]",
        ),
    ] = None,
) -> None:
    """Draw a message of a trace, a latency report, a packet log or a sweep's results."""
    from ejslink.api import plotting

    plotting.plot(file, output, message=message, scheme=scheme, kind=kind)
