"""A user's scheme that takes the posterior as runs."""

import json
import math
import runpy
from pathlib import Path

import numpy as np
import pytest

import ejslink
from tests import oracle
from tests.ring import Ring

EXAMPLE = Path(__file__).parents[3] / "examples" / "halves.py"
HALVES = f"{EXAMPLE}:halves"
halves = runpy.run_path(str(EXAMPLE))["halves"]


def dealt(runs, channel, rng):
    """Deal each run out evenly, starting at a random input."""
    for count, _ in runs:
        share, odd = divmod(count, channel.inputs)
        first = int(rng.integers(channel.inputs))
        yield [share + ((x - first) % channel.inputs < odd) for x in range(channel.inputs)]


def test_the_example_is_as_short_as_sead_at_200_bits():
    own, built_in = (
        ejslink.simulate(scheme=s, bits=200, count=12, seed=1) for s in (HALVES, "sead")
    )
    assert own.errors == 0
    spread = math.hypot(own.mean_length_stderr, built_in.mean_length_stderr)
    assert abs(own.mean_length - built_in.mean_length) < 4 * spread


def test_the_example_is_the_rule_of_sead():
    for seed in range(20):
        rho = np.random.default_rng(seed).dirichlet(np.full(12, 0.5))
        own, built_in = (ejslink.encoding_function("bsc:0.11", s, rho) for s in (halves, "sead"))
        assert own.tolist() == built_in.tolist()


@pytest.mark.parametrize("channel", ["qsc:3,0.2", "z:0.3"])
def test_the_function_sees_bayes_rule_and_its_split_is_what_is_sent(channel):
    calls, matrix = [], ejslink.read_channel(channel).matrix

    def spy(runs, channel, rng):
        calls.append((runs, list(dealt(runs, channel, rng))))
        return calls[-1][1]

    rho, random = np.repeat([1.0, 0, 3], 10) / 40, np.random.default_rng(1)
    decoder = ejslink.Decoder(channel, spy, prior=rho, epsilon=1e-6)
    while not decoder.done:
        gamma = np.concatenate([[x] * count for _, count, x in decoder.segments()])
        runs, splits = calls[-1]
        listed = [mass / count for count, mass in runs for _ in range(count)]
        assert listed == pytest.approx(sorted(rho[rho > 0], reverse=True), rel=1e-9)
        assert {type(count) for count, _ in runs} == {int}
        loads = np.array([mass / count for count, mass in runs]) @ splits
        assert np.bincount(gamma, rho, len(matrix)) == pytest.approx(loads)
        output = random.choice(matrix.shape[1], p=matrix[gamma[25]])
        decoder.observe(output)
        rho = oracle.update(rho, gamma, matrix, output)
    assert decoder.estimate == 25


def test_runs_too_light_to_list_send_input_0():
    # The last of 2^60 + 1 messages starts outside the listed run, whose own last message sends 1.
    size = 2**60 + 1
    ends = [ejslink.Encoder(scheme=halves, size=size, message=size - back) for back in (2, 1)]
    assert [end.inputs().tolist() for end in ends] == [[1], [0]]
    encoder, decoder = ends[1], ejslink.Decoder(scheme=halves, size=size)
    while not decoder.done:
        decoder.observe(sent := encoder.inputs())
        encoder.observe(sent)
    assert decoder.estimate == size - 1


def test_a_scheme_that_splits_every_run_is_stopped_before_memory_runs_out():
    with pytest.raises(ejslink.SchemeError, match=r"dealt has cut .* only a few runs"):
        ejslink.simulate("qsc:7,0.5", dealt, bits=100, count=1)


@pytest.mark.parametrize("feedback", ["posterior", "symbol"])
def test_the_three_roles_give_the_simulators_records(feedback):
    options = {"channel": "z:0.3", "scheme": halves, "bits": 100, "count": 3, "lanes": 2}
    ring = Ring(feedback=feedback, **options).run()
    assert ring.records() == ring.simulated()


def test_it_works_in_traces_saved_decoders_sweeps_and_checks(tmp_path):
    trace, saved = tmp_path / "trace.jsonl", tmp_path / "decoder.json"
    code = {"channel": "bsc:0.02", "scheme": HALVES, "bits": 70, "seed": 1}
    result = ejslink.simulate(count=2, trace=trace, **code)
    assert ejslink.replay(trace, scheme=HALVES).agrees
    with pytest.raises(ejslink.InputError, match="first parameter"):
        ejslink.replay(trace, scheme=lambda rho, channel: rho > 0)
    decoder = ejslink.Decoder(**code)
    for output in json.loads(trace.read_text().splitlines()[1])["y"]:
        decoder.observe(output)
    decoder.save(saved)
    assert ejslink.Decoder.load(saved, HALVES).estimate == int(result.records[0]["sent"], 16)
    assert ejslink.sweep(count=2, workers=1, **code)[0]["mean_length"] == result.mean_length
    assert ejslink.check(count=1, **code).rate_test
    assert ejslink.encoding_function("bsc:0.1", halves, [0.2, 0.5, 0, 0.3]).tolist() == [1, 0, 0, 1]


@pytest.mark.parametrize(
    ("split", "words"),
    [
        (lambda count: [(count // 2, count // 2 - 1)], "does not add up.* short by 1"),
        (lambda count: [(count + 1, -1)], "a negative number for run 0"),
        (lambda count: [(count,)], "1 numbers for run 0"),
        (lambda count: [(count, 0)] * 2, "2 splits"),
        (lambda count: [(0.5, count - 0.5)], "Python ints"),
        (lambda count: [count // 2], "Python ints"),
        (lambda count: None, "returned None"),
        (lambda count: [(1, count - 1)], "makes no progress"),
        (lambda count: ((1 // 0, 0) for _ in "x"), "raised ZeroDivisionError"),
    ],
)
def test_a_bad_split_gets_an_error_that_names_the_function(split, words):
    def faulty(runs, channel):
        return split(runs[0][0])

    with pytest.raises(ejslink.SchemeError, match=f"faulty.*{words}"):
        ejslink.simulate(scheme=faulty, bits=200, count=1)


def test_a_scheme_of_vectors_that_is_too_large_points_to_runs():
    with pytest.raises(ejslink.InputError, match="`runs`"):
        ejslink.simulate(scheme=lambda rho, channel: rho > 0, bits=17)
