"""`Encoder` and `Decoder`, against traces and the plain posterior."""

import copy
import json
from pathlib import Path

import numpy as np
import pytest

import ejslink
from ejscode.coding.catalogue import SCHEMES, family_of
from ejslink import Decoder, Encoder, InputError
from tests import oracle

STORED = Path(__file__).parents[2] / "fixtures" / "decoder-v1.json"
SMALL = ("optimal", "maxejs-exact", "sed-exhaustive")
CODES = [
    *(
        {"scheme": "lambda:0.7" if s == "lambda" else s, "size": 5 if s in SMALL else 3**70}
        for s in SCHEMES
        if s != "arq"
    ),
    {"scheme": "arq", "size": 3**5},  # Uncoded, 3^70 would never arrive.
    {"scheme": "blocks:1", "channel": "qsc:3,0.1", "bits": 2000},
    {"scheme": "pm", "channel": "z:0.3", "prior": np.arange(100) % 9},
]


@pytest.mark.parametrize("code", CODES, ids=lambda code: code["scheme"])
def test_a_traces_outputs_give_its_inputs(code, tmp_path):
    ejslink.simulate(**code, count=3, seed=5, trace=tmp_path / "trace")
    for line in map(json.loads, (tmp_path / "trace").read_text().splitlines()[1:-1]):
        shared = {**code, "seed": 5, "number": line["number"]}
        encoder, decoder = Encoder(message=int(line["sent"], 16), **shared), Decoder(**shared)
        inputs = []
        while not decoder.done:
            assert encoder.inputs().tolist() == encoder.inputs().tolist()
            best = decoder.leaders(1)[0][1] if family_of(code["scheme"]).has_posterior else 0
            assert 0 <= decoder.confidence <= best * (1 + 1e-9)
            inputs += encoder.inputs().tolist()
            outputs = line["y"][decoder.length : len(inputs)]
            decoder.observe(outputs), encoder.observe(np.array(outputs))
        assert (inputs, encoder.done, decoder.status) == (line["x"], True, "decoded")
        assert (decoder.estimate, decoder.rounds) == (int(line["decoded"], 16), line["rounds"])
        assert decoder.residual == line["residual"]
    assert ejslink.replay(tmp_path / "trace").agrees


@pytest.mark.parametrize("epsilon", [1e-4, 1e-60])
@pytest.mark.parametrize("scheme", ["pm", "sed", "maxejs", "lookahead"])
@pytest.mark.parametrize("channel", ["bsc:0.02", "z:0.4", "qsc:3,0.1"])
def test_segments_and_leaders_follow_bayes_rule_from_a_prior(channel, scheme, epsilon):
    random, matrix = np.random.default_rng(1), ejslink.read_channel(channel).matrix
    weights = random.random(300) ** 4 * (random.random(300) > 0.2)
    rho, message = weights / weights.sum(), int(np.flatnonzero(weights)[100])
    code = {"channel": channel, "scheme": scheme, "prior": weights, "epsilon": epsilon}
    encoder, decoder = Encoder(message=message, **code), Decoder(**code)
    while not decoder.done:
        firsts, counts, inputs = zip(*decoder.segments(), strict=True)
        assert firsts == (0, *np.cumsum(counts)[:-1])
        gamma = np.repeat(inputs, counts)
        assert encoder.inputs() == gamma[message]
        output = random.choice(matrix.shape[1], p=matrix[gamma[message]])
        encoder.observe(output), decoder.observe(output)
        rho = oracle.update(rho, gamma, matrix, output)
        np.testing.assert_allclose(
            decoder.posterior(), rho, rtol=1e-9, atol=1e-13 * (epsilon > 1e-9)
        )
        messages, chances = zip(*decoder.leaders(4), strict=True)
        np.testing.assert_allclose(
            [rho[list(messages)], np.sort(rho)[::-1][: len(chances)]], [chances] * 2, atol=1e-13
        )


def test_a_threshold_scheme_asks_one_question_even_beside_negligible_messages():
    decoder = Decoder(
        "z:0.4", "ghbz", prior=[0, *np.geomspace(1e-40, 1, 90), 0, 1, 0], epsilon=1e-6
    )
    while not decoder.done:
        (_, count, first), (_, _, second) = decoder.segments()
        assert (first, second) == (0, 1)
        decoder.observe(int(count <= 88 and decoder.length % 2 == 0))
    assert decoder.estimate == 88


