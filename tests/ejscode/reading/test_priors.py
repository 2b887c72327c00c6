import math
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from ejscode.reading.priors import read_weights
from ejscode.support.errors import InputError
from tests.ejscode.reading.writing import workbook
from tests.saving import saved

PRIOR = [0.5, 0.125, 0, 0.375]
TEXTS = {
    "column": "0.5\n0.125\n0\n0.375\n",
    "row": "0.5, 0.125, 0, 0.375",
    "spaces": "4 1 0 3",
    "semicolons": "0,5;0,125;0;0,375",
    "decimal commas": "p\n0,5\n0,125\n0,0\n0,375\n",
    "decimal commas in a row": "0,5 0,125 0 0,375\n",
    "percentages": "50%\n12,5%\n0%\n37,5%\n",
    "bare percentages": "50\n12,5\n0\n37,5\n",
    "fractions and comments": "# the prior\n1/2  # likeliest\n1/8\n\n0\n3/8\n",
    "thousands": "4,000\n1,000\n0\n3,000\n",
    "header": "Suspects, March\nweight\n40\n10\n0\n30\n",
    "header over a row": "a,b,c,d\n4,1,0,3\n",
    "numbered header": "0,1,2,3\n0.5,0.125,0,0.375\n",
    "two labelled rows": "message 0 1 2 3\nweight 4 1 0 3\n",
    "labelled row": "prior,4,1,0,3\n",
    "one-row frame": ",0,1,2,3\n0,4,1,0,3\n",
    "index": "0,4\n1,1\n2,0\n3,3\n",
    "index from 1": "1 0.5\n2 0.125\n3 0\n4 0.375\n",
    "saved Series": ",0\n0,0.5\n1,0.125\n2,0.0\n3,0.375\n",
    "saved Series with labels": ",0\na,4\nb,1\nc,0\nd,3\n",
    "printed Series": "0    0.500\n1    0.125\n2    0.000\n3    0.375\ndtype: float64",
    "value counts": "message,count\n0,40\n3,30\n1,10\n2,0\n",
    "labels": "a,4\nb,1\nc,0\nd,3\n",
    "labels with spaces": "first try 0,5\nretry 0,125\nthird 0\nlast one 0,375\n",
    "labels, some numbers": "commit,weight\n9f3a1c2,4\n1234567,1\n77e0b1d,0\n12e4567,3\n",
    "a label like a comment": "a,4\nb,1\nc,0\n#,3\n",
    "numeric labels": "id;p\n10;0,5\n20;0,125\n40;0\n80;0,375\n",
    "total": "a,4\nb,1\nc,0\nd,3\nTotal,8\n",
    "counts and shares": "name,count,percent\na,4,50\nb,1,12.5\nc,0,0\nd,3,37.5\n",
    "shares without a header": "a 4 50%\nb 1 12.5%\nc 0 0%\nd 3 37.5%\n",
    "some thousands": 'word,n\na,"2,000"\nb,500\nc,0\nd,"1,500"\n',
    "some thousands in a column": "2,000\n500\n0\n1,500\n",
    "millions": "a 2,000,000\nb 500,000\nc 0\nd 1,500,000\n",
    "thousands with points": "a;2.000\nb;500\nc;0\nd;1.500\n",
    "thousands with spaces": "a,2 000\nb,500\nc,0\nd,1 500\n",
    "marks as labels": "e 4\n# 1\n| 0\n/ 3\n",
    "quoted marks as labels": 'print,4\n"%d",1\n"#if",0\nend,3\n',
    "quoted labels": 'name,n\n"a, 1, 2",4\n"two\nlines",1\n"c, 3, 4",0\nd,3\n',
    "words, some numbers": "the 4\n1999 1\nof 0\nand 3\n",
    "count first, and a total": "  40 src/a.c\n  10 src/b.c\n   0 c.h\n  30 d.h\n  80 total\n",
    "percentage first": "50% reed\n12.5% wren\n0% owl\n37.5% tit\n",
    "total first": "name,n\nAll,8\na,4\nb,1\nc,0\nd,3\n",
    "a word like a total": "the 4\nall 1\nof 0\nand 3\n",
    "tight colons": "a:4\nb:1\nc:0\nd:3\n",
    "colons and decimal commas": "1:0,5\n2:0,125\n3:0\n4:0,375\n",
    "an index with colons": "3: 3\n0: 4\n1: 1\n2: 0\n",
    "count before a colon": "4: reed\n1: wren\n0: owl\n3: tit\n",
    "assignments": "p[1] = 1\np[0] = 4\np[3] = 3\np[2] = 0\n",
    "times as labels": "09:00,4\n10:00,1\n11:30,0\n12:00,3\n",
    "printed Counter": """Counter({' ': 4, "'": 1, '"': 0, '\\n': 3})""",
    "R's csv": '"","x"\n"1",4\n"2",1\n"3",0\n"4",3\n',
    "R's print": "[1] 0.500 0.125 0.000 0.375\n",
    "R": "c(4, 1, 0, 3)",
    "JSON": "[0.5, 0.125, 0, 0.375]",
    "JSON under a key": '{"name": "x", "prior": [4, 1, 0, 3], "sizes": [1, 2]}',
    "JSON by label": '{"a": 4, "b": 1, "c": 0, "d": 3}',
    "JSON by index": '{"3": 3, "0": 4, "1": 1, "2": 0}',
    "JSON records": '[{"id": "a", "w": 4}, {"id": "b", "w": 1}, {"id": "c", "w": 0}, '
    '{"id": "d", "w": 3}]',
    "NumPy": "array([0.5  , 0.125,\n       0.   , 0.375])",
    "MATLAB": "p = [4; 1; 0; 3];",
    "Octave": "# name: p\n# type: matrix\n# rows: 1\n# columns: 4\n 4 1 0 3\n",
}
BYTES = {
    "UTF-16": lambda: "poids é\r\n4\r\n1\r\n0\r\n3\r\n".encode("utf-16"),
    "npy": lambda: saved(np.save, np.array(PRIOR, np.float32)),
    "npy column": lambda: saved(np.save, np.array([[4], [1], [0], [3]])),
    "npz": lambda: saved(np.savez, channel=np.eye(2), p=PRIOR),
    "mat": lambda: saved(scipy.io.savemat, {"n": 4, "W": np.eye(2), "p": PRIOR}),
    "xlsx": lambda: workbook(a=[["name", "weight"], *zip("abcd", PRIOR, strict=True)]),
}
REFUSED = {
    "one weight": ("0.5\n", "from 2 to 2\\^20"),
    "negative": ("0.5\n-0.1\n", "weight 2 is negative"),
    "NaN": ("0.5\nnan\n0.5\n", "weight 2 is not finite"),
    "infinite": ("[1, Infinity]", "weight 2 is not finite"),
    "zeros": ("0 0 0", "all the weights are zero"),
    "slip": ("0.5\n0.2x\n0.3\n", "line 2 holds '0.2x'"),
    "slip at the top": ("O.5\n0.2\n0.3\n", "line 1 holds 'O.5'"),
    "word after a NaN": ("1\nnan\nabc\n2\n", "weight 2|line 3"),
    "gap": ("a,4\nb,\nc,3\n", "line 2 has an empty cell"),
    "gap at the top": ("name,weight\na,\nb,1\nc,3\n", "line 2 has an empty cell"),
    "words at the top": ("name,weight\na,about 4\nb,1\nc,3\n", "line 2 holds 'about 4'"),
    "matrix": ("0.9,0.1\n0.2,0.8\n", "2 rows of 2 numbers"),
    "matrix in brackets": ("[0 1; 1 5]", "2 rows of 2 numbers"),
    "two priors": ("name,a,b\nx,1,5\ny,2,1\nz,7,2\n", "3 rows of 2 numbers"),
    "label or decimal comma": ("10,5\n20,3\n40,2\n", "decimal comma, or a label"),
    "commas twice over": ("0,5,0,25,0,25", "commas seem"),
    "some percentages": ("50%\n30\n20\n", "only some"),
    "wrong total": ("a,4\nb,1\nTotal,9\n", "do not add up"),
    "labels repeat": ("a,4\nb,1\na,2\nb,2\n", "labels repeat"),
    "missing value": ('weight\n5\n""\n2\n', "line 3.*empty cell"),
    "missing last value": ('5\n2\n""\n', "line 3.*empty cell"),
    "empty line under a header": ("weight\n5\n3\n\n2\n", "line 4 is empty"),
    "gap in a row": ("5;3;;2", "empty cell"),
    "gap at the start of a row": ("a,b,c\n,5,3\n", "empty cell"),
    "label alone": ("a: 5\nb: 3\nc: 4\nd:\n", "line 4.*empty cell"),
    "comment or label": ("print,410\n%d,150\nend,260\n", "line 2.*remark or a row"),
    "thousands or decimals": ("2.481\n870\n95\n", "a decimal, or thousands"),
    "unquoted thousands": ("word,count\na,2,480\nb,870\nc,3\n", "more cells than the header"),
    "nearly a total": ("few,12\nsome,30\nmost,57\nall,100\n", "do not add up"),
    "unlabelled total": ("310\n85\n142\n537\n", "line 4 is the sum"),
    "total in another language": ("a,0.5\nb,0.3\nc,0.2\nYhteensä,1\n", "line 4 is the sum"),
    "subtotal": ("a,5\nb,3\nSubtotal,8\nc,2\nd,4\n", "do not add up to .Subtotal"),
    "time or key": ("12:30,5\n13:45,7\n14:15,2\n", "at its colon or at its comma"),
    "words": ("a\nb\n", "no numbers"),
}


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "prior").write_bytes(data.encode() if isinstance(data, str) else data)
        return read_weights(tmp_path / "prior")[0].tolist()

    return read


