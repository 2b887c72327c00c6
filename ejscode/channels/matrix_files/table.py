"""The labelled table that every form becomes, and how it is found among titles and remarks.

A line is passed over only if it cannot be a damaged row, since a lost row leaves a valid matrix.
"""

import itertools
import re
import shlex
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ejscode.channels.matrix import LIMITS, are_counts, as_array, is_stochastic, is_whole
from ejscode.channels.matrix_files import labels
from ejscode.channels.matrix_files.cells import is_damaged, number, numbers, plain
from ejscode.support.arrays import Floats
from ejscode.support.errors import InputError
from ejscode.support.limits import MAX_INPUTS, MAX_OUTPUTS
from ejscode.support.textfile import printable

# Room for titles and labels round the largest matrix, and round the longest log or prior.
MARGIN = 64
MAX_SIDE = MAX_OUTPUTS + MARGIN
MAX_LINES = 2**20 + MARGIN
MAX_CELLS = 4 * MAX_LINES
# Heads the first column when the header is one cell short, and so may be a title instead.
UNNAMED = "\0"

T = TypeVar("T")


class Hints(NamedTuple):
    """What the user said about the layout, and whether one row or column is sought."""

    header: bool | None = None
    transpose: bool = False
    columns: Sequence[str] | None = None
    vector: bool = False

    def wants(self, shape: Sequence[int]) -> bool:
        """Whether a variable of this shape could be the one that is sought."""
        long_sides = sum(side > 1 for side in shape)
        return long_sides == 1 and len(shape) < 3 if self.vector else long_sides == len(shape) == 2

    def check_size(self, shape: Sequence[int]) -> None:
        """Refuse what is neither a matrix nor a long list, before any entry is read."""
        short, long = sorted([1, 1, *shape[-2:]])[-2:]
        is_list = short <= MARGIN and long <= MAX_LINES and short * long <= MAX_CELLS
        if not is_list and (long > MAX_SIDE or short > MAX_INPUTS + MARGIN):
            raise self.too_large()

    def too_large(self) -> InputError:
        limits = "the limit is 2^20 weights" if self.vector else f"{LIMITS}, or 2^20 lines of a log"
        return InputError(f"the table is too large: {limits}.")

    def only(self, candidates: Sequence[tuple[str, T]], kind: str) -> T:
        """The one that is sought among a file's named parts. To choose would be a guess."""
        one, many, right = ("matrix", "matrices", "transition_matrix")
        if self.vector:
            one, many, right = ("row or column", "lists", "prior")
        if not candidates:
            raise InputError(f"no {kind} holds a {one} of numbers.")
        named = [part for part in candidates if part[0] == right] or candidates
        if len(named) > 1:
            names = printable(", ".join(name or "one unnamed" for name, _ in named[:20]), 60)
            raise InputError(
                f"there are {len(named)} {many} ({names}). Keep one {kind}, or name the right "
                f"one {right}."
            )
        return named[0][1]


@dataclass(frozen=True)
class Table:
    """A rectangle of cells under its headings. Labels and totals are still among the cells."""

    cells: NDArray[Any]  # text, or the numbers themselves if they came as an array
    values: Floats  # NaN where a cell holds no number
    places: Sequence[int] = ()  # the line of each row, if the form has lines
    headings: Sequence[str] = ()
    down: str = ""  # the title of the rows, such as "Actual"
    across: str = ""  # the title of the columns
    delimiter: str = ""
    is_indexed: bool = False  # whether the first column is known to hold labels, as keys do
    notes: tuple[str, ...] = ()

    @property
    def is_array(self) -> bool:
        return self.cells.dtype != object

    def column(self, column: int) -> list[str]:
        cells: list[Any] = self.cells[:, column].tolist()
        return [f"{cell:.15g}" for cell in cells] if self.is_array else cells

    def heading(self, column: int) -> str:
        return self.headings[column].strip(UNNAMED) if self.headings else ""

    def is_text(self, column: int) -> bool:
        """Whether a column holds no number at all. One of NaNs is a column of numbers."""
        if column == 0 and self.is_indexed:
            return True
        if self.is_array or not np.isnan(self.values[:, column]).all():
            return False
        cells = set(self.column(column)) - {""}
        return not cells or None in map(number, cells)

    def name_row(self, row: int) -> str:
        return f"the row on line {self.places[row]}" if self.places else f"row {row + 1}"

    def name_column(self, column: int) -> str:
        heading = self.heading(column)
        return f"column '{printable(heading, 30)}'" if heading else f"column {column + 1}"

    def chosen(self, names: Sequence[str] | None) -> list[int]:
        """The columns that --columns names, by their headings or else by their places from 1."""
        names = [plain(str(name)).strip() for name in names or ()]
        if len(set(names)) < len(names):
            raise InputError("--columns names a column twice.")
        places = [str(place + 1) for place in range(min(self.cells.shape[1], MAX_SIDE))]
        for known in (list(self.headings), places):
            if all(known.count(name) == 1 for name in names):
                return [known.index(name) for name in names]
        headings = printable(", ".join(filter(None, map(self.heading, range(len(places))))), 100)
        raise InputError(
            f"--columns must give places from 1 to {len(places)}"
            + (f", or headings that stand once among: {headings}." if headings else ".")
        )

    def option(self, columns: Sequence[int]) -> str:
        """The --columns that keeps these columns."""
        names = [self.heading(column) for column in columns]
        if not all(
            self.headings.count(name) == 1 and _FIT_TO_TYPE.fullmatch(name) for name in names
        ):
            names = [str(column + 1) for column in columns]
        listed = shlex.quote(",".join(names))
        return f"--columns {listed if len(listed) < 400 else 'with all the others'}"


