"""Tables of counts as other tools write them: read rightly, or refused with advice that works."""

import re
import shlex
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from ejscode.channels.specs import ReadOptions, as_channel
from ejscode.support.errors import InputError
from tests.ejscode.reading.writing import workbook

TWO = [[81, 9], [20, 60]]
THREE = [[70, 7, 3], [11, 52, 7], [4, 14, 32]]
ERASURES = [[81, 9, 4], [20, 60, 7]]
TALLY = [[3, 1], [2, 4]]
USES = [(1, 0), (0, 0), (1, 1), (0, 1), (1, 1), (0, 0), (1, 0), (1, 1), (0, 0), (1, 1)]


def lines(template, rows):
    return "".join(template.format(*row, i=i) + "\n" for i, row in enumerate(rows))


def three(header, *rows):
    """THREE under a header, with each row's counts in place of {}."""
    counts = [",".join(map(str, row)) for row in THREE] + [""] * len(rows)
    return "\n".join([header, *(row.format(each) for row, each in zip(rows, counts, strict=False))])


def spaced(*arguments):
    return three(*arguments).replace(",", " ")


READ = {
    # Totals and scores
    "total first": (three("in,Sum,p,q,r", "p,80,{}", "q,70,{}", "r,50,{}"), THREE),
    "total row first": (",a,b\nTotal,101,69\na,81,9\nb,20,60", TWO),
    "after the total": (three(",a,b,c,All,Güte", "a,{},80,3", "b,{},70,1", "c,{},50,9"), THREE),
    "support": (three(",a,b,c,N", "a,{},80", "b,{},70", "c,{},50", "Accuracy,0.77"), THREE),
    "scores on both sides": (",a,b,Recall\na,81,9,90%\nb,20,60,75%\nPrecision,80%,87%,", TWO),
    "score like a comment": (";3;5;% right\n3;81;9;90\n5;20;60;75", TWO),
    "shares between counts": ("sent,a,a %,b,b %\na,81,90,9,10\nb,20,25,60,75", TWO),
    "errors": (spaced("a b c Wrong", "a {} 10", "b {} 18", "c {} 18", "Wrong 15 21 10 46"), THREE),
    "subtotal": (",a,b,ab sum,e,Total\na,81,9,90,4,94\nb,20,60,80,7,87", ERASURES),
    "R addmargins": ("  out\nin  a  b Sum\n a 81  9  90\n b 20 60  80\n Sum 101 69 170", TWO),
    "R randomForest": ("   no yes class.error\nno 81 9 0.10\nyes 20 60 0.25", TWO),
    "pandas crosstab": ("col_0 3 5 All\nrow_0\n3 81 9 90\n5 20 60 80\nAll 101 69 170", TWO),
    "Stata": ("sent | 0 1 | Total\n-----+-----\n0 | 81 9 | 90\n1 | 20 60 | 80\n", TWO),
    "Excel pivot table": (
        "Count of id,Column Labels,,\nRow Labels,0,1,Grand Total\n0,8,,8\n1,2,6,8\n"
        "Grand Total,10,6,16",
        [[8, 0], [2, 6]],
    ),
    # Outputs that only look like something else
    "erasures": (",0,1,lost\n0,81,9,4\n1,20,60,7", ERASURES),
    "an output within the total": (",0,1,Ausfall,Total\n0,81,9,4,94\n1,20,60,7,87", ERASURES),
    "left and right": ("cue,left,right,miss\nL,81,9,4\nR,20,60,7", ERASURES),
    "pass and fail": ("part,pass,fail\ngood,81,9\nbad,20,60", TWO),
    "a label of two lines": ('sent,a,b\n"quiet\n(idle)",81,9\nloud,20,60', TWO),
    "symmetric erasures": (",0,1,error\n0,90,5,5\n1,5,90,5", [[90, 5, 5], [5, 90, 5]]),
    "symmetric": ("800,100,100\n100,800,100\n100,100,800", 700 * np.eye(3) + 100),
    "outputs x, y and z": ("x,y,z\n8,1,1\n1,8,1\n1,1,8", 7 * np.eye(3) + 1),
    "rows that repeat": ("9,1\n9,1\n1,9\n1,9", [[9, 1], [9, 1], [1, 9], [1, 9]]),
    "counts like labels": ("in0 8 2 1\nin1 1 9 1\nin2 5 1 4", [[8, 2, 1], [1, 9, 1], [5, 1, 4]]),
    "class all": (three(",all,few,no", "all,{}", "few,{}", "no,{}"), THREE),
    "class total": (",partial,total\npartial,81,9\ntotal,20,60", TWO),
    "class None": (three(",Low,High,None", "Low,{}", "High,{}", "None,{}"), THREE),
    "class #": (three(",1,*,#", "1,{}", "*,{}", "#,{}"), THREE),
    "class % first": (spaced("% a b", "% {}", "a {}", "b {}"), THREE),
    "class //": (three(",a,b,//", "a,{}", "b,{}", "//,{}"), THREE),
    "classes with #": (three(",#a,#b,c", "#a,{}", "#b,{}", "c,{}"), THREE),
    "a row commented out": (",a,b\na,81,9\n# c,1,1\nb,20,60", TWO),
    # Numbers that are labels
    "labels in the headings": (three("dose,as 5,as 8,as 9", "5,{}", "8,{}", "9,{}"), THREE),
    "labels on both sides": (three("True\\Guess,7,2,4", "7,{}", "2,{}", "4,{}"), THREE),
    "numeric header": (",10,20\nlow,81,9\nhigh,20,60", TWO),
    "labels last": (three("a,b,c,class", "{},3", "{},1", "{},2"), THREE),
    "two indexes": (three(",index,a,b,c", "0,4,{}", "1,7,{}", "2,9,{}"), THREE),
    "index and labels": (three(",kind,a,b,c", "0,a,{}", "1,b,{}", "2,c,{}"), THREE),
    "wide gaps": ("gain 3   81    9\ngain 6   20   60", TWO),
    "labels of several words": ("very low 81 9\nhigh 20 60", TWO),
    "Weka": ("Kappa 0.6\n=== Confusion Matrix ===\n a b <-- classified as\n"
             "81 9 | a = 4\n20 60 | b = 16 QAM", TWO),
    # Sides and order
    "caret": ("     Reference\nPrediction  no yes\n no   81  20\n yes   9  60\n\n"
              "  Accuracy : 0.83\n  95% CI : (0.76, 0.88)", TWO),
    "R table": ("   truth\npred 1 2\n 1 81 20\n 2 9 60", TWO),
    "corner": ("rx \\ tx,a,b\na,81,20\nb,9,60", TWO),
    "merged cells": (",,Target Class,\n,,a,b\nOutput Class,a,81,20\n,b,9,60", TWO),
    "sides in the labels": (",true 0,true 1\npred 0,81,20\npred 1,9,60", TWO),
    "sides in a comment": ("# rows: predicted, columns: actual\n81 20\n9 60", TWO),
    "sides in keys": ('{"rx0": {"tx0": 81, "tx1": 20}, "rx1": {"tx0": 9, "tx1": 60}}', TWO),
    "outputs in another order": (",b,a\na,9,81\nb,60,20", TWO),
    "probabilities in another order": (",got 1,got 0\n0,0.1,0.9\n1,0.75,0.25", TWO),
    "pandas split": ('{"columns": [1, 0, "All"], "index": [0, 1], '
                     '"data": [[9, 81, 90], [60, 20, 80]]}', TWO),
    "printed dictionary": ("counts = {0: {1: 9, 0: 81}, 1: {1: np.int64(60), 0: 20},}", TWO),
    "missing keys": ('{"0": {"e": 1, "0": 9}, "1": {"1": 8, "e": 2}}', [[9, 0, 1], [0, 8, 2]]),
    # Logs and long tables
    "log": ("y_pred,y_true\n" + lines("{1},{0}", USES), TALLY),
    "log of an instrument": (
        "Rate,9600\ntime,rssi,tx,rx\n" + lines("12:00:0{i},-7{i},S{},S{}", USES) + "End of capture",
        TALLY,
    ),
    "log by savetxt": ("# received sent\n" + lines("{1}.0 {0}.0", USES), TALLY),
    "log with erasures": ("in out\n0 ?\n0 0\n1 1\n1 0\n0 0\n", [[2, 0, 1], [1, 1, 0]]),
    "log too long for a matrix": (lines("{},{}", USES * 30), TALLY),
    "log in records": (lines('{{"sent": {}, "received": {}}}', USES), TALLY),
    "log in two lists": ('{"tx": [0, 0, 1, 1, 1], "rx": [0, 1, 1, 1, 0]}', [[1, 1], [1, 2]]),
    "long": (",received,sent,n,share\n0,b,a,9,.1\n1,a,a,81,.9\n2,a,b,20,.25\n3,b,b,60,.75", TWO),
    "long, without a header": ("a a 81\na b 9\nb a 20\nb b 60", TWO),
    "long, of probabilities": ("x,y,p\n0,0,.9\n0,1,.1\n1,0,.25\n1,1,.75", TWO),
    "printed Counter": ("Counter({(0, 0): 81, (1, 1): 60, (1, 0): 20, (0, 1): 9})", TWO),
}  # fmt: skip
# What the refusal names, and the counts under each option that it offers, in their order.
DOUBTFUL = {
    "bare total first": ("90,81,9\n80,20,60", "first column", TWO, [[90, 81, 9], [80, 20, 60]]),
    "bare totals": ("81,9,90\n20,60,80\n101,69,170", "last column", TWO, None),
    "totals in JSON": ("[[70, 7, 3, 80], [11, 52, 7, 70], [4, 14, 32, 50]]", "last", THREE, None),
    "unknown score": (three(",a,b,c,Quote", "a,{},88", "b,{},74", "c,{},64"), "Quote", THREE, None),
    "unknown column": (",a,b,Weight\na,81,9,4\nb,20,60,7", "Weight", TWO, ERASURES),
    "unknown margins": (",a,b,Fehler\na,81,9,9\nb,20,60,20\nFehler,20,9,29", "Fehler", TWO, None),
    "wrong total": (",a,b,Total\na,81,9,94\nb,20,60,87", "Total.*add up", TWO, None),
    "setting": ("SNR,a,b\n10,81,9\n15,20,60", "SNR.*10, 15", TWO, [[10, 81, 9], [15, 20, 60]]),
    "setting among words": ("volts,low,high\n10,81,9\n15,20,60", "volts", TWO, None),
    "total within": (",a,Zeilensumme,b\na,81,90,9\nb,20,80,60", "Zeilensumme", TWO, None),
    "bare labels": (three("", "5,{}", "8,{}", "9,{}"), "5, 8, 9", THREE, None),
    "index and total": ("1,81,9,90\n2,20,60,80", "first column", TWO, None),
    "cut at a space": (spaced("", "QAM 16 {}", "PSK 8 {}", "FSK 2 {}"), "16, 8", THREE, None),
    "bare header": (three("2,5,9", "{}", "{}", "{}"), "line 1", THREE, [[2, 5, 9], *THREE]),
    "bare frame": (three("0,3,5,8", "3,{}", "5,{}", "8,{}"), "line 1", THREE, None),
    "one title": ("Predicted,a,b\na,81,20\nb,9,60", "Predicted", TWO, [[81, 20], [9, 60]]),
    "bare log": (lines("{},{}", USES), "log of", TALLY, False),
    "bare log from 1": (lines("{},{}", np.array(USES[3:] + USES[:3]) + 1), "log of", TALLY, None),
    "uniq -c": (" 81 0 0\n  9 0 1\n 20 1 0\n 60 1 1", "input, output", TWO, None),
    "long, from R": (",Var1,Var2,Freq\n1,2,2,81\n2,5,2,20\n3,2,5,9\n4,5,5,60", "input", TWO, None),
    "several long tables": (
        "tx,rx,n\n0,0,80\n0,1,9\n1,0,20\n1,1,60\n0,0,1", "several", TWO, [[2, 1], [1, 1]]
    ),
}  # fmt: skip
REFUSED = {
    "stacked": (",0,1\n0,81,9\n1,20,60\n0,70,20\n1,9,71", "labels repeat.*several matrices"),
    "stacked runs": ("run,sent,a,b\n1,a,8,1\n1,b,2,6\n2,a,7,2\n2,b,1,7", "labels repeat"),
    "stacked and bare": ("81,9\n20,60\n\n70,20\n9,71", "line 4.*several matrices"),
    "side by side": (",a,b,a,b\na,81,9,70,20\nb,20,60,9,71", "column labels repeat"),
    "whole tables": ("model,tp,fn,fp,tn\nm1,60,20,9,81\nm2,71,9,20,70", "whole 2 by 2 table"),
    "report": ("precision recall support\n0 0.80 0.90 90\n1 0.87 0.75 80", "totals and scores"),
    "right and wrong": ("Class,Correct,Incorrect\na,47,3\nb,36,4", "Correct, Incorrect.*bac:"),
    "right and wrong as rows": (",0,1\ncorrect,47,36\nwrong,3,4", "rows .correct, wrong"),
    "error rates": ("mod,snr_db,bits,errors,ber\nA,1,900,45,.05\nB,3,900,9,.01", "error rates"),
    "packet losses": ("metres,packets,lost\n10,1000,3\n20,1000,40\n50,1000,300", "tally errors"),
    "packets": ("sent,received\n100,90\n200,170\n300,280", "seldom repeats"),
    "analogue log": ("sent,received\n" + lines("{},0.{i}", USES), "rounded to its symbol"),
    "gap in a log": ("sent,received\n0,0\n1,\n1,1\n0,0\n0,1", "line 3 lacks"),
    "slip in a log": ("sent,received\n0,0\nNA,1\n1,1\n0,0\n1,1\n0,1", "line 3 holds 'NA'"),
    "empty first row": (",a,b,c\na,,,\nb,2,6,1\nc,1,1,7", "line 2"),
    "negative count": ("tx,rx,n\n0,0,8\n0,1,-1\n1,0,2\n1,1,6", "line 3.*negative"),
    "unlabelled total row": ("a,b\n81,9\n20,60\n101,69", "last row.*Delete the row on line 4"),
    "blank without totals": (",a,b,c\na,8,,1\nb,2,6,1", "empty cell"),
}


