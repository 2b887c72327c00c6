"""Each kind of text that holds a matrix, and each kind that must not be taken for one."""

import numpy as np
import pytest

from ejscode.channels.specs import ReadOptions, as_channel
from ejscode.support.errors import InputError

WIDE = [[0.5, 0.4, 0.1], [0.05, 0.15, 0.8]]
SQUARE = [[0.9, 0.1], [0.2, 0.8]]
OCTAVE = "# name: {}\n# type: {}\n# rows: 2\n# columns: 2\n 0.9 0.1\n 0.2 0.8\n\n\n"

WIDE_FORMS = {
    "commas": "0.5,0.4,0.1\n0.05,0.15,0.8",
    "padded": " .5 , +0.4 , 1e-1,\n\n,,\n 5D-2 , 0.15 , 0.8,\n",
    "quoted": '"0.5","0.4","0.1"\n"0.05","0.15","0.8"\n',
    "quoted lines": '"0.5,0.4,0.1"\n"0.05,0.15,0.8"\n',
    "quoted decimal commas": '"0,5","0,4","0,1"\n"0,05","0,15","0,8"\n',
    "semicolons": "sep=;\n0,5;0,4;0,1\n0,05;0,15;0,8\n",
    "tabs with decimal commas": "0,5\t0,4\t0,1\n0,05\t0,15\t0,8\n",
    "spaces with decimal commas": "0,5 0,4 0,1\n0,05 0,15 0,8\n",
    "tabs and spaces": "0.5 \t0.4 0.1\n0.05 0.15\t0.8\n",
    "rows end in semicolons": "0.5, 0.4, 0.1;\n0.05, 0.15, 0.8;\n",
    "one line": "0.5 0.4 0.1; 0.05 0.15 0.8",
    "one tight line": "0.5,0.4,0.1;0.05,0.15,0.8",
    "fractions": "1/2 2 / 5 1/10\n1/20 3/20 4/5\n",
    "typography": "½\u00a0⅖\u00a0０.１\n0.05 0.15 ⅘\n",
    "percent signs": "50 %  40 %  10 %\n5%  15%  80% % noisy\n",
    "European percentages": "50,0 %;40,0 %;10,0 %\n5,0 %;15,0 %;80,0 %\n",
    "counts": "5,4,1\n10,30,160\n",
    "counts with thousands": '"5,000","4,000","1,000"\n10,30,160\n',
    "counts with European thousands": "5.000;4.000;1.000\n10;30;160\n",
    "counts with millions": "5 000 000;4 000 000;1 000 000\n10;30;160\n",
    "comments": "# 1 2 3\n% 4 5 6\n// 7 8\n0.5 0.4 0.1 # 2 runs\n# 0 0 1\n0.05 0.15 0.8\n",
    "title and footer": "Run 7 of 2031\n\n0.5 0.4 0.1\n0.05 0.15 0.8\nMeasured 2031-05-06\n",
    "title with units": "Loss [dB] (rack 4)\n0.5,0.4,0.1\n0.05,0.15,0.8\n",
    "settings": "Gain,0.5\nDate,2031-05-06\nin,a,b,c\nlow,0.5,0.4,0.1\nhigh,0.05,0.15,0.8\n",
    "margins": ",,,,\n,,a,b,c\n,x,0.5,0.4,0.1\n,y,0.05,0.15,0.8\n",
    "remarks": "a,b,c,note\n0.5,0.4,0.1,good\n0.05,0.15,0.8,\n",
    "numbered header": "1,2,3\n0.5,0.4,0.1\n0.05,0.15,0.8\n",
    "decimal header": ",0.0,1.0,2.0\n0.0,0.5,0.4,0.1\n1.0,0.05,0.15,0.8\n",
    "colours": "\x1b[32m[0.5 0.4 0.1;\x1b[0m 0.05 0.15 0.8]",
    "levels": "x\\y,-1,0,1\n-1,0.5,0.4,0.1\n1,0.05,0.15,0.8\n",
    "erasure header": "0,1,E\n0.5,0.4,0.1\n0.05,0.15,0.8\n",
    "header over labels": "sent,0,1,2\nlow,0.5,0.4,0.1\nhigh,0.05,0.15,0.8\n",
    "index alone": "0,0.5,0.4,0.1\n1,0.05,0.15,0.8\n",
    "indexed counts": ",0,1,2\n0,5,4,1\n1,10,30,160\n",
    "named index": "input,a,b,c\n0,5,4,1\n1,10,30,160\n",
    "pandas print": "      0     1    2\n0  0.50  0.40  0.1\n1  0.05  0.15  0.8\n\n"
    "[2 rows x 3 columns]",
    "crosstab": "y   0   1    2  All\nx\n0   5   4    1   10\n1  10  30  160  200\n",
    "totals": ",a,b,c,Total\nlow,5,4,1,10\nhigh,10,30,160,200\nTotal,15,34,161,210\n",
    "totals under an index": "y,0,1,2,All\n0,5,4,1,10\n1,10,30,160,200\nAll,15,34,161,210\n",
    "R print": "     [,1] [,2] [,3]\n[1,] 0.50 0.40  0.1\n[2,] 0.05 0.15  0.8\n",
    "R table": '"V1" "V2" "V3"\n"1" 5 4 1\n"2" 10 30 160\n',
    "Julia print": "2×3 Matrix{Float64}:\n 0.5   0.4   0.1\n 0.05  0.15  0.8\n",
    "MATLAB print": ">> W\n\nW =\n\n    0.5000    0.4000    0.1000\n    0.0500    0.1500    0.8000",
    "Markdown": "| | a | b | c |\n|---|--:|--:|--:|\n| x | 0.5 | 0.4 | 0.1 |\n"
    "| y | 0.05 | 0.15 | 0.8 |",
    "LaTeX": r"\begin{pmatrix} \frac{1}{2} & 0.4 & 0.1 \\ 0.05 & 0.15 & 0.8 \end{pmatrix}",
    "MATLAB": "%{\nV = [1 0; 0 1];\n%}\nn = 2; p = [0.5 0.5];\nW = [0.5 0.4 ... more\n 0.1 % one\n"
    "0.05, 0.15, 0.8];\ndisp(W)\n",
    "brackets with decimal commas": "[0,5 0,4 0,1; 0,05 0,15 0,8]",
    "brackets with percentages": "[50% 40% 10%; 5% 15% 80%]",
    "NumPy print": "[[0.5  0.4\n  0.1 ]\n [0.05 0.15 0.8 ]]",
    "NumPy repr": "array([[0.5 , 0.4 , 0.1 ],\n       [0.05, 0.15, 0.8 ]], dtype=float32)",
    "notebook": "Out[3]: \narray([[0.5, 0.4, 0.1],\n       [0.05, 0.15, 0.8]])",
    "Python": "import numpy as np\nP = np.array(\n  [[1/2, 0.4, 0.1],  # x = 0\n"
    "   [0.05, 0.15, 0.8],],\n)\n",
    "scalars": "[[np.float64(0.5), 0.4, Fraction(1, 10)], [0.05, 0.15, 0.8]]",
    "list of arrays": "[array([0.5, 0.4, 0.1]), array([0.05, 0.15, 0.8])]",
    "tuples": "((0.5, 0.4, 0.1), (0.05, 0.15, 0.8))",
    "Mathematica": "{{1/2, 2/5, 1/10}, {1/20, 3/20, 4/5}}",
    "a row a line": "[0.5, 0.4, 0.1]\n[0.05, 0.15, 0.8]\n",
    "JSON object": '{"law": [0.5, 0.5], "link": {"P": [[0.5, 0.4, 0.1], [0.05, 0.15, 0.8]]}}',
    "JSON strings": '[["a", "b", "c"], ["1/2", "40%", "0.1"], [0.05, 0.15, 0.8]]',
    "JSON records": '[{"0": 0.5, "1": 0.4, "2": 0.1}, {"2": 0.8, "1": 0.15, "0": 0.05}]',
    "JSON by input": '{"0": [0.5, 0.4, 0.1], "1": [0.05, 0.15, 0.8]}',
    "JSON with comments": '// link\n{"P": [[0.5, 0.4, 0.1], [0.05, 0.15, 0.8]]}',
    "Python dictionary": "{'P': [[0.5, 0.4, 0.1], [0.05, 0.15, 0.8]]}",
}
OTHER_FORMS = {
    "Octave": ("# name: n\n# type: scalar\n2\n\n" + OCTAVE.format("W", "matrix"), SQUARE),
    "NumPy's matrix string": ("np.matrix('0.9 0.1; 0.2 0.8')", SQUARE),
    "JSON Lines": ('{"a": 0.9, "b": 0.1}\n{"a": 0.2, "b": 0.8}\n', SQUARE),
    "JSON keys differ": ('{"a": {"0": 1}, "b": {"0": 0.2, "1": 0.8}}', [[1, 0], [0.2, 0.8]]),
    "caption": ("Link (at 3 dB): [0.9 0.1; 0.2 0.8]", SQUARE),
    "shape first": ("2 2\n0.9 0.1\n0.2 0.8\n", SQUARE),
    "bare percentages": ("99.5 0.5\n20 80\n", [[0.995, 0.005], [0.2, 0.8]]),
    "three decimals": ("50 25.500 24.500\n1 9 90", [[0.5, 0.255, 0.245], [0.01, 0.09, 0.9]]),
    "index of a BSC": (",0,1\n0,0.9,0.1\n1,0.1,0.9\n", [[0.9, 0.1], [0.1, 0.9]]),
    "index of a wire": (",0,1\n0,1,0\n1,0,1\n", [[1, 0], [0, 1]]),
    "Z channel": ("1,0\n0.5,0.5\n0,1\n", [[1, 0], [0.5, 0.5], [0, 1]]),
    "inverter": ("0,1\n1,0\n", [[0, 1], [1, 0]]),
    "decimals are no header": ("0.0,1.0\n0.9,0.1\n0.2,0.8\n", [[0, 1], *SQUARE]),
    "brackets have no header": ("[0 1; 0.9 0.1; 0.2 0.8]", [[0, 1], *SQUARE]),
    "one header is enough": ("a,b\n0,1\n0.9,0.1\n0.2,0.8\n", [[0, 1], *SQUARE]),
    "numbered header twice": (",0,1\nx,0,1\ny,0.9,0.1\nz,0.2,0.8\n", [[0, 1], *SQUARE]),
    "a 0 and a 1 that are entries": ("e,0,1\n0,0.5,0.5\n1,0,0\n", [[0, 0.5, 0.5], [1, 0, 0]]),
    "the named one": ("A = [1 0; 0 1]\ntransition_matrix = [0.9 0.1; 0.2 0.8]", SQUARE),
}
REFUSED = {
    "empty": ("\n\n", "nothing in it"),
    "one row": ("0.9,0.1\n", "at least 2 inputs"),
    "one column": ("3\n4\n5\n", "no line holds"),
    "short first row": ("0.4,0.6\n0.5,0.4,0.1\n0.5,0.4,0.1\n", "line 1 has 2 entries"),
    "short middle row": ("0.5,0.4,0.1\n0.4,0.6\n0.5,0.4,0.1\n", "line 2 has 2 entries"),
    "short last row": ("0.9,0.1\n0.2,0.8\n1\n", "line 3 has 1 entry"),
    "long row": ("0.9,0.1\n0.2,0.8\n0.2,0.7,0.1\n", "line 3 has 3 entries"),
    "short labelled row": ("a,0.9\nb,0.9,0.1\nc,0.2,0.8\n", "line 1 has 1 entry"),
    "short row like a header": ("0,1\n0.5,0.4,0.1\n0.1,0.1,0.8\n", "one entry short"),
    "typo at the top": ("O.9,0.1\n0.2,0.8\n0.5,0.5\n", "line 1 holds 'O.9'"),
    "typos at the top": ("0.9x,0.1x\n0.2,0.8\n0.5,0.5\n", "line 1 holds '0.9x'"),
    "typo at the bottom": ("0.2,0.8\n0.5,0.5\n0.9,O.1\n", "line 3 holds 'O.1'"),
    "words among the rows": ("0.5,0.4,0.1\n0.1,0.1,0.8\nx,y,z\n0.3,0.3,0.4", "line 3"),
    "other delimiter in the last row": ("0.2,0.8\n0.5,0.5\n0.9;0.1\n", "line 3"),
    "other delimiter in the first row": ("0.9 0.1\n0.2,0.8\n0.5,0.5\n", "line 1"),
    "typo in the last column": ("90,10,5x\n10,90,7y\n", "5x"),
    "blank for zero": ("0.7\t0.3\t\n\t0.3\t0.7\n", "empty cell|has 2 entries"),
    "blank first cell": (",400,200\n50,150,300\n70,20,10\n", "line 1 has an empty cell"),
    "spreadsheet errors": ("#DIV/0!,#DIV/0!\n0.9,0.1\n0.2,0.8\n", "row 1 is not a finite"),
    "NaN": ("# c\n0.9,0.1\n0.2,0.8\nnan,nan\n", r"row 3 \(line 4\) is not a finite"),
    "division by zero": ("1/0 0\n0 1\n", "row 1 is not a finite"),
    "negative": ("0.9 0.1\n−0.2 1.2\n", "row 2 is negative"),
    "counts among probabilities": ("70,30\n0.9,0.1\n0.2,0.8\n", "row 1 sums to 100"),
    "over 100%": ("200%,100%\n100%,300%\n", "pass 100%"),
    "powers": ("10² 5\n5 10²\n", r"holds '10\^2'"),
    "two tables": ("0.9,0.1\n0.2,0.8\nSecond\n0.5,0.5\n0.1,0.9\n", "line 3.*one matrix"),
    "columns are inputs": ("0.9,0.2\n0.1,0.8\n", "columns sum to 1.*transpose=True"),
    "columns are percentages": ("90,20\n10,80\n", "columns sum to 100.*transpose=True"),
    "header or row": ("0 1\n0.9 0.1\n0.2 0.8\n", "header=True.*header=False"),
    "title, then header or row": ("My link\n0 1\n0.9 0.1\n0.2 0.8\n", "header=True.*header=False"),
    "header or counts": ("0,1,2\n5,4,1\n10,30,160\n", "header=True.*header=False"),
    "shape or counts": ("2 2\n90 10\n20 80\n", "header=True.*header=False"),
    "index or counts": ("0,90,10\n1,20,80\n", "first column.*header=False"),
    "index or transposed": ("0,0.9,0.1\n1,0.1,0.9\n", "first column.*transpose=True"),
    "totals or counts": ("90,10,100\n20,60,80\n", "last column.*header=False"),
    "list of transitions": ("0,0,90\n0,1,10\n1,0,20\n1,1,80\n", "input, output, value"),
    "commas twice over": ("0,9,0,1\n0,2,0,8\n", "commas seem"),
    "bare thousands": ("1,000,10\n10,1,000\n", "commas seem"),
    "commas in brackets": ("[90,10 5; 10,90 5]", "one number or two"),
    "ragged brackets": ("[0.5 0.4 0.1; 0.4 0.6]", "row 2 has 2 entries"),
    "unclosed": ("[0.9 0.1; 0.2", "never closed"),
    "three dimensions": ("[[[0.9 0.1] [0.2 0.8]] [[1 0] [0 1]]]", "two deep"),
    "three dimensions in JSON": ("[[[0.9, 0.1], [0.2, 0.8]], [[1, 0], [0, 1]]]", "two deep"),
    "symbols": ("[1-p p; p 1-p]", "'1-p'"),
    "code": ("[[__import__, 0.1], [0.2, 0.8]]", "__import__"),
    "rows left out": ("[[0.9 0.1]\n [0.9 0.1]\n ...\n [0.2 0.8]]", "cut short"),
    "columns left out": ("[[9 1 ...\n  2 3]\n [2 8 ...\n  4 5]]", "cut short"),
    "table cut short": ("9 1 ... 2\n2 8 ... 4\n", "cut short"),
    "transposing code": ("W = [9 1; 2 8]';", "never run"),
    "transposing call": ("W = transpose([9 1; 2 8]);", "never run"),
    "arithmetic": ("P = 1 - np.array([[0.9, 0.1], [0.2, 0.8]])", "never run"),
    "later change": ("W = [9 1; 2 8];\nW(1, 2) = 5;", "never run"),
    "row outside brackets": ("[0.9 0.1; 0.2 0.8]\n0.5 0.5\n", "outside"),
    "two variables": ("A = [1 0; 0 1];\nB = [0.9 0.1; 0.2 0.8];", r"2 matrices \(A, B\)"),
    "two in Octave": (OCTAVE.format("A", "matrix") + OCTAVE.format("B", "matrix"), "2 matrices"),
    "sparse in Octave": (OCTAVE.format("A", "sparse matrix"), "save -v7"),
    "Matrix Market": ("%%MatrixMarket matrix coordinate\n2 2 2\n1 1 5\n2 2 7\n", "CSV"),
    "JSON null": ("[[0.9, 0.1], [null, 1]]", "row 2"),
    "JSON true": ("[[true, false], [false, true]]", "row 1 holds bool"),
    "JSON words": ('[[0.9, 0.1], [0.2, 0.8], ["a", "b"]]', "line 3"),
    "JSON key twice": ('{"a": [0.9, 0.1], "a": [1, 0], "b": [0, 1]}', "twice"),
    "JSON without a matrix": ('{"p": 0.1}', "no key"),
    "deep": ("[" * 5000 + "1" + "]" * 5000, "too large|two deep"),
    "too many rows": ("0.5,0.5\n" * 257, "256 inputs"),
    "too many columns": (("1," * 1025 + "\n") * 2, "1024 outputs"),
    "far too many rows": ("1,2\n" * 3000, "256 inputs"),
    "far too many columns": ("[" + "1 " * 100_000 + "; 1 2]", "1024 outputs"),
}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        path = tmp_path / "channel.xlsx"
        path.write_text(text, encoding="utf-8")
        return as_channel(path, ReadOptions(**options))

    return read