@pytest.mark.parametrize("kind", TEXTS)
def test_a_text_is_read_alike_from_a_file_and_pasted(read, kind):
    assert read(TEXTS[kind]) == read_weights(TEXTS[kind])[0].tolist() == PRIOR


@pytest.mark.parametrize("kind", BYTES)
def test_other_files(read, kind):
    assert read(BYTES[kind]()) == PRIOR


def series(index, values):
    """What is used of a pandas Series."""
    return SimpleNamespace(index=index, shape=(len(index),), to_numpy=lambda: np.array(values))


@pytest.mark.parametrize(
    "source",
    [
        (Fraction(1, 2), 0.125, 0, np.float32(0.375)),
        ["50%", "1/8", "0", "0.375"],
        np.array([4, 1, 0, 3]) * 2.0**1021,
        np.array(PRIOR)[:, None],
        dict(zip("abcd", PRIOR, strict=True)),
        series([0, 3, 1, 2], [4, 3, 1, 0]),
    ],
)
def test_python_objects(source):
    assert read_weights(source)[0].tolist() == PRIOR


@pytest.mark.parametrize(
    ("text", "expected"),
    [("0,1\n0,9\n", [0.1, 0.9]), ("0, 1\n1, 3\n", [0.25, 0.75]), ("0,1\n0.2,0.8\n", [0.2, 0.8])],
)
def test_two_lines_of_two_numbers(read, text, expected):
    assert read(text) == expected