def rows_of(counts):
    return (np.array(counts) / np.sum(counts, axis=1, keepdims=True)).tolist()


def offered(message):
    """The options that a refusal offers, as a user would type them."""
    for found in re.finditer(r"columns ('.*?'|\S*,\S*)|(header|transpose)=(True|False)", message):
        columns = found[1] and shlex.split(found[1])[0].split(",")
        yield ReadOptions(**{"columns": columns} if columns else {found[2]: found[3] == "True"})


@pytest.mark.parametrize("kind", READ)
def test_a_table_is_read(kind):
    text, counts = READ[kind]
    assert as_channel(text).matrix.tolist() == rows_of(counts)


@pytest.mark.parametrize("kind", DOUBTFUL)
def test_a_doubt_is_named_and_each_option_settles_it(kind):
    text, cause, likely, other = DOUBTFUL[kind]
    with pytest.raises(InputError, match=cause) as refusal:
        as_channel(text)
    first, second = offered(str(refusal.value))
    assert as_channel(text, first).matrix.tolist() == rows_of(likely)
    # False marks a second reading that is no channel, and None one that is not spelled out.
    if other is not False:
        matrix = as_channel(text, second).matrix.tolist()
        assert matrix == rows_of(other) if other else matrix != rows_of(likely)


@pytest.mark.parametrize("kind", REFUSED)
def test_what_is_no_single_matrix_is_refused(kind):
    text, cause = REFUSED[kind]
    with pytest.raises(InputError, match=cause):
        as_channel(text)


