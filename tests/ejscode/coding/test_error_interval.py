"""`predicted_error_high`, where rare messages at a deadline dominate the error rate."""

from collections import Counter

import numpy as np
import pytest

import ejslink
from ejscode.coding.tally import Tally

HURRIED = {"channel": "biawgn:1,8", "epsilon": 1e-9, "max_length": 48, "at_limit": "guess"}


def test_the_interval_allows_for_late_messages_that_were_not_seen():
    result = ejslink.simulate(scheme="sed", count=200, seed=1, **HURRIED)
    assert result.length_quantiles["max"] < 48
    assert result.predicted_error < 1e-9
    # With no event in n trials, the exact binomial interval ends at 1 − 0.025^(1/n).
    assert result.predicted_error_high == pytest.approx(1 - 0.025 ** (1 / 200), rel=1e-6)
    assert "predicted_error_high" in result.warnings[0]


@pytest.mark.parametrize("max_length", [None, 10**6])
def test_without_a_deadline_the_interval_is_narrow_and_gets_no_warning(max_length):
    result = ejslink.simulate(scheme="sed", epsilon=1e-9, max_length=max_length, count=2000, seed=1)
    assert result.predicted_error < result.predicted_error_high < 1.1 * result.predicted_error
    assert result.warnings == []


def test_a_deadline_that_is_often_met_gets_a_narrow_interval_and_no_warning():
    result = ejslink.simulate(scheme="sed", max_length=30, at_limit="guess", count=4000, seed=1)
    assert result.error_rate < result.predicted_error_high < 1.2 * result.predicted_error
    assert result.warnings == []


@pytest.mark.parametrize("late", [1e-4, 3e-3, 0.1])
def test_the_interval_covers_a_known_mean(late):
    random, count, epsilon, missed = np.random.default_rng(1), 1000, 1e-6, 0
    for _ in range(300):
        cut_off = int(random.binomial(count, late))
        residual = (random.random(cut_off) < 0.9).sum() + epsilon * random.random(
            count - cut_off
        ).sum()
        tally = Tally(+Counter({9: count - cut_off, 48: cut_off}), residual=residual)
        missed += (
            tally.predicted_error_high(epsilon, 48, True) < 0.9 * late + (1 - late) * epsilon / 2
        )
    assert missed <= 0.025 * 300


def test_the_interval_stays_within_one():
    assert ejslink.simulate(scheme="sed", max_length=2, count=5).predicted_error_high == 1
