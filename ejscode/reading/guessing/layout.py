"""Decide which rows and columns of a table are inputs, outputs, labels, totals and scores.

Probabilities prove a reading by their sums, but any whole numbers pass for counts. So counts are
read only if no row or column could as well be something else. Otherwise the refusal names it,
and the option for each of the two readings.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from ejscode.reading.guessing import labels
from ejscode.reading.guessing.margins import Axis, Suspect, named_margins, unnamed_margins
from ejscode.reading.guessing.records import pivoted
from ejscode.reading.matrix import are_counts, check_shape, is_stochastic, is_whole
from ejscode.reading.sheet import MAX_SIDE, UNNAMED, Found, Hints, Sheet
from ejscode.support.arrays import Floats
from ejscode.support.errors import InputError
from ejscode.support.textfile import printable


def guess_matrix(sheet: Sheet, hints: Hints) -> Found:
    """The entries of the transition matrix in `sheet`, with notes on what was assumed."""
    if tally := pivoted(sheet, hints):
        return _Layout(tally, Hints(header=False)).found()._replace(is_oriented=True)
    if max(sheet.values.shape) > MAX_SIDE:
        check_shape(sheet.values.shape)
    if sheet.is_array and not (sheet.headings or hints.columns or are_counts(sheet.values)):
        return Found(sheet.values, hints.transpose)
    return _Layout(sheet, hints).found()


class _Layout:
    def __init__(self, sheet: Sheet, hints: Hints) -> None:
        self.sheet, self.hints, self.notes = sheet, hints, list(sheet.notes)
        self.chosen = sheet.chosen(hints.columns)
        self.is_wary = hints.header is not False  # --no-header turns most guesses off
        self.doubts: list[Suspect] = []
        self.down, self.corner = sheet.down, ""
        height, width = sheet.values.shape
        numeric = [column for column in range(width) if not sheet.is_text(column)]
        self.rows = Axis("row", [""] * height, list(range(height)), sheet.values.T)
        self.columns = Axis("column", list(map(sheet.heading, range(width))), numeric, sheet.values)
        self.rows.other, self.columns.other = self.columns, self.rows
        if len(numeric) < 2 and not sheet.is_array:
            raise hints.no_numbers()

    def found(self) -> Found:
        rows, columns, places = self.rows, self.columns, self.sheet.places
        self._take_labels()
        self._leave_margins_out()
        if self.is_wary:
            self._refuse_several_tables()
            self._refuse_tallies()
        values = self._entries()
        self._raise_doubts()
        transpose = self._columns_are_inputs(values)
        _pair(rows if transpose else columns)
        inputs, outputs = (columns, rows) if transpose else (rows, columns)
        self.notes.append(f"The inputs were taken to be {inputs}, and the outputs {outputs}.")
        return Found(
            np.nan_to_num(columns.values()) if np.isfinite(values).all() else values,
            transpose,
            transpose and not self.hints.transpose,
            [places[row] for row in rows.kept] if places else (),
            tuple(self.notes),
            *(axis.labels() if all(axis.labels()) else None for axis in (rows, columns)),
        )

    def _take_labels(self) -> None:
        """Name the rows from the columns of text, and from columns of numbers that are labels."""
        sheet, numeric = self.sheet, self.columns.kept
        while len(numeric) > 1:
            self._name_rows(range(numeric[0]))
            if numeric[0] in self.chosen or not self._holds_labels(numeric[0]):
                break
            self._note(self.columns, numeric.pop(0), "taken as labels")
        if not numeric:
            return
        self._name_rows(range(numeric[0]))
        if sheet.headings[:1] == [UNNAMED] and numeric[0] == 0:
            self.columns.names = [""] * len(sheet.headings)
        for column in range(numeric[0] + 1, len(self.columns.names)):
            cells, heading = sheet.column(column), sheet.heading(column)
            if column >= numeric[-1] and not any(self.rows.names) and len(set(cells)) == len(cells):
                others = [each for each in numeric if each != column]
                is_named = min(len(others), len(heading)) > 1 and self._is_marked(heading, others)
                is_named &= column not in self.chosen
                if is_named or (sheet.is_text(column) and labels.are_among(cells, sheet.headings)):
                    numeric[:] = others
                    self._name_rows([column])
                    continue
            # Text between the entries, or numbers with a slip in each, will be refused.
            is_slip = all(re.fullmatch(r"[\d.]+[^\d\s]*", cell) for cell in cells)
            if column not in numeric and any(cells):
                if column < numeric[-1] or is_slip:
                    numeric[:] = sorted([*numeric, column])
                else:
                    self._note(self.columns, column, "left out, as text")

    def _note(self, axis: Axis, place: int, what: str) -> None:
        name = axis.name(place)
        self.notes.append(f"{name[0].upper()}{name[1:]} was {what}.")

    def _name_rows(self, taken: Iterable[int]) -> None:
        columns = {column: self.sheet.column(column) for column in taken}
        for column, cells in list(columns.items()):
            # One word beside all the rows, as in a merged cell, is their title.
            if len(said := set(cells) - {""}) < 2 <= len(cells):
                self.down = self.down or "".join(said)
                del columns[column]
        paired = [c for c, cells in columns.items() if labels.are_among(cells, self.sheet.headings)]
        telling = [c for c, cells in columns.items() if not labels.are_numbered(cells)]
        if best := paired[-1:] or telling or list(columns)[-1:]:
            parts = zip(*(columns[column] for column in best), strict=True)
            self.rows.names = [" ".join(filter(None, each)) for each in parts]
            self.corner = self.sheet.heading(best[-1])

    def _is_marked(self, heading: str, others: Sequence[int]) -> bool:
        """Whether this heading, unlike the others, is a word for the labels of rows."""
        names = [self.sheet.heading(column) for column in others]
        if heading.lower() == "x":
            return self.is_wary and "y" not in map(str.lower, names)
        is_word = labels.names_the_rows(heading) and not re.search(r"(?<![_\d])\d", heading)
        return self.is_wary and is_word and not any(map(labels.names_the_rows, names))

    def _holds_labels(self, column: int) -> bool:
        """Whether the first column of numbers names the rows. If unsure, this records a doubt."""
        sheet, heading, names = self.sheet, self.sheet.heading(column), self.rows.names
        cells = sheet.column(column)
        rows = [row for row in self.rows.kept if not labels.is_margin(names[row] or cells[row])]
        after = [c for c in self.columns.kept[1:] if not labels.is_margin(sheet.heading(c))]
        is_output = bool(heading) and labels.symbol(heading) in self.rows.symbols()
        if len(rows) < 2 or not after or is_output or labels.is_margin(heading):
            return False
        if sheet.is_text(column + 1) and labels.are_among(sheet.column(column + 1), sheet.headings):
            return True
        cells, others = [cells[row] for row in rows], list(map(sheet.heading, after))
        values = sheet.values[np.ix_(rows, [column, *after])]
        first, rest = values[:, 0], np.nan_to_num(values[:, 1:])
        is_numbered, is_distinct = labels.are_numbered(cells), len(set(cells)) == len(cells)
        # Small counts can match the header by chance. Beside real labels, a repeat shows that.
        is_paired = labels.are_among(cells, others) and (is_distinct or not any(names))
        is_complete = is_stochastic(values) and not are_counts(values)
        sums_up = len(after) > 1 and (is_stochastic(rest) or is_stochastic(rest.T))
        is_odd = labels.is_unlike(heading, others)

        is_cut = sheet.headings[column : column + 1] == [UNNAMED]
        if sheet.headings and (not heading or heading.startswith("Unnamed: ")):
            if is_numbered or is_paired or (sums_up and not is_complete):
                return True
            if labels.are_numbered(others) and not (self.hints.header or self.chosen):
                raise InputError(
                    "the header is one entry short, or the first column holds labels. Complete "
                    f"the header, or add {sheet.option(after)} if they are labels."
                )
            if not is_cut and is_whole(np.nan_to_num(first)) and not labels.are_numbered(others):
                return True
        if is_complete or (sheet.is_array and not sheet.headings):
            return False
        if is_paired and (is_odd or (self.is_wary and len(cells) == len(after) > 2)):
            return True
        if not self.is_wary:
            return False
        is_marked = self._is_marked(heading, after) and not labels.are_among(names, others)
        if len(after) > 1 and (is_marked or (is_numbered and is_odd)):
            return True

        has_counts = are_counts(rest[:2, :2]) or are_counts(rest)
        if not has_counts or (sums_up and not is_whole(rest)):
            is_likely = is_distinct and sums_up and (is_whole(first) or is_odd)
            if not is_stochastic(values.T):
                return is_likely
            # A 0 and a 1 may also be one input of a matrix that is the other way round.
            is_likely &= is_numbered and is_stochastic(rest) and not self.hints.transpose
            if sheet.headings:
                return is_likely
        elif sheet.delimiter == " " and column == 1 and sheet.is_text(0) and not sheet.headings:
            # Spaces cut the numbers from labels such as "level 2" and "QAM 16".
            is_likely = is_distinct and (not any(names) or labels.leads_on_diagonal(rest))
            is_likely |= is_numbered
        else:
            are_codes = set(map(labels.style, others)) == {"code"} and all(others)
            is_alike = are_codes and bool(heading) and not is_odd
            is_likely = is_numbered or (is_distinct and (is_odd or (is_cut and are_codes)))
            is_likely |= not is_alike and labels.could_label(first, rest)
            is_word = len(heading) > 2 and not (is_alike or labels.NO_DECISION.fullmatch(heading))
            is_likely |= is_word and is_distinct and labels.stands_beside(first, rest)
        if is_likely and len(after) > 1:
            shown = printable(", ".join(cells), 30)
            self.doubts.append(Suspect(self.columns, column, f"likely to be labels ({shown})"))
        return is_likely and len(after) > 1

    def _leave_margins_out(self) -> None:
        rows, columns = self.rows, self.columns
        vouched = {columns.names[column] for column in self.chosen}
        named = [*named_margins(columns), *named_margins(rows)]
        rows.totals = [row for row in rows.totals if rows.names[row] not in vouched]
        self._leave_out(each for each in named if each.axis.names[each.place] not in vouched)
        suspects = self._suspects(columns) + self._suspects(rows)
        if self.chosen:
            # --columns settles the columns, and also each row that has the name of one of them.
            in_columns = [suspect for suspect in suspects if suspect.axis is columns]
            mirrors = {(columns.names[s.place], s.what): s.place for s in in_columns}
            columns.kept, self.doubts = list(self.chosen), []
            suspects = [s for s in self._suspects(rows) + suspects if s.axis is rows]
            twins = [mirrors.get((rows.names[s.place], s.what), -1) for s in suspects]
            suspects = [
                suspect._replace(is_sure=suspect.is_sure or twin >= 0)
                for suspect, twin in zip(suspects, twins, strict=True)
                if twin not in self.chosen
            ]
        self._leave_out({(s.axis, s.place): s for s in suspects}.values())
        for axis in (rows,) if self.chosen else (columns, rows):
            parts = axis.values()
            sums_up = is_stochastic(parts) or is_stochastic(parts.T)
            if self.is_wary and are_counts(parts) and not sums_up:
                what = "named like a total, but the others do not add up to it"
                if not any(map(axis.adds_up, axis.totals)):
                    self.doubts += [Suspect(axis, index, what) for index in axis.totals]

    def _suspects(self, axis: Axis) -> list[Suspect]:
        values = np.nan_to_num(self.columns.values())
        if not self.is_wary or min(values.shape) < 2:
            return []
        # Scores beside counts need not be whole.
        sums_up = not is_whole(values) and (is_stochastic(values) or is_stochastic(values.T))
        if sums_up or not (are_counts(values) or are_counts(values[:2, :2])):
            return []
        order = self.columns.kept
        _pair(self.columns)
        suspects = unnamed_margins(axis, is_array=self.sheet.is_array or self.sheet.is_indexed)
        self.columns.kept = order
        return suspects

    def _leave_out(self, suspects: Iterable[Suspect]) -> None:
        for suspect in suspects:
            axis, place, what, is_sure = suspect
            axis.kept.remove(place)
            if not is_sure:
                self.doubts.append(suspect)
            elif not (axis is self.columns and self.chosen):
                self._note(axis, place, f"left out, as {what}")

    def _raise_doubts(self) -> None:
        """Refuse the first doubt, with advice that leaves out all the columns in doubt."""
        sheet, kept = self.sheet, self.columns.kept
        for axis, place, what, _ in self.doubts:
            leaving, keeping = f"Add {sheet.option(kept)}", "--no-header"
            if axis is self.rows:
                leaving = f"Delete {sheet.name_row(place)}"
                keeping = "a symbol's name" if place in axis.totals else keeping
            elif not are_counts(np.nan_to_num(axis.values()[:2, :2])) and not sheet.headings:
                keeping = "--transpose (the columns sum to 1)"
            elif axis.names[place]:
                keeping = sheet.option(sorted([*kept, place]))
            raise InputError(
                f"{axis.name(place)} is {what}. {leaving} to leave it out, or give {keeping} if "
                "it holds entries."
            )

    def _refuse_several_tables(self) -> None:
        cells = list(filter(labels.CELL_OF_A_TABLE.fullmatch, self.columns.labels()))
        if len(cells) >= 4:
            raise InputError(
                f"each line is a whole 2 by 2 table ({printable(', '.join(cells), 30)}), not an "
                "input. Write one with a row for each input, as in [TN FP; FN TP]."
            )
        is_counted = are_counts(self.columns.values())
        for axis in (self.rows, self.columns)[: 1 + is_counted]:
            for name, count in Counter(filter(None, axis.labels())).most_common(1):
                if count > 1 and len(set(axis.labels())) > 1 and not self.doubts:
                    raise InputError(
                        f"the {axis.kind} labels repeat ('{printable(name, 30)}'), so there may be "
                        f"several matrices. Keep one, or give each {axis.kind} a label of its own."
                    )
        places, size = self.sheet.places, max(2, len(self.columns.kept))
        gaps = (np.flatnonzero(np.diff(places) > 1) + 1).tolist()
        is_in_squares = gaps and [*gaps, len(places)] == list(range(size, len(places) + 1, size))
        if is_counted and is_in_squares and not any(self.rows.names):
            raise InputError(
                f"a gap above line {places[gaps[0]]} parts the rows into squares, so there may be "
                "several matrices. Keep one, or add --no-header if all the rows are inputs."
            )

    def _refuse_tallies(self) -> None:
        """Refuse a table of error rates, or of right and wrong, whose labels name no outputs."""
        rows, columns = self.rows, self.columns
        if self.chosen or len(set(rows.symbols()) & set(columns.symbols())) > 1:
            return
        axis = rows if "correct" in map(str.lower, rows.labels()) else columns
        if told := labels.tallies(axis.labels(), axis.names):
            keeping = self.sheet.option(axis.kept) if axis is columns else "--no-header"
            raise InputError(
                f"its {axis.kind}s ({printable(', '.join(told), 50)}) tally errors or error rates. "
                f"Write those as bsc:P or bac:P01,P10, or add {keeping} if they are symbols."
            )
        # In any language, such a table has one column that leads in every row.
        leading = {columns.labels()[row.argmax()] for row in columns.values() if row.size}
        name = leading.pop() if len(leading) == 1 and not self.hints.transpose else ""
        if name and labels.style(name) != "code" and not labels.NO_DECISION.fullmatch(name):
            self.notes.append(
                f"Warning: '{printable(name, 30)}' leads in every row. If the columns count right "
                "and wrong, or trials and errors, they are not a channel's outputs."
            )

    def _entries(self) -> Floats:
        rows, columns, values = self.rows, self.columns, self.columns.values()
        if len(columns.kept) < 2 and len(self.notes) > len(self.sheet.notes) and not self.doubts:
            raise InputError("under 2 columns are left beside totals and scores. Use --columns.")
        # A pivot table leaves a count of zero blank, and its totals show that nothing is missing.
        gaps = self.sheet.cells[np.ix_(rows.kept, columns.kept)][np.isnan(values)]
        is_totalled = any(axis.adds_up(total) for axis in (rows, columns) for total in axis.totals)
        if is_totalled and not any(gaps):
            return np.asarray(np.nan_to_num(values))
        self.sheet.check_numbers(rows.kept, columns.kept)
        return values

    def _columns_are_inputs(self, values: Floats) -> bool:
        down, across = self.down, self.sheet.across
        parts = sorted(re.split(r"[\\/]| vs\.? ", self.corner), key=lambda part: "→" in part)
        if len(parts) == 2:
            down, across = parts
        elif re.search("→|->", self.corner):
            across = self.corner
        elif labels.rank(down) is None:
            down = self.corner
        (down, low), (across, high) = _title(down, self.rows), _title(across, self.columns)
        if self.hints.transpose or (high or 0) - (low or 0) < 2:
            return self.hints.transpose
        told = " and ".join(
            f"the {kind} are '{printable(title.strip(), 30)}'"
            for kind, title, rank in (("rows", down, low), ("columns", across, high))
            if rank is not None
        )
        if None not in (low, high):
            if are_counts(values) or is_stochastic(values.T):
                self.notes.append(f"The columns were taken as the inputs, since {told}.")
                return True
            self.notes.append(f"Warning: the rows were taken as the inputs, although {told}.")
        elif self.is_wary and are_counts(values) and not is_stochastic(values):
            raise InputError(
                f"the labels seem to say that {told}. Add --transpose if the columns are the "
                "inputs, or --no-header if the rows are."
            )
        return False


def _title(title: str, axis: Axis) -> tuple[str, int | None]:
    """What an axis is called, above its labels or within each of them, and the rank of that."""
    own = sorted(set(axis.labels()) - set(axis.other.labels()))
    shared = labels.shared_words(own) if len(own) > 1 else ""
    ranked = [(each, labels.rank(each)) for each in (shared, title)]
    return max(ranked, key=lambda each: -1 if each[1] is None else abs(each[1]))


def _pair(outputs: Axis) -> None:
    """Put the outputs that are named like the inputs in the order of the inputs."""
    own, wanted = outputs.symbols(), outputs.other.symbols()
    places = dict(zip(own, outputs.kept, strict=True))
    shared = [name for name in dict.fromkeys(wanted) if name in places]
    if len(places) == len(own) and len(shared) == min(len(own), len(wanted)):
        order = iter(shared)
        outputs.kept = [places[next(order) if name in shared else name] for name in own]
