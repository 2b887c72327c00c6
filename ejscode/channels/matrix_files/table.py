"""Find the block of numbers in a table that may also hold titles, labels and remarks.

A line is passed over only if it cannot be a damaged row, since a lost row leaves a valid matrix.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from ejscode.channels.matrix import check_shape, ragged
from ejscode.channels.matrix_files.cells import check_counts, number, plain, with_thousands
from ejscode.channels.matrix_files.found import MAX_CELLS, MAX_SIDE, Found, Hints, too_large
from ejscode.channels.matrix_files.labels import (
    UNNAMED,
    Block,
    are_labels,
    names_a_total,
    without_labels,
)
from ejscode.support.errors import InputError
from ejscode.support.textfile import printable

_DAMAGED_NUMBER = re.compile(r"[-+=~<(]?[.,]?\d")


class Line:
    """One line of a table, and which of its cells are numbers."""

    def __init__(self, place: int, cells: list[str]) -> None:
        self.place = place
        self.cells = cells

    @cached_property
    def numbers(self) -> dict[int, float]:
        values = enumerate(map(number, self.cells))
        return {column: value for column, value in values if value is not None}

    @cached_property
    def columns(self) -> tuple[int, ...]:
        return tuple(self.numbers)

    def pick(self, columns: Sequence[int]) -> list[str]:
        return [self.cells[column] if column < len(self.cells) else "" for column in columns]


def table_lines(rows: Iterable[tuple[int, Sequence[object]]]) -> list[Line]:
    """Tidy the numbered rows of a table and leave out the empty ones, within the limits."""
    lines: list[Line] = []
    size = 0
    for place, row in rows:
        cells = ["" if cell is None else plain(str(cell)).strip().strip("'") for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not (cells[0].startswith("#") and number(cells[0]) is None and cells[0][1:]):
            lines.append(Line(place, cells))
            size += len(cells)
        if len(lines) > MAX_SIDE or len(cells) > MAX_SIDE or size > MAX_CELLS:
            raise too_large()
    return lines


def read_table(lines: list[Line], hints: Hints, *, spaced: bool = False) -> Found:
    """Return the matrix in `lines`. With `spaced`, any title was split into words like a header."""
    totals = [line for line in lines[2:] if names_a_total(next(filter(None, line.cells)))][-1:]
    lines = [line for line in lines if line not in totals]
    columns = _number_columns(lines)
    places = [index for index, line in enumerate(lines) if line.columns == columns]
    above, below = lines[: places[0]], lines[places[-1] + 1 :]
    body = lines[places[0] : places[-1] + 1]
    _check_body(body, columns)
    cells = [line.pick(columns) for line in body]
    values = with_thousands(cells, np.array([list(line.numbers.values()) for line in body]))
    ceiling = 1.0 if values[-1, 1:].max() <= 1 else np.inf

    headings, notes = _read_top(above, body[0], ceiling, hints)
    for line in below:
        fills_a_row = all(line.pick(columns)) and _are_single_words(line.pick(columns), spaced)
        if fills_a_row or _could_be_a_row(line, body[0], ceiling):
            raise _misfit(line, body[-1])
    block = Block(
        cells=cells,
        values=values,
        places=[line.place for line in body],
        row_names=[" ".join(line.cells[: columns[0]]).strip() for line in body],
        headings=headings,
        has_header=bool(notes) or _are_single_words(headings, spaced),
        notes=notes + ["The row of totals was left out."] * len(totals),
    )
    block = without_labels(block, hints)
    check_shape(block.values.shape)
    check_counts(block.cells, block.values)
    return Found(block.values, block.places, tuple(block.notes))


def _number_columns(lines: list[Line]) -> tuple[int, ...]:
    """The columns in which most lines have their numbers."""
    patterns = Counter(line.columns for line in reversed(lines) if len(line.columns) > 1)
    if not patterns:
        raise InputError(
            "no line holds two or more numbers. Give one row for each input and one column for "
            "each output, as in [0.9 0.1; 0.2 0.8]."
        )
    return max(patterns, key=lambda pattern: (patterns[pattern], len(pattern)))


def _check_body(body: list[Line], columns: tuple[int, ...]) -> None:
    gaps = sorted(set(range(columns[0], columns[-1])) - set(columns))
    for line in body:
        if line.columns != columns:
            raise _misfit(line, body[0])
        for cell in filter(None, line.pick(gaps)):
            raise not_a_number(f"line {line.place}", cell)
    after = [line.pick([columns[-1] + 1])[0] for line in body]
    if all(re.fullmatch(r"[\d.]+[^\d\s]*", cell) for cell in after):
        raise not_a_number(f"line {body[0].place}", after[0])


def _read_top(
    above: list[Line], model: Line, ceiling: float, hints: Hints
) -> tuple[list[str], list[str]]:
    """Return the headings of the number columns, and notes on skipped lines that hold numbers."""
    headings: list[str] = []
    notes: list[str] = []
    for line in reversed(above):
        numbered = are_labels(line.pick(line.columns)) and hints.header is not False
        # A short line of bare numbers heads the table only if the rows begin with a label.
        if len(line.columns) == len(line.cells):
            numbered = numbered and len(line.cells) == len(model.cells) - 1
        # Settings such as "SNR, 0.5" may stand above a header.
        is_setting = bool(headings) and all(headings[1:]) and len(line.columns) < 2
        if _could_be_a_row(line, model, ceiling) and not is_setting:
            if not (numbered or hints.header):
                raise InputError(f"{_misfit(line, model)} If it is a header, add --header.")
            notes.append(f"Line {line.place} was taken as a header.")
        elif numbered and not headings:
            notes.append(f"Line {line.place} was taken as a header.")
        if not (headings and all(headings[1:])):
            headings = _headings(line, model) or headings
    return headings, notes


def _headings(line: Line, model: Line) -> list[str]:
    """What `line` says above each number column, if it spans them."""
    # R and pandas print nothing at all above the row labels.
    shift = len(line.cells) == len(model.cells) - 1 and all(line.cells)
    headings = Line(line.place, [""] * shift + line.cells).pick(model.columns)
    if shift and not headings[0] and not are_labels(headings[1:]):
        headings[0] = UNNAMED
    return headings if all(headings[1:]) and len(line.cells) > 1 else []


def _are_single_words(cells: list[str], spaced: bool) -> bool:
    """Tell cells from a sentence, which can span the columns too if it has a comma."""
    return bool(cells) and not spaced and not any(" " in cell for cell in cells)


def _could_be_a_row(line: Line, model: Line, ceiling: float) -> bool:
    start = model.columns[0]
    fitting = [value for value in line.numbers.values() if not abs(value) > 2 * ceiling]
    texts = [cell for cell in line.cells[start:] if cell and number(cell) is None]
    words = [text for text in texts if not _DAMAGED_NUMBER.match(text)]
    if len(line.columns) > 1 and not texts and line.columns[0] <= start:
        return True
    # A row with some other delimiter is still a row.
    pieces = list(map(number, re.split(r"[\s,;|]+", " ".join(line.cells).strip())))
    if len(pieces) - pieces.count(None) > max(1, 2 * pieces.count(None)) and len(texts) < 2:
        return True
    if fitting:
        return len(line.cells) == len(model.cells) or len(fitting) >= len(words)
    return len(texts) - len(words) >= len(model.columns)


def _misfit(line: Line, model: Line) -> InputError:
    """Say how `line` differs from a good row."""
    where = f"the row on line {line.place}"
    damaged = any(_DAMAGED_NUMBER.match(cell) or cell == "..." for cell in line.cells)
    if not (line.numbers or damaged):
        return InputError(
            f"line {line.place} ('{printable(' '.join(line.cells), 30)}') stands among the rows "
            "but holds no numbers. Keep one matrix, and begin comments with #."
        )
    for column, cell in zip(model.columns, line.pick(model.columns), strict=True):
        if column < len(line.cells) and column not in line.numbers:
            return not_a_number(where, cell)
    extra = [column for column in line.columns if column not in model.numbers]
    for cell in model.pick(extra):
        if cell:
            return not_a_number(f"the row on line {model.place}", cell)
    return ragged(where, len(line.columns), f"the row on line {model.place}", len(model.columns))


def not_a_number(where: str, cell: str) -> InputError:
    """The refusal of a cell that stands among numbers."""
    if not cell:
        return InputError(f"{where} has an empty cell. Write 0 if that is meant.")
    if cell.startswith(".."):
        return InputError(f"{where} was cut short with '...' when printed. Save the whole matrix.")
    return InputError(
        f"{where} holds '{printable(cell, 30)}', which is not a number. "
        "Write decimals, fractions, percentages or counts."
    )
