"""The baselines and the noisy search in examples/."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import ejslink

EXAMPLES = Path(__file__).parents[1] / "examples"


def baseline(name, **options):
    return ejslink.simulate(scheme=f"{EXAMPLES / 'baselines.py'}:{name}", seed=1, **options)


def test_stop_feedback_lies_between_the_converse_and_its_own_bound():
    result, bounds = baseline("stop_feedback", bits=6, count=150), ejslink.info(bits=6).bounds
    assert bounds["burnashev"]["value"] < result.mean_length < bounds["stop_feedback"]["value"]
    assert (result.mean_rounds, result.warnings) == (result.mean_length, [])


@pytest.mark.parametrize("channel", ["bsc:0.11", "z:0.3", "qsc:3,0.2"])
def test_yamamoto_itoh_takes_a_few_rounds_and_has_the_predicted_errors(channel):
    result = baseline("yamamoto_itoh", channel=channel, bits=5, epsilon=0.2, count=400)
    assert 1 < result.mean_rounds < 3
    assert (
        abs(result.errors - 400 * result.predicted_error)
        < 4 * (400 * result.predicted_error) ** 0.5
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_search_finds_a_flaky_commit_from_its_saved_file(seed, tmp_path):
    example, random = runpy.run_path(EXAMPLES / "noisy_search.py"), np.random.default_rng(seed)
    # ε bounds the error on average over the prior, so the culprit is drawn from it.
    step, weights = example["step"], np.array(example["LINES_CHANGED"])
    culprit = random.choice(len(weights), p=weights / weights.sum())
    answer = step(tmp_path / "search.json")
    for _ in range(300):
        if not (asked := re.fullmatch(r"Test commit (\d+)\.", answer)):
            break
        fails = int(asked[1]) >= culprit and random.random() < 0.3
        answer = step(tmp_path / "search.json", "fail" if fails else "pass")
    assert answer.startswith(f"The culprit is commit {culprit},")