@pytest.mark.parametrize(
    ("kind", "inputs", "outputs"),
    [
        ("erasures", "0 1", "0 1 lost"),
        ("sides in keys", "tx0 tx1", "rx0 rx1"),
        ("outputs in another order", "a b", "a b"),
        ("index and labels", "a b c", "a b c"),
        ("log with erasures", "0 1", "0 1 ?"),
    ],
)
def test_the_labels_are_kept(kind, inputs, outputs):
    channel = as_channel(READ[kind][0])
    assert (" ".join(channel.input_labels), " ".join(channel.output_labels)) == (inputs, outputs)


@pytest.mark.parametrize("kind", ["caret", "sides in keys", "log"])
def test_transposing_what_the_labels_already_turn_changes_nothing(kind):
    text, counts = READ[kind]
    assert as_channel(text, ReadOptions(transpose=True)).matrix.tolist() == rows_of(counts)


def test_columns_are_chosen_by_heading_or_by_place():
    text = "name,a,remark,b,c\nlow,81,ok,9,5\nhigh,20,bad,60,5"
    for columns in ("a,b", "2,4"):
        channel = as_channel(text, ReadOptions(columns=columns))
        assert (channel.matrix.tolist(), channel.input_labels) == (rows_of(TWO), ("low", "high"))
    with pytest.raises(InputError, match=r"places from 1 to 5.*name, a, remark, b, c"):
        as_channel(text, ReadOptions(columns="a,d"))
    log = "heard,said\n" + lines("w{1},w{0}", USES).replace("w0", "no").replace("w1", "yes")
    assert as_channel(log, ReadOptions(columns="said,heard")).matrix.tolist() == rows_of(TALLY)


