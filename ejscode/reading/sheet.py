"""The sheet of cells that every form becomes, the limits on its size, and what is found in it."""

import itertools
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ejscode.reading.cells import check_counts, is_damaged, not_a_number, number, numbers, plain
from ejscode.reading.matrix import LIMITS, as_array, ragged
from ejscode.support.arrays import Floats
from ejscode.support.errors import InputError
from ejscode.support.limits import MAX_INPUTS, MAX_OUTPUTS
from ejscode.support.textfile import printable

# Room for titles and labels round the largest matrix, and round the longest log or prior.
MARGIN = 64
MAX_SIDE = MAX_OUTPUTS + MARGIN
MAX_LINES = 2**20 + MARGIN
MAX_CELLS = 4 * MAX_LINES
# The first column's heading when the header is one cell short, and so might be only a title.
UNNAMED = "\0"
ONE_LIST = "Give one weight for each message, in one row or one column"
_TYPABLE = re.compile(r"[^,\x00-\x1f\x7f-\x9f]{1,40}")

T = TypeVar("T")


class Hints(NamedTuple):
    """What the user said about the layout, and whether one row or column is sought."""

    header: bool | None = None
    transpose: bool = False
    columns: Sequence[str] | None = None
    vector: bool = False

    @property
    def max_bytes(self) -> int:
        return (64 if self.vector else 16) * 2**20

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

    def no_numbers(self) -> InputError:
        if self.vector:
            return InputError(f"it holds no numbers. {ONE_LIST}.")
        return InputError(
            "no line holds two or more numbers. Give one row for each input and one column for "
            "each output, as in [0.9 0.1; 0.2 0.8], or a log under the header sent,received."
        )

    def only(self, candidates: Sequence[tuple[str, T]], kind: str) -> T:
        """The only candidate among a file's sheets, variables or keys. Several are refused."""
        one, many, right = ("matrix", "matrices", "transition_matrix")
        if self.vector:
            one, many, right = ("row or column", "lists", "prior")
        if not candidates:
            raise InputError(f"no {kind} holds a {one} of numbers.")
        named = [part for part in candidates if part[0] == right] or candidates
        if len(named) > 1:
            names = printable(", ".join(name or "one unnamed" for name, _ in named[:20]), 60)
            raise InputError(f"there are {len(named)} {many} ({names}). Name one {right}.")
        return named[0][1]


LIST = Hints(vector=True)


@dataclass(frozen=True)
class Sheet:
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
    header_place: int = 0
    remarks: Mapping[int, str] = field(default_factory=dict)  # a list's unused lines, by number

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
        if not all(self.headings.count(name) == 1 and _TYPABLE.fullmatch(name) for name in names):
            names = [str(column + 1) for column in columns]
        listed = shlex.quote(",".join(names))
        return f"--columns {listed if len(listed) < 400 else 'with all the others'}"

    def check_numbers(self, rows: Sequence[int], columns: Sequence[int]) -> None:
        """Refuse the first of these cells that holds no number, and say how its row differs."""
        if self.is_array:
            return
        cells, values = self.cells[np.ix_(rows, columns)], self.values[np.ix_(rows, columns)]
        for row, column in np.argwhere(np.isnan(values)):
            cell, line = cells[row, column], self.cells[rows[row]].tolist()
            if number(cell) is not None:
                continue
            if np.isnan(values[row]).all() and self.places and not any(map(is_damaged, line)):
                raise InputError(
                    f"line {self.places[rows[row]]} ('{printable(' '.join(line).strip(), 30)}') "
                    "holds no numbers. Keep one matrix, and begin comments with #."
                )
            error = not_a_number(self.name_row(rows[row]), cell)
            widths = (cells != "").sum(axis=1).tolist()
            if not any(cells[row, column:]) and len(set(widths)) > 1:
                error = ragged(widths, lambda each: self.name_row(rows[each]))
                row += widths.count(widths[0]) > 1
            if row == 0 and self.places and not self.headings and len(rows) > 2:
                raise InputError(f"{error} If it is a header, add --header.")
            if cell and len(columns) > 2:
                others = self.option([each for each in columns if each != columns[column]])
                raise InputError(f"{error} To leave its column out, add {others}.")
            raise error
        check_counts(cells, values)


class Found(NamedTuple):
    """A sheet's entries, not yet checked as a channel."""

    values: Floats
    transpose: bool
    is_oriented: bool = False  # whether labels leave no doubt about which side was sent
    lines: Sequence[int] = ()
    notes: tuple[str, ...] = ()
    row_labels: Sequence[str] | None = None
    column_labels: Sequence[str] | None = None


class Listed(NamedTuple):
    """A sheet's one row or column of numbers."""

    values: Floats
    notes: tuple[str, ...]
    labels: Floats | None = None  # if they are numbers, but do not count up from 0 or 1


def from_array(array: Any, hints: Hints) -> Sheet:
    """An array has no header, unless the user says that it does."""
    values = as_array(array, hints.check_size)
    if not hints.header or not len(values):
        return Sheet(values, values)
    headings = [f"{value:.15g}" for value in values[0]]
    return Sheet(values[1:], values[1:], (), headings, notes=("Row 1 was taken as a header.",))


def from_cells(rows: Sequence[Sequence[str]], headings: Sequence[str], hints: Hints) -> Sheet:
    """The sheet of these rows under these headings. Short rows are padded with empty cells."""
    width = max([len(headings), *map(len, rows)])
    hints.check_size((len(rows), width))
    if min(map(len, rows), default=0) < width:
        rows = [[*row, *[""] * (width - len(row))] for row in rows]
    cells = np.fromiter(itertools.chain.from_iterable(rows), object).reshape(len(rows), width)
    padding = [""] * (width - len(headings)) if headings else []
    return Sheet(cells, numbers(cells), (), [*headings, *padding])


def as_text(cell: object) -> str:
    if isinstance(cell, list | tuple | dict):
        return "nan"
    return "" if cell is None else plain(str(cell)).strip().strip("'")