_FIT_TO_TYPE = re.compile(r"[^,\x00-\x1f\x7f-\x9f]{1,40}")


def from_array(array: Any, hints: Hints) -> Table:
    """An array has no header, unless the user says that it does."""
    values = as_array(array, hints.check_size)
    if not hints.header or not len(values):
        return Table(values, values)
    headings = [f"{value:.15g}" for value in values[0]]
    return Table(
        values[1:], values[1:], (), headings, notes=("The first row was taken as a header.",)
    )


def from_cells(rows: Sequence[Sequence[str]], headings: Sequence[str], hints: Hints) -> Table:
    """The table of rows whose header is beyond doubt."""
    width = max([len(headings), *map(len, rows)])
    hints.check_size((len(rows), width))
    cells = np.full((len(rows), width), "", dtype=object)
    for column, each in enumerate(itertools.zip_longest(*rows, fillvalue="")):
        cells[:, column] = each
    padding = [""] * (width - len(headings)) if headings else []
    return Table(cells, numbers(cells), (), [*headings, *padding])


def as_text(cell: object) -> str:
    if isinstance(cell, list | tuple | dict):
        return "nan"
    return "" if cell is None else plain(str(cell)).strip().strip("'")


class _Line:
    """One line near the top or the bottom of a table, and which of its cells are numbers."""

    def __init__(self, place: int, cells: list[str], is_spaced: bool) -> None:
        self.place, self.cells, self.is_spaced = place, cells, is_spaced
        self.label = next(filter(None, cells))

    @cached_property
    def numbers(self) -> dict[int, float]:
        values = enumerate(map(number, self.cells[:MAX_SIDE]))
        return {column: value for column, value in values if value is not None}

    @cached_property
    def columns(self) -> tuple[int, ...]:
        return tuple(self.numbers)

    def over(self, model: "_Line") -> list[str]:
        """The cells as headings of the model's columns, or none if they do not span them."""
        # R and pandas print nothing at all above the row labels.
        shift = len(self.cells) == len(model.cells) - 1 > 1 and all(self.cells)
        cells = [UNNAMED] * shift + self.cells
        needed = model.columns[1:] if model.columns[0] == 0 else model.columns
        spans = all(column < len(cells) and cells[column] for column in needed[-MAX_SIDE:][1:])
        fits = len(cells) == len(model.cells) if self.is_spaced else len(cells) > model.columns[-1]
        return cells if spans and fits and len(cells) > 1 else []

    def is_single_words(self, model: "_Line") -> bool:
        """Tell cells from a sentence, which can span the columns too if it has a comma."""
        cells = self.cells[model.columns[0] : model.columns[-1] + 1]
        spans = len(self.cells) > model.columns[-1] and all(cells[1:] or cells)
        return spans and not self.is_spaced and not any(" " in cell for cell in cells)

    def could_be_a_row(self, model: "_Line") -> bool:
        start = model.columns[0]
        # Beside probabilities, a year or a serial number is no damaged entry.
        ceiling = 2 if max([*model.numbers.values()][len(model.columns) > 1 :]) <= 1 else np.inf
        fitting = [value for value in self.numbers.values() if not abs(value) > ceiling]
        texts = [cell for cell in self.cells[start:MAX_SIDE] if cell and number(cell) is None]
        words = [text for text in texts if not is_damaged(text)]
        if len(self.columns) >= min(2, len(model.columns)) and not texts:
            return self.columns[0] <= start or bool(fitting)
        # A row with some other delimiter is still a row.
        pieces = list(map(number, re.split(r"[\s,;|]+", " ".join(self.cells[:MAX_SIDE]).strip())))
        if len(pieces) - pieces.count(None) > max(1, 2 * pieces.count(None)) and len(texts) < 2:
            return True
        if fitting:
            return len(self.cells) == len(model.cells) or len(fitting) >= len(words)
        return len(texts) - len(words) >= len(model.columns)


