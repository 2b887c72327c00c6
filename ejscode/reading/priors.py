"""Read the weights of the messages: one row or one column, in any form that a matrix may have."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ejscode.reading import Hints, Sheet, read_object, read_pasted, reading
from ejscode.reading.cells import check_counts, not_a_number, number, numbers
from ejscode.reading.guessing import labels
from ejscode.reading.matrix import EXACT, UNREMARKABLE
from ejscode.support.arrays import Floats
from ejscode.support.errors import InputError
from ejscode.support.textfile import exists, printable

MAX_WEIGHTS = 2**20
_HINTS = Hints(vector=True)
_PASTED = re.compile(r"\s*[\[{(]|.*[\n;]|[-+\d.,\s/%eE½-¾]*+$|.*=\s*c?[\[{(]|(np\.)?(array|c)\(")
_WANTED = "Give one weight for each message, in one row or one column"


def read_weights(source: object) -> tuple[Floats, tuple[str, ...]]:
    """Return weights that sum to 1, and notes on whatever was left out or adjusted.

    `source` is a path, pasted text, a list, an array, a dictionary or a pandas Series. Weights
    that were returned pass again unchanged.

    >>> read_weights("50%, 1/4, 0.25, 0")
    (array([0.5 , 0.25, 0.25, 0.  ]), ())
    """
    if not isinstance(source, str | os.PathLike):
        is_listed = isinstance(source, list | tuple | range | Mapping)
        if not (is_listed or len(getattr(source, "shape", ())) in (1, 2)):
            raise InputError(f"a prior must be a list, a vector or a file. {_WANTED}.")
        return _normalised(read_object(source, _HINTS))
    if isinstance(source, str) and not exists(source) and _PASTED.match(source[:4096]):
        return _normalised(read_pasted(source, _HINTS))
    with reading(os.fsdecode(source), _HINTS) as sheet:
        return _normalised(sheet)


def _normalised(sheet: Sheet) -> tuple[Floats, tuple[str, ...]]:
    notes = list(sheet.notes)
    weights = _weights(_with_decimal_commas(_upright(sheet)), notes)
    if not 2 <= len(weights) <= MAX_WEIGHTS:
        raise InputError(f"a prior has from 2 to 2^20 weights, but this has {len(weights):,}.")
    for faults, fault in ((~np.isfinite(weights), "is not finite"), (weights < 0, "is negative")):
        for place in np.flatnonzero(faults)[:1]:
            raise InputError(f"weight {place + 1} {fault}: {weights[place]:g}.")
    if not weights.any():
        raise InputError("all the weights are zero. Give at least one message a positive weight.")
    if weights.max() > 1e300:
        weights = np.ldexp(weights, -64)
    # fsum is exact, so the result does not depend on how a CPU orders additions.
    total = math.fsum(weights.tolist())
    if abs(total - 1) > UNREMARKABLE:
        notes.append(f"The weights were divided by their sum, {total:.8g}.")
    return np.abs(weights / (1.0 if abs(total - 1) <= EXACT else total)), tuple(notes)


def _upright(sheet: Sheet) -> Sheet:
    """Turn one row, with any labels above it, into a column with its labels beside it."""
    height, width = sheet.cells.shape
    if height != 1 and not (height == 2 and _is_a_header(sheet)):
        return sheet
    is_indexed = width > 1 and sheet.headings[:1] == [""] and sheet.values[0, 0] in (0, 1)
    start = int(width > 0 and (is_indexed or sheet.is_text(0)))
    cells, values = sheet.cells[:, start:].T, sheet.values[:, start:].T
    if height == 1 and len(sheet.headings) == width and sheet.heading(start):
        cells = np.column_stack([np.array(sheet.headings[start:], dtype=object), cells.astype(str)])
        return Sheet(cells, np.column_stack([values * np.nan, values]), is_indexed=True)
    return Sheet(cells, values, is_indexed=height == 2)


def _is_a_header(sheet: Sheet) -> bool:
    """Whether the first of two rows numbers the columns, and the first column not the rows."""
    if sheet.headings or sheet.is_array:
        return False
    if not labels.are_numbered(sheet.cells[0, int(sheet.is_text(0)) :].tolist()):
        return False
    if sheet.cells.shape[1] == 2 and sheet.delimiter == "," and sheet.cells[1, 1].isdigit():
        return False
    return sheet.cells.shape[1] > 2 or not labels.are_numbered(sheet.column(0))


def _with_decimal_commas(sheet: Sheet) -> Sheet:
    """Join again what was split at commas, if they were the decimal marks of one column."""
    if sheet.delimiter != "," or sheet.cells.shape[1] != 2 or sheet.headings:
        return sheet
    wholes, parts = sheet.column(0), sheet.column(1)
    if not all(re.fullmatch(r"-?\d+%?", cell) for cell in set(wholes)) or "." in "".join(parts):
        return sheet
    if len(wholes) > 2 and all(parts) and _is_an_index(sheet.values[:, 0]):
        return sheet
    joined = [f"{whole},{part}".rstrip(",") for whole, part in zip(wholes, parts, strict=True)]
    cells = np.array(joined, dtype=object)[:, None]
    values = numbers(cells)
    is_whole = min(abs(values.sum() / total - 1) for total in (1, 100)) < 0.005
    if all(parts) and len(set(wholes)) == len(wholes) and not is_whole:
        raise InputError(
            f"'{printable(joined[0], 30)}' may be one weight with a decimal comma, or a label and "
            "a weight. Write decimal points, or a header such as message,weight."
        )
    return replace(sheet, cells=cells, values=values)


def _is_an_index(values: Floats) -> bool:
    """Whether the values count up from 0 or 1, in any order."""
    return values.min() in (0, 1) and bool((np.diff(np.sort(values)) == 1).all())


def _weights(sheet: Sheet, notes: list[str]) -> Floats:
    height, width = sheet.cells.shape
    if not height or not width:
        return np.zeros(0)
    column = _weight_column(sheet)
    weights = sheet.values[:, column]
    for row in np.flatnonzero(np.isnan(weights)).tolist() if not sheet.is_array else ():
        if number(cell := sheet.cells[row, column]) is None:
            raise not_a_number(sheet.name_row(row), cell)
    if not sheet.is_array:
        _check_spelling(sheet.column(column), weights)
    if column == 0:
        if weights[0] == 0 and sheet.places and not sheet.headings and weights[1:].all():
            notes.append("The 0 at the top was taken as a weight. Delete it if it is a header.")
        return weights
    names = sheet.column(column - 1)
    if height > 2 and labels.TOTAL.fullmatch(names[-1]) and weights[-1] >= weights[:-1].max():
        if not math.isclose(weights[-1], weights[:-1].sum(), rel_tol=0.01):
            raise InputError(f"the weights do not add up to '{printable(names[-1], 30)}'.")
        notes.append("The total was left out.")
        weights, names = weights[:-1], names[:-1]
    if len(set(names)) < len(names) and len(set(names) - {""}) > 1:
        raise InputError("the labels repeat, so there may be several priors. Keep one.")
    index = sheet.values[: len(names), column - 1]
    if _is_an_index(index):
        if (np.diff(index) < 0).any():
            notes.append("The weights were put in the order of their index.")
        return weights[np.argsort(index)]
    if not np.isnan(index).any():
        notes.append("The labels do not count up, so the messages are numbered in their order.")
    return weights


def _weight_column(sheet: Sheet) -> int:
    """The one column of numbers that is no index."""
    width = sheet.cells.shape[1]
    columns = [column for column in range(min(width, 64)) if not sheet.is_text(column)] or [0]
    while len(columns) > 1:
        first, heading = sheet.values[:, columns[0]], sheet.heading(columns[0])
        is_named = bool(sheet.headings) and (not heading or labels.names_the_rows(heading))
        is_index = not sheet.is_array and _is_an_index(
            first[: len(first) - int(np.isnan(first[-1]))]
        )
        if labels.COUNT.fullmatch(heading) or not (is_named or is_index):
            break
        del columns[0]
    named = [column for column in columns if labels.COUNT.fullmatch(sheet.heading(column))]
    block = sheet.values[:, named or columns]
    with np.errstate(all="ignore"):
        shares = block / block.sum(axis=0)
    # Counts often stand beside their own percentages.
    if len(columns) > 1 and not (
        named and np.allclose(shares, shares[:, :1], rtol=0.01, atol=0.006)
    ):
        raise InputError(f"it has {len(sheet.cells)} rows of {len(columns)} numbers. {_WANTED}.")
    return (named or columns)[0]


def _check_spelling(cells: list[str], weights: Floats) -> None:
    """Weights need not sum to anything, so a slip in their spelling would pass unseen."""
    percentages = "".join(cells).count("%")
    if 0 < percentages < np.count_nonzero(weights) and not abs(weights.sum() - 1) < 0.01:
        raise InputError("only some of the weights are percentages. Write all of them alike.")
    if not percentages:
        check_counts([cells], weights[None])
