"""`ejslink.plot`: telling what it was given from the content, and drawing that."""

import csv
import io
import json
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ejscode.coding.custom import SchemeFunction
from ejscode.settings import record
from ejscode.support.errors import InputError, blaming
from ejscode.support.json_files import open_text
from ejscode.support.limits import MAX_COUNT
from ejscode.support.textfile import printable, read_text
from ejscode.support.units import integer
from ejscode.traces.reader import MARK
from ejslink.api.keywords import FilePath, public
from ejslink.experiments import packet_log
from ejslink.reports import latency as latency_format
from ejslink.reports.results import Result
from ejslink.sweeps.measured import Measured

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ejslink.api.stepping import Decoder

Rows = Iterable[Mapping[str, Any]]
# Enough to get past the largest matrix, if a tool has sorted a trace's keys.
SNIFFED_CHARACTERS = 2**23
MAX_BYTES = 2**28


@public()
def plot(
    path: "FilePath | Result | Decoder | Rows | Mapping[str, Any]",
    output: FilePath | None = None,
    *,
    message: int | str | None = None,
    scheme: str | SchemeFunction | None = None,
    kind: str | None = None,
) -> "Figure":
    """Draw what ejslink gave or wrote, and return the Matplotlib figure.

    `path` is the file of a trace, a latency report, a packet log or a sweep. Or it is a `Result`, a
    `Decoder`, or rows of `sweep` as a list or a pandas table. `output` names a PNG, SVG or PDF file
    to write. `message` and `scheme` are for a trace: the number of the message, and the function
    of a scheme of your own. `kind` picks a sweep's picture.
    """
    from ejslink.plots.figure import image_format, save

    if output is not None:
        if not isinstance(output, str | os.PathLike):
            raise InputError(f"--output must be the name of a file, not {type(output).__name__}.")
        if isinstance(path, str | os.PathLike):
            _refuse_same_file(output, path)
        image_format(output)
    if isinstance(path, str | os.PathLike):
        figure = _draw_file(path, message, scheme, kind)
    else:
        _only_for("a trace", "a result or rows", message=message, scheme=scheme)
        figure = _draw_values(path, kind)
    if output is not None:
        save(figure, output)
    return figure


def _only_for(content: str, name: str, **options: object) -> None:
    for option, value in options.items():
        if value is not None:
            raise InputError(f"--{option} is only for {content}. Leave it out for {name}.")


def _draw_file(
    path: FilePath, number: int | str | None, scheme: str | SchemeFunction | None, kind: str | None
) -> "Figure":
    name = printable(os.fspath(path))
    with open_text(path) as file:
        start = file.read(SNIFFED_CHARACTERS).lstrip()
    if not start:
        raise InputError(f"{name} is empty, so there is nothing to draw.")
    if start.startswith("{") and MARK.search(start):
        from ejslink.plots import message

        _only_for("a sweep's results", name, kind=kind)
        chosen = None if number is None else integer("--message", number, 0, MAX_COUNT)
        return message.draw(path, chosen, scheme)
    _only_for("a trace", name, message=number, scheme=scheme)
    if start.startswith("{") and f'"{packet_log.FORMAT}"' in start.partition("}\n")[0]:
        from ejslink.plots import packets

        _only_for("a sweep's results", name, kind=kind)
        return packets.draw(path)
    is_json = start.startswith(("{", "["))
    if is_json or "mean_length" in start.partition("\n")[0].lower():
        text = read_text(path, MAX_BYTES)
        with blaming(name):
            return _draw_values(_parse_json(text) if is_json else _parse_csv(text), kind)
    from ejslink.plots import sweep
    from ejslink.sweeps.report import measured
    from ejslink.sweeps.results_file import read_results

    return sweep.draw([measured(*each) for each in read_results(path)], kind)


def _parse_json(text: str) -> Any:
    """One value, or a row on each line."""
    with suppress(ValueError, RecursionError):
        return json.loads(text)
    with suppress(ValueError, RecursionError):
        return [json.loads(line) for line in text.split("\n") if line.strip()]
    raise InputError("its JSON is damaged or cut short. Save it again.")


