"""Read a recorded error pattern: a sequence in which 1 marks a flipped or an erased symbol."""

import os
import re
from contextlib import suppress
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ejscode.reading import find_list
from ejscode.reading.forms.binary import NPY, load_npy, read_binary
from ejscode.reading.forms.text import read_text
from ejscode.reading.sheet import LIST, Sheet
from ejscode.support.errors import InputError, blaming
from ejscode.support.textfile import decode_text, printable, read_bytes

Pattern = tuple[NDArray[np.uint8], tuple[str, ...]]  # the bits, and notes on what was assumed

MAX_PATTERN_BYTES = 2**26
# A file's layout shows in this many characters.
SAMPLE = 2**16
# A position has at most this many digits. With more columns than this, lines are taken as wrapped.
POSITION_DIGITS, TABLE_COLUMNS = 9, 3
# Single bytes look like wider words if all their errors are aligned. This many are not by chance.
ALIGNED_ERRORS = 8
WANTED = "Give one 0 or 1 for each symbol, with 1 for an error"
PACKED = "For packed bits, eight a byte, put packed: or packed-lsb: before the file's name."
# The type of a binary word for each symbol, widest first, and its values for right and for wrong.
WORDS = [(kind, 0, 1) for kind in ("f8", "u8", "f4", "u4", "u2", "u1")]
# ITU-T G.192 has a pair of words for bits and a pair for frames. Its byte form has their low bytes.
WORDS += [("u2", 0x7F, 0x81), ("u1", 0x7F, 0x81), ("u2", 0x6B21, 0x6B20), ("u1", 0x21, 0x20)]

SEPARATORS = " \t\n\xa0,;[]\"'"
# A spreadsheet's #N/A or #DIV/0! is no comment, and a word for a missing value is no title.
MISSING = r"(?:nan?|n/a|null|none|inf|infinity)\b"
COMMENT = re.compile(r"(#(?!N/A|[A-Z/0]+[!?])|//|(?<!\S)%).*|\A\"?sep=.\"?$", re.MULTILINE)
TRUTH = re.compile(r"\b(?:(true)|false)\b", re.IGNORECASE)
TITLE = re.compile(rf"(?:[\s,;]|\"(?!\"$))*+((?!{MISSING})[^\W\d].*)", re.I | re.MULTILINE)
THREE_BITS = re.compile(r"(?:[01](?:\.0*)?[ \t,;]*){3}")
# What NumPy's `savetxt` and spreadsheets append to a whole number.
DECIMALS = re.compile(r"(?<=(?<![\d.])[01])(\.0*(e[+-]0+)?|e[+-]0+)(?![\d.])", re.IGNORECASE)
STRAY = re.compile(f"[^01{re.escape(SEPARATORS)}]")
EMPTY_CELL = re.compile(r"[01]\"? *[,;][ \"]*[,;][,; \"]*[01]|^ *(\" *\"|'') *$", re.MULTILINE)
BITS = re.compile("[01]+")
HEX = re.compile(r"(?:[\s,]*+(?:0x|\\x)?[\da-f]{2})++[\s,]*+", re.IGNORECASE)