@pytest.mark.parametrize("kind", REFUSED)
def test_a_fault_is_refused_with_its_cause(read, kind):
    text, cause = REFUSED[kind]
    with pytest.raises(InputError, match=f"prior: .*({cause})"):
        read(text)


@pytest.mark.parametrize("source", [None, np.ones((2, 2, 2)), [[0, 1, 2], [5, 3, 2]]])
def test_other_objects_are_refused(source):
    with pytest.raises(InputError, match="one weight for each message"):
        read_weights(source)


def test_the_limit_and_a_missing_file():
    assert len(read_weights(np.ones(2**20))[0]) == 2**20
    with pytest.raises(InputError, match="2\\^20"):
        read_weights(np.ones(2**20 + 1))
    with pytest.raises(InputError, match=r"^there is no file absent\.csv"):
        read_weights("absent.csv")


def test_a_long_column_is_read_to_its_end(read):
    text = "message,weight\n" + "".join(f"{m},{m % 7}\n" for m in range(7000)) + "Done in March\n"
    assert read(text) == [m % 7 / 21000 for m in range(7000)]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.floats(0, 1e308), min_size=2, max_size=50).filter(any))
def test_a_second_pass_changes_no_bit(weights):
    first, _ = read_weights(weights)
    second, notes = read_weights(first)
    assert (second.tobytes(), notes) == (first.tobytes(), ())
    assert math.fsum(first) == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize("weights", [[1, 1, 2, 4], [25, 25, 50], [0.5, 0.25, 0.25], [1.125, 2, 4]])
def test_what_only_looks_like_a_total_or_thousands_is_read(read, weights):
    assert read("\n".join(map(str, weights))) == [each / sum(weights) for each in weights]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Birds in March\na,4\nb,1\n", "Line 1 was passed over"),
        ("a,4\n# b,9\nc,1\n", "Warning: line 2 ('# b,9') was taken as a comment"),
        ("5\n3\n\n2\n", "Warning: line 3 is empty"),
        ("e 52\n- 9\nt 36\n= 7\n", "Warning: the row on line 1 is the sum"),
        ("name,count,length\na,4,7\nb,1,9\n", "Left out: column 'length'"),
        ("{4: 50, 0: 30, 1: 15}", "numbered in their order"),
    ],
)
def test_what_was_assumed_is_noted(text, words):
    assert words in " ".join(read_weights(text)[1])
