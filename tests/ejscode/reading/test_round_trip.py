"""Write random channels in each form, and read them back."""

import json
import re
import sys
from fractions import Fraction

import numpy as np
import openpyxl
import pytest
import scipy.io
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from ejscode.channels.specs import ReadOptions, as_channel
from ejscode.reading.priors import read_weights
from ejscode.support.errors import InputError
from tests.ejscode.reading.test_layout import DOUBTFUL, READ
from tests.ejscode.reading.test_priors import TEXTS
from tests.ejscode.reading.test_text_forms import WIDE_FORMS
from tests.saving import saved

COUNTS = arrays(
    np.int64,
    array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=9),
    elements=st.integers(0, 3) | st.integers(0, 10**6),
).filter(lambda counts: counts.any(axis=1).all())
ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
LINE_ENDS = st.sampled_from(["\n", "\r\n", "\r"])


def table(rows, delimiter, cell=repr, end="\n"):
    return end.join(delimiter.join(map(cell, row)) for row in np.asarray(rows).tolist())


def indexed(matrix):
    rows = [["", *range(matrix.shape[1])], *([x, *row] for x, row in enumerate(matrix.tolist()))]
    return "\n".join(",".join(map(str, row)) for row in rows)


def labelled(matrix):
    rows = [f"entrée {x}\t{row}" for x, row in enumerate(table(matrix, "\t").split("\n"))]
    header = "\t".join(["", *(f"out {y}" for y in range(matrix.shape[1]))])
    return "\n".join(["Bench 12, second try", "", header, *rows])


def octave(matrix):
    rows, columns = matrix.shape
    return f"# name: W\n# type: matrix\n# rows: {rows}\n# columns: {columns}\n{table(matrix, ' ')}"


def xlsx(matrix):
    book = openpyxl.Workbook()
    for row in [[f"y{y}" for y in range(matrix.shape[1])], *matrix.tolist()]:
        book.active.append(row)
    return saved(book.save)


def fraction(value):
    return "{}/{}".format(*Fraction(value).limit_denominator(10**7).as_integer_ratio())


# Each writer, and the error that its digits allow.
WRITERS = {
    "csv": (lambda m: table(m, ","), 0),
    "decimal commas": (lambda m: table(m, ";").replace(".", ","), 0),
    "indexed": (indexed, 0),
    "labelled": (labelled, 0),
    "fractions": (lambda m: table(m, " ", fraction), 0),
    "percentages": (lambda m: table(m, "\t", "{:.8%}".format), 1e-9),
    "four decimals": (lambda m: table(m, " ", "{:.4f}".format), 5e-4),
    "savetxt": (lambda m: saved(np.savetxt, m, header="W").decode(), 0),
    "NumPy print": (lambda m: np.array2string(m, threshold=sys.maxsize), 1e-7),
    "NumPy repr": (repr, 1e-7),
    "JSON": (lambda m: json.dumps({"matrix": m.tolist()}, indent=1), 0),
    "MATLAB": (lambda m: f"W = [{table(m, ', ', end='; ...' + chr(10))}];", 0),
    "Octave": (octave, 0),
    "npy": (lambda m: saved(np.save, m), 0),
    "npy, single precision": (lambda m: saved(np.save, m.astype(np.float32)), 1e-6),
    "npz": (lambda m: saved(np.savez, m), 0),
    "mat 4": (lambda m: saved(scipy.io.savemat, {"W": m}, format="4"), 0),
    "mat 7": (lambda m: saved(scipy.io.savemat, {"W": m}, do_compression=True), 0),
    "xlsx": (xlsx, 1e-15),
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("round-trip") / "channel"


@pytest.mark.parametrize("form", WRITERS)
@settings(derandomize=True, deadline=None, max_examples=15)
@given(counts=COUNTS, encoding=ENCODINGS, end=LINE_ENDS, transpose=st.booleans())
def test_probabilities_come_back(path, form, counts, encoding, end, transpose):
    write, tolerance = WRITERS[form]
    matrix = counts / counts.sum(axis=1, keepdims=True)
    data = write(matrix.T if transpose else matrix)
    path.write_bytes(data.replace("\n", end).encode(encoding) if isinstance(data, str) else data)
    read = as_channel(path, ReadOptions(transpose=transpose))
    np.testing.assert_allclose(read.matrix, matrix, rtol=0, atol=tolerance)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(counts=COUNTS, write=st.sampled_from([lambda m: table(m, ","), indexed, labelled, str]))
@example(counts=np.array([[1, 2, 2, 2], [2, 2, 2, 2], [2, 2, 2, 2]]), write=labelled)
def test_counts_come_back_unless_a_refusal_names_the_doubt(counts, write):
    assume(counts.max() > 1)
    try:
        outcome = as_channel(write(counts)).matrix.tolist()
    except InputError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert re.search("header=False|transpose=True|columns |commas seem", outcome)
    else:
        assert outcome == (counts / counts.sum(axis=1, keepdims=True)).tolist()


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.lists(st.sampled_from([*"01.,;/%#[](){}\"'\\&|= \t\n-e", "0.5", "...", "a"])))
def test_any_text_gives_a_channel_or_a_one_line_refusal(pieces):
    try:
        message = as_channel("".join(pieces)).name
    except InputError as error:
        message = str(error)
    assert message.isprintable()


SAMPLES = [
    *(text.encode() for text, *_ in [*READ.values(), *DOUBTFUL.values()]),
    *(text.encode() for text in [*WIDE_FORMS.values(), *TEXTS.values()]),
    *(WRITERS[form][0](np.eye(3)) for form in ("npy", "npz", "mat 4", "mat 7")),
]
SPLINTERS = st.binary(max_size=3) | st.sampled_from(
    [*(bytes([mark]) for mark in b',;\t \n|#%"[]{}:-.019'), b"nan", b"Total", b"sent", b"1e308"]
)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    data=st.sampled_from(SAMPLES) | st.binary(),
    edits=st.lists(st.tuples(st.integers(0, 300), st.integers(0, 4), SPLINTERS), max_size=4),
    header=st.sampled_from([None, True, False]),
    columns=st.sampled_from([None, None, "1,2", "a,b"]),
)
def test_any_bytes_give_probabilities_or_a_one_line_refusal(path, data, edits, header, columns):
    for place, length, splinter in edits:
        place %= len(data) + 1
        data = data[:place] + splinter + data[place + length :]
    path.write_bytes(data)
    options = ReadOptions(header=header, columns=columns)
    for read in (lambda: as_channel(path, options).matrix, lambda: read_weights(path)[0]):
        try:
            outcome = read()
        except InputError as error:
            outcome = str(error)
        if isinstance(outcome, str):
            assert outcome.isprintable()
        else:
            np.testing.assert_allclose(outcome.sum(axis=-1), 1)
