"""Decide which rows and columns of a table are inputs, outputs, labels, totals and scores.

Probabilities prove a reading by their sums, but any whole numbers pass for counts. So counts are
read only if no row or column could as well be something else. Otherwise the refusal names it,
and the option that settles it.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ejscode.channels.matrix import are_counts, check_shape, is_stochastic, is_whole, ragged
from ejscode.channels.matrix_files import labels
from ejscode.channels.matrix_files.cells import check_counts, is_damaged, not_a_number, number
from ejscode.channels.matrix_files.records import pivoted
from ejscode.channels.matrix_files.table import UNNAMED, Hints, Table, no_numbers
from ejscode.support.arrays import Floats
from ejscode.support.errors import InputError
from ejscode.support.textfile import printable

# Numbers that match a formula are no accident once their product passes this.
BEYOND_CHANCE = 1000
# At most this many rows or columns of totals and scores are looked for round the counts.
MAX_MARGINS = 4


class Found(NamedTuple):
    """A table's entries, not yet checked as a channel."""

    values: Floats
    lines: Sequence[int] = ()
    notes: tuple[str, ...] = ()
    row_labels: Sequence[str] | None = None
    column_labels: Sequence[str] | None = None
    transpose: bool = False
    is_oriented: bool = False  # whether labels leave no doubt about which side was sent


def find_matrix(table: Table, hints: Hints) -> Found:
    """The entries of the transition matrix in `table`, with their labels."""
    with np.errstate(all="ignore"):
        if tally := pivoted(table, hints):
            return _Layout(tally, Hints(header=False)).found()._replace(is_oriented=True)
        height, width = table.values.shape
        if min(height, width) > 1 and max(height, width) > 1024 + 64:
            check_shape((height, width))
        is_plain = table.is_array and not (table.headings or hints.columns)
        if is_plain and not are_counts(table.values):
            return Found(table.values, transpose=hints.transpose)
        return _Layout(table, hints).found()


def check_numbers(table: Table, rows: Sequence[int], columns: Sequence[int]) -> None:
    """Refuse the first of these cells that holds no number, and say how its row differs."""
    if table.is_array:
        return
    block = np.ix_(rows, columns)
    cells, values = table.cells[block], table.values[block]
    for row, column in np.argwhere(np.isnan(values)):
        cell, line = cells[row, column], table.cells[rows[row]].tolist()
        if number(cell) is not None:
            continue
        if np.isnan(values[row]).all() and table.places and not any(map(is_damaged, line)):
            raise InputError(
                f"line {table.places[rows[row]]} ('{printable(' '.join(line).strip(), 30)}') "
                "stands among the rows but holds no numbers. Keep one matrix, and begin comments "
                "with #."
            )
        error = not_a_number(table.name_row(rows[row]), cell)
        widths = (cells != "").sum(axis=1).tolist()
        if not any(cells[row, column:]) and len(set(widths)) > 1:
            error = ragged(widths, lambda each: table.name_row(rows[each]))
            row = row if widths.count(widths[0]) == 1 else 1
        if row == 0 and table.places and not table.headings and len(rows) > 2:
            raise InputError(f"{error} If it is a header, add --header.")
        if cell and len(columns) > 2:
            others = table.option([each for each in columns if each != columns[column]])
            raise InputError(f"{error} To leave its column out, add {others}.")
        raise error
    check_counts(cells, values)


@dataclass
class _Axis:
    """The rows or the columns that are still taken for symbols."""

    kind: str
    kept: list[int]
    names: Sequence[str]
    totals: list[int] = field(default_factory=list)

    def labels(self) -> list[str]:
        return [self.names[index] for index in self.kept]

    def symbols(self) -> list[str]:
        return [labels.symbol(name) for name in self.labels()]


