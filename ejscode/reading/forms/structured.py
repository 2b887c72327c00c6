"""Read JSON, and the Python containers that may carry labels: dictionaries and data frames."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ejscode.reading.guessing import labels
from ejscode.reading.guessing.lines import from_lines
from ejscode.reading.sheet import MAX_LINES, Hints, Sheet, as_text, from_array, from_cells
from ejscode.support.errors import InputError
from ejscode.support.textfile import printable

_MAX_DEPTH = 4
_MAX_PYTHON_TEXT = 2**22
_ESCAPES = {ord(mark): f"\\u{ord(mark):04x}" for mark in "\"'\\,:(){}[]"}
# What turns a printed Python dictionary into JSON, so that nothing is evaluated.
_FROM_PYTHON = (
    # Marks within strings are escaped first, so that no later pattern matches them.
    (r"""(['"])((?:(?!\1)[^\\\n]|\\.)*+)\1""", lambda string: f'"{string[2].translate(_ESCAPES)}"'),
    (r"\A\s*+\w++ *+= *+", ""),
    (r"(?:Counter\(|defaultdict\([^{]{0,80})(?=\{)|(?<=\})\)|,(?=\s*+[\]}])", ""),
    (r"np\.\w{1,9}\(([^()]{1,80})\)", r"\1"),
    (r"(?<=[{,])\s*+(-?[\d.]++|True|False|\([^()]{1,80}\))(?= *+:)", lambda k: json.dumps(k[1])),
)
_PAIR_KEY = re.compile(r"""\(?["']?([^,"']+?)["']? ?(?:,|->|→) ?["']?([^,"']+?)["']?\)?""")
# The keys under which the labels of a matrix stand beside it, as in pandas' "split" form.
_ROW_KEYS, _COLUMN_KEYS = ("index", "inputs", "rows"), ("columns", "outputs")


def read_json(text: str, hints: Hints) -> Sheet | None:
    """The table in JSON, JSON Lines or a printed dictionary, or None for any other text."""
    if not re.match(r"\s*+(?:\w++ *+= *+)?(?:Counter\(|defaultdict\(|[\[{])", text):
        return None
    if re.match(r"\s*+\{.*+(?<=\})\n\{", text):
        text = "[" + text.replace("}\n{", "},{") + "]"
    content = _parsed(text)
    if content is None and ":" in text and len(text) <= _MAX_PYTHON_TEXT:
        for pattern, replacement in _FROM_PYTHON:
            text = re.sub(pattern, replacement, text)
        content = _parsed(text)
    return None if content is None else read_object(content, hints)


def _parsed(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats, parse_int=_integer)
    except (json.JSONDecodeError, RecursionError):
        return None


def _integer(digits: str) -> float:
    """Python refuses to make an int of a very long run of digits, but makes a float."""
    return int(digits) if len(digits) < 20 else float(digits)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = dict(pairs)
    if len(content) < len(pairs):
        raise InputError("a JSON object has the same key twice. Keep one.")
    return content


def read_object(content: Any, hints: Hints) -> Sheet:
    """The table in lists, an array, a data frame, a series or a dictionary."""
    if hasattr(content, "to_numpy") and hasattr(content, "columns"):
        return _read_frame(content, hints)
    if hasattr(content, "to_numpy") and hasattr(content, "index"):
        hints.check_size(content.shape)
        titles = [as_text(name) for name in getattr(content.index, "names", ())]
        return _read_keyed(list(content.index), content.to_numpy().tolist(), hints, titles)
    if isinstance(content, Mapping):
        return _read_mapping(content, hints)
    if isinstance(content, np.ndarray) and content.dtype.kind in "OU" and content.ndim:
        hints.check_size(content.shape)
        content = content.tolist()
    if isinstance(content, list | tuple | range):
        hints.check_size([len(content)])
        if _all_are(content, Mapping):
            return _read_records(None, content, hints)
        if hints.vector and not any(np.ndim(each) for each in content[:1] if not _is_list(each)):
            content = content if content and _is_list(content[0]) else [list(content)]
        if _all_are(content, list | tuple):
            hints.check_size((len(content), max(map(len, content))))
            if any(isinstance(cell, str) for row in content for cell in row):
                cells = ([as_text("nan" if c is None else c) for c in row] for row in content)
                return from_lines(enumerate(cells, start=1), hints)
    elif hints.vector and getattr(content, "ndim", None) == 1:
        content = content[None]
    return from_array(content, hints)


def _is_list(content: Any) -> bool:
    return isinstance(content, list | tuple)


def _all_are(content: Sequence[Any], kind: Any) -> bool:
    return bool(content) and all(isinstance(item, kind) for item in content)


def _read_mapping(content: Mapping[Any, Any], hints: Hints, depth: int = _MAX_DEPTH) -> Sheet:
    hints.check_size([len(content)])
    keys, rows = list(content), list(content.values())
    candidates = list(_arrays(content, hints, depth))
    if candidates:
        array, beside = hints.only(candidates, "key")
        return _with_labels(read_object(array, hints), beside, hints)
    if len(rows) > 1 and (_all_are(rows, Mapping) or _all_are(rows, list | tuple)):
        side = "outputs" if hints.transpose else "inputs"
        sheet = _read_records(keys, rows, hints)
        if hints.vector or labels.rank(labels.shared_words(sheet.column(0))):
            return sheet
        return replace(sheet, notes=(*sheet.notes, f"The outer keys were taken as the {side}."))
    records = [(k, row) for k, row in content.items() if _is_list(row) and _all_are(row, Mapping)]
    nested = [row for row in rows if isinstance(row, Mapping)]
    if len(nested) == 1 and not records and depth:
        return _read_mapping(nested[0], hints, depth - 1)
    if records or not (hints.vector or _split_keys(keys)):
        return _read_records(None, hints.only(records, "key"), hints)
    return _read_keyed(keys, rows, hints, [])


def _arrays(content: Mapping[Any, Any], hints: Hints, depth: int) -> Iterator[tuple[str, Any]]:
    """Each array that could be the one sought, by its key, with the dictionary that holds it."""
    for key, value in content.items():
        if isinstance(value, Mapping) and depth:
            yield from _arrays(value, hints, depth - 1)
        elif _is_list(value) and value:
            is_flat = isinstance(value[0], int | float) and key not in _ROW_KEYS + _COLUMN_KEYS
            if _is_list(value[0]) or (hints.vector and is_flat and len(value) > 1):
                yield str(key), (value, content)
        elif getattr(value, "ndim", 0) == 2 or (hints.vector and getattr(value, "ndim", 0) == 1):
            yield str(key), (value, content)


def _with_labels(sheet: Sheet, beside: Mapping[Any, Any], hints: Hints) -> Sheet:
    found = [
        [beside[key] for key in (*keys, "labels", "classes") if _is_list(beside.get(key))]
        for keys in (_ROW_KEYS, _COLUMN_KEYS)
    ]
    rows, columns = (
        next((each for each in lists if len(each) == size), None)
        for lists, size in zip(found, sheet.values.shape, strict=True)
    )
    if not (sheet.is_array and columns) or sheet.headings or hints.vector:
        return sheet
    return _labelled(rows, columns, sheet.values.tolist(), hints)


def _split_keys(keys: list[Any]) -> list[Sequence[Any]]:
    """The two parts of each key, if all are pairs such as (0, 1) or "0->1"."""
    if _all_are(keys, tuple):
        return list(keys)
    pairs = [_PAIR_KEY.fullmatch(str(key)[:200]) for key in keys[:MAX_LINES]]
    return [pair.groups() for pair in pairs if pair] if all(pairs) else []


def _read_keyed(keys: list[Any], values: list[Any], hints: Hints, titles: list[str]) -> Sheet:
    """One number for each key: a weight, or the count of a pair."""
    pairs = [] if hints.vector else _split_keys(keys)
    if not pairs:
        return _labelled(keys, ["weight"], [[value] for value in values], hints)
    rows = [[*pair, value] for pair, value in zip(pairs, values, strict=True)]
    sides = titles if labels.sides(titles) else ["from", "to"]
    return _labelled(None, [*sides, "n"], rows, hints)


def _read_records(names: list[Any] | None, records: Sequence[Any], hints: Hints) -> Sheet:
    """Rows that are lists, or dictionaries from output to entry."""
    if not isinstance(records[0], Mapping):
        return _labelled(names, [], records, hints)
    keys = list(dict.fromkeys(key for record in records for key in record))
    hints.check_size((len(records), len(keys)))
    is_sparse = any(len(record) < len(keys) for record in records)
    if is_sparse and labels.sides(list(map(str, keys))):
        raise InputError("some records of the log lack a key. Give all the same keys.")
    if is_sparse:
        by_label = {as_text(key): key for key in keys}
        keys = [by_label[each] for each in labels.in_order(by_label, [*map(as_text, names or ())])]
    sheet = _labelled(names, keys, [[each.get(key, 0) for key in keys] for each in records], hints)
    return replace(sheet, notes=("A missing key was taken as zero.",) * is_sparse)


def _read_frame(frame: Any, hints: Hints) -> Sheet:
    hints.check_size(frame.shape)
    names, index = list(frame.columns), getattr(frame, "index", None)
    # read_csv makes a header of the first row unless it is told not to.
    eaten = all(isinstance(name, str) and re.match(r"[\d.]+($|e)", name) for name in names)
    first = [] if index is None else list(map(str, index[:2048]))
    is_paired = labels.are_among(first, list(map(str, names)))
    if names and eaten and not (labels.are_numbered(names) or hints.header or is_paired):
        raise InputError(
            f"the column names ({printable(', '.join(names), 30)}) look like a row of numbers. "
            "Read the file with header=None"
            + ("." if hints.vector else ", or add --header if they are names.")
        )
    sheet = _labelled(index, names, frame.to_numpy().tolist(), hints)
    down, across = (as_text(getattr(axis, "name", None)) for axis in (index, frame.columns))
    return replace(sheet, down=down, across=across)


def _labelled(names: Any, headings: Sequence[Any], rows: Sequence[Any], hints: Hints) -> Sheet:
    """The sheet of rows that came with their headings, and perhaps with names of their own."""
    hints.check_size((len(rows), max(map(len, rows), default=0)))
    cells = [[as_text("nan" if cell is None else cell) for cell in row] for row in rows]
    headings = list(map(_as_label, headings))
    if names is None:
        return from_cells(cells, headings, hints)
    cells = [[_as_label(name), *row] for name, row in zip(names, cells, strict=True)]
    return replace(from_cells(cells, headings and ["", *headings], hints), is_indexed=True)


def _as_label(name: Any) -> str:
    return " ".join(map(as_text, name)) if isinstance(name, tuple) else as_text(name)
