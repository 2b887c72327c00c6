"""Tally a log of (sent, received) pairs, and pivot lines of (sent, received, count)."""

from collections import Counter
from itertools import pairwise

import numpy as np

from ejscode.reading.cells import not_a_number, number
from ejscode.reading.guessing import labels
from ejscode.reading.matrix import check_shape, is_stochastic, is_whole
from ejscode.reading.sheet import Hints, Sheet
from ejscode.support.errors import InputError
from ejscode.support.limits import MAX_INPUTS

# Without headings that say so, only a table this narrow is suspected of being a list.
MAX_FIELDS = 4


def pivoted(sheet: Sheet, hints: Hints) -> Sheet | None:
    """The table with a row for each input, if `sheet` has a row for each use or each pair."""
    if sheet.cells.size == 0 or hints.header is False:
        return None
    if len(sheet.cells) <= MAX_FIELDS and sheet.is_text(0) and labels.sides(sheet.column(0)):
        # The list runs across, as in {"sent": [0, 1, …], "received": [0, 0, …]}.
        across = Sheet(sheet.cells.T[1:], sheet.values.T[1:], (), sheet.column(0))
        return pivoted(across, hints)
    if len(sheet.cells) < 2 or sheet.cells.shape[1] > 64:
        return None
    columns = sheet.chosen(hints.columns) or [
        column for column in range(sheet.cells.shape[1]) if not _is_an_index(sheet, column)
    ]
    named = labels.sides([sheet.heading(column) for column in columns])
    pair = (columns[named[0]], columns[named[1]]) if named else None
    ranks = [labels.rank(sheet.heading(column)) or 0 for column in pair or ()]
    is_a_square = labels.are_among(sheet.column(0), sheet.headings)
    is_plain = labels.SENT in map(abs, ranks) and not is_a_square
    entries = sheet.values[:, [column for column in columns if not sheet.is_text(column)]]
    sums_up = is_stochastic(entries) or (hints.transpose and is_stochastic(entries.T))
    if sums_up and entries.shape[1] > 1 and not (is_plain and is_whole(entries)):
        return None
    if not is_plain:
        if any(labels.are_among(sheet.column(c), sheet.headings) for c in columns[:2]):
            return None
        suspects = [pair] if pair else pairwise(columns) if len(columns) <= MAX_FIELDS else []
        pair = next((each for each in suspects if _hold_symbols(sheet, each, len(columns))), None)
    if not pair:
        return None
    others = [column for column in columns if column not in pair]
    count = _count_column(sheet, pair, others, is_chosen=bool(hints.columns))
    could_be_a_matrix = len(sheet.cells) <= MAX_INPUTS and not np.isnan(sheet.values[:, pair]).any()
    if not (named or hints.columns) and (could_be_a_matrix or len(others) > len(count)):
        kind = "(input, output, value)" if count else "a log of (sent, received) pairs"
        raise InputError(
            f"the lines look like {kind}. Add {sheet.option([*pair, *count])} if they are, with "
            "what was sent first, or --no-header if each line is the counts of one input."
        )
    first, second = (labels.rank(sheet.heading(column)) or 0 for column in pair)
    if not named and second > first:
        pair = pair[1], pair[0]
    return _tallied(sheet, pair[::-1] if hints.transpose and not named else pair, count)


def _is_an_index(sheet: Sheet, column: int) -> bool:
    """Whether a column is empty, or only numbers the lines or gives their times."""
    heading, values = sheet.heading(column), sheet.values[:, column]
    if labels.rank(heading) is not None or labels.COUNT.fullmatch(heading):
        return False
    if sheet.is_text(column):
        return len(set(sheet.column(column))) in (1, len(values))
    steps = np.diff(values)
    is_rising = (steps > 0).all() and (len(values) > 9 or (column == 0 and (steps == 1).all()))
    return bool(is_rising or (sheet.headings and not heading))


