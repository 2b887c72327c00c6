import math

import pytest

from ejscode.channels.channel import Channel
from ejscode.channels.specs import as_channel


def test_constants_of_a_bsc():
    channel = as_channel("bsc:0.11")
    assert channel.c1 == pytest.approx(0.78 * math.log2(0.89 / 0.11), rel=1e-14)
    assert channel.c2 == pytest.approx(0.89 / 0.11, rel=1e-14)
    assert channel.confirming_inputs == (0, 1)


def test_c1_takes_the_better_direction_of_the_best_pair():
    channel = Channel([[0.99, 0.01], [0.7, 0.3], [0.5, 0.5]])
    assert channel.confirming_inputs == (2, 0)
    assert channel.c1 == pytest.approx(math.log2(0.25 / (0.99 * 0.01)) / 2, rel=1e-14)
    assert channel.c2 == pytest.approx(50, rel=1e-14)


def test_an_output_that_never_occurs_changes_nothing():
    plain, padded = Channel([[0.9, 0.1], [0.1, 0.9]]), Channel([[0.9, 0, 0.1], [0.1, 0, 0.9]])
    assert (padded.capacity, padded.c1, padded.c2) == (plain.capacity, plain.c1, plain.c2)


@pytest.mark.parametrize(
    ("spec", "confirming"),
    [("z:0.3", (1, 0)), ("bec:0.3", (0, 1)), ("[0.5 0.5 1e-320; 0.6 0.4 0; 0.99 0.01 0]", (0, 2))],
)
def test_zeros_make_the_constants_infinite(spec, confirming):
    channel = as_channel(spec)
    assert (channel.c1, channel.c2, channel.confirming_inputs) == (math.inf, math.inf, confirming)


def test_a_useless_channel():
    channel = as_channel("bsc:0.5")
    assert (channel.capacity, channel.c1, channel.c2) == (0, 0, 1)
    assert channel.confirming_inputs == (0, 1)


@pytest.mark.parametrize(
    ("spec", "symmetric_binary", "bsc", "kary", "uniform"),
    [
        ("bsc:0.11", True, True, True, True),
        ("bsc:0.9", True, True, True, True),
        ("bsc:0", True, True, True, True),
        ("[0.7 0.3; 0.30000000000000004 0.7]", True, True, True, True),
        ("bec:0.3", True, False, False, True),
        ("biawgn:15,4", True, False, False, True),
        ("z:0.3", False, False, False, False),
        ("bac:0.1,0.1001", False, False, False, False),
        ("bac:1e-20,1e-30", False, False, False, True),
        ("qsc:5,0.2", False, False, True, True),
        ("[0.5 0.3 0.2; 0.2 0.5 0.3]", False, False, False, False),
        ("[0.5 0.3 0.2; 0.2 0.5 0.3; 0.3 0.2 0.5]", False, False, False, True),
        ("[0.8 0.1 0.1; 0.8 0.1 0.1; 0.1 0.1 0.8]", False, False, False, False),
    ],
)
def test_symmetry(spec, symmetric_binary, bsc, kary, uniform):
    channel = as_channel(spec)
    assert (channel.is_symmetric_binary, channel.is_bsc) == (symmetric_binary, bsc)
    assert (channel.is_kary_symmetric, channel.has_uniform_optimum) == (kary, uniform)


def test_a_channel_cannot_be_changed_under_its_constants():
    channel = as_channel("z:0.5")
    channel.input_distribution[0] = 0
    assert channel.input_distribution[0] == pytest.approx(0.6)
    with pytest.raises(ValueError, match="read-only"):
        channel.matrix[0, 0] = 0


def test_labels_are_kept_as_text_and_must_fit():
    matrix = [[0.7, 0.0, 0.3], [0.0, 0.7, 0.3]]
    channel = Channel(matrix, input_labels=[0, 1], output_labels=["0", "1", "?"])
    assert (channel.input_labels, channel.output_labels) == (("0", "1"), ("0", "1", "?"))
    assert Channel(matrix).input_labels is Channel(matrix).output_labels is None
    with pytest.raises(ValueError, match="3 outputs, but 2 output labels"):
        Channel(matrix, output_labels=["0", "1"])