def _parse_csv(text: str) -> Rows:
    separator = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    stream = io.StringIO(text.lstrip("\n"))
    try:
        lines = csv.reader(stream, delimiter=separator, skipinitialspace=True)
        keys, *rows = ([cell.strip() for cell in line] for line in lines)
        return [dict(zip(map(str.lower, keys), row, strict=False)) for row in rows if any(row)]
    except csv.Error as error:
        raise InputError(f"its rows cannot be read: {error}. Save them as JSON.") from None


def _draw_values(given: Any, kind: str | None) -> "Figure":
    """Draw a decoder, a result, a report as JSON, or rows."""
    from ejslink.plots import latency, posterior, sweep

    if hasattr(given, "leaders") and hasattr(given, "observe"):  # Importing `Decoder` loads numba.
        _only_for("a sweep's results", "a Decoder", kind=kind)
        return posterior.draw(given)
    given = _plain(given)
    if not isinstance(given, Mapping):
        return sweep.draw(_points(given), kind)
    if given.get("format") == latency_format.FORMAT and kind != "lengths":
        _only_for("a sweep's results", "a latency report", kind=kind)
        return latency.draw(dict(given))
    if "points" in given:
        return sweep.draw(_points(given["points"]), kind)
    if "mean_length" not in given:
        raise InputError(
            "this is not a trace or a latency report, nor the results of a run or a sweep. Plot "
            "what `simulate --trace`, `latency --output` or `sweep --output` writes."
        )
    if isinstance(given["mean_length"], Mapping | list):
        return sweep.draw(_points(_from_columns(given)), kind)
    if given["mean_length"] is None:
        raise InputError("no message had ended, so there is nothing to draw.")
    return sweep.draw([Measured.of(given)], "lengths" if kind is None else kind)


def _plain(given: Any) -> Any:
    """A `Result`, or a pandas table or row, as plain values."""
    if isinstance(given, Result):
        # A result from an old pickle has its lengths only in its records.
        lengths = given.lengths or Counter(each["length"] for each in given.records or [])
        return {**vars(given), "lengths": lengths}
    if hasattr(given, "columns") and hasattr(given, "reset_index"):
        is_indexed = any(name not in (None, *given.columns) for name in given.index.names)
        return given.reset_index(drop=not is_indexed).to_dict("records")
    return given.to_dict() if hasattr(given, "to_dict") else given


def _from_columns(table: Mapping[str, Any]) -> Rows:
    """The rows of a table that is stored by column, as pandas writes JSON unless told otherwise."""
    rows: dict[object, dict[str, Any]] = {}
    for key, column in table.items():
        if isinstance(column, Mapping | list):
            cells = column.items() if isinstance(column, Mapping) else enumerate(column)
            for index, value in cells:
                rows.setdefault(index, {})[key] = value
    return rows.values()


def _points(rows: Any) -> list[Measured]:
    if not isinstance(rows, Iterable) or isinstance(rows, str | bytes):
        kinds = "a file, a Decoder, a Result or the rows of a sweep"
        raise InputError(f"plot takes {kinds}, not {type(rows).__name__}.")
    points = []
    for number, row in enumerate(map(_plain, rows), 1):
        if not isinstance(row, Mapping):
            raise InputError(f"row {number} must be a row of a sweep, not {type(row).__name__}.")
        if "latency_s" in row:
            raise InputError("this packet log has lost its first line, which names its format.")
        with blaming(f"row {number}"):
            points.append(Measured.of(row))
    if not points:
        raise InputError("there are no rows, so there is nothing to draw.")
    return points


def _refuse_same_file(output: FilePath, path: FilePath) -> None:
    try:
        same = record.path("--output", output).samefile(record.path("path", path))
    except (OSError, ValueError):
        return
    if same:
        name = printable(os.fspath(output))
        raise InputError(f"--output {name} is the file to be plotted. Choose another name.")
