"""Propositions 1 to 5 and Corollary 2, on random channels and posteriors."""

import numpy as np
import pytest
from scipy.optimize import brentq

from ejscode.channels.channel import Channel
from ejscode.channels.specs import as_channel
from tests import oracle
from tests.cases import (
    exact_posterior,
    loaded,
    random_channel,
    random_posterior,
    symmetric_channel,
)

EPSILON = 1e-3
ROUNDING = 1 - 1e-9


@pytest.fixture
def random():
    return np.random.default_rng(2)


def mean_ejs(channel, scheme, rho):
    """The oracle's EJS of the product's γ, averaged over the draw."""
    draws = loaded(channel, scheme, rho, EPSILON).draws()
    assert draws.exact
    assert sum(chance for chance, _ in draws.outcomes) == pytest.approx(1)
    total = 0.0
    for chance, (weights, counts, inputs) in draws.outcomes:
        times = counts.astype(int)
        total += chance * oracle.ejs(weights.repeat(times), channel.matrix[inputs.repeat(times)])
    return total


def assert_rate(channel, scheme, random, largest=24):
    for lead in (None, None, random.uniform(0.2, 0.999)):
        rho = random_posterior(random, random.integers(2, largest + 1), lead)
        assert mean_ejs(channel, scheme, rho) >= channel.capacity * ROUNDING, (channel, rho)


def assert_both(channel, scheme, random, largest=24):
    assert_rate(channel, scheme, random, largest)
    size = int(random.integers(2, largest + 1))
    threshold = oracle.threshold(size, EPSILON)
    for lead in (threshold, random.uniform(threshold, 1 - EPSILON)):
        rho = random_posterior(random, size, lead)
        assert mean_ejs(channel, scheme, rho) >= threshold * channel.c1 * ROUNDING, (channel, rho)


def uniform_optimum_channel(random):
    """Two unlike rows, equally far from their mean: π* is uniform without any symmetry."""
    first, near, far = random.dirichlet(np.ones(3), 3) * 0.97 + 0.01

    def rows(share):
        return np.array([first, share * near + (1 - share) * far])

    def imbalance(share):
        one, other = (oracle.divergence(row, rows(share).mean(axis=0)) for row in rows(share))
        return one - other

    if imbalance(0) * imbalance(1) < 0:
        channel = Channel(rows(brentq(imbalance, 0, 1, xtol=1e-15)))
        if channel.capacity > 0.05:
            return channel
    return uniform_optimum_channel(random)


def test_proposition_1_posterior_matching(random):
    for _ in range(30):
        assert_rate(random_channel(random), "pm", random)


def test_proposition_2_maxejs_exact(random):
    for _ in range(25):
        assert_both(random_channel(random), "maxejs-exact", random, largest=6)


@pytest.mark.parametrize("inputs", [2, 3, 4, 8])
def test_proposition_2_holds_for_the_bounded_search(random, inputs):
    for _ in range(30):
        assert_both(random_channel(random, inputs), "maxejs", random, largest=40)


@pytest.mark.parametrize("zeros", [False, True])
def test_lookahead_passes_both_tests(random, zeros):
    for inputs in [2, 3, 4, 12] * 2:
        assert_both(random_channel(random, inputs, zeros), "lookahead", random, largest=40)


def test_proposition_2_holds_when_many_inputs_are_in_use(random):
    for _ in range(20):
        matrix = random.dirichlet(np.ones(9), 9) + random.uniform(1, 4, 9) * np.eye(9)
        channel = Channel(matrix / matrix.sum(axis=1, keepdims=True))
        assert_both(channel, "maxejs", random, largest=40)


def test_proposition_3_ghbz(random):
    for _ in range(30):
        assert_rate(symmetric_channel(random), "ghbz", random)


def test_proposition_3_needs_its_symmetry():
    channel = as_channel("bac:0.01,0.4")
    assert mean_ejs(channel, "ghbz", [0.001, 0.998, 0.001]) < 0.9 * channel.capacity


def test_corollary_2_the_lambda_family_and_bz(random):
    for _ in range(30):
        assert_rate(symmetric_channel(random), f"lambda:{random.random()}", random)
        assert_rate(as_channel(f"bsc:{random.uniform(0.01, 0.4)}"), "bz", random)


@pytest.mark.parametrize("scheme", ["sed", "sed-exhaustive"])
def test_proposition_4_small_enough_difference(random, scheme):
    for _ in range(30):
        assert_both(symmetric_channel(random), scheme, random, largest=12)


def test_proposition_4_for_every_function_that_meets_the_condition(random):
    tried = 0
    for _ in range(600):
        channel, rho = symmetric_channel(random), random_posterior(random, random.integers(2, 6))
        gamma = random.integers(2, size=len(rho))
        if oracle.has_small_differences(rho, gamma, 2):
            tried += 1
            assert oracle.ejs(rho, channel.matrix[gamma]) >= channel.capacity * ROUNDING
    assert tried > 100


@pytest.mark.parametrize("scheme", ["sed", "sed-exhaustive"])
def test_proposition_4_with_a_uniform_optimum_and_no_symmetry(random, scheme):
    for _ in range(30):
        channel = uniform_optimum_channel(random)
        assert channel.has_uniform_optimum
        assert not channel.is_symmetric_binary
        assert_both(channel, scheme, random, largest=12)


def test_proposition_4_on_k_ary_symmetric_channels(random):
    for _ in range(25):
        channel = as_channel(f"qsc:{random.integers(3, 8)},{random.uniform(0.01, 0.5)}")
        assert_both(channel, "sed", random)


@pytest.mark.parametrize("scheme", ["sed", "sed-exhaustive"])
def test_proposition_5_both_algorithms_meet_the_condition(random, scheme):
    channel = as_channel("bsc:0.11")
    for _ in range(150):
        rho = exact_posterior(random, random.integers(2, 13))
        gamma = loaded(channel, scheme, rho).encoding_function().tolist()
        assert oracle.difference(rho, gamma) >= 0
        assert oracle.has_small_differences(rho, gamma, 2)