def test_a_column_that_is_kept_keeps_the_row_of_its_name():
    text = ",none,all\nnone,7,63\nall,12,36"
    with pytest.raises(InputError, match=r"do not add up.*columns none,all"):
        as_channel(text)
    kept = as_channel(text, ReadOptions(columns="none,all"))
    assert kept.matrix.tolist() == [[0.1, 0.9], [0.25, 0.75]]


def test_other_containers_of_pairs(tmp_path):
    (tmp_path / "log").write_bytes(workbook(a=[["sent", "received"], *USES]))
    frame = SimpleNamespace(columns=["tx", "rx"], shape=(10, 2), to_numpy=lambda: np.array(USES))
    for source in (tmp_path / "log", frame, Counter(USES), np.array(USES * 200)):
        assert as_channel(source).matrix.tolist() == rows_of(TALLY)


@pytest.mark.parametrize(
    "source", [TWO, "81,9\n20,60", ",a,b\na,81,9\nb,20,60", "0.9 0.1\n0.25 0.75", "[9 1; 1 3]"]
)
def test_the_strict_reader_assumes_nothing(source):
    channel = as_channel(source)
    assert channel.matrix.tolist() == rows_of(TWO)
    assert [note for note in channel.notes if "entries are counts" not in note] == []


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("sent,lo,hi\noff,81,9\non,20,60", "2 rows (off, on), and the outputs 2 columns (lo, hi)"),
        (READ["corner"][0], "inputs were taken to be 2 columns (a, b)"),
        ("Run of the bench\n81 9\n20 60\nDone by noon", "Lines 1, 4 were passed over"),
        ("a,b,note\n81,9,fine\n20,60,noisy", "Column 'note' was left out"),
        ("luokka,oikein,väärin\nA,47,3\nB,36,4", "Warning: 'oikein' leads in every row"),
    ],
)
def test_the_guesser_says_what_it_assumed(text, words):
    assert words in " ".join(as_channel(text).notes)
