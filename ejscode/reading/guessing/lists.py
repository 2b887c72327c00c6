"""Find one list of numbers, such as a prior, among labels, an index, shares and a total.

A list need not sum to anything, so no slip would show later. Every line and every column is
therefore used, or named in a note, or refused.
"""

import re
from dataclasses import replace

import numpy as np

from ejscode.reading.cells import amounts, check_counts, not_a_number, number, numbers
from ejscode.reading.guessing import labels
from ejscode.reading.matrix import is_whole
from ejscode.reading.sheet import ONE_LIST, UNNAMED, Listed, Sheet
from ejscode.support.arrays import Floats
from ejscode.support.errors import InputError
from ejscode.support.textfile import printable

# An entry that is the sum of the others is no accident from this size on, in lowest terms.
UNLIKELY_SUM = 50


def guess_list(given: Sheet) -> Listed:
    sheet, notes = _rejoined(_upright(given)), list(given.notes)
    column, width = _list_column(sheet), min(sheet.cells.shape[1], 64)
    _account_for_lines(sheet, notes)
    values = _values(sheet, column, notes)
    others = [each for each in range(width) if each != column and any(sheet.column(each))]
    naming = [c for c in others if sheet.is_text(c) or labels.names_the_rows(sheet.heading(c))]
    beside = column - 1 if column - 1 in others else next(iter(naming or others), None)
    names = [""] * len(values) if beside is None else sheet.column(beside)
    if given.places and beside is not None:
        taken, labelled = map(sheet.name_column, (column, beside))
        notes.append(f"The list was taken from {taken}, and its labels from {labelled}.")
        notes += [f"Left out: {sheet.name_column(each)}." for each in others if each != beside]
    if (total := _named_total(values, names)) is not None:
        notes.append(f"The total, in {sheet.name_row(total)}, was left out.")
        values, names = np.delete(values, total), names[:total] + names[total + 1 :]
    elif given.places:
        _doubt_unnamed_total(sheet, values, names, notes)
    if beside is None or (beside > column and not labels.names_the_rows(sheet.heading(beside))):
        return Listed(values, tuple(notes))
    if 1 < len(set(names) - {""}) < sum(map(bool, names)):
        raise InputError("the labels repeat, so there may be several priors. Keep one.")
    # An index may be written as "2:", "2)" or "p[2]".
    stem = names[0][: max(map(names[0].find, "[(")) + 1]
    index = numbers(np.array([[name.removeprefix(stem).rstrip("]):")] for name in names], object))
    if not _is_an_index(index := index[:, 0]):
        return Listed(values, tuple(notes), None if np.isnan(index).any() else index)
    if (np.diff(index) < 0).any():
        notes.append("The entries were put in the order of their index.")
    return Listed(values[np.argsort(index)], tuple(notes))


def _upright(sheet: Sheet) -> Sheet:
    """Turn one row, with any labels above it, into a column with its labels beside it."""
    height, width = sheet.cells.shape
    if height != 1 and not (height == 2 and _has_a_numbered_header(sheet)):
        return sheet
    is_indexed = width > 1 and sheet.headings[:1] == [""] and sheet.values[0, 0] in (0, 1)
    is_named = sheet.is_text(0) and bool(sheet.cells[-1, 0] or not sheet.heading(0))
    start = int(width > 1 and (is_indexed or is_named))
    cells, values = sheet.cells[:, start:].T, sheet.values[:, start:].T
    if height == 1 and len(sheet.headings) == width and sheet.heading(start):
        cells = np.column_stack([np.array(sheet.headings[start:], dtype=object), cells.astype(str)])
        return Sheet(cells, np.column_stack([values * np.nan, values]), is_indexed=True)
    return Sheet(cells, values, is_indexed=height == 2)


def _has_a_numbered_header(sheet: Sheet) -> bool:
    """Whether the first of two rows numbers the columns, and the first column not the rows."""
    if sheet.headings or sheet.is_array:
        return False
    is_numbered = labels.are_numbered(sheet.cells[0, int(sheet.is_text(0)) :].tolist())
    if not is_numbered or sheet.cells.shape[1] > 2:
        return is_numbered
    has_decimal_commas = sheet.delimiter == "," and sheet.cells[1, 1].isdigit()
    return not (has_decimal_commas or labels.are_numbered(sheet.column(0)))


