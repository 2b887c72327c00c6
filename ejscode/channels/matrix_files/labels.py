"""Tell numbers that label or total a table from the numbers that are its entries."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ejscode.channels.matrix import is_stochastic, is_whole
from ejscode.channels.matrix_files.cells import number
from ejscode.channels.matrix_files.found import Hints
from ejscode.support.arrays import Floats
from ejscode.support.errors import InputError
from ejscode.support.textfile import printable

_NAMES_THE_ROWS = re.compile(
    r"(x|in|inputs?|sent|tx|transmitted|from|index|id|row|symbol|label|true|actual|#)(\W.*)?|.*\\.*",
    re.IGNORECASE,
)
_NAMES_A_TOTAL = re.compile(r"(\w+[ _])?(totals?|sums?|summe|gesamt|all|σ|∑):?", re.IGNORECASE)
# Stands for the corner of a header that is one word shorter than the rows, and may be a title.
UNNAMED = "\0"


@dataclass(frozen=True)
class Block:
    """A rectangle of numbers, with the text to its left and above it."""

    cells: list[list[str]]
    values: Floats
    places: list[int]
    row_names: list[str]
    headings: list[str]
    has_header: bool
    notes: list[str]

    def with_first_row_as_header(self) -> "Block":
        return Block(
            cells=self.cells[1:],
            values=self.values[1:],
            places=self.places[1:],
            row_names=self.row_names[1:],
            headings=self.cells[0],
            has_header=True,
            notes=[*self.notes, f"Line {self.places[0]} was taken as a header."],
        )

    def columns(self, keep: slice, note: str) -> "Block":
        return replace(
            self,
            cells=[row[keep] for row in self.cells],
            values=self.values[:, keep],
            headings=self.headings[keep],
            notes=[*self.notes, note],
        )


def are_labels(cells: Sequence[str]) -> bool:
    """Whether the cells count up from 0 or 1, count in binary, or are levels round zero.

    >>> [are_labels(text.split()) for text in ("0 1", "00 01 10", "-3 -1 1 3", "1 0", "0.0 1.0")]
    [True, True, True, False, False]
    """
    values = [value for value in map(number, cells) if value is not None]
    if len(cells) < 2 or len(values) < len(cells):
        return False
    counting = list(range(len(cells)))
    if counting in (values, [value - 1 for value in values]):
        # 0.0 and 1.0 are how probabilities are written, not labels.
        return values != [0, 1] or all(map(str.isdigit, cells))
    if list(cells) == [f"{index:0{len(cells[0])}b}" for index in counting]:
        return True
    return len(set(values)) == len(values) and values == [-value for value in reversed(values)]


def names_a_total(cell: str) -> bool:
    return bool(_NAMES_A_TOTAL.fullmatch(cell))


def without_labels(block: Block, hints: Hints) -> Block:
    """Remove a numbered header, totals and numbered row labels; refuse where they may be data."""
    if not block.has_header and _starts_with_a_header(block, hints):
        block = block.with_first_row_as_header()
    if block.headings and names_a_total(block.headings[-1]):
        block = block.columns(slice(-1), "The column of totals was left out.")
    if min(block.values.shape) < 2:
        return block
    if hints.header is not False:
        _refuse_a_list_of_transitions(block.values)
    if _starts_with_row_labels(block, hints):
        block = block.columns(slice(1, None), "The first column was taken as labels.")
    if hints.header is not False:
        _refuse_unnamed_totals(block.values)
    return block


def _starts_with_a_header(block: Block, hints: Hints) -> bool:
    first, rest = block.values[0], block.values[1:]
    if hints.header is False:
        return False
    numbered = are_labels(block.cells[0])
    if hints.header:
        return numbered or not block.headings
    corner, names = block.row_names[0], block.row_names[1:]
    is_corner = bool(names) and all(names) and (not corner or "\\" in corner)
    if is_corner and (numbered or not is_stochastic(first[None])) and not is_whole(rest):
        return True
    gives_the_shape = tuple(first) == rest.shape
    if not (numbered or gives_the_shape) or len(rest) < 2:
        return False
    if is_corner or first.min() < 0 or (first.sum() != 1 and not _are_counts(rest)):
        return True
    raise InputError(
        f"line {block.places[0]} ({printable(', '.join(block.cells[0]), 30)}) may be a header or "
        "a row. Add --header if it is a header, or --no-header if it is a row."
    )


def _starts_with_row_labels(block: Block, hints: Hints) -> bool:
    values = block.values
    first, rest = values[:, 0], values[:, 1:]
    corner = block.headings[0] if block.headings else None
    numbered = are_labels([row[0] for row in block.cells])
    distinct = len(set(first)) == len(first)
    if corner == "":
        has_names = not are_labels(block.headings[1:])
        if numbered or (distinct and is_whole(first) and (has_names or not is_whole(rest))):
            return True
        if not (has_names or hints.header):
            raise InputError(
                f"the line above line {block.places[0]} is one entry short. Complete it, "
                "or add --header if it is a header."
            )
    is_complete = is_stochastic(values) and not _are_counts(values)
    if not distinct or is_complete or hints.header is False:
        return False
    if corner == UNNAMED and numbered:
        return True
    named = corner is not None and bool(
        _NAMES_THE_ROWS.fullmatch(corner)
        or (number(corner) is None and are_labels(block.headings[1:]))
    )
    if named and (numbered or is_stochastic(rest.T if hints.transpose else rest)):
        return True
    if _are_counts(values):
        if not (named or numbered):
            return False
    elif not numbered or rest.shape[1] < 2:
        return False
    elif not is_stochastic(values.T):
        return is_stochastic(rest) or is_stochastic(rest.T)
    elif hints.transpose or not is_stochastic(rest):
        return False
    elif corner is not None:
        return True
    remedy = "--no-header" if _are_counts(values) else "--transpose (the columns sum to 1)"
    raise InputError(
        f"the first column ({printable(', '.join(row[0] for row in block.cells), 30)}) may be "
        f"labels or entries. Delete it if it is labels, or add {remedy} if it is entries."
    )


def _are_counts(values: Floats) -> bool:
    return is_whole(values) and bool(values.max() > 1)


def _refuse_a_list_of_transitions(values: Floats) -> None:
    """Lines of (input, output, count) would pass for the counts of three outputs."""
    if values.shape[1] != 3 or len(values) < 3 or is_stochastic(values):
        return
    for column in values.T[:2]:
        symbols = [f"{symbol:g}" for symbol in np.unique(column)]
        if not are_labels(symbols) or len(symbols) == len(values):
            return
    if len(np.unique(values[:, :2], axis=0)) == len(values):
        raise InputError(
            "the lines look like (input, output, value). Arrange them with one row for each "
            "input, or add --no-header if they are rows already."
        )


def _refuse_unnamed_totals(values: Floats) -> None:
    if not _are_counts(values):
        return
    for table, part in ((values, "row"), (values.T, "column")):
        if len(table) > 2 and (table[:-1].sum(axis=0) == table[-1]).all():
            raise InputError(
                f"the last {part} is the sum of the others. Delete it or label it Total, "
                "or add --no-header if it holds counts."
            )
