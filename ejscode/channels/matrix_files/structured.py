"""Read JSON, and the Python containers that may carry labels: dictionaries and data frames."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from ejscode.channels.matrix import as_array
from ejscode.channels.matrix_files.cells import number
from ejscode.channels.matrix_files.found import (
    MAX_CELLS,
    MAX_SIDE,
    Found,
    Hints,
    only,
    too_large,
    unlabelled,
)
from ejscode.channels.matrix_files.labels import are_labels
from ejscode.channels.matrix_files.table import read_table, table_lines
from ejscode.support.errors import InputError
from ejscode.support.textfile import printable

_MAX_DEPTH = 4


def read_json(text: str, hints: Hints) -> Found | None:
    """Return the matrix in a JSON text, or None if the text is not JSON."""
    if not re.match(r"\s*+[\[{]", text):
        return None
    if sum(map(text.count, ",[{")) > 2 * MAX_CELLS:
        raise too_large()
    if re.match(r"\s*+\{.*+(?<=\})\n\{", text):
        # JSON Lines has one record on each line.
        text = "[" + text.replace("}\n{", "},{") + "]"
    try:
        content = json.loads(text, object_pairs_hook=_without_repeats, parse_int=_integer)
    except (json.JSONDecodeError, RecursionError):
        return None
    return read_object(content, hints)


def read_object(content: Any, hints: Hints) -> Found:
    """Return the matrix in lists, an array, a data frame or a dictionary."""
    if hasattr(content, "columns") and hasattr(content, "to_numpy"):
        return _read_frame(content, hints)
    if isinstance(content, Mapping):
        matrices = list(_matrices(content, _MAX_DEPTH))
        content = only(matrices, "key") if matrices or not _is_keyed_table(content) else content
    if isinstance(content, Mapping):
        found = _read_records(list(content.values()), hints._replace(header=None))
        side = "outputs" if hints.transpose else "inputs"
        return found.noting(f"The outer keys were taken as the {side}.")
    if _is_list_of(content, Mapping):
        return _read_records(content, hints)
    if _is_list_of(content, list | tuple) and any(map(_has_text, content)):
        return read_table(table_lines(enumerate(map(_cells, content), start=1)), hints)
    return unlabelled(Found(as_array(content)), hints)


def _integer(digits: str) -> float:
    return int(digits) if len(digits) < 20 else float(digits)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = dict(pairs)
    if len(content) < len(pairs):
        raise InputError("a JSON object has the same key twice. Keep one.")
    return content


def _is_list_of(content: Any, kind: Any) -> bool:
    if not isinstance(content, list | tuple) or not 1 < len(content) <= MAX_SIDE:
        return False
    return all(isinstance(item, kind) for item in content)


def _has_text(row: Any) -> bool:
    return any(isinstance(cell, str) for cell in row[:MAX_SIDE])


def _cells(row: Any) -> list[object]:
    if len(row) > MAX_SIDE:
        raise too_large()
    return ["nan" if isinstance(cell, list | tuple | Mapping | None) else cell for cell in row]


def _is_keyed_table(content: Mapping[Any, Any]) -> bool:
    rows = list(content.values())
    return _is_list_of(rows, Mapping) or _is_list_of(rows, list | tuple)


def _matrices(content: Mapping[Any, Any], depth: int) -> Iterator[tuple[str, Any]]:
    for key, value in content.items():
        if isinstance(value, Mapping) and depth:
            yield from _matrices(value, depth - 1)
        elif getattr(value, "ndim", 0) == 2 or (
            isinstance(value, list | tuple) and value and isinstance(value[0], list | tuple)
        ):
            yield str(key), value


def _read_records(records: list[Any], hints: Hints) -> Found:
    """Rows that are lists, or dictionaries from output to entry."""
    if not isinstance(records[0], Mapping):
        return read_object(records, hints)
    keys = list(records[0])
    for row, record in enumerate(records, start=1):
        if odd := record.keys() ^ keys:
            key = printable(min(map(str, odd)), 30)
            raise InputError(f"only one of rows 1 and {row} has '{key}'. Give all the same keys.")
    return _read_headed(keys, [[record[key] for key in keys] for record in records], hints)


def _read_frame(frame: Any, hints: Hints) -> Found:
    if max(frame.shape) > MAX_SIDE or frame.shape[0] * frame.shape[1] > MAX_CELLS:
        raise too_large()
    names, rows = list(frame.columns), frame.to_numpy().tolist()
    # read_csv makes a header of the first row unless it is told not to.
    eaten = all(isinstance(name, str) and re.match(r"[\d.]+($|e)", name) for name in names)
    if eaten and not are_labels(names) and not hints.header:
        raise InputError(
            f"the column names ({printable(', '.join(names), 30)}) look like a row of the matrix. "
            "Read the file with header=None, or add --header if they are names."
        )
    # A frame has an index of its own, so a column with no name is no label.
    if not any(isinstance(name, str) for name in names):
        hints = hints._replace(header=False)
    # pandas keeps the name of a row of totals in the index.
    index = [f"{name}:" for name in getattr(frame, "index", range(len(rows)))]
    return _read_headed(
        ["", *names], [[i, *row] for i, row in zip(index, rows, strict=True)], hints
    )


def _read_headed(names: list[Any], rows: list[list[Any]], hints: Hints) -> Found:
    """Read a table whose header is beyond doubt."""
    header = [re.sub(r"^Unnamed: \d+$", "", str(name)).replace(" ", "_") for name in names]
    header = [name if number(name) is None else f"y{name}" for name in header]
    lines = table_lines(enumerate(map(_cells, [header, *rows])))
    return read_table(lines, hints._replace(header=False if hints.header is False else None))