def from_lines(lines: Iterable[tuple[int, list[str]]], hints: Hints, delimiter: str = "") -> Table:
    """Find the header and the rows among numbered lines of cells."""
    places: list[int] = []
    rows: list[list[str]] = []
    for place, cells in lines:
        while cells and not cells[-1]:
            cells.pop()
        if cells and not (cells[0][1:] and cells[0][0] == "#" and _is_comment(cells[0], rows)):
            places.append(place)
            rows.append(cells)
    hints.check_size((len(rows), max(map(len, rows), default=0)))
    ends = {*range(len(rows))[:MAX_SIDE], *range(len(rows))[-MARGIN:]}
    near = [_Line(places[index], rows[index], delimiter == " ") for index in sorted(ends)]
    header, headings, start, end = _frame_of_a_list(near, hints) or _frame(near, hints)
    body = slice(start, len(rows) - (len(near) - end))
    table = from_cells(rows[body], headings, hints)
    table = replace(table, places=places[body], delimiter=delimiter)
    if header is None:
        above = near[start - 1].cells if start else []
        return replace(table, across=" ".join(above) if labels.rank(" ".join(above)) else "")
    above = near[header - 1].cells if header else []
    table = replace(table, across=" ".join(above if delimiter == " " else above[1:] or above))
    if start > header + 1 and headings:
        # pandas prints the title of the columns in the corner, and that of the rows below it.
        down = " ".join(near[start - 1].cells)
        table = replace(
            table, down=down, across=table.heading(0), headings=["", *table.headings[1:]]
        )
    is_noted = near[header].numbers
    return replace(table, notes=(f"Line {places[header]} was taken as a header.",) * bool(is_noted))


class _Frame(NamedTuple):
    header: int | None
    headings: list[str]
    start: int
    end: int


def _is_comment(cell: str, rows: list[list[str]]) -> bool:
    return number(cell) is None and not any(cell in row[1:] for row in rows[:8])


def _frame_of_a_list(lines: list[_Line], hints: Hints) -> _Frame | None:
    """A log may hold no numbers at all, so it is found by the words of its header."""
    wanted = {name for name in hints.columns or () if number(str(name)) is None}
    for index, line in enumerate(lines[:MARGIN]):
        is_named = len(wanted) > 1 and wanted <= set(line.cells) and not line.numbers
        below = lines[index + 1 : index + 4]
        extra = {len(each.cells) - len(line.cells) for each in below}
        if (is_named or labels.sides(line.cells)) and extra in ({0}, {1}) and len(below) > 2:
            if any(len(each.numbers) > 1 for each in lines[:index]) and not is_named:
                return None
            end = len(lines)
            while len(lines[end - 1].cells) != len(below[0].cells) and _is_prose(lines[end - 1]):
                end -= 1
            return _Frame(index, [""] * extra.pop() + line.cells, index + 1, end)
    return None


def _is_prose(line: _Line) -> bool:
    return len(re.findall(r"[^\W\d]{3,}", " ".join(line.cells[:MARGIN]))) > len(line.cells) / 3


def _frame(lines: list[_Line], hints: Hints) -> _Frame:
    """The rows are the lines that have their numbers where most lines do."""
    patterns = Counter(line.columns for line in reversed(lines) if line.columns)
    wide = [each for each, count in patterns.items() if min(len(each), count) > 1]
    if wide and not hints.vector:
        pattern = max(wide, key=lambda each: (patterns[each], len(each)))
    elif patterns:
        pattern = max(patterns, key=lambda each: patterns[each] * len(each))
    else:
        raise no_numbers(hints)
    alike = [index for index, line in enumerate(lines) if line.columns == pattern]
    model, first = lines[alike[-1]], alike[0]
    is_row = [line.columns == pattern or line.could_be_a_row(model) for line in lines]
    end = 1 + max(
        index
        for index, line in enumerate(lines)
        if is_row[index] or (index > first and line.is_single_words(model))
    )

    spanning = [i for i in range(first) if lines[i].over(model) and not is_row[i]]
    header = spanning[-1] if spanning else None
    for index in range(header or 0):
        # Settings such as "SNR, 0.5" may stand above a header, but rows may not.
        if is_row[index] and len(lines[index].columns) > 1 and not hints.header:
            header = None
    start = is_row.index(True, 0 if header is None else header + 1)
    if hints.header and start < first and header is None:
        start = max(index for index in range(first) if is_row[index])
    is_settled = header is not None and (
        lines[header].is_single_words(model) or _pairs_up(lines[header], lines[start:end], model)
    )
    rest = [line for line, row in zip(lines, is_row, strict=True) if row]
    rest = [line for line in rest if line.place > lines[start].place]
    if rest and not is_settled and _is_a_header(lines[start], rest, model, hints, header is None):
        header, start = start, is_row.index(True, start + 1)
    return _Frame(header, [] if header is None else lines[header].over(model), start, end)


