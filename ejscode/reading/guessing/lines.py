"""Find a table's header and rows among lines that may also hold titles and remarks.

A line is passed over only if it cannot be a damaged row, since a lost row leaves a valid matrix.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ejscode.reading.cells import is_damaged, number
from ejscode.reading.guessing import labels
from ejscode.reading.matrix import are_counts, is_stochastic, is_whole
from ejscode.reading.sheet import MARGIN, MAX_SIDE, UNNAMED, Hints, Sheet, from_cells
from ejscode.support.arrays import Floats
from ejscode.support.errors import InputError
from ejscode.support.textfile import printable

# In a header these name a class, though among entries they are missing values.
_CLASSES = ("None", "null", "NA")


class _Line:
    """One line near the top or the bottom of a table, and which of its cells are numbers."""

    def __init__(self, place: int, cells: list[str], is_spaced: bool) -> None:
        self.place, self.cells, self.is_spaced = place, cells, is_spaced
        self.label = next(filter(None, cells))
        values = enumerate(map(number, cells[:MAX_SIDE]))
        self.numbers = {i: x for i, x in values if x is not None and cells[i] not in _CLASSES}
        self.columns = tuple(self.numbers)

    def over(self, model: "_Line") -> list[str]:
        """The cells as headings for `model`, a typical row, or none if they do not span it."""
        # R and pandas print nothing at all above the row labels.
        shift = len(self.cells) == len(model.cells) - 1 > 1 and all(self.cells)
        cells = [UNNAMED] * shift + self.cells
        fits = len(cells) == len(model.cells) if self.is_spaced else len(cells) > model.columns[-1]
        needed = model.columns[1 + (model.columns[0] == 0) :]
        return cells if fits and len(cells) > 1 and all(cells[column] for column in needed) else []

    def is_single_words(self, model: "_Line") -> bool:
        """Tell cells from a sentence, which can span the columns too if it has a comma."""
        cells = self.cells[model.columns[0] : model.columns[-1] + 1]
        spans = len(self.cells) > model.columns[-1] and all(cells[1:] or cells)
        return spans and not self.is_spaced and not any(" " in cell for cell in cells)

    def could_be_a_row(self, model: "_Line") -> bool:
        start, cells = model.columns[0], self.cells[:MAX_SIDE]
        # Beside probabilities, a year or a serial number is no damaged entry.
        ceiling = 2 if max([*model.numbers.values()][len(model.columns) > 1 :]) <= 1 else np.inf
        fitting = [value for value in self.numbers.values() if not abs(value) > ceiling]
        texts = [cell for cell in cells[start:] if cell and number(cell) is None]
        words = [text for text in texts if not is_damaged(text)]
        if not texts and sum(map(bool, cells[start:])) >= min(2, len(model.columns)):
            return any(cells[: start + 1]) or bool(fitting)
        # A row with some other delimiter is still a row.
        pieces = list(map(number, re.split(r"[\s,;|]+", " ".join(cells).strip())))
        if len(pieces) - pieces.count(None) > max(1, 2 * pieces.count(None)) and len(texts) < 2:
            return True
        if fitting:
            return len(self.cells) == len(model.cells) or len(fitting) >= len(words)
        return len(texts) - len(words) >= len(model.columns)

    def names(self, rows: list["_Line"], model: "_Line") -> bool:
        """Whether this line holds the labels with which the rows begin."""
        return any(
            labels.are_among(
                [row.cells[column] for row in rows if row.cells[column:]],
                self.over(model)[column + 1 :],
            )
            for column in range(model.columns[0] or 2)
        )


# The header's line, if any, its headings, and where the rows start and end.
_Frame = tuple[int | None, list[str], int, int]


def from_lines(lines: Iterable[tuple[int, list[str]]], hints: Hints, delimiter: str = "") -> Sheet:
    """The table in numbered lines of cells."""
    places: list[int] = []
    rows: list[list[str]] = []
    for place, cells in lines:
        while cells and not cells[-1]:
            cells.pop()
        if cells and not (cells[0][1:] and cells[0][0] == "#" and _is_comment(cells, rows, hints)):
            places.append(place)
            rows.append(cells)
    hints.check_size((len(rows), max(map(len, rows), default=0)))
    ends = sorted({*range(len(rows))[:MAX_SIDE], *range(len(rows))[-MARGIN:]})
    near = [_Line(places[index], rows[index], delimiter == " ") for index in ends]
    header, headings, start, end = _frame_of_a_log(near, hints) or _frame(near, hints)
    body = slice(start, len(rows) - (len(near) - end))
    sheet = from_cells(rows[body], headings, hints)
    top = start if header is None else header
    above = rows[top - 1] if top else []
    down, across = "", " ".join(above if delimiter == " " else above[1:] or above)
    if headings and start > top + 1:
        # pandas prints the title of the columns in the corner, and that of the rows below it.
        down, across = " ".join(rows[start - 1]), sheet.heading(0) or across
        sheet = replace(sheet, headings=["", *sheet.headings[1:]])
    is_noted = header is not None and near[header].numbers
    notes = [f"Line {places[top]} was taken as a header."] if is_noted else []
    if passed := places[:top] + places[body.stop :]:
        listed = printable(", ".join(map(str, passed[:20])), 40)
        which = f"Lines {listed} were" if passed[1:] else f"Line {listed} was"
        notes.append(f"{which} passed over, as words above or below the table.")
    sheet = replace(sheet, places=places[body], header_place=0 if header is None else places[top])
    return replace(sheet, down=down, across=across, delimiter=delimiter, notes=tuple(notes))


def _is_comment(cells: list[str], rows: list[list[str]], hints: Hints) -> bool:
    is_a_row = hints.vector and len(cells) > 1 and number(cells[-1]) is not None
    is_a_class = any(cells[0] in row[1:] for row in rows[:8])
    return not (is_a_row or is_a_class) and number(cells[0]) is None


def _frame_of_a_log(lines: list[_Line], hints: Hints) -> _Frame | None:
    """A log may hold no numbers at all, so it is found by the words of its header."""
    wanted = {name for name in hints.columns or () if number(name) is None}
    for index, line in enumerate(lines[: min(MARGIN, len(lines) - 3)]):
        is_named = len(wanted) > 1 and wanted <= set(line.cells) and not line.numbers
        extra = {len(each.cells) - len(line.cells) for each in lines[index + 1 : index + 4]}
        if (is_named or labels.sides(line.cells)) and extra in ({0}, {1}):
            end, width = len(lines), len(lines[index + 1].cells)
            while len(lines[end - 1].cells) != width and len(lines[end - 1].label) > 8:
                end -= 1
            return index, [""] * extra.pop() + line.cells, index + 1, end
        if len(line.numbers) == len(line.cells) > 1:
            break
    return None


def _frame(lines: list[_Line], hints: Hints) -> _Frame:
    """The rows are the lines that have their numbers where most lines do."""
    patterns = Counter(line.columns for line in reversed(lines) if line.columns)
    if not patterns:
        raise hints.no_numbers()
    wide = [each for each, count in patterns.items() if min(len(each), count) > 1]
    if wide and not hints.vector:
        pattern = max(wide, key=lambda each: (patterns[each], len(each)))
    else:
        pattern = max(patterns, key=lambda each: patterns[each] * len(each))
    alike = [index for index, line in enumerate(lines) if line.columns == pattern]
    model, first = lines[alike[-1]], alike[0]
    rows = sorted({*alike, *(i for i, line in enumerate(lines) if line.could_be_a_row(model))})
    end = 1 + max(rows + [i for i in range(first, len(lines)) if lines[i].is_single_words(model)])

    header = max((i for i in range(first) if lines[i].over(model) and i not in rows), default=None)
    # Settings such as "SNR, 0.5" may stand above a header, but rows may not.
    if not hints.header and any(i < (header or 0) and len(lines[i].columns) > 1 for i in rows):
        header = None
    if header is not None:
        # A prior's first row may have lost its number, and must not pass for the header.
        while hints.vector and header and lines[header - 1].is_single_words(model):
            header -= 1
        names = lines[header].cells[1:]
        lost = [i for i in range(header + 1, first) if hints.vector or lines[i].label in names]
        rows = sorted({*lost, *(index for index in rows if index > header)})
    elif hints.header:
        rows = rows[max(0, rows.index(first) - 1) :]
    body = [lines[index] for index in rows]
    is_settled = header is not None and (
        lines[header].is_single_words(model) or lines[header].names(body, model)
    )
    if len(body) > 1 and not is_settled:
        is_told = hints.header and (header is None or body[0].columns != pattern)
        if is_told or _is_a_header(body[0], body[1:], model, hints):
            header = rows.pop(0)
    return header, [] if header is None else lines[header].over(model), rows[0], end


def _is_a_header(line: _Line, rows: list[_Line], model: _Line, hints: Hints) -> bool:
    """Whether a line that could be the first row holds the labels of the columns instead."""
    names = [line.cells[column] for column in line.columns]
    is_numbered = labels.are_numbered(names)
    if len(set(names)) < len(names) and tuple(line.numbers.values()) != (len(rows), len(names)):
        return False
    if not names or (labels.is_margin(line.label) and not is_numbered):
        return False
    first = np.array([*line.numbers.values()])
    rest = np.array([[*row.numbers.values()] for row in rows if row.columns == model.columns])
    is_rising = len(first) > 1 and bool((np.diff(first) > 0).all())
    corner = " ".join(line.cells[: line.columns[0]]).strip()
    is_named = all(row.cells[0] and 0 not in row.numbers for row in rows)
    is_a_symbol = bool(re.search(r"(?<![_\d])\d", corner))  # as "class 0" is
    is_titled = labels.names_the_rows(corner) and not is_a_symbol

    if line.columns != model.columns:
        # It has a gap or a word where the rows have a number.
        if not line.over(model) or any(map(is_damaged, line.cells)) or not len(rest):
            return False
        is_rising &= not (hints.vector or are_counts(rest[:, 1:]))
        is_odd = first.sum() > 1.05 and (is_titled or is_rising)
        return is_numbered or is_odd or names == ["0"] or line.names(rows, model)
    is_corner = is_titled or (is_named and not corner)
    if hints.vector or len(rest) < 2:
        return is_corner and not corner and (is_numbered or names == ["0"])
    if is_named and not is_a_symbol and len(rest) >= len(first) and line.names(rows, model):
        return True
    if hints.header is not None:
        return hints.header and is_numbered
    # The first line of a log holds the same few symbols as the others.
    is_a_log = len(first) == 2 and is_whole(rest) and 2 * len(np.unique(rest)) <= len(rest) + 2
    if is_a_log and len(rest) > 3 and np.isin(first, rest).all():
        return False

    is_counted = are_counts(rest)
    if is_corner and (is_numbered or not (is_counted or is_stochastic(first[None]))):
        return True
    if is_corner and is_rising and re.fullmatch(r"|.*[\\/].*", corner):
        return True
    is_like_a_header = is_corner and (is_rising or not corner)
    if is_numbered or tuple(first) == rest.shape:
        if first.min() < 0 or (first.sum() != 1 and not is_counted):
            return True
    elif not (is_counted and (is_like_a_header or _could_head(first, rest))):
        return False
    raise InputError(
        f"line {line.place} ({printable(', '.join(names), 30)}) may be a header or a row. "
        "Add --header if it is a header, or --no-header if it is a row."
    )


def _could_head(first: Floats, rest: Floats) -> bool:
    """Whether a bare first line of counts rises as labels do, over a square of counts."""
    if first[1:].tolist() == rest[:, 0].tolist() and not first[0] > 0:
        # The same labels stand in the first column, round a corner of 0 or NaN.
        return bool((np.diff(first[1:]) > 0).all())
    is_slight = len(rest) == len(first) and 10 * first.sum() < rest.sum(axis=1).min()
    return labels.could_label(first, rest.T) or bool(is_slight and (np.diff(first) > 0).all())
