"""Turn probabilities, percentages or counts into a valid transition matrix, or refuse them."""

import math
import numbers
from collections import Counter
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from ejscode.support.arrays import Floats
from ejscode.support.errors import InputError
from ejscode.support.limits import MAX_INPUTS, MAX_OUTPUTS
from ejscode.support.textfile import printable

# Dividing a row by its sum leaves it nearer to 1 than this, so a second pass changes no bit.
EXACT = 1e-15
# A row that is off by less than this is not worth a note: single precision does as much.
UNREMARKABLE = 1e-6
# Between these two, a row is off by rounding only if its own digits can account for it.
ALWAYS_ROUNDING = 0.000999
NEVER_ROUNDING = 0.0499

LIMITS = f"the limits are {MAX_INPUTS} inputs (rows) and {MAX_OUTPUTS} outputs (columns)"


def transition_matrix(
    rows: object,
    *,
    transpose: bool = False,
    smooth: float = 0.0,
    lines: Sequence[int] = (),
    is_oriented: bool = False,
) -> tuple[Floats, tuple[str, ...]]:
    """Return the validated matrix, and notes on whatever was adjusted.

    `lines` says where each row stood in a file, and `is_oriented` that labels showed which side
    was sent. A returned matrix passes again unchanged.

    >>> matrix, notes = transition_matrix([[90, 10], [5, 15]])
    >>> matrix.tolist(), notes
    ([[0.9, 0.1], [0.25, 0.75]], ('The entries are counts, so each row was divided by its sum.',))
    """

    def name(row: int) -> str:
        if transpose:
            return f"column {row + 1}"
        moved = lines and lines[row] != row + 1
        return f"row {row + 1}" + (f" (line {lines[row]})" if moved else "")

    matrix = as_array(rows, check_shape)
    matrix = matrix.T if transpose else matrix
    _check_alphabets(*matrix.shape)
    _check_entries(matrix, name)
    if is_whole(matrix) and (matrix.max() > 1 or smooth):
        matrix, notes = _from_counts(matrix, smooth, name, None if is_oriented else transpose)
    else:
        notes = _check_sums(matrix, name, transpose)
        if smooth:
            notes.append("--smooth has no effect, since the entries are not counts.")
    # fsum is exact, so the result does not depend on how a CPU orders additions.
    sums = np.array([[math.fsum(row)] for row in matrix.tolist()])
    matrix = matrix / np.where(np.abs(sums - 1) <= EXACT, 1.0, sums)
    return np.ascontiguousarray(np.abs(matrix)), tuple(notes)


def as_array(rows: Any, check_size: Callable[[Sequence[int]], None]) -> Floats:
    """Copy nested lists or any kind of array into two dimensions of doubles, size first."""
    rows = getattr(rows, "transition_matrix", rows)
    if isinstance(rows, list | tuple):
        return _from_lists(rows, check_size)
    if isinstance(getattr(rows, "shape", None), tuple):
        check_dimensions(rows.shape)
        check_size(rows.shape)
    elif not hasattr(rows, "__array__"):
        raise InputError(f"a matrix must be a list of rows or an array, not {type(rows).__name__}.")
    if np.ma.is_masked(rows):
        rows = rows.astype(float).filled(np.nan)
    try:
        array = np.asarray(rows.toarray() if hasattr(rows, "toarray") else rows)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"the matrix is not an array of numbers: {error}") from None
    check_dimensions(array.shape)
    check_size(array.shape)
    if array.dtype.kind not in "biuf":
        return _from_lists(array.tolist(), check_size)
    with np.errstate(over="ignore", invalid="ignore"):
        if array.dtype.kind == "f" and array.itemsize < 8:
            # The shortest digits turn single precision's 0.699999988 back into 0.7.
            array = array.astype("S16")
        return array.astype(np.float64)


def check_dimensions(shape: Sequence[int]) -> None:
    if len(shape) != 2:
        raise InputError(f"a matrix has 2 dimensions, but this has {len(shape)}.")