class _Layout:
    def __init__(self, table: Table, hints: Hints) -> None:
        self.table, self.hints, self.notes = table, hints, list(table.notes)
        self.chosen = table.chosen(hints.columns)
        self.doubts = hints.header is not False
        self.down, self.across, self.corner = table.down, table.across, ""
        height, width = table.values.shape
        headings = [table.heading(column) for column in range(width)]
        self.rows = _Axis("row", list(range(height)), [""] * height)
        numeric = [column for column in range(width) if not table.is_text(column)]
        self.columns = _Axis("column", numeric, headings)

    def found(self) -> Found:
        table, rows, columns = self.table, self.rows, self.columns
        if len(columns.kept) < 2 and not table.is_array:
            raise no_numbers(self.hints)
        self._refuse_whole_tables()
        self._take_labels()
        columns.kept = self.chosen or columns.kept
        self._set_named_margins_aside()
        self._pair_outputs()
        if min(len(rows.kept), len(columns.kept)) > 1 and self._holds_counts():
            self._account_for_counts()
        self._refuse_several_tables()
        values = self._entries()
        transpose = self._columns_are_inputs(values)
        if transpose:
            self._pair_outputs(transpose=True)
            values = self._entries()
        row_labels, column_labels = rows.labels(), columns.labels()
        return Found(
            values,
            [table.places[row] for row in rows.kept] if table.places else (),
            tuple(self.notes),
            row_labels if all(row_labels) else None,
            column_labels if all(column_labels) else None,
            transpose,
            is_oriented=transpose and not self.hints.transpose,
        )

    def _values(self, axis: _Axis, kept: Sequence[int] | None = None) -> Floats:
        """The numbers so far, with one column for each of `kept` on this axis."""
        other = self._other(axis).kept
        values = self.table.values if axis is self.columns else self.table.values.T
        return values[np.ix_(other, axis.kept if kept is None else kept)]

    def _other(self, axis: _Axis) -> _Axis:
        return self.rows if axis is self.columns else self.columns

    def _name(self, axis: _Axis, index: int) -> str:
        if axis.names[index]:
            return f"{axis.kind} '{printable(axis.names[index], 30)}'"
        edge = {axis.kept[0]: "first", axis.kept[-1]: "last"}.get(index) if axis.kept else None
        return f"the {edge} {axis.kind}" if edge else f"{axis.kind} {index + 1}"

    def _leave_out(self, axis: _Axis, index: int, why: str) -> None:
        name = self._name(axis, index)
        self.notes.append(f"{name[0].upper()}{name[1:]} was left out, as {why}.")
        axis.kept.remove(index)

    def _doubt(self, axis: _Axis, doubtful: Sequence[int], what: str) -> InputError:
        """The refusal of rows or columns that may or may not be symbols."""
        keeping = "--no-header"
        if axis is self.rows:
            without = f"Delete {self.table.name_row(doubtful[0])}"
        else:
            without = f"Add {self.table.option([c for c in axis.kept if c not in doubtful])}"
            if axis.names[doubtful[0]]:
                keeping = self.table.option(sorted({*axis.kept, *doubtful}))
        return InputError(
            f"{self._name(axis, doubtful[0])} {what}. {without} to leave it out, or add "
            f"{keeping} if it holds counts."
        )

    def _holds_counts(self) -> bool:
        """Whether the entries are counts, though scores beside them may not be."""
        values = np.nan_to_num(self._values(self.columns))
        if is_whole(values):
            return are_counts(values)
        return are_counts(values[:2, :2]) and not (is_stochastic(values) or is_stochastic(values.T))

    # Labels

    def _take_labels(self) -> None:
        """Name the rows from the columns of text, and from columns of numbers that are labels."""
        table, numeric = self.table, self.columns.kept
        texts = [column for column in range(len(self.columns.names)) if column not in numeric]
        taken = [column for column in texts if numeric and column < numeric[0]]
        self._name_rows(taken)
        while len(numeric) > 1 and numeric[0] not in self.chosen and self._holds_labels(numeric[0]):
            taken += [numeric.pop(0)]
            taken += [column for column in texts if taken[-1] < column < numeric[0]]
            self._name_rows(taken)
            if len(numeric) == len(self.columns.names) - len(texts) - 1:
                self.notes.append("The first column was taken as labels.")
        for column in (
            c for c in range(len(self.columns.names)) if c not in [*taken, *self.chosen]
        ):
            cells, heading = table.column(column), table.heading(column)
            is_last = column >= numeric[-1] and not any(self.rows.names) and self.doubts
            if is_last and labels.names_the_rows(heading) and labels.style(heading) != "code":
                if len(set(cells)) == len(cells) and not is_stochastic(self._values(self.columns)):
                    self._name_rows([column])
                    numeric[:] = [each for each in numeric if each != column]
            elif column in numeric or not any(cells):
                continue
            elif (
                is_last
                and len(set(cells)) == len(cells)
                and labels.are_among(cells, table.headings)
            ):
                self._name_rows([column])
            elif column < numeric[-1] or all(re.fullmatch(r"[\d.]+[^\d\s]*", c) for c in cells):
                # Text between the entries, or numbers with a slip in each: to be refused.
                numeric[:] = sorted([*numeric, column])
        if table.headings[:1] == [UNNAMED] and 0 in numeric:
            self.columns.names = [""] * len(table.headings)

    def _name_rows(self, taken: list[int]) -> None:
        table = self.table
        columns = {column: table.column(column) for column in taken}
        for column, cells in list(columns.items()):
            # One word beside all the rows, as in a merged cell, is their title.
            if len(said := set(cells) - {""}) < 2 and len(cells) > 1:
                del columns[column]
                self.down = self.down or "".join(said)
        paired = [c for c, cells in columns.items() if labels.are_among(cells, table.headings)]
        telling = [c for c, cells in columns.items() if not labels.are_numbered(cells)]
        best = ([c for c in paired if c in telling] or telling or list(columns))[-len(taken) :]
        best = best[-1:] if paired or not telling else best
        if best:
            self.rows.names = [
                " ".join(filter(None, row)) for row in zip(*map(columns.get, best), strict=True)
            ]
        self.corner = next(filter(None, map(table.heading, [*best[::-1], *taken])), "")

    def _holds_labels(self, column: int) -> bool:
        """Whether the first column that has numbers names the rows."""
        table, heading = self.table, self.table.heading(column)
        cells = table.column(column)
        rows = [
            row
            for row, cell in enumerate(cells)
            if not (labels.is_margin(cell) or labels.is_margin(self.rows.names[row]))
        ]
        after = [c for c in self.columns.kept[1:] if not labels.is_margin(table.heading(c))]
        if len(rows) < 2 or not after or labels.TOTAL.fullmatch(heading):
            return False
        cells, others = [cells[row] for row in rows], [table.heading(c) for c in after]
        values = table.values[np.ix_(rows, [column, *after])]
        first, rest = values[:, 0], np.nan_to_num(values[:, 1:])
        is_numbered, is_distinct = labels.are_numbered(cells), len(set(cells)) == len(cells)
        is_paired = labels.are_among(cells, others)
        rest_sums_up = len(after) > 1 and (is_stochastic(rest) or is_stochastic(rest.T))
        is_cut = bool(table.headings) and table.headings[column] == UNNAMED
        if table.headings and (not heading or heading.lower().startswith("unnamed: ")):
            is_worded = not labels.are_numbered(others)
            if is_numbered or is_paired or (rest_sums_up and not is_stochastic(values)):
                return True
            if not is_cut and is_worded and (is_whole(first) or np.isnan(first).any()):
                return True
            if not (is_worded or self.hints.header or self.chosen):
                raise InputError(
                    f"the header is one entry short, or {self._name(self.columns, column)} holds "
                    f"labels. Complete the header, or add {table.option(after)} if they are labels."
                )
        if is_stochastic(values) and not are_counts(values):
            return False
        if heading and labels.symbol(heading) in map(labels.symbol, self.rows.names):
            return False
        # A heading that is written like the others is an output like them.
        styles = set(map(labels.style, others))
        is_odd = bool(heading) and (
            (number(heading) is None and None not in map(number, others))
            or (styles == {"code"} and labels.style(heading) != "code")
        )
        is_named = labels.names_the_rows(heading) and labels.style(heading) != "code"
        is_named = (is_named and not any(map(labels.names_the_rows, others))) or (
            is_named and is_odd
        )
        is_tag = bool(re.fullmatch(r"(?i)x|#", heading)) and "y" not in map(str.lower, others)
        if is_paired and (is_odd or is_named or is_tag or len(cells) == len(after) > 2):
            return self.doubts or is_odd or is_named
        if not self.doubts or (table.is_array and not table.headings):
            return False
        if is_named and (is_distinct or are_counts(rest)) and len(after) > 1:
            return True
        is_odd = is_odd and not labels.NO_DECISION.fullmatch(heading)
        if is_numbered and (is_tag or (is_odd and None not in map(number, others))):
            return True
        if not are_counts(np.nan_to_num(values)):
            if not (is_distinct and rest_sums_up and (is_whole(first) or is_odd or is_tag)):
                return False
            if not is_stochastic(values.T):
                return True
            if self.hints.transpose or not (is_numbered and is_stochastic(rest)):
                return False
            if table.headings:
                return True
        elif len(after) < 2 or not (
            is_numbered
            or (is_distinct and (is_tag or (is_odd and len(heading) > 2)))
            or (is_cut and is_distinct and styles == {"code"})
            or self._follows_a_word(first, rest)
            or (
                not (heading and styles == {labels.style(heading)} == {"code"})
                and _run(cells, first, rest)
            )
        ):
            return False
        if self.chosen:
            return True
        keeping = "--no-header" if are_counts(values) else "--transpose (the columns sum to 1)"
        raise InputError(
            f"the first column of numbers ({printable(', '.join(cells), 30)}) may be labels or "
            f"entries. Add {table.option(after)} if it is labels, or {keeping} if it is entries."
        )

    def _follows_a_word(self, first: Floats, rest: Floats) -> bool:
        """Whether spaces may have cut these numbers from labels such as "level 2" or "QAM 16"."""
        if self.table.delimiter != " " or self.table.headings or not self.table.is_text(0):
            return False
        if not any(self.rows.names):
            return len(set(first)) == len(first)
        return (
            labels.could_label(np.arange(len(first), dtype=float), rest)
            and np.ptp(first + rest.sum(axis=1)) > 0
        )

    # Totals and scores

    def _set_named_margins_aside(self) -> None:
        """Leave out what its label calls a total or a score, unless it is a class of that name."""
        axes = [self.rows] if self.chosen else [self.columns, self.rows]
        leaving = [(axis, index) for axis in axes for index in self._named_margins(axis)]
        for axis, index in leaving:
            is_total = labels.TOTAL.fullmatch(axis.names[index])
            self._leave_out(axis, index, "a total" if is_total else "a score")
            axis.totals += [index] * bool(is_total)

    def _named_margins(self, axis: _Axis) -> Iterator[int]:
        other = self._other(axis)
        inner = [index for index in axis.kept if not labels.is_margin(axis.names[index])]
        crossing = [not labels.is_margin(name) for name in other.labels()]
        whole = self._values(axis)[crossing]
        if len(inner) == len(axis.kept) or (
            whole.size and is_stochastic(whole) and not are_counts(whole)
        ):
            return
        parts = np.nan_to_num(self._values(axis, inner)[crossing])
        for index in sorted(set(axis.kept) - set(inner)):
            name, own = axis.names[index], self._values(axis, [index])[crossing]
            is_paired = labels.symbol(name) in other.symbols()
            is_inside = bool(inner) and inner[0] < index < inner[-1]
            if labels.TOTAL.fullmatch(name):
                # No total is less than one of its parts.
                could_be_a_class = is_paired or (
                    labels.symbol(name) == "all" and (is_inside or are_counts(parts))
                )
                if not (could_be_a_class and (own < parts).any()):
                    yield index
            elif not is_paired and not is_inside:
                yield index

    def _account_for_counts(self) -> None:
        axes = [self.rows] if self.chosen else [self.columns, self.rows]
        derived = [(axis, *each) for axis in axes for each in self._derived(axis)]
        for axis, index, what, is_sure in derived:
            name = axis.names[index]
            is_named = labels.COUNT.fullmatch(name) or labels.RIGHT_OR_WRONG.fullmatch(name)
            is_twin = (
                name
                and name in self.columns.names
                and self.columns.names.index(name) not in self.columns.kept
            )
            if self.doubts and (
                (is_sure and is_named) or (self.chosen and (is_sure or is_twin or not name))
            ):
                self._leave_out(axis, index, what)
            elif self.doubts:
                later = [each for each in axis.kept if each >= index and index != axis.kept[0]]
                raise self._doubt(axis, later or [index], f"is {what}")
        for axis in axes:
            if self.doubts and (strangers := self._strangers(axis)):
                raise self._doubt(axis, strangers, "is not named like the symbols beside it")
            parts = np.nan_to_num(self._values(axis))
            if is_stochastic(parts) or is_stochastic(parts.T):
                continue
            for index in axis.totals:
                gap = np.abs(self._values(axis, [index])[:, 0] - parts.sum(axis=1))
                if (gap > 0).any() and self.doubts:
                    before = [each for each in axis.kept if each < index]
                    if (
                        before
                        and (
                            self._values(axis, before).sum(axis=1)
                            == self._values(axis, [index])[:, 0]
                        ).all()
                    ):
                        raise self._doubt(axis, axis.kept[len(before) :], "stands after the total")
                    what = "is named like a total, but the others do not add up to it"
                    if axis is self.columns:
                        raise self._doubt(axis, [index], what)
                    raise InputError(f"{self._name(axis, index)} {what}. Delete or rename it.")

    def _derived(self, axis: _Axis) -> Iterator[tuple[int, str, bool]]:
        """Each row or column that a formula gives from the others, and whether beyond chance."""
        values, names = np.nan_to_num(self._values(axis)), axis.labels()
        height, width = values.shape
        is_even = np.ptp(values.sum(axis=1)) == 0
        found: dict[int, tuple[str, bool]] = {}
        for place in {0, *range(max(2, width - MAX_MARGINS), width)} if width > 2 else ():
            parts = values[:, :place] if place else values[:, 1:]
            if (parts.sum(axis=1) == values[:, place]).all():
                is_sure = _beyond_chance(values[(parts > 0).sum(axis=1) > 1, place])
                is_sure = is_sure and not is_stochastic(values)
                is_last = place == width - 1 and not self.table.is_array
                if is_sure or is_last or labels.COUNT.fullmatch(names[place]):
                    found[place] = "the sum of the others", is_sure or height > 2
        for size in range(max(2, min(height, width) - MAX_MARGINS), min(height, width - 1) + 1):
            for place in sorted(set(range(size, min(width, size + MAX_MARGINS))) - set(found)):
                own = values[:size, place]
                is_named = bool(labels.RIGHT_OR_WRONG.fullmatch(names[place]))
                for what, formula, slack in _scores(values[:size, :size]):
                    if (np.abs(own - formula) <= slack * (1 if is_whole(own) else 0.1)).all():
                        is_sure = _beyond_chance(own) and not is_even and (size > 2 or slack > 0)
                        # Margins that meet in the corner add up there.
                        is_sure |= (
                            height > size and values[size, place] == own.sum() > 0 and not is_even
                        )
                        is_sure |= bool(slack) and own.min() > 50 and not is_stochastic(values)
                        if is_sure or (
                            is_named
                            and not (is_even and labels.NO_DECISION.fullmatch(names[place]))
                        ):
                            found[place] = what, is_sure or size > 2
        return ((axis.kept[place], *found[place]) for place in sorted(found))

    def _strangers(self, axis: _Axis) -> list[int]:
        """The rows or columns at the edges whose labels are of another kind than the symbols'."""
        names, across = axis.labels(), set(self._other(axis).symbols())
        if not all(names):
            return []
        known = [place for place, name in enumerate(axis.symbols()) if name in across]
        if len(known) < 2 and axis is self.columns:
            known = [place for place, name in enumerate(names) if labels.style(name) == "code"]
        styles = {labels.style(names[place]) for place in known} | {"code"}
        if len(known) < 2 or (
            np.ptp(self._values(axis).sum(axis=1)) == 0
            and np.ptp(self._values(axis)[:, known].sum(axis=1))
        ):
            return []
        return [
            axis.kept[place]
            for place, name in enumerate(names)
            if not known[0] <= place <= known[-1]
            and len(name) > 2
            and (labels.style(name) not in styles or labels.COUNT.fullmatch(name))
            and not labels.NO_DECISION.fullmatch(name)
        ]

    # Tables that are no single matrix

    def _refuse_whole_tables(self) -> None:
        cells = [name for name in self.columns.labels() if labels.CELL_OF_A_TABLE.fullmatch(name)]
        if len(cells) >= 4 and self.doubts and not self.chosen:
            raise InputError(
                f"each line is a whole 2 by 2 table ({printable(', '.join(cells), 30)}), not an "
                "input. Write one of them, or their sum, with a row for each input, as in "
                "[TN FP; FN TP]."
            )

    def _refuse_several_tables(self) -> None:
        if not self.doubts:
            return
        for axis in (self.rows, self.columns) if self._holds_counts() else (self.rows,):
            for name, count in Counter(filter(None, axis.labels())).most_common(1):
                if count > 1 and len(set(axis.labels())) > 1:
                    raise InputError(
                        f"the {axis.kind} labels repeat ('{printable(name, 30)}'), so there may be "
                        f"several matrices. Keep one, or give each {axis.kind} a label of its own."
                    )
        places, size = self.table.places, len(self.columns.kept)
        gaps = (np.flatnonzero(np.diff(places) > 1) + 1).tolist()
        is_bare = size > 1 and not any(self.rows.names) and self._holds_counts()
        if is_bare and gaps and [*gaps, len(places)] == list(range(size, len(places) + 1, size)):
            raise InputError(
                f"a gap above line {places[gaps[0]]} parts the rows into squares, so there may be "
                "several matrices. Keep one, or add --no-header if all the rows are inputs."
            )

    # The matrix

    def _entries(self) -> Floats:
        table, rows, columns = self.table, self.rows.kept, self.columns.kept
        values = self._values(self.columns)
        if len(columns) < 2 and len(self.notes) > len(table.notes):
            raise InputError(
                "fewer than 2 columns are left beside the labels, totals and scores. Give one "
                "column for each output, or name them with --columns."
            )
        # A pivot table leaves a count of zero blank, and its totals show that nothing is missing.
        for axis in (self.columns, self.rows):
            sums = np.nansum(self._values(axis), axis=1)
            is_proved = any(
                (self._values(axis, [each])[:, 0] == sums).all() for each in axis.totals
            )
            if is_proved and (table.cells[np.ix_(rows, columns)][np.isnan(values)] == "").all():
                return np.asarray(np.nan_to_num(values))
        check_numbers(table, rows, columns)
        return values

    def _pair_outputs(self, *, transpose: bool = False) -> None:
        """Put the outputs that are named like the inputs in the order of the inputs."""
        outputs = self.rows if transpose else self.columns
        own, wanted = outputs.symbols(), self._other(outputs).symbols()
        shared = [name for name in wanted if name in own]
        is_clear = len(set(own)) == len(own) and len(set(wanted)) == len(wanted)
        if is_clear and len(shared) == min(len(own), len(wanted)):
            order = iter(shared)
            kept = [
                outputs.kept[own.index(next(order) if name in shared else name)] for name in own
            ]
            outputs.kept = kept

    def _columns_are_inputs(self, values: Floats) -> bool:
        down, across = self.down, self.across
        parts = sorted(re.split(r"[\\/]| vs\.? ", self.corner), key=lambda part: "→" in part)
        if len(parts) == 2:
            down, across = parts
        elif re.search("→|->", self.corner):
            across = self.corner
        else:
            down = self.corner if labels.rank(down) is None else down
        (down, low), (across, high) = _title(down, self.rows), _title(across, self.columns)
        says_columns = (high or 0) - (low or 0) >= 2
        if self.hints.transpose or not says_columns:
            return self.hints.transpose
        told = " and ".join(
            f"the {kind} are '{printable(title.strip(), 30)}'"
            for kind, title, rank in (("rows", down, low), ("columns", across, high))
            if rank is not None
        )
        is_sure = low is not None and high is not None
        if is_sure and (are_counts(values) or is_stochastic(values.T)):
            self.notes.append(f"The columns were taken as the inputs, since {told}.")
            return True
        if are_counts(values) and self.doubts and not is_stochastic(values):
            raise InputError(
                f"the labels seem to say that {told}. Add --transpose if the columns are the "
                "inputs, or --no-header if the rows are."
            )
        if is_sure:
            self.notes.append(f"Warning: the rows were taken as the inputs, although {told}.")
        return False


