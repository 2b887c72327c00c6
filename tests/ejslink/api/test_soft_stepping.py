"""`observe_likelihoods` and `undo`, and the noisy search that uses both."""

import json
import math
import pickle
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import ejslink
from ejscode.coding.catalogue import SCHEMES
from tests import oracle

ROOT = Path(__file__).parents[3]
ONE_SYMBOL = [
    "lambda:0.7" if name == "lambda" else name
    for name, scheme in SCHEMES.items()
    if not scheme.family.sends_blocks
]


def by_index(rho, channel):
    return np.cumsum(rho) - rho / 2 > 0.5


@pytest.mark.parametrize("scheme", [*ONE_SYMBOL, by_index])
def test_gaussian_outputs_give_bayes_rule(scheme):
    code, random = {"scheme": scheme, "size": 5, "epsilon": 1e-4}, np.random.default_rng(1)
    encoder, decoder = ejslink.Encoder(message=3, **code), ejslink.Decoder(**code)
    rho = np.full(5, 0.2)
    while not decoder.done:
        gamma = np.concatenate([[x] * count for _, count, x in decoder.segments()])
        assert encoder.inputs().tolist() == [gamma[3]]
        densities = 7 * np.exp(-((gamma[3] + random.normal() - np.arange(2)) ** 2) / 2)
        for end in (encoder, decoder):
            end.observe_likelihoods(densities)
        rho = oracle.update(rho, gamma, densities[:, None], 0)
        assert decoder.posterior() == pytest.approx(rho, rel=1e-9)
    assert (decoder.estimate, encoder.done) == (3, True)


@pytest.mark.parametrize("scale", [1e-310, 1, 1e308])
def test_a_column_of_the_matrix_acts_as_its_output_at_any_scale(scale):
    hard, soft = (ejslink.Decoder("bsc:0.25", "lookahead", bits=100) for _ in range(2))
    for output in np.random.default_rng(1).integers(2, size=60):
        hard.observe(output)
        soft.observe_likelihoods(scale * np.array([[0.75, 0.25], [0.25, 0.75]])[output])
    assert soft.confidence == pytest.approx(hard.confidence, rel=1e-6)


@pytest.mark.parametrize(
    "values",
    [
        [-1, 2],
        [math.nan, 1],
        [math.inf, 1],
        [0, 0],
        [1],
        [1, 1, 1],
        [[1, 1]],
        1,
        "11",
        [1j, 1],
        None,
    ],
)
def test_bad_likelihoods_are_refused_and_change_nothing(values):
    decoder = ejslink.Decoder(scheme="sed", bits=3)
    decoder.observe(1)
    before = decoder.posterior().tolist()
    with pytest.raises(ejslink.InputError, match="the likelihoods"):
        decoder.observe_likelihoods(values)
    assert (decoder.length, decoder.posterior().tolist()) == (1, before)


def test_a_block_takes_no_likelihoods():
    with pytest.raises(ejslink.InputError, match="one symbol a round"):
        ejslink.Decoder(scheme="blocks").observe_likelihoods([1, 2])


@pytest.mark.parametrize("scheme", ["pm", "blocks:1"])
def test_undo_goes_back_through_every_round_after_the_end_and_a_load(scheme, tmp_path):
    code, random = {"scheme": scheme, "bits": 20, "seed": 5}, np.random.default_rng(1)
    encoder, decoder, states = ejslink.Encoder(message=77, **code), ejslink.Decoder(**code), []
    while not decoder.done:
        sent = encoder.inputs()
        states.append((decoder.length, decoder.residual, sent.tolist()))
        outputs, is_soft = sent ^ (random.random(len(sent)) < 0.11), decoder.length % 3 == 1
        for end in (encoder, decoder):
            if scheme == "pm" and is_soft:
                end.observe_likelihoods(np.where(np.arange(2) == outputs, 0.8, 0.1))
            else:
                end.observe(outputs)
    decoder.save(saved := tmp_path / "decoder.json")
    assert json.loads(saved.read_text())["version"] == (2 if scheme == "pm" else 1)
    decoder, encoder = ejslink.Decoder.load(saved), pickle.loads(pickle.dumps(encoder))
    for state in reversed(states):
        assert (decoder.undo(), encoder.undo()) == (True, True)
        assert (decoder.length, decoder.residual, encoder.inputs().tolist()) == state
    assert (decoder.undo(), decoder.length, decoder.status) == (False, 0, "open")


def test_undo_takes_back_an_impossible_output():
    decoder = ejslink.Decoder([[1, 0, 0], [0, 1, 0]], "sed", bits=2)
    decoder.observe(2)
    assert decoder.status == "impossible_output"
    decoder.undo()
    assert (decoder.status, decoder.confidence) == ("open", 0.25)


def test_a_stored_decoder_with_likelihoods_loads_and_damage_to_them_is_refused(tmp_path):
    stored = ROOT / "tests" / "fixtures" / "decoder-v2.json"
    # ghbz on four messages: an output 1, and then odds of 1 to 4 between {0, 1, 2} and {3}.
    assert ejslink.Decoder.load(stored).posterior() == pytest.approx(np.array([1, 1, 3, 12]) / 17)
    for bad in ([-1, 4], [1, 5], ["1", "4"], [[1], 4]):
        fields = {**json.loads(stored.read_text()), "outputs": [1, bad]}
        (damaged := tmp_path / "damaged.json").write_text(json.dumps(fields))
        with pytest.raises(ejslink.InputError, match="is damaged"):
            ejslink.Decoder.load(damaged)


@pytest.fixture(scope="module")
def step():
    return runpy.run_path(ROOT / "examples" / "noisy_search.py")["step"]


def test_the_search_skips_a_commit_and_takes_answers_back(step, tmp_path):
    path = tmp_path / "search.json"
    asked = [step(path, outcome) for outcome in (None, "skip", "skip", "fail")]
    assert len(set(asked)) == 4
    assert [step(path, "undo") for _ in range(4)] == [*asked[2::-1], asked[0]]


def test_the_search_names_the_commits_that_it_cannot_tell_apart(step, tmp_path):
    answer, skipped = step(path := tmp_path / "search.json"), []
    while asked := re.fullmatch(r"Test commit (\d+)\.", answer):
        if (commit := int(asked[1])) in (119, 120):
            assert commit not in skipped
            skipped.append(commit)
        answer = step(path, "skip" if commit in (119, 120) else "fail" if commit > 120 else "pass")
    assert re.match("The culprit is one of commits 119 to 121, .* failure rate of 30%", answer)


def test_the_search_goes_on_from_a_file_that_ghbz_began(step, tmp_path):
    decoder = ejslink.Decoder([[0.3, 0.7], [0, 1]], "ghbz", size=200)
    decoder.save(path := tmp_path / "search.json")
    assert step(path, "fail") == "Test commit 49."