def read_pattern(source: str | os.PathLike[str]) -> Pattern:
    """Read a file of 0s and 1s, or with `packed:` or `packed-lsb:` before its name, its bits."""
    path = re.sub("^packed(-lsb)?:", "", name := os.fspath(source))
    data = read_bytes(path, MAX_PATTERN_BYTES // (1 if path == name else 8))
    with blaming(printable(path)):
        is_lowest_first = name.startswith("packed-lsb:")
        pattern = _from_content(data) if path == name else _unpacked(data, is_lowest_first)
        if len(pattern[0]) == 0:
            raise InputError(f"it holds no error pattern. {WANTED}.")
    return pattern


def _from_content(data: bytes) -> Pattern:
    if data.startswith(NPY):
        if (array := load_npy(data)).squeeze().ndim > 1:
            raise InputError(f"it must hold one vector of numbers, not the shape {array.shape}.")
        return _as_bits(array.ravel()), ()
    if pattern := _from_words(data):
        return pattern
    if sheet := read_binary(data, LIST):
        return _from_sheet(sheet)
    try:
        return _from_text(decode_text(data))
    except InputError as error:
        could_be_packed = b"\0" in data or re.search("binary|hex", str(error))
        raise InputError(f"{error} {PACKED}" if could_be_packed else str(error)) from None


def _unpacked(data: bytes, is_lowest_first: bool) -> Pattern:
    if is_hex := HEX.fullmatch(text := data.decode("latin-1")):
        data = bytes.fromhex(re.sub(r"(?i)[0\\]x|[\s,]", "", text))
    packed, notes = np.frombuffer(data, np.uint8), ("The bytes were read as hex.",) * bool(is_hex)
    return np.unpackbits(packed, bitorder="little" if is_lowest_first else "big"), notes


def _from_words(data: bytes) -> Pattern | None:
    """A binary word for each symbol, in either byte order."""
    for (kind, right, wrong), order in product(WORDS if data.strip(b" ") else (), "<>"):
        width = int(kind[1])
        words = np.frombuffer(data, order + kind, len(data) // width)
        errors, name = words == wrong, f"{8 * width}-bit words{' of ITU-T G.192' * (wrong > 1)}"
        if len(data) % width or not (errors | (words == right)).all():
            continue
        if kind[0] == "u" and width > 1 == wrong and errors.any():
            steps = np.diff(np.flatnonzero(errors))
            if len(steps) < ALIGNED_ERRORS - 1 or np.gcd.reduce(steps) > 1 or errors.all():
                raise InputError(f"it may hold {name} or narrower ones. Save it as text. {PACKED}")
        return errors.view(np.uint8), (f"The pattern was read as {name}, one for each symbol.",)
    return None


def _from_text(whole: str) -> Pattern:
    """Read bits and separators below any titles directly, and leave other text to the guesser."""
    text = TRUTH.sub(lambda word: "1" if word[1] else "0", COMMENT.sub("", whole))
    heading, start = _titles(text)
    skipped, body = text.count("\n", 0, start), DECIMALS.sub("", text[start:])
    if found := STRAY.search(body) or EMPTY_CELL.search(body) or _gap_at_an_edge(body):
        # The guesser would take a run of bits, such as 0001, for one number.
        if found.re is STRAY and not re.search(r"(?m)\b[01]{2,}\W*?$", text[:SAMPLE]):
            with suppress(InputError):
                return _from_sheet(read_text(text, LIST))
        line = skipped + body.count("\n", 0, found.start()) + 1
        what = repr(found[0]) if found.re is STRAY else "an empty cell"
        as_hex = " It may be hex." * bool(HEX.fullmatch(text))
        raise InputError(f"line {line} has {what}. {WANTED}, and no positions.{as_hex}")
    _refuse_other_layouts(body[:SAMPLE], heading)
    digits = body.translate(dict.fromkeys(map(ord, SEPARATORS)))
    notes = [f"The pattern was taken to begin below '{printable(heading, 30)}'."] * bool(heading)
    # A spreadsheet saves a missing value of one column as an empty line.
    is_a_column = not re.search(r"[01][^\n]*[01]", body[:SAMPLE])
    if is_a_column and re.search(r"[01]\n[01]", body) and re.search(r"[01]\n\s*\n[01]", whole):
        notes.append("Warning: empty lines were passed over. They may be missing values.")
    return np.frombuffer(digits.encode(), np.uint8) - np.uint8(ord("0")), tuple(notes)


def _gap_at_an_edge(body: str) -> re.Match[str] | None:
    """An empty first or last cell, where other rows have a bit. The last row may be short."""
    if "," not in body:  # Most patterns have none, and can be 64 MiB long.
        return None
    for filled, empty in ((r"^[01],", r"^,+[01]"), (r",[01]\n(?=,*[01])", r"[01],+\n(?=,*[01])")):
        if re.search(filled, body, re.MULTILINE) and (gap := re.search(empty, body, re.MULTILINE)):
            return gap
    return None


def _from_sheet(sheet: Sheet) -> Pattern:
    values, notes, index = find_list(sheet)
    if (index is not None and (np.diff(index) != 1).any()) or not (values != 1).any():
        raise InputError(f"it lists only some of the symbols. {WANTED}, and no positions.")
    return _as_bits(values), notes


def _as_bits(values: NDArray[np.float64]) -> NDArray[np.uint8]:
    if (other := (values != 0) & (values != 1)).any():
        raise InputError(f"it holds {values[other][0]:g}. {WANTED}, and no positions.")
    return values.astype(np.uint8)


def _titles(text: str) -> tuple[str, int]:
    """The last title line at the top, and where the titles end. A line with bits is no title."""
    heading, end = "", 0
    while (found := TITLE.match(text, end, SAMPLE)) and not THREE_BITS.search(found[1]):
        heading, end = found[1], found.end()
    # Lines of words with no bits below them may be rows with labels.
    return (heading, end) if BITS.search(text, end) else ("", 0)


def _refuse_other_layouts(text: str, heading: str) -> None:
    """Refuse what happens to have only the digits 0 and 1, but is not one sequence of bits."""
    groups = BITS.findall(text)
    longer = [group for group in groups if len(group) > 1]
    could_be_numbers = all(group[0] == "1" and len(group) <= POSITION_DIGITS for group in longer)
    if len(groups) > 1 and longer and could_be_numbers:
        raise InputError(f"{longer[0]} could be a position or a count. {WANTED}, all set apart.")
    if len(groups) >= 16 and set(groups) == {"00", "01"}:
        raise InputError(f"00 and 01 may be bytes in hex, or two bits each. {WANTED}, set apart.")
    if re.search(r"\][\s,;]*\[", text) or _is_table(text, heading):
        raise InputError(f"it is a table, whose columns could mean several things. {WANTED}.")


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
