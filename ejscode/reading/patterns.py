"""Reading a recorded error pattern: a sequence in which 1 marks a flipped symbol."""

import io
import os
import re
import tokenize

import numpy as np
from numpy.typing import NDArray

from ejscode.support.errors import InputError, blaming
from ejscode.support.textfile import decode_text, printable, read_bytes

MAX_PATTERN_BYTES = 2**26
# A file's layout shows in this many characters.
SAMPLE = 2**16
# A longer run of digits is not a position, and a wider table is a sequence in wrapped lines.
POSITION_DIGITS, TABLE_COLUMNS = 9, 3
WANTED = "Give one 0 or 1 for each symbol, with 1 for an error"

SEPARATORS = " \t\n\xa0,;[]\"'"
# A spreadsheet's #N/A or #DIV/0! is no comment, and a word for a missing value is no title.
MISSING = r"(?:nan?|n/a|null|none|inf|infinity)\b"
COMMENT = re.compile(r"(#(?!N/A|[A-Z/0]+[!?])|//|(?<!\S)%).*|\A\"?sep=.\"?$", re.MULTILINE)
TRUTH = re.compile(r"\b(?:(true)|false)\b", re.IGNORECASE)
TITLE = re.compile(rf"[\s,;\"]*((?!{MISSING})[^\W\d].*)", re.IGNORECASE)
THREE_BITS = re.compile(r"(?:[01](?:\.0*)?[ \t,;]*){3}")
# What NumPy's `savetxt` and spreadsheets append to a whole number.
DECIMALS = re.compile(r"(?<=(?<![\d.])[01])(\.0*(e[+-]0+)?|e[+-]0+)(?![\d.])", re.IGNORECASE)
STRAY = re.compile(f"[^01{re.escape(SEPARATORS)}]")
EMPTY_CELL = re.compile(r"[01]\"? *[,;][ \"]*[,;][,; \"]*[01]")
BITS = re.compile("[01]+")


def read_pattern(path: str | os.PathLike[str]) -> NDArray[np.uint8]:
    """Read 0s and 1s from text, with any separators and comments, or from a `.npy` vector."""
    data = read_bytes(path, MAX_PATTERN_BYTES)
    with blaming(printable(os.fspath(path))):
        pattern = _from_npy(data) if data.startswith(b"\x93NUMPY") else _from_text(data)
        if len(pattern) == 0:
            raise InputError(f"it holds no error pattern. {WANTED}.")
    return pattern


def _from_text(data: bytes) -> NDArray[np.uint8]:
    text = TRUTH.sub(lambda word: "1" if word[1] else "0", COMMENT.sub("", decode_text(data)))
    heading, start = _titles(text)
    skipped, text = text.count("\n", 0, start), DECIMALS.sub("", text[start:])
    if found := STRAY.search(text) or EMPTY_CELL.search(text):
        line = skipped + text.count("\n", 0, found.start()) + 1
        what = repr(found[0]) if found.re is STRAY else "an empty cell"
        raise InputError(f"line {line} has {what}. {WANTED}, and no positions or index column.")
    _refuse_other_layouts(text[:SAMPLE], heading)
    digits = text.translate(dict.fromkeys(map(ord, SEPARATORS)))
    return np.frombuffer(digits.encode(), np.uint8) - np.uint8(ord("0"))


def _titles(text: str) -> tuple[str, int]:
    """The last of the lines of words at the top, and where they end. None may hide data."""
    heading, end = "", 0
    while (found := TITLE.match(text, end, SAMPLE)) and not THREE_BITS.search(found[1]):
        heading, end = found[1], found.end()
    return heading, end


def _refuse_other_layouts(text: str, heading: str) -> None:
    """Refuse what happens to have only the digits 0 and 1, but is not one sequence of bits."""
    groups = BITS.findall(text)
    longer = [group for group in groups if len(group) > 1]
    could_be_numbers = all(group[0] == "1" and len(group) <= POSITION_DIGITS for group in longer)
    if len(groups) > 1 and longer and could_be_numbers:
        raise InputError(f"{longer[0]} could be a position or a count. {WANTED}, all set apart.")
    if re.search(r"\][\s,;]*\[", text) or _is_table(text, heading):
        raise InputError(
            f"it is a table, and its columns could mean several things. {WANTED}, "
            "in one row or one column."
        )


def _is_table(text: str, heading: str) -> bool:
    names = {len(re.findall(cell, heading)) for cell in (r"[^,;\t]+", r"\S+")}
    # Rows may also end in semicolons, as MATLAB's do; and "1,0 0,0" may have decimal commas.
    for row_end in (r"\n", r"[\n;]", r"[\s;]"):
        rows = [cells for row in re.split(row_end, text) if (cells := BITS.findall(row))]
        if len(rows) > 1 and len({len(row) for row in rows[:-1]}) == 1:
            width = len(rows[0])
            is_even = len(rows[-1]) == width or len(text) == SAMPLE
            if is_even and width > 1 and (width <= TABLE_COLUMNS or width in names):
                return True
    return False


def _from_npy(data: bytes) -> NDArray[np.uint8]:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, TypeError, EOFError, MemoryError, SyntaxError, tokenize.TokenError):
        raise InputError("it is not a whole .npy file of numbers. Save it again.") from None
    if array.dtype.kind not in "biuf" or array.squeeze().ndim > 1:
        raise InputError(f"it must hold one vector of numbers, not {array.shape} of {array.dtype}.")
    if (other := (array != 0) & (array != 1)).any():
        raise InputError(f"it holds {array[other][0]}. {WANTED}, and no positions.")
    pattern: NDArray[np.uint8] = array.ravel().astype(np.uint8)
    return pattern
