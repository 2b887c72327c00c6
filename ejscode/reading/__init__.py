"""Users' files, pasted text and Python objects, read by content and never by extension.

`forms` parses each into a `Sheet` of cells. A sheet that needs no guess is read here. The rest
go to `guessing`, which says in notes what it assumed, and refuses where two readings are possible.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ejscode.reading.forms.binary import read_binary
from ejscode.reading.forms.text import read_text
from ejscode.reading.guessing.layout import guess_matrix
from ejscode.reading.guessing.lists import guess_list
from ejscode.reading.matrix import are_counts, is_stochastic
from ejscode.reading.sheet import Found, Hints, Listed, Sheet
from ejscode.support.errors import blaming
from ejscode.support.textfile import decode_text, printable, read_bytes


@contextmanager
def reading(path: str, hints: Hints) -> Iterator[Sheet]:
    """The sheet in a file. A refusal of it, here or in the `with` block, names the file."""
    data = read_bytes(path, hints.max_bytes)
    with blaming(printable(path)):
        yield read_binary(data, hints) or read_text(decode_text(data), hints)


def read_pasted(text: str, hints: Hints) -> Sheet:
    return read_text(decode_text(text.encode(errors="replace")), hints)


@np.errstate(all="ignore")
def find_matrix(sheet: Sheet, hints: Hints) -> Found:
    """The entries of the transition matrix in `sheet`, with their labels."""
    if (strict := _strict_matrix(sheet, hints)) is None:
        return guess_matrix(sheet, hints)
    # Probabilities prove a reading by their sums. But any whole numbers pass for counts, and may
    # hide labels or totals, so a strict reading of those stands only if the guesser agrees.
    rows = strict.values.T if hints.transpose else strict.values
    if is_stochastic(rows) and not are_counts(rows):
        return strict
    guessed = guess_matrix(sheet, hints)
    is_turned = guessed.transpose != hints.transpose or guessed.is_oriented
    return strict if not is_turned and np.array_equal(strict.values, guessed.values) else guessed


def _strict_matrix(sheet: Sheet, hints: Hints) -> Found | None:
    """A rectangle of numbers, or a square with the same labels above it and beside it."""
    values, names = sheet.values, None
    if sheet.headings:
        values, names = values[:, 1:], sheet.column(0)
        if list(sheet.headings) != ["", *names] or len(set(names) - {""}) < len(names):
            return None
    has_text = not sheet.is_array and np.isnan(values).any()
    if has_text or hints.columns or sheet.down or sheet.across or (sheet.is_indexed and not names):
        return None
    is_numbered = names is not None and not sheet.is_text(0)
    notes = sheet.notes + ("The first column was taken as labels.",) * is_numbered
    return Found(values, hints.transpose, False, sheet.places, notes, names, names)


@np.errstate(all="ignore")
def find_list(sheet: Sheet) -> Listed:
    """The one row or column of numbers in `sheet`."""
    is_a_vector = sheet.values.size == 0 or (sheet.is_array and min(sheet.values.shape) == 1)
    return Listed(sheet.values.ravel(), sheet.notes) if is_a_vector else guess_list(sheet)