def check_shape(shape: Sequence[int]) -> None:
    """Refuse a shape that is no channel's either way round, before any entry is read."""
    if max(shape) > MAX_OUTPUTS or min(shape) > MAX_INPUTS:
        raise InputError(f"the matrix is {shape[0]}×{shape[1]}, but {LIMITS}.")


def is_whole(values: Floats) -> bool:
    """Whether all the values are integers."""
    return bool((np.isfinite(values) & (values == np.floor(values))).all())


def are_counts(values: Floats) -> bool:
    """Whether the values are integers that cannot be probabilities."""
    return is_whole(values) and bool(values.max(initial=0) > 1)


def is_stochastic(matrix: Floats) -> bool:
    """Whether every row sums to 1, or every row to 100, but for rounding."""
    with np.errstate(over="ignore", invalid="ignore"):
        sums = matrix.sum(axis=1)
    total = 100 if sums.max(initial=0) > 50 else 1
    errors = np.abs(sums / total - 1)
    # A long log is never taken for a rounded matrix, which would take long to check.
    doubtful = matrix[~(errors <= ALWAYS_ROUNDING)]
    return len(doubtful) <= MAX_OUTPUTS and all(_sums_to(total, row) for row in doubtful)


def _from_lists(rows: Sequence[Any], check_size: Callable[[Sequence[int]], None]) -> Floats:
    for number, row in enumerate(rows, 1):
        if not (isinstance(row, list | tuple) or getattr(row, "ndim", None) == 1):
            raise InputError(
                f"row {number} is not a list of numbers. Give one row for each input, "
                "as in [[0.9, 0.1], [0.2, 0.8]]."
            )
    widths = [len(row) for row in rows]
    width = max(widths, default=0)
    check_size((len(rows), width))
    if len(set(widths)) > 1:
        check_shape((2, width))
        raise ragged(widths, lambda row: f"row {row + 1}")
    entries = [[_entry(value, number) for value in row] for number, row in enumerate(rows, 1)]
    return np.array(entries, dtype=np.float64).reshape(len(rows), width)


def ragged(widths: list[int], name: Callable[[int], str]) -> InputError:
    """The refusal of the first row that is shorter or longer than most."""
    usual = max(Counter(widths).items(), key=lambda each: each[::-1])[0]
    row, found = next(each for each in enumerate(widths) if each[1] != usual)
    return InputError(
        f"{name(row)} has {found} {'entry' if found == 1 else 'entries'}, but "
        f"{name(widths.index(usual))} has {usual}. Give every row one entry for each output."
    )


def _entry(value: object, row: int) -> float:
    if isinstance(value, float):
        return value
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        try:
            return float(value)
        except (OverflowError, ValueError):
            return math.inf
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
        raise InputError(f"row {row} holds lists, so the matrix is more than two deep.")
    # The repr of a container could be endless.
    shown = f"'{printable(value, 30)}'" if isinstance(value, str) else type(value).__name__
    raise InputError(f"row {row} holds {shown} where a real number should be.")


def _check_alphabets(inputs: int, outputs: int) -> None:
    if inputs > MAX_INPUTS:
        raise InputError(f"the matrix is {inputs}×{outputs}, but {LIMITS}. Is --transpose wrong?")
    if min(inputs, outputs) < 2:
        raise InputError(
            f"the matrix is {inputs}×{outputs}, but a channel needs at least 2 inputs (rows) "
            "and 2 outputs (columns), as in [0.9 0.1; 0.2 0.8]."
        )


def _check_entries(matrix: Floats, name: Callable[[int], str]) -> None:
    for faults, fault in (
        (~np.isfinite(matrix), "is not a finite number"),
        (matrix < 0, "is negative"),
        (matrix > 1e300, "is too large"),
    ):
        if faults.any():
            row, column = np.argwhere(faults)[0]
            raise InputError(
                f"entry {column + 1} of {name(row)} {fault}: {matrix[row, column]:g}. "
                "Give a probability or a count."
            )


