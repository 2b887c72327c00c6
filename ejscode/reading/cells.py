"""Numbers as people write them."""

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ejscode.reading.matrix import are_counts, is_stochastic
from ejscode.support.arrays import Floats
from ejscode.support.errors import InputError
from ejscode.support.textfile import printable

_UNSIGNED = r"(?:\d{1,400}(?:[.,]\d{0,400})?|[.,]\d{1,400})(?:[eEdD][-+]?\d{1,4})?"
_NUMBER = re.compile(rf"([-+]?{_UNSIGNED})(?: ?/ ?({_UNSIGNED})| ?(%))?", re.ASCII)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3}){0,6}", re.ASCII)
# These stand where a number should be, so they must not pass for labels.
SPREADSHEET_ERROR = r"#(?:N/A|NV|[A-Z/0]+[!?]|#+(?=[,;\t]|$))"
_MISSING = re.compile(rf"(?i:[-+]?nan|n/?a|<na>|null)|None|{SPREADSHEET_ERROR}")
_INFINITE = re.compile(r"[-+]?(?:inf|infinity|∞)", re.IGNORECASE)
_DAMAGED = re.compile(r"[-+=~<(]?[.,]?\d|[Ol][.,]\d|\.\.")
_TYPOGRAPHY = str.maketrans("−–⁄’‘“”│", "--/''\"\"|")


def plain(text: str) -> str:
    """Replace what word processors and keyboards of other scripts put into numbers.

    >>> plain("−１ ½")
    '-1 1/2'
    """
    if text.isascii():
        return text
    # Normalising alone would turn 10² into 102, 1½ into 11/2, and a thin space into a gap.
    text = re.sub(r"(?<=\d)(?=[²³¹⁰-⁻¼-¾⅐-⅞])", "^", text)
    text = re.sub(r"(?<=\d)[\u2009\u202f](?=\d{3})", "'", text)
    text = re.sub("[\u200b-\u200f\u2060]", "", text)
    return unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)


def number(cell: str) -> float | None:
    """The value of a cell, or None if it is text.

    >>> [number(cell) for cell in ("0,7", "7/10", "70 %", "7D-1", "1,000,000", "#N/A", "off")]
    [0.7, 0.7, 0.7, 0.7, 1000000.0, nan, None]
    """
    match = _NUMBER.fullmatch(cell)
    if match:
        top, bottom, percent = match.groups()
        if percent:
            return float(Decimal(_standard(top)).scaleb(-2))
        divisor = float(_standard(bottom)) if bottom else 1.0
        return float(_standard(top)) / divisor if divisor else math.nan
    if _GROUPED.fullmatch(cell):
        return _ungrouped(cell)
    if _INFINITE.fullmatch(cell):
        return math.inf
    return math.nan if _MISSING.fullmatch(cell) else None


def numbers(cells: NDArray[Any]) -> Floats:
    """The values of a table's cells, with NaN for text.

    1,400 and 1.400 mean 1400 if all other cells are whole, and as decimals they give no channel.
    """
    values = np.empty(cells.shape)
    # Along the longer side, so that a long list is read in few steps.
    lines, into = (cells, values) if cells.shape[1] > len(cells) else (cells.T, values.T)
    for index, line in enumerate(lines):
        into[index] = _line_of_numbers(line.tolist())
    is_number = ~np.isnan(values)
    written = cells[is_number].tolist()
    is_marked = not "".join(written).isdigit()
    if is_marked and all(cell.isdigit() or _GROUPED.fullmatch(cell) for cell in written):
        block = values[:, is_number.any(axis=0)]
        if not any(map(is_stochastic, (block, block.T, block[:, 1:], block[:, 1:].T))):
            values[is_number] = list(map(_ungrouped, written))
    return values


def amounts(cells: list[str], values: Floats, notes: list[str]) -> Floats:
    """The `values` of a list, once it is settled whether 1,400 or 1.400 is in thousands."""
    distinct = set(cells) if re.search(r"[.,]\d{3}(?!\d)", " ".join(cells)) else set()
    marked = sorted(cell for cell in distinct if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell))
    if not marked:
        return values
    marks, others = {cell[-4] for cell in marked}, distinct - {*marked, "0"}
    decimals = np.array(_line_of_numbers(cells), float)
    largest = max((float(cell) for cell in others if cell.isdecimal()), default=0)
    has_decimals = any(marks & {*cell} and not _GROUPED.fullmatch(cell) for cell in others)
    # If every entry has the mark, both readings give one prior. A sum of 100 means decimals.
    if len(marks) == 1 and (has_decimals or not others or abs(decimals.sum() - 100) < 0.01):
        return decimals
    if len(marks) == 1 and all(cell.isdigit() or _GROUPED.fullmatch(cell) for cell in others):
        # Whoever writes 2.480 for a decimal also writes 95.000 for 95.
        is_grouped = any(cell[-1] == "0" for cell in marked) or not "".join(others).isdigit()
        if is_grouped or (largest >= 100 and (marks == {","} or (values > decimals).any())):
            notes.append(f"The mark in {marked[0]} was taken to group thousands.")
            return np.array(list(map(_ungrouped, cells)))
    if marks != {"."} or largest >= 10:
        raise InputError(f"{marked[0]} may be a decimal, or thousands. Write counts with no marks.")
    notes.append(f"{marked[0]} was taken as a decimal number, not as thousands.")
    return decimals


def _line_of_numbers(cells: list[str]) -> Sequence[float | None]:
    if not "".join(cells).encode(errors="replace").translate(None, b"0123456789.eE+-"):
        with suppress(ValueError):
            return list(map(float, cells))
    values = {cell: number(cell) for cell in set(cells)}
    return list(map(values.__getitem__, cells))


def is_damaged(cell: str) -> bool:
    """Whether text looks like a number with a slip in it, or like a gap in a print."""
    return bool(_DAMAGED.match(cell)) and number(cell) is None


def not_a_number(where: str, cell: str) -> InputError:
    """The refusal of a cell that stands among numbers."""
    if not cell:
        return InputError(f"{where} has an empty cell. Write 0 if that is meant.")
    if cell.startswith(".."):
        return InputError(f"{where} was cut short with '...' when printed. Save all the numbers.")
    return InputError(f"{where} holds '{printable(cell, 30)}', which is not a number.")


def check_counts(cells: Any, values: Floats) -> None:
    """Refuse counts that are really percentages, or decimals that were split at their commas."""
    if not are_counts(values):
        return
    flat = [cell for row in cells for cell in row]
    if "%" in "".join(flat):
        raise InputError("the entries mix percentages with counts, or pass 100%. Correct them.")
    if not all(map(str.isdigit, flat)):
        return
    split = any(len(cell) > 2 and cell[0] == "0" for cell in flat)
    if not split and values.shape[1] % 2 == 0 and values.shape[1] > 2:
        pairs = zip(flat[::2], flat[1::2], strict=True)
        joined = np.array([float(f"{whole}.{part}") for whole, part in pairs])
        joined = joined.reshape(len(values), -1)
        split = is_stochastic(joined) or (len(values) > 1 and is_stochastic(joined.T))
    if split:
        raise InputError("commas seem to stand within numbers too. Write them as 0.5 or 1000.")


def _standard(text: str) -> str:
    return text.replace(",", ".").replace("D", "e").replace("d", "e")


def _ungrouped(cell: str) -> float:
    return float(re.sub(r"\D", "", cell))