def _title(title: str, axis: _Axis) -> tuple[str, int | None]:
    """What an axis is called, above its labels or within each of them, and the rank of that."""
    ranked = [(each, labels.rank(each)) for each in (labels.shared_words(axis.labels()), title)]
    return max(ranked, key=lambda each: -1 if each[1] is None else abs(each[1]))


def _run(cells: list[str], first: Floats, rest: Floats) -> bool:
    """Whether numbers rise as labels do, or count up several times over."""
    period = len(set(cells))
    repeats = cells == cells[:period] * (len(cells) // period) and labels.are_numbered(
        cells[:period]
    )
    return repeats or labels.could_label(first, rest)


def _scores(counts: Floats) -> Iterator[tuple[str, Floats, float]]:
    """What people write beside each row of a square table, and how far rounding may move it."""
    right, sums = counts.diagonal(), counts.sum(axis=1)
    yield "the sum of the others", sums, 0
    yield "the sum of the entries off the diagonal", sums - right, 0
    yield "a copy of the diagonal", right, 0
    for whole in (sums, counts.sum(axis=0), (sums + counts.sum(axis=0)) / 2):
        yield "the percentage on the diagonal", 100 * right / whole, 0.99
        yield "the percentage off the diagonal", 100 - 100 * right / whole, 0.99


def _beyond_chance(values: Floats) -> bool:
    return len(values) > 1 and float(np.log1p(np.abs(values)).sum()) > math.log(BEYOND_CHANCE)