def no_numbers(hints: Hints) -> InputError:
    if hints.vector:
        return InputError("it holds no numbers. Give one weight for each message.")
    return InputError(
        "no line holds two or more numbers. Give one row for each input and one column for each "
        "output, as in [0.9 0.1; 0.2 0.8], or a log of pairs under the header sent,received."
    )


def _pairs_up(line: _Line, rows: list[_Line], model: _Line) -> bool:
    """Whether the line holds the labels with which the rows begin."""
    return labels.are_among([row.label for row in rows], line.over(model)[1:])


def _is_a_header(line: _Line, rows: list[_Line], model: _Line, hints: Hints, alone: bool) -> bool:
    """Whether a line that could be the first row holds the labels of the columns instead."""
    names = [line.cells[column] for column in line.columns]
    is_numbered = labels.are_numbered(names)
    if hints.header:
        return is_numbered or alone or line.columns != model.columns
    corner = " ".join(line.cells[: line.columns[0]] if line.columns else line.cells).strip()
    is_named = all(row.columns[:1] != (0,) and row.cells[0] for row in rows)
    first = np.array([*line.numbers.values()])
    rest = np.array([[*row.numbers.values()] for row in rows if row.columns == model.columns])
    is_rising = len(first) > 1 and bool((np.diff(first) > 0).all())
    is_distinct = len(set(names)) == len(names) and not any(map(is_damaged, line.cells))
    if line.columns != model.columns:
        if not line.over(model) or not is_distinct or labels.is_margin(line.label):
            return False
        is_titled = labels.names_the_rows(corner) or (not corner and not are_counts(rest[:, 1:]))
        is_odd = is_titled and (is_rising or labels.names_the_rows(corner)) and first.sum() > 1.05
        return is_numbered or names == ["0"] or is_odd or _pairs_up(line, rows, model)
    if hints.vector or len(rest) < 2:
        return is_named and not corner and (is_numbered or names == ["0"])
    if is_named and is_distinct and _pairs_up(line, rows, model):
        return True
    is_corner = is_named and (not corner or labels.names_the_rows(corner))
    is_corner = is_corner and not any(labels.names_the_rows(row.label) for row in rows)
    if corner and not is_named and is_distinct and labels.names_the_rows(corner):
        is_corner = True
    # The first line of a log holds the same few symbols as the others.
    is_a_pair = len(rest) > 3 and is_whole(rest) and len(np.unique(rest)) <= max(3, len(rest) / 2)
    if hints.header is False or (is_a_pair and len(first) == 2 and np.isin(first, rest).all()):
        return False
    if is_corner and (is_numbered or (not are_counts(rest) and not is_stochastic(first[None]))):
        return True
    if is_numbered or tuple(first) == rest.shape:
        if first.min() < 0 or (first.sum() != 1 and not are_counts(rest)):
            return True
    elif not are_counts(rest):
        return False
    elif is_corner and is_distinct and (not corner or "\\" in corner or is_rising):
        if is_rising and (not corner or re.search(r"[\\/]", corner)):
            return True
    elif is_rising and 10 * first.sum() < rest.sum(axis=1).min() and len(rest) == len(first):
        pass
    elif not labels.could_label(first, rest.T) and not _frames(first, rest):
        return False
    raise InputError(
        f"line {line.place} ({printable(', '.join(names), 30)}) may be a header or a row. "
        "Add --header if it is a header, or --no-header if it is a row."
    )


def _frames(first: Floats, rest: Floats) -> bool:
    """Whether the first row and column hold the same rising labels, round a corner of 0 or NaN."""
    is_same = len(first) > 2 and first[1:].tolist() == rest[:, 0].tolist()
    return is_same and not first[0] > 0 and bool((np.diff(first[1:]) > 0).all())
