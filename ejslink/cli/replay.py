"""`ejslink replay`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from ejslink.terminal.options import Json
from ejslink.terminal.output import progress, show, show_json, warn

TracedScheme = Annotated[
    str | None,
    Option(
        "--scheme",
        metavar="FILE.py:FUNCTION",
        help="The scheme of your own that a trace was recorded with.",
    ),
]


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
