"""Numbers as people write them."""

import math
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from ejscode.channels.matrix import is_stochastic, is_whole
from ejscode.support.arrays import Floats
from ejscode.support.errors import InputError

_UNSIGNED = r"(?:\d{1,400}(?:[.,]\d{0,400})?|[.,]\d{1,400})(?:[eEdD][-+]?\d{1,4})?"
_NUMBER = re.compile(rf"([-+]?{_UNSIGNED})(?: ?/ ?({_UNSIGNED})| ?(%))?", re.ASCII)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3}){0,6}", re.ASCII)
# These stand where a number should be, so they must not pass for labels.
SPREADSHEET_ERROR = r"#(?:N/A|NV|[A-Z/0]+[!?]|#+(?=[,;\t]|$))"
_MISSING = re.compile(rf"(?i:[-+]?nan|n/?a|<na>|null)|None|{SPREADSHEET_ERROR}")
_INFINITE = re.compile(r"[-+]?(?:inf|infinity|∞)", re.IGNORECASE)
_TYPOGRAPHY = str.maketrans("−–⁄’‘“”", "--/''\"\"")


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


def with_thousands(cells: Sequence[Sequence[str]], values: Floats) -> Floats:
    """Read 1,400 or 1.400 as a count where all else is whole and decimals make no channel."""
    flat = [cell for row in cells for cell in row]
    if all(map(str.isdigit, flat)):
        return values
    if not all(cell.isdigit() or _GROUPED.fullmatch(cell) for cell in flat):
        return values
    if any(is_stochastic(part) for part in (values, values.T, values[:, 1:])):
        return values
    return np.array([[_ungrouped(cell) for cell in row] for row in cells])


def check_counts(cells: Sequence[Sequence[str]], values: Floats) -> None:
    """Any whole numbers make a channel, so catch those that came from something else."""
    if not is_whole(values) or values.max(initial=0) <= 1:
        return
    flat = [cell for row in cells for cell in row]
    if any(cell.endswith("%") for cell in flat):
        raise InputError("the entries mix percentages with counts, or pass 100%. Correct them.")
    if not all(map(str.isdigit, flat)):
        return
    split = any(len(cell) > 2 and cell[0] == "0" for cell in flat)
    if not split and values.shape[1] % 2 == 0 and values.shape[1] > 2:
        pairs = [zip(row[::2], row[1::2], strict=True) for row in cells]
        joined = np.array([[float(f"{whole}.{part}") for whole, part in row] for row in pairs])
        split = is_stochastic(joined) or is_stochastic(joined.T)
    if split:
        raise InputError(
            "commas seem to stand both between numbers and inside them. "
            "Write the numbers with decimal points and without thousands marks or leading zeros."
        )


def _standard(text: str) -> str:
    return text.replace(",", ".").replace("D", "e").replace("d", "e")


def _ungrouped(cell: str) -> float:
    return float(re.sub(r"\D", "", cell))