def _rejoined(sheet: Sheet) -> Sheet:
    """Join again what was split at commas, if they stood inside the numbers of one column."""
    if sheet.delimiter != "," or not 2 <= sheet.cells.shape[1] <= 4 or sheet.headings:
        return sheet
    wholes, is_full = sheet.column(0), (sheet.cells != "").all()
    if not all(wholes) or (len(wholes) > 2 and is_full and _is_an_index(sheet.values[:, 0])):
        return sheet
    cells = np.array([[",".join(row).rstrip(",")] for row in sheet.cells.tolist()], object)
    if np.isnan(values := numbers(cells)).any():
        return sheet
    sums_up = min(abs(values.sum() / total - 1) for total in (1, 100)) < 0.005
    if is_full and len(set(wholes)) == len(wholes) and not sums_up:
        raise InputError(
            f"'{printable(cells[0, 0], 30)}' may be one weight with a decimal comma, or a label "
            "and a weight. Write no commas inside numbers, or a header such as message,weight."
        )
    return replace(sheet, cells=cells, values=values)


def _is_an_index(values: Floats) -> bool:
    """Whether the values count up from 0 or 1, in any order."""
    return values.min() in (0, 1) and bool((np.diff(np.sort(values)) == 1).all())


def _list_column(sheet: Sheet) -> int:
    """The one column of numbers that holds neither labels nor shares of another column."""
    columns = [c for c in range(min(sheet.cells.shape[1], 64)) if not sheet.is_text(c)] or [0]
    is_shifted = sheet.headings[:1] == [UNNAMED] and columns[0] > 0 and len(columns) > 1
    while len(columns) > 1 and not sheet.is_array and _begins_labels(sheet, *columns[:2]):
        del columns[0]
    while len(columns) > 1 and _ends_labels(sheet, columns[-1], columns[0]):
        del columns[-1]
    has_more_cells = len(columns) > 1 and sheet.headings and not sheet.heading(columns[-1])
    if has_more_cells or (is_shifted and sheet.delimiter == ","):
        raise InputError("a row has more cells than the header. Quote any that has a delimiter.")
    named = [column for column in columns if labels.COUNT.fullmatch(sheet.heading(column))]
    if len(columns := named or columns) == 1:
        return columns[0]
    block = np.column_stack([amounts(sheet.column(c), sheet.values[:, c], []) for c in columns])
    shares = block / block.sum(axis=0)
    # Counts often stand beside their own percentages, which sum to twice as much with a total.
    has_shares = np.isclose(block.sum(axis=0)[:, None], [1, 2, 100, 200], rtol=0.02).any()
    is_one_list = np.allclose(shares, shares[:, :1], rtol=0.01, atol=0.006)
    if not (is_one_list and (named or (has_shares and not sheet.is_array))):
        raise InputError(f"it has {len(sheet.cells)} rows of {len(columns)} numbers. {ONE_LIST}.")
    return columns[int(np.argmax([is_whole(each) for each in block.T]))]


def _begins_labels(sheet: Sheet, column: int, following: int) -> bool:
    """Whether a column of numbers is headed as labels are, is an index, or has words in it."""
    values, heading = sheet.values[:, column], sheet.heading(column)
    is_headed = bool(sheet.headings) and (not heading or labels.names_the_rows(heading))
    is_index = _is_an_index(values[: len(values) - int(np.isnan(values[-1]))])
    is_index |= len(values) > 2 and bool((np.diff(values) == 1).all())
    has_words = None in map(number, filter(None, sheet.cells[np.isnan(values), column]))
    has_words &= not _is_an_index(sheet.values[:, following])
    return (is_headed or is_index or has_words) and not labels.COUNT.fullmatch(heading)


def _ends_labels(sheet: Sheet, column: int, first: int) -> bool:
    """Whether the numbers after the `first` column are a few among words, as in "Route 66"."""
    cells, gaps = sheet.column(column), np.isnan(sheet.values[:, column])
    if column > first + 1:
        return sheet.is_text(first + 1) and bool(gaps.any())
    is_thousands = sheet.delimiter == " " and any(re.fullmatch(r"\d{3}", cell) for cell in cells)
    are_words = 2 * (gaps.sum() - cells.count("")) >= len(cells)
    return are_words and not is_thousands and not _is_an_index(sheet.values[:, first])


def _values(sheet: Sheet, column: int, notes: list[str]) -> Floats:
    """The numbers of the list's column, if every cell holds one and all are written alike."""
    values = amounts(cells := sheet.column(column), sheet.values[:, column], notes)
    for row in np.flatnonzero(np.isnan(values)).tolist():
        if number(cells[row]) is None:
            raise not_a_number(sheet.name_row(row), cells[row])
    percentages = "".join(cells).count("%")
    if 0 < percentages < np.count_nonzero(values) and not abs(values.sum() - 1) < 0.01:
        raise InputError("only some of the weights are percentages. Write all of them alike.")
    if not percentages:
        check_counts([cells], values[None])
    return values


