import math

import pytest

import ejslink
from ejslink.api.information import summarise_info
from tests import commands


def proven(found):
    return {name for name, standing in found.schemes.items() if standing["guarantee"]}


def test_the_command_prints_the_known_figures():
    found = commands.ejslink_json("info")
    assert found == ejslink.info().to_dict()
    assert found["matrix"] == [[0.89, 0.11], [0.11, 0.89]]
    assert found["input_distribution"] == [0.5, 0.5]
    constants = [found[key] for key in ("capacity", "c1", "c2")]
    assert constants == pytest.approx([0.500084, 2.352715, 8.090909])
    assert 0 <= found["capacity_gap"] < 1e-10
    for name, value, kind in [
        ("converse", 31.940, "lower bound"),
        ("burnashev", 36.230, "estimate"),
        ("stop_feedback", 53.586, "upper bound"),
        ("no_feedback", 72, "estimate"),
        ("theorem_1", 5387.43, "upper bound"),
    ]:
        assert found["bounds"][name]["value"] == pytest.approx(value, rel=2e-5)
        assert found["bounds"][name]["kind"] == kind


def test_the_summary_shows_the_matrix_as_read_and_labels_each_bound():
    text = commands.ejslink("info", "--channel", "[0.9 0.2; 0.1 0.8]", "--transpose").stdout
    assert "x=0  0.9  0.1" in text
    assert [text.count(f"  {kind}  ") for kind in ("lower bound", "estimate")] == [2, 2]
    assert text.count("  upper bound  ") == 3


@pytest.mark.parametrize(
    ("channel", "symmetry", "more"),
    [
        ("bsc:0.11", "binary symmetric", {"ghbz", "bz", "lambda", "sed", "sed-exhaustive"}),
        ("biawgn:0,4", "symmetric binary-input", {"ghbz", "lambda", "sed", "sed-exhaustive"}),
        ("qsc:3,0.2", "3-ary symmetric", {"sed"}),
        ("bac:0.01,0.4", None, set()),
    ],
)
def test_which_schemes_are_proven(channel, symmetry, more):
    found = ejslink.info(channel)
    assert found.symmetry == symmetry
    assert proven(found) == {"maxejs", "maxejs-exact", "pm", "lookahead"} | more
    assert "at most" in found.schemes["maxejs-exact"]["obstacle"]
    assert ejslink.info(channel, size=3).schemes["maxejs-exact"]["obstacle"] is None


def test_with_infinite_c1_theorem_1_says_why_it_does_not_apply():
    found = ejslink.info("z:0.3")
    assert (found.c1, found.to_dict()["c1"], proven(found)) == (math.inf, None, set())
    assert found.bounds["theorem_1"]["value"] is None
    assert found.bounds["converse"]["value"] > 0
    assert "does not apply: the paper assumes that C1 is finite" in summarise_info(found)


def test_a_useless_channel_is_described_not_refused():
    found = ejslink.info("bsc:0.5")
    assert found.capacity == 0
    assert all(bound["value"] is None and bound["reason"] for bound in found.bounds.values())
    assert "the capacity is zero" in summarise_info(found)


@pytest.mark.parametrize("channel", ["bsc:1e-300", "bsc:0.4999999", "bsc:0", "qsc:256,0.1"])
def test_extreme_settings_give_a_short_summary(channel):
    text = summarise_info(ejslink.info(channel, bits=8192, epsilon=1e-100))
    assert "nan" not in text
    assert len(text.splitlines()) < 55


@pytest.mark.parametrize("arguments", [{"bits": 0}, {"epsilon": 0.7}, {"channel": "bsc:1.2"}])
def test_bad_input_is_refused(arguments):
    with pytest.raises(ejslink.InputError):
        ejslink.info(**arguments)


def test_info_names_the_scheme_to_use_and_warns_of_a_long_default():
    clean, noisy, useless = (
        ejslink.info(spec, bits=8) for spec in ("biawgn:10,8", "bsc:0.11", "bsc:0.5")
    )
    assert clean.to_dict()["recommended_scheme"] == noisy.recommended_scheme == "lookahead"
    assert "use --scheme lookahead" in summarise_info(noisy)
    assert ("over 10% longer" in clean.notes[0], noisy.notes) == (True, [])
    assert useless.recommended_scheme is None
    assert "--scheme" not in summarise_info(useless)


def test_labels_head_the_matrix_as_plain_text():
    labels = {"input_labels": ["cat", "a\nb\x1b[31m"], "output_labels": ["0", "long" * 50]}
    found = ejslink.info(ejslink.Channel([[0.9, 0.1], [0.2, 0.8]], **labels))
    assert labels.items() <= found.to_dict().items()
    text = summarise_info(found)
    assert "y=0  y=1 (longlonglonglon…)" in text
    assert "x=0 (cat)" in text
    assert r"x=1 (a\nb\x1b[31m)" in text
    assert ejslink.info().to_dict()["input_labels"] is None
