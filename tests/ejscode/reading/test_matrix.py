from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from ejscode.reading.matrix import transition_matrix
from ejscode.support.errors import InputError

SQUARE = [[0.75, 0.25], [0.5, 0.5]]


@pytest.mark.parametrize(
    "rows",
    [
        ((Fraction(3, 4), Decimal("0.25")), np.array([0.5, 0.5], np.float32)),
        np.array(SQUARE, dtype=object),
        np.asfortranarray(SQUARE),
        scipy.sparse.csr_array(SQUARE),
        [[3, 1], [np.int8(2), 2.0]],
    ],
)
def test_containers_and_number_types(rows):
    matrix, _ = transition_matrix(rows)
    assert matrix.tolist() == SQUARE
    assert matrix.flags.c_contiguous


def test_the_callers_array_is_neither_kept_nor_changed():
    rows = np.array([[1.0, -0.0], [0.3333, 0.6666]])
    matrix, _ = transition_matrix(rows)
    assert not np.shares_memory(rows, matrix)
    assert rows[1, 0] == 0.3333
    assert not np.signbit(matrix).any()


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 2**32), st.integers(2, 1024), st.floats(1, 300), st.floats(-5e-4, 5e-4))
def test_a_second_pass_changes_no_bit(seed, outputs, power, error):
    rows = np.random.default_rng(seed).uniform(0.1, 1, (3, outputs)) ** power
    first, _ = transition_matrix(rows / rows.sum(axis=1, keepdims=True) * (1 + error))
    second, notes = transition_matrix(first.tolist())
    assert (second.tobytes(), notes) == (first.tobytes(), ())


@pytest.mark.parametrize(
    "row",
    [
        [0.33] * 3,
        [0.17] * 6,
        [0.06] * 16,
        [0.6666, 0.3333],
        [0.88, 0.12, 0.0012],
        [33.3] * 3,
        [0.444, 0.333, 0.222],
        [0.66, 0.16, 0.16],
    ],
)
def test_rounding_is_renormalised_with_a_note(row):
    matrix, notes = transition_matrix([row, row])
    np.testing.assert_allclose(matrix[1], np.array(row) / sum(row), rtol=1e-15)
    assert "renormalised" in notes[-1]


@pytest.mark.parametrize(
    "row",
    [
        [0.3] * 3,
        [0.89, 0.12],
        [0.999, 0.002],
        [0.9, 0.09],
        [0.99, 0, 0, 0],
        [0.512, 0.251, 0.247],
        [0, 0],
    ],
)
def test_more_than_rounding_is_refused(row):
    with pytest.raises(InputError, match=f"row 2 sums to {sum(row):.6g}, not 1"):
        transition_matrix([np.eye(len(row))[0], row])


def test_a_zero_count_is_warned_of_and_can_be_smoothed():
    matrix, notes = transition_matrix([[3, 1], [0, 9]])
    assert matrix.tolist() == [[0.75, 0.25], [0, 1]]
    assert all(part in notes[1] for part in ("count 1 of row 2", "impossible", "--smooth ALPHA"))
    matrix, notes = transition_matrix([[3, 1], [0, 9]], smooth=0.5)
    assert matrix.tolist() == [[0.7, 0.3], [0.05, 0.95]]
    assert not any("impossible" in note for note in notes)


def test_smoothing_leaves_probabilities_alone_and_says_so():
    matrix, notes = transition_matrix(SQUARE, smooth=1)
    assert matrix.tolist() == SQUARE
    assert "no effect" in notes[0]


def test_counts_that_look_transposed_are_warned_of():
    assert "--transpose" in transition_matrix([[450, 100], [50, 400]])[1][1]


def test_a_needless_transpose_is_named():
    with pytest.raises(InputError, match="Leave out transpose"):
        transition_matrix(SQUARE, transpose=True)


def test_the_largest_alphabets_are_allowed():
    assert transition_matrix(np.full((1024, 256), 2**-10), transpose=True)[0].shape == (256, 1024)


ENDLESS = []
ENDLESS += [ENDLESS, ENDLESS]
REFUSED = {
    "none": (None, "list of rows"),
    "text": ("ab", "list of rows"),
    "mapping": ({0: [1, 0]}, "list of rows"),
    "empty": ([], "at least 2"),
    "empty rows": ([[], []], "at least 2"),
    "flat": ([0.5, 0.5], "row 1 is not a list"),
    "bytes": ([b"ab", b"cd"], "row 1 is not a list"),
    "endless": (ENDLESS, "row 1 holds list"),
    "strings": ([[1, 0], ["\x1b", "1"]], r"row 2 holds '\\x1b'"),
    "huge integer": ([[1, 0], [10**5000, 1]], "row 2 is not a finite"),
    "overflow": ([[1, 0], [1e308, 1e308]], "row 2 is too large"),
    "masked": (np.ma.masked_equal(SQUARE, 0.5), "row 2 is not a finite"),
    "ragged": ([[1, 0], [1], [0, 1]], "row 2 has 1 entry"),
    "no counts": ([[5, 1], [0, 0]], "row 2 has no counts"),
    "two ones": ([[1, 0], [1, 1]], "row 2 sums to 2"),
    "joint": ([[0.4, 0.1], [0.1, 0.4]], "joint distribution"),
    "many rows": ([[0.5] * 10**5] * 10**5, "256 inputs"),
    "long rows": ([[0.5] * 10**5] * 1000, "1024 outputs"),
    "huge view": (np.broadcast_to(0.5, (10**6, 10**6)), "256 inputs"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_untrusted_values_are_refused(kind):
    rows, cause = REFUSED[kind]
    with pytest.raises(InputError, match=cause):
        transition_matrix(rows)
