"""Telling a result file's kind from its content, and drawing it."""

import os
from typing import TYPE_CHECKING

from ejscode.coding.custom import SchemeFunction
from ejscode.support.errors import InputError
from ejscode.support.json_files import open_text
from ejscode.support.limits import MAX_COUNT
from ejscode.support.textfile import printable
from ejscode.support.units import integer
from ejscode.traces.reader import MARK

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TRACE, LATENCY, SWEEP = "a trace", "a latency report", "a sweep's results"
# Enough to get past the largest matrix, if a tool has sorted a trace's keys.
SNIFFED_CHARACTERS = 2**23


def plot(
    path: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    message: int | str | None = None,
    scheme: str | SchemeFunction | None = None,
    kind: str | None = None,
) -> "Figure":
    """Draw a trace, a latency report or a sweep's results, and return the Matplotlib figure.

    `output` names a PNG, SVG or PDF file to write. `message` and `scheme` are for a trace: the
    number of the message, and the function of a custom scheme. `kind` picks a sweep's picture.
    """
    from ejslink.plots.figure import image_format, save

    content = _content_of(path)
    if output is not None:
        _refuse_same_file(output, path)
        image_format(output)
    options = (("--message", message, TRACE), ("--scheme", scheme, TRACE), ("--kind", kind, SWEEP))
    for option, value, meant_for in options:
        if value is not None and content != meant_for:
            name = printable(os.fspath(path))
            raise InputError(f"{option} is only for {meant_for}. Leave it out for {name}.")
    figure = _draw(content, path, message, scheme, kind)
    if output is not None:
        save(figure, output)
    return figure


def _draw(
    content: str,
    path: str | os.PathLike[str],
    number: int | str | None,
    scheme: str | SchemeFunction | None,
    kind: str | None,
) -> "Figure":
    if content == TRACE:
        from ejslink.plots import message

        chosen = None if number is None else integer("--message", number, 0, MAX_COUNT)
        return message.draw(path, chosen, scheme)
    if content == LATENCY:
        from ejslink.plots import latency

        return latency.draw(path)
    from ejslink.plots import sweep

    return sweep.draw(path, "rate" if kind is None else kind)


def _content_of(path: str | os.PathLike[str]) -> str:
    with open_text(path) as file:
        start = file.read(SNIFFED_CHARACTERS).lstrip()
    if not start:
        raise InputError(f"{printable(os.fspath(path))} is empty, so there is nothing to draw.")
    if not start.startswith("{"):
        return SWEEP
    return TRACE if MARK.search(start) else LATENCY


def _refuse_same_file(output: str | os.PathLike[str], path: str | os.PathLike[str]) -> None:
    try:
        same = os.path.samefile(*map(os.path.expanduser, (output, path)))  # noqa: PTH121
    except (OSError, ValueError):
        return
    if same:
        name = printable(os.fspath(output))
        raise InputError(f"--output {name} is the file to be plotted. Choose another name.")
