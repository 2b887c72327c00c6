"""The strict reader: it takes the sheets that need no guess, and leaves nothing out of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ejscode.reading.sheet import Hints, Sheet
from ejscode.support.arrays import Floats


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


def strict_matrix(sheet: Sheet, hints: Hints) -> Found | None:
    """A rectangle of numbers, or a square with the same labels above it and beside it."""
    values, names = sheet.values, None
    if sheet.headings:
        values, names = values[:, 1:], sheet.column(0)
        if list(sheet.headings) != ["", *names] or len(set(names) - {""}) < len(names):
            return None
    has_text = not sheet.is_array and np.isnan(values).any()
    if has_text or hints.columns or sheet.down or sheet.across or sheet.is_indexed > bool(names):
        return None
    is_numbered = names is not None and not sheet.is_text(0)
    notes = sheet.notes + ("The first column was taken as labels.",) * is_numbered
    return Found(values, hints.transpose, False, sheet.places, notes, names, names)


def strict_list(sheet: Sheet) -> Listed | None:
    """An array of one row or one column."""
    is_a_vector = sheet.values.size == 0 or (sheet.is_array and min(sheet.values.shape) == 1)
    return Listed(sheet.values.ravel(), sheet.notes) if is_a_vector else None