@pytest.mark.parametrize("kind", [*WIDE_FORMS, *OTHER_FORMS])
def test_a_form_is_read_alike_from_a_file_and_pasted(read, kind):
    text, expected = OTHER_FORMS.get(kind) or (WIDE_FORMS[kind], WIDE)
    np.testing.assert_array_equal(read(text).matrix, expected)
    np.testing.assert_array_equal(as_channel(text).matrix, expected)


@pytest.mark.parametrize("kind", REFUSED)
def test_a_fault_is_refused_in_one_line(read, kind):
    text, cause = REFUSED[kind]
    with pytest.raises(InputError, match=rf"channel\.xlsx: .*({cause})") as refusal:
        read(text)
    assert str(refusal.value).isprintable()


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("0,1\n0.9,0.1\n0.2,0.8\n", {"header": True}, SQUARE),
        ("0,1\n0.9,0.1\n0.2,0.8\n", {"header": False}, [[0, 1], *SQUARE]),
        ("My link\n0 1\n0.9 0.1\n0.2 0.8\n", {"header": True}, SQUARE),
        ("a,b\n0.9,0.1\n0.2,0.8\n", {"header": True}, SQUARE),
        ("a,b\n0.9,0.1\n0.2,0.8\n", {"header": False}, SQUARE),
        ("BSC 0.1\n0.9 0.1\n0.2 0.8\n", {"header": True}, SQUARE),
        ("10,20\n90,10\n20,80\n", {"header": True}, SQUARE),
        ("0,9,1\n1,2,7\n", {"header": False}, [[0, 0.9, 0.1], [0.1, 0.2, 0.7]]),
        ("0.9,0.2\n0.1,0.8\n", {"transpose": True}, SQUARE),
        (",0,1\n0,0.9,0.2\n1,0.1,0.8\n", {"transpose": True}, SQUARE),
        ("0,0.9,0.2\n1,0.1,0.8\n", {"transpose": True}, [[0, 1], *SQUARE]),
        ('{"0": {"0": 0.9, "1": 0.2}, "1": {"0": 0.1, "1": 0.8}}', {"transpose": True}, SQUARE),
        ("8,0\n1,7\n", {"smooth": 1}, SQUARE),
    ],
)
def test_the_options_settle_what_is_ambiguous(read, text, options, expected):
    np.testing.assert_array_equal(read(text, **options).matrix, expected)


def test_numbers_that_are_left_out_get_a_note(read):
    assert read(",0,1\n0,0.9,0.1\n1,0.2,0.8\n").notes == (
        "Line 1 was taken as a header.",
        "The first column was taken as labels.",
    )
