"""Users' files, pasted text and Python objects, read by content and never by extension.

`forms` parses each into a `Sheet` of cells. `strict` takes the sheets that need no guess. The rest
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
from ejscode.reading.sheet import Hints, Sheet
from ejscode.reading.strict import Found, Listed, strict_list, strict_matrix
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
    strict = strict_matrix(sheet, hints)
    # Probabilities prove a reading by their sums. But any whole numbers pass for counts, and may
    # hide labels or totals, so a strict reading of those stands only if the guesser agrees.
    rows = strict and (strict.values.T if hints.transpose else strict.values)
    if strict and rows is not None and is_stochastic(rows) and not are_counts(rows):
        return strict
    guessed = guess_matrix(sheet, hints)
    is_turned = guessed.transpose != hints.transpose or guessed.is_oriented
    agrees = strict and not is_turned and np.array_equal(strict.values, guessed.values)
    return strict if strict and agrees else guessed


@np.errstate(all="ignore")
def find_list(sheet: Sheet) -> Listed:
    """The one row or column of numbers in `sheet`."""
    return strict_list(sheet) or guess_list(sheet)
