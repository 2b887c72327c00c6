"""A user's own scheme, in `simulate` and `check`."""

import random
import re
from pathlib import Path

import numpy as np
import pytest

import ejslink
from tests import commands, oracle

EXAMPLE = f"{Path(__file__).parents[3] / 'examples' / 'greedy.py'}:encode"
FAULTS = [
    ("1 / 0", "raised ZeroDivisionError: division by zero (mine.py, line 2)"),
    ("__import__('sys').exit(0)", "raised SystemExit"),
    ("None", "returned a NoneType"),
    ("[0, 1]", "shape (2,). γ must be 4 whole numbers from 0 to 1"),
    ("[0, 1, 2, 0]", "returned 2 for message 2"),
    ("[0, 1, -1, 0]", "returned -1 for message 2"),
    ("rho", "returned 0.25 for message 0"),
    ("[0, 0, 0, 0]", "makes no progress"),
    # This one starts well, but can never tell message 0 from message 1.
    ("[0, 0, 1, 1]", "makes no progress"),
]


def write_scheme(folder, expression):
    (folder / "mine.py").write_text(f"def encode(rho, channel):\n    return {expression}\n")
    return f"{folder / 'mine.py'}:encode"


@pytest.mark.parametrize("channel", ["bsc:0.11", "qsc:3,0.2"])
def test_the_example_conveys_messages(channel):
    found = ejslink.simulate(channel, EXAMPLE, bits=4, count=100, seed=1)
    built_in = ejslink.simulate(channel, "sed", bits=4, count=5000, seed=2)
    assert found.unfinished == 0
    assert abs(found.mean_length - built_in.mean_length) < 4 * found.mean_length_stderr


def test_the_example_passes_check_on_a_bsc():
    found = commands.ejslink_json("check", "--scheme", EXAMPLE, "--bits=4", "--count=5", "--seed=1")
    assert found["rate_test"] is found["reliability_test"] is True
    assert found["guarantee"] is None


def test_a_plain_copy_of_ghbz_has_the_same_records():
    def plain(rho, channel):
        return np.array(oracle.ghbz(rho))

    # An odd channel, so that no cut is tied and rounding cannot part the two.
    options = {"size": 12, "count": 30, "seed": 1}
    ours = ejslink.simulate("bac:0.07,0.19", "ghbz", **options)
    assert ejslink.simulate("bac:0.07,0.19", plain, **options).records == ours.records


@pytest.mark.parametrize("function", ["simulate", "check"])
@pytest.mark.parametrize(("expression", "message"), FAULTS)
def test_a_faulty_function_gives_a_clear_error(tmp_path, function, expression, message):
    with pytest.raises(ejslink.SchemeError, match=re.escape(message)):
        getattr(ejslink, function)(scheme=write_scheme(tmp_path, expression), bits=2, seed=1)


@pytest.mark.parametrize("command", ["simulate", "check"])
def test_the_commands_report_a_fault_in_a_module(tmp_path, command):
    write_scheme(tmp_path, "1 / 0")
    finished = commands.ejslink(command, "--scheme=mine:encode", "--bits=2", cwd=tmp_path, status=2)
    assert "--scheme mine:encode raised ZeroDivisionError" in finished.stderr
    assert finished.stdout == ""


def test_what_cannot_be_loaded_or_run_is_refused(tmp_path):
    for scheme, bits, message in [
        (f"{tmp_path}/absent.py:encode", 2, "there is no file"),
        (write_scheme(tmp_path, "("), 2, "could not be loaded: SyntaxError"),
        (EXAMPLE + "r", 2, "no function named 'encoder'"),
        (EXAMPLE, 17, "at most 65536 messages"),
    ]:
        with pytest.raises(ejslink.InputError, match=message):
            ejslink.simulate(scheme=scheme, bits=bits)


def test_a_block_is_bayes_rule_on_all_of_its_symbols():
    given = []

    def words(rho, channel, step, rng):
        given.append((step, rng.integers(3, size=(len(rho), 1 + step % 7))))
        return given[-1][1]

    matrix = ejslink.read_channel("[0.7 0.3 0; 0.1 0.6 0.3; 0.25 0.15 0.6]").matrix
    code = {"channel": matrix, "scheme": words, "size": 50, "epsilon": 1e-30, "seed": 4}
    encoder, decoder = ejslink.Encoder(message=17, **code), ejslink.Decoder(**code)
    rho, noise = np.full(50, 1 / 50), np.random.default_rng(1)
    while not decoder.done:
        inputs = encoder.inputs()
        step, gamma = given[-1]
        assert (step, inputs.tolist()) == (decoder.length, gamma[17].tolist())
        outputs = [noise.choice(3, p=matrix[x]) for x in inputs]
        encoder.observe(outputs), decoder.observe(outputs)
        for column, output in zip(gamma.T, outputs, strict=True):
            rho = oracle.update(rho, column, matrix, output)
        np.testing.assert_allclose(decoder.posterior(), rho, rtol=1e-10)
    assert decoder.estimate == 17
    assert decoder.rounds == len(given) / 2 < decoder.length


def test_a_long_block_does_not_underflow():
    def repeat(rho, channel):
        return np.repeat([[0], [1]], 9000, axis=1)

    result = ejslink.simulate("bsc:0.47", repeat, size=2, count=3, seed=1)
    assert (result.errors, result.mean_length, result.mean_rounds) == (0, 9000, 1)


def test_a_parameter_with_a_default_of_its_own_is_left_alone():
    def cut(rho, channel, step=0.5):
        assert step == 0.5
        return oracle.ghbz(rho)

    assert ejslink.simulate(scheme=cut, bits=2, count=3, seed=1).count == 3


KEPT = np.random.default_rng(1)
PRIVATE_DRAWS = {
    "np.random": lambda rho, channel: np.random.permutation(2),  # noqa: NPY002
    "random": lambda rho, channel: random.sample([0, 1], 2),
    "kept": lambda rho, channel: KEPT.permutation(2),
    "unseeded": lambda rho, channel: np.random.default_rng().permutation(2),
}


@pytest.mark.parametrize("scheme", PRIVATE_DRAWS.values(), ids=PRIVATE_DRAWS)
def test_draws_that_the_seed_does_not_fix_get_a_warning(scheme):
    with pytest.warns(UserWarning, match="parameter named rng"):
        result = ejslink.simulate(scheme=scheme, bits=1, count=2, seed=1)
    assert "parameter named rng" in result.warnings[-1]


def test_shared_draws_repeat_and_get_no_warning():
    options = {"scheme": lambda rho, channel, rng: rng.integers(2, size=4), "bits": 2, "count": 20}
    first, second, other = (ejslink.simulate(seed=seed, **options) for seed in (1, 1, 2))
    assert (first.records, first.warnings) == (second.records, [])
    assert first.records != other.records


@pytest.mark.parametrize("scheme", ["blocks", lambda rho, channel: np.eye(2)])
def test_check_says_why_it_does_not_apply_to_blocks(scheme):
    with pytest.raises(ejslink.SchemeError, match="block"):
        ejslink.check(scheme=scheme, bits=1)
