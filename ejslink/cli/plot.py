"""`ejslink plot`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ejslink.cli.replay import TracedScheme
from ejslink.terminal.options import output_option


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
