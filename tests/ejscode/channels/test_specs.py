from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from ejscode.channels.families import parameters_of
from ejscode.channels.specs import ReadOptions, as_channel
from ejscode.support.errors import InputError

SQUARE = [[0.9, 0.1], [0.2, 0.8]]


@pytest.mark.parametrize(
    ("spec", "matrix"),
    [
        ("bsc:0.7", [[0.3, 0.7], [0.7, 0.3]]),
        ("BSC: 25%", [[0.75, 0.25], [0.25, 0.75]]),
        ("bsc:0,25", [[0.75, 0.25], [0.25, 0.75]]),
        ("bsc:0.5", [[0.5, 0.5], [0.5, 0.5]]),
        ("bsc:1e-30", [[1, 1e-30], [1e-30, 1]]),
        ("bsc:10^-3", [[0.999, 0.001], [0.001, 0.999]]),
        ("bec:0.3", [[0.7, 0, 0.3], [0, 0.7, 0.3]]),
        ("z:1/5", [[1, 0], [0.2, 0.8]]),
        ("bac:0.1,0.2", SQUARE),
        ("qsc:3,0.2", [[0.8, 0.1, 0.1], [0.1, 0.8, 0.1], [0.1, 0.1, 0.8]]),
        ("[0.9 0.1; 0.2 0.8]", SQUARE),
    ],
)
def test_a_spec_gives_its_matrix_and_name(spec, matrix):
    channel = as_channel(spec)
    assert (channel.matrix.tolist(), channel.name, channel.notes) == (matrix, spec, ())


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("bsc:1.2", "^bsc:1.2: P must be from 0 to 1"),
        ("bsc:nan", "P must be from 0 to 1"),
        ("bsc:", "as in bsc:0.11"),
        ("bac:0.1", "bac:P01,P10"),
        ("bac:0.1,-0.1", "P10 must be"),
        ("qsc:2.5,0.1", "K must be a whole number"),
        ("qsc:1e300,0.1", "K must be a whole number from 2 to 256"),
        ("biawgn:0,1025", "LEVELS must be a whole number from 2 to 1024"),
        ("biawgn:inf,2", "SNR_DB must be"),
        ("bcs:0.1", "Did you mean bsc:0.1"),
        ("bsc", "Did you mean bsc:0.11"),
        ("0.2", "Did you mean bsc:0.2"),
        ("bsc 0.2", "Did you mean bsc:0.2"),
        ("qcs:4,0.2", "Did you mean qsc:4,0.2"),
        ("awgn:3,4", "Did you mean biawgn:3,4"),
        ("awgn:3", "Did you mean biawgn:3,8"),
        ("awgn:-3dB", "Did you mean biawgn:-3,8"),
        ("biawgn:3", "as in biawgn:3,8"),
        ("qsc:0.2", "as in qsc:4,0.2"),
        ("qpsk:3", "Did you mean psk:4,3"),
        ("16-QAM", "Did you mean qam:16,12"),
        ("pam8:17", "Did you mean pam:8,17"),
        ("pam:4,9,8,1", r"pam:M,SNR_DB\[,LEVELS\]"),
        ("psk:1,3", "M must be a whole number from 2 to 256"),
        ("qam:32,20", "M must be a square"),
        ("burst:0.01,0.1,0,0.5", "as true_channel"),
        ("Pattern:errors.txt", "as true_channel"),
        ("models/fading.py:apply", "as true_channel"),
        ("rayleigh:3", "bsc:P, bec:P"),
        ("", "bsc:P, bec:P"),
        ("absent.csv", "^there is no file absent.csv"),
        ("runs/2,5/absent[1].csv", "^there is no file"),
        ("[0.9", "in quotes"),
        ("[0.9 0.1]", "one row for each input"),
        ("a\0\x1b.csv", r"a\\x00\\x1b"),
    ],
)
def test_a_bad_spec_is_refused_with_a_remedy(spec, message):
    with pytest.raises(InputError, match=message):
        as_channel(spec)


def test_parameters_are_labelled_for_plots():
    assert parameters_of("BSC:25%") == [("crossover probability", 0.25)]
    assert parameters_of("pam:4,9,8")[1:] == [("Es/N0 (dB)", 9), ("output levels", 8)]
    assert parameters_of("bsc:2") is parameters_of("[1 0; 0 1]") is None


def test_files_are_named_as_given(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("bsc", "[1].csv"):
        Path(name).write_text("0.9 0.1\n0.2 0.8\n")
        for source in (name, Path(name)):
            channel = as_channel(source)
            assert (channel.matrix.tolist(), channel.name) == (SQUARE, name)


def test_a_long_literal_is_named_by_its_shape():
    assert as_channel(str(np.eye(9).tolist())).name == "a 9×9 matrix"


def test_objects_with_a_transition_matrix():
    channel = as_channel(SimpleNamespace(transition_matrix=np.array(SQUARE)))
    assert channel.matrix.tolist() == SQUARE
    assert as_channel(channel) is channel


def frame(columns, rows, index=(0, 1)):
    """What is used of a pandas DataFrame."""
    array = np.array(rows, dtype=object)
    return SimpleNamespace(columns=columns, index=index, shape=array.shape, to_numpy=lambda: array)


@pytest.mark.parametrize(
    "source",
    [
        frame([0, 1], SQUARE),
        frame(["0", "1"], SQUARE),
        frame(["Unnamed: 0", "0", "1"], [[0, 90, 10], [1, 20, 80]]),
        frame(["sent", "a", "b"], [["off", 0.9, 0.1], ["on", 0.2, 0.8]]),
        frame([0, 1, "All"], [[9, 1, 10], [2, 8, 10], [11, 9, 20]], index=[0, 1, "All"]),
        {"off": {"low": 0.9, "high": 0.1}, "on": {"high": 0.8, "low": 0.2}},
        [["0.9", "0.1"], ["0.2", "0.8"]],
    ],
)
def test_labelled_containers(source):
    assert as_channel(source).matrix.tolist() == SQUARE


def test_a_frame_of_counts_has_no_column_of_labels():
    assert as_channel(frame([0, 1], [[0, 9], [1, 3]])).matrix.tolist() == [[0, 1], [0.25, 0.75]]


def test_a_frame_whose_first_row_became_its_header_is_refused():
    with pytest.raises(InputError, match="header=None"):
        as_channel(frame(["0.5", "0.5.1"], SQUARE))


def test_options_that_do_nothing_are_noted():
    assert "no effect" in as_channel("z:0.1", ReadOptions(transpose=True)).notes[0]


@pytest.mark.parametrize("smooth", [-1, float("nan"), float("inf"), "much"])
def test_smoothing_must_be_a_sensible_number(smooth):
    with pytest.raises(InputError, match="smooth must"):
        ReadOptions(smooth=smooth)