def test_leaders_and_segments_work_at_any_size():
    decoder = Decoder(scheme="ghbz", size=3**300)
    assert decoder.leaders(2) == [(0, pytest.approx(3.0**-300)), (1, pytest.approx(3.0**-300))]
    (_, lower, _), (first, upper, _) = decoder.segments()
    assert (first, lower + upper) == (lower, 3**300)
    assert lower / upper == pytest.approx(1)
    with pytest.raises(InputError, match=r"up to 2\^20 messages"):
        decoder.posterior()


@pytest.mark.parametrize("scheme", ["sed", "blocks"])
def test_misuse_is_refused_and_changes_nothing(scheme):
    encoder, decoder = Encoder("bsc:0.01", scheme, message=9), Decoder("bsc:0.01", scheme)
    while not decoder.done:
        inputs = encoder.inputs().tolist()
        for end in (encoder, decoder):
            for bad in (2, -1, 0.5, "0", None, [0], float("nan"), 2**70):
                with pytest.raises(
                    InputError, match="an output must be a whole number from 0 to 1"
                ):
                    end.observe([*inputs[:-1], bad])
            for wrong in (inputs[1:], [*inputs, 0]):
                with pytest.raises(InputError, match=f"but {len(wrong)} came"):
                    end.observe(wrong)
        assert encoder.inputs().tolist() == inputs
        encoder.observe(np.array(inputs, float)), decoder.observe(np.array(inputs, bool))
    for call in (encoder.inputs, decoder.segments, lambda: decoder.observe([0])):
        with pytest.raises(InputError, match="after the end"):
            call()
    assert decoder.estimate == 9


def test_what_cannot_be_sent_is_refused():
    with pytest.raises(InputError, match="message must be a whole number from 0 to 3"):
        Encoder(bits=2, message=4)
    with pytest.raises(InputError, match="no weight"):
        Encoder(prior=[1, 0, 1], message=1)
    with pytest.raises(TypeError, match=r"Decoder\(\) .* Did you mean 'epsilon'"):
        Decoder(eps=0.1)
    with pytest.raises(InputError, match="sends a block"):
        Decoder(scheme="blocks").segments()


@pytest.mark.parametrize("code", [{"scheme": "blocks"}, {"scheme": "bz", "prior": range(99)}])
def test_a_saved_or_copied_decoder_goes_on_as_the_original_does(code, tmp_path):
    decoder, random = Decoder(**code, seed=3, number=2), np.random.default_rng(1)
    decoder.observe(random.integers(2, size=decoder.block_length))
    decoder.save(tmp_path / "saved")
    others = Decoder.load(tmp_path / "saved"), copy.deepcopy(decoder)
    outputs = random.integers(2, size=decoder.block_length)
    for each in (decoder, *others):
        each.observe(outputs)
        assert each.posterior().tolist() == decoder.posterior().tolist()


def test_a_decoder_of_version_1_loads():
    decoder = Decoder.load(STORED)
    # The prior 1:2:3:4 is cut after 3, and the answer 0 on bsc:0.25 weighs the two sides 3 to 1.
    np.testing.assert_allclose(decoder.posterior(), np.array([3, 6, 9, 4]) / 22)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"version": 1', '"version": 3', "Upgrade"),
        ("ejslink-decoder", "other", "not a whole file"),
        ('"outputs": [0]', '"outputs": [1]', "do not lead to the posterior"),
        ('"outputs": [0]', '"outputs": [7]', "damaged: an output"),
        ('"ghbz"', '"mine.py:run"', "never run"),
        pytest.param("0.5909090909090909", "9" * 400, '"residual" is too large', id="huge"),
        ("[0.1, ", "[0.9, ", "prior is not a list of probabilities"),
    ],
)
def test_a_changed_file_is_refused(old, new, words, tmp_path):
    (tmp_path / "saved").write_text(STORED.read_text().replace(old, new))
    with pytest.raises(InputError, match=words):
        Decoder.load(tmp_path / "saved")