def _sums_to(total: float, row: Floats) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):
        error = abs(row.sum() / total - 1)
    if not ALWAYS_ROUNDING < error < NEVER_ROUNDING:
        return bool(error <= ALWAYS_ROUNDING)
    # Each entry may be half a unit off in its last place, whether the row was written to a
    # number of decimals or of significant digits. Fewer than two of either are taken as exact.
    entries = [Decimal(f"{value / total:.12g}") for value in row.tolist() if value]
    decimals = max(2, *(-int(entry.as_tuple().exponent) for entry in entries))
    digits = max(2, *(len(entry.as_tuple().digits) for entry in entries))
    slack = sum(10.0 ** max(-decimals, entry.adjusted() + 1 - digits) / 2 for entry in entries)
    # Digits that were cut off lose up to a whole unit. A row like 0.9 0.09 is a slip instead.
    is_cut = decimals > 2 or all(entry.as_tuple().exponent == -2 for entry in entries)
    return bool(error < slack * (2 if is_cut and row.sum() < total else 1) - 1e-12)


def _check_sums(matrix: Floats, name: Callable[[int], str], transposed: bool) -> list[str]:
    sums = matrix.sum(axis=1)
    total = 100 if sums.min() > 50 else 1
    wrong = [index for index, row in enumerate(matrix) if not _sums_to(total, row)]
    if wrong and is_stochastic(matrix.T):
        raise _wrong_way_round(int(round(matrix[:, 0].sum(), -2)) or 1, transposed)
    if wrong:
        remedy = "Correct its entries."
        if _sums_to(1, matrix.ravel()):
            remedy = "This looks like a joint distribution: divide each row by its sum."
        raise InputError(f"{name(wrong[0])} sums to {sums[wrong[0]]:.6g}, not {total}. {remedy}")
    notes = ["The entries were read as percentages."] if total == 100 else []
    worst = int(np.abs(sums - total).argmax())
    if abs(sums[worst] / total - 1) > UNREMARKABLE:
        notes.append(
            f"Rows that were off by rounding were renormalised: {name(worst)} summed to "
            f"{sums[worst]:.8g}."
        )
    return notes


def _wrong_way_round(total: int, transposed: bool) -> InputError:
    if transposed:
        return InputError(f"the rows sum to {total} and the columns do not. Leave out --transpose.")
    return InputError(
        f"the columns sum to {total} and the rows do not, but each row must be one input. "
        "If the columns are the inputs, add --transpose."
    )


def _from_counts(
    counts: Floats, smooth: float, name: Callable[[int], str], transposed: bool | None
) -> tuple[Floats, list[str]]:
    sums, column_sums = counts.sum(axis=1), counts.sum(axis=0)
    notes = ["The entries are counts, so each row was divided by its sum."]
    # Experiments send each input equally often; outputs seldom come equally often by chance.
    if transposed is not None and np.ptp(column_sums) == 0 and np.ptp(sums) > 0:
        if column_sums[0] in (1, 100):
            raise _wrong_way_round(int(column_sums[0]), transposed)
        notes.append(
            f"Warning: every output was counted {column_sums[0]:.0f} times, and the inputs "
            "unequally often. If the table is the other way round, "
            f"{'leave out' if transposed else 'add'} --transpose."
        )
    if not sums.all():
        raise InputError(f"{name(int(sums.argmin()))} has no counts. Remove that input.")
    zeros = np.argwhere(counts == 0)
    if smooth:
        notes.append(f"{smooth:g} was added to every count.")
    elif len(zeros):
        more = f", as are {len(zeros) - 1} more" if len(zeros) > 2 else ""
        notes.append(
            f"Warning: count {zeros[0][1] + 1} of {name(zeros[0][0])} is zero"
            f"{', as is one more' if len(zeros) == 2 else more}. Such an output will be treated "
            "as impossible for its input. If it is only rare, add --smooth ALPHA (such as 0.5)."
        )
    return counts + smooth, notes