def _account_for_lines(sheet: Sheet, notes: list[str]) -> None:
    """Refuse a line that was passed over but could be an entry, or else warn of it."""
    places, remarks, is_bare = sheet.places, sheet.remarks, sheet.cells.shape[1] == 1
    gap = r"\s" if sheet.delimiter == " " else rf"[\t:={re.escape(sheet.delimiter[:1])}]"
    ends_in_a_number = re.compile(rf"{gap}[\s\"]*+\.?\d[\d.,' ]*+%?[\s\"|,]*+$")
    for place, line in remarks.items():
        shown = f"line {place} ('{printable(line, 30)}')"
        is_near = max(sheet.header_place, places[0] - 2) < place <= places[-1] + 1
        is_a_label = not is_bare and place == places[-1] + 1 and re.fullmatch(r"\w+:?", line)
        if is_a_label or (is_bare and is_near and re.fullmatch(r"\" *\"|''|--?|[?.*]", line)):
            raise not_a_number(shown, "")
        could_be_a_row = is_near or (place > sheet.header_place and line[:1] in "#%/")
        if could_be_a_row and not is_bare and ends_in_a_number.search(line[-80:]):
            if not re.match(r"(#+|%+|//) +[^\W\d]", line):
                raise InputError(f"{shown} may be a remark or a row. Quote its label or delete it.")
            notes.append(f"Warning: {shown} was taken as a comment, although it looks like a row.")
    # A spreadsheet saves a missing value of one column as an empty line.
    blanks = {*range(places[0], places[-1])} - {*places, *remarks} if places and is_bare else ()
    if blanks and np.ptp(np.diff(sorted({*places, *remarks}))) > 0:
        if remarks.get(places[0] - 1, "").strip('"')[:1].isalpha() or not sheet.delimiter:
            raise InputError(f"line {min(blanks)} is empty. Write 0 there, or delete the line.")
        notes.append(f"Warning: line {min(blanks)} is empty. If an entry is missing, write 0.")


def _is_the_sum(values: Floats, row: int) -> bool:
    slack = 0 if is_whole(values) else 0.01  # for rounding
    return len(values) > 2 and abs(values.sum() - 2 * values[row]) <= slack * values[row] < np.inf


def _named_total(values: Floats, names: list[str]) -> int | None:
    """The row that is labelled as a total and is one. In a list of words, "all" may be a word."""
    named = {name for name in set(names) if labels.TOTAL.fullmatch(name) or "total" in name.lower()}
    last, sums = len(values) - 1, np.cumsum(values)
    for row in [row for row, name in enumerate(names) if name in named and last > 1][:64]:
        if _is_the_sum(values, row):
            return row
        is_near = {0: abs(values[0] / sums[-1] - 0.5) < 0.025, last: values[-1] >= values.max()}
        is_subtotal = row > 1 and sums[row - 1] - values[row] in [0, *sums[: row - 2]]
        if is_subtotal or (is_near.get(row) and labels.TOTAL.fullmatch(names[row])):
            shown = printable(names[row], 30)
            raise InputError(f"the others do not add up to '{shown}'. Delete it, or rename it.")
    return None


def _doubt_unnamed_total(sheet: Sheet, values: Floats, names: list[str], notes: list[str]) -> None:
    """Refuse a first or last entry that is the sum of the others, unless chance explains that."""
    units = np.round(values if is_whole(values) else values * 10**6).astype(np.int64)
    for row, inner in ((len(values) - 1, -2), (0, 1)):
        if not _is_the_sum(values, row):
            continue
        is_telling = units.sum() == 2 * units[row] >= 2 * UNLIKELY_SUM * np.gcd.reduce(units) > 0
        whole = 100 if values[row] > 2 or is_whole(values) else 1
        is_telling |= row > 0 and abs(values[row] / whole - 1) < 0.005
        # Halving weights, such as 1, 1, 2, 4 or ½, ¼, ¼, add up in this way too.
        is_telling &= values[row] not in (0.5, 50, 2 * values[inner])
        doubt = f"{sheet.name_row(row)} is the sum of the others. Delete it if it is a total"
        if is_telling and row == 0 and names[0] and values[0] < 20 * UNLIKELY_SUM:
            notes.append(f"Warning: {doubt}.")  # The commonest of a few words can equal the rest.
        elif is_telling or (not names[row] and names.count("") == 1):
            raise InputError(f"{doubt}, or else give the numbers alone, as in [1, 2, 3].")