def _hold_symbols(sheet: Sheet, pair: tuple[int, int], fields: int) -> bool:
    """Whether two columns repeat a few values in the way of symbols, which counts seldom do."""
    sent, received = map(sheet.column, pair)
    lines, pairs = len(sent), len(set(zip(sent, received, strict=True)))
    inputs, outputs = set(sent), set(received)
    most = max(len(inputs), len(outputs))
    if min(len(inputs), len(outputs)) < 2 or most == lines:
        return False
    are_symbols = all(
        None in map(number, each) or labels.are_numbered(labels.in_order(each))
        for each in (inputs, outputs)
    )
    if pairs == lines and fields > 2:
        return lines == len(inputs) * len(outputs) or (are_symbols and fields == 3)
    if are_symbols:
        return lines >= (2 * most if fields == 2 else 8)
    is_even = np.ptp(sheet.values[:, pair].sum(axis=1)) == 0
    return lines >= max(8, 3 * most) and fields == 2 and not is_even


def _count_column(
    sheet: Sheet, pair: tuple[int, int], others: list[int], *, is_chosen: bool
) -> list[int]:
    """The column that says how often each line's pair occurred, if there is one."""
    seen = Counter(zip(*map(sheet.column, pair), strict=True))
    numeric = [column for column in others if not sheet.is_text(column)]
    named = [column for column in numeric if labels.COUNT.fullmatch(sheet.heading(column))]
    repeats = max(seen.values()) > 1
    if is_chosen and len(others) < 2:
        return others
    if not repeats and (len(numeric) < 2 or named):
        return (named or numeric)[:1]
    # A log has some pairs more often than others. Several tables in one file have not.
    if not named and (not numeric or len(set(seen.values())) > 1):
        return []
    column = (named or numeric[::-1])[0]
    raise InputError(
        f"the lines are (input, output, …), and {sheet.name_column(column)} may or may not count "
        f"them{', in several tables' * repeats}. Add {sheet.option([*pair, column])} to add up "
        f"its counts, or {sheet.option(pair)} if each line is one use of the channel."
    )


def _tallied(sheet: Sheet, pair: tuple[int, int], count: list[int]) -> Sheet:
    weights = sheet.values[:, count[0]] if count else np.ones(len(sheet.cells))
    sheet.check_numbers(range(len(weights)), count)
    for row in np.flatnonzero(weights < 0)[:1]:
        raise InputError(f"{sheet.name_row(row)} has a negative count.")
    names: list[list[str]] = []
    indices = []
    for column in pair:
        cells = sheet.column(column)
        if "" in cells:
            raise InputError(f"{sheet.name_row(cells.index(''))} lacks a symbol. Complete it.")
        # pandas writes 1.0 for 1 in a column that has gaps.
        spelling = {cell: cell.removesuffix(".0") for cell in dict.fromkeys(cells)}
        symbols = list(dict.fromkeys(spelling.values()))
        odd = [cell for cell in spelling if not np.isfinite(np.float64(number(cell)))]
        # An output that is no number may be an erasure, but a single such input is a slip.
        if not names and len(odd) == 1 < len(symbols) - 1 and cells.count(odd[0]) == 1:
            raise not_a_number(sheet.name_row(cells.index(odd[0])), odd[0])
        if not count and len(symbols) > max(1, min(len(cells) - 1, len(cells) // 2 + 1)):
            raise InputError(
                f"the lines look like a log of pairs, but {sheet.name_column(column)} seldom "
                "repeats a value. Log more uses, with each value rounded to its symbol, or add "
                "--no-header if each line is the counts of one input."
            )
        check_shape((len(names[0]) if names else 2, len(symbols)))
        symbols = symbols if count else sorted(symbols)
        symbols = labels.in_order(symbols, names[0] if names else ())
        place = {symbol: index for index, symbol in enumerate(symbols)}
        names.append(symbols)
        indices.append([place[spelling[cell]] for cell in cells])
    values = np.zeros((len(names[0]), 1 + len(names[1])))
    np.add.at(values[:, 1:], tuple(indices), weights)
    texts = values.astype(str).astype(object)
    texts[:, 0], values[:, 0] = names[0], np.nan
    sent, received = map(sheet.name_column, pair)
    how = f"with their values in {sheet.name_column(count[0])}" if count else "one for each use"
    note = f"{len(weights):,} lines were read as pairs of {sent} (sent) and {received}, {how}."
    return Sheet(texts, values, (), ["", *names[1]], is_indexed=True, notes=(*sheet.notes, note))
