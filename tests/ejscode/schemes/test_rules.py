"""Each scheme's γ against its rule as the paper prints it."""

from collections import Counter

import numpy as np
import pytest

from ejscode.channels.specs import as_channel
from tests import oracle
from tests.cases import exact_posterior, loaded, random_channel, random_posterior

BSC = as_channel("bsc:0.11")


@pytest.fixture
def random():
    return np.random.default_rng(1)


def gamma_of(channel, scheme, rho):
    return tuple(loaded(channel, scheme, rho).encoding_function().tolist())


def assert_draws(channel, scheme, rho, expected):
    """For a scheme that keeps the messages in index order."""
    draws, found = loaded(channel, scheme, rho).draws(), Counter()
    assert draws.exact
    for chance, groups in draws.outcomes:
        found[tuple(np.repeat(groups.inputs, groups.counts.astype(int)).tolist())] += chance
    for gamma in {*found, *expected}:
        # π* is rounded to 2^-36, and a straddler may weigh as little as 1e-6.
        assert found[gamma] == pytest.approx(expected.get(gamma, 0), abs=2**-34 / float(min(rho)))


def up_to_ties(rho, gamma):
    return sorted(zip(rho, gamma, strict=True))


def test_pm_draws_in_proportion_to_the_overlaps(random):
    for _ in range(100):
        channel, rho = random_channel(random), random_posterior(random, random.integers(2, 20))
        expected = oracle.posterior_matching(rho, channel.input_distribution)
        assert_draws(channel, "pm", rho, expected)


def test_the_shared_draws_have_the_listed_chances():
    rho, seen = [0.1, 0.7, 0.2], Counter()
    stepper = loaded("qsc:3,0.2", "pm", rho)
    for number in range(2000):
        stepper.begin(number)
        stepper.receive([0])
        seen[int(stepper.encoding_function()[0])] += 1
    # After one output 0 the first message holds 0.8, over cuts at 1/3 and 2/3.
    for symbol, chance in enumerate([5 / 12, 5 / 12, 2 / 12]):
        assert abs(seen[symbol] - 2000 * chance) < 4 * (2000 * chance * (1 - chance)) ** 0.5


def test_ghbz_cuts_nearest_one_half_and_ties_go_low(random):
    for _ in range(300):
        rho = exact_posterior(random, random.integers(2, 16))
        assert gamma_of(BSC, "ghbz", rho) == oracle.ghbz(rho)


def test_ghbz_sees_which_tail_is_heavier_beside_a_sure_leader():
    assert gamma_of(BSC, "ghbz", [2e-90, 1, 1e-90]) == (0, 1, 1)
    assert gamma_of(BSC, "ghbz", [1e-90, 1, 2e-90]) == (0, 0, 1)


def test_bz_weighs_the_two_cuts_by_nu(random):
    for _ in range(150):
        rho = exact_posterior(random, random.integers(2, 12))
        assert_draws(BSC, "bz", rho, oracle.burnashev_zigangirov(rho, 0.11))


@pytest.mark.parametrize("least", [0, 0.8, 1])
def test_the_lambda_family_never_goes_below_posterior_matching(random, least):
    for _ in range(60):
        rho = exact_posterior(random, random.integers(2, 12))
        expected = oracle.two_cuts(rho, lambda near, far: max(least, far / (near + far)))
        assert_draws(BSC, f"lambda:{least}", rho, expected)


def test_sed_is_algorithm_2(random):
    for _ in range(300):
        rho = exact_posterior(random, random.integers(2, 24))
        gamma = gamma_of(BSC, "sed", rho)
        assert up_to_ties(rho, gamma) == up_to_ties(rho, oracle.algorithm_2(rho))


def test_sed_exhaustive_is_algorithm_1(random):
    for _ in range(100):
        rho = exact_posterior(random, random.integers(2, 9))
        gamma = gamma_of(BSC, "sed-exhaustive", rho)
        assert oracle.difference(rho, gamma) == oracle.least_difference(rho)


@pytest.mark.parametrize("scheme", ["sed", "sed-exhaustive"])
def test_the_heavier_set_takes_the_input_that_confirms_best(scheme):
    assert gamma_of("bac:0.03,0.22", scheme, [0.2, 0.7, 0.1]) == (0, 1, 0)
    assert gamma_of("bac:0.22,0.03", scheme, [0.2, 0.7, 0.1]) == (1, 0, 1)


@pytest.mark.parametrize("inputs", [3, 4, 7])
def test_sed_meets_the_rule_for_more_inputs(random, inputs):
    channel = as_channel(f"qsc:{inputs},0.1")
    for _ in range(150):
        rho = exact_posterior(random, random.integers(2, 40))
        if max(rho) < oracle.threshold(len(rho), 1e-3):
            assert oracle.has_small_differences(rho, gamma_of(channel, "sed", rho), inputs)


def test_sed_with_more_inputs_confirms_a_leader_where_the_printed_rule_need_not():
    channel, rho = as_channel("qsc:5,0.33"), [0.92, 0.02, 0.02, 0.02, 0.02]
    spread, required = [0, 1, 2, 3, 4], oracle.threshold(5, 1e-3) * channel.c1
    assert oracle.has_small_differences(rho, spread, 5)
    assert oracle.ejs(rho, channel.matrix[spread]) < required
    assert gamma_of(channel, "sed", rho) == (0, 1, 1, 1, 1)


def test_sead_is_ghbz_on_the_sorted_posterior(random):
    for _ in range(200):
        rho = exact_posterior(random, random.integers(2, 16))
        ordered = sorted(rho, reverse=True)
        expected = up_to_ties(ordered, oracle.ghbz(ordered))
        assert up_to_ties(rho, gamma_of(BSC, "sead", rho)) == expected


def test_two_phase_matches_below_its_threshold_and_confirms_above(random):
    for _ in range(40):
        channel = random_channel(random)
        rho = random_posterior(random, 6, lead=0.79)
        expected = oracle.posterior_matching(rho, channel.input_distribution)
        assert_draws(channel, "two-phase:0.8", rho, expected)
        rho = random_posterior(random, 6, lead=0.81)
        gamma = gamma_of(channel, "two-phase:0.8", rho)
        (no,) = set(np.delete(gamma, rho.argmax()))
        pair = channel.matrix[[gamma[rho.argmax()], no]]
        assert oracle.divergence(*pair) == pytest.approx(channel.c1)


@pytest.mark.parametrize("scheme", ["maxejs-exact", "maxejs"])
def test_the_exact_search_finds_the_argmax(random, scheme):
    """`maxejs` is exact too while there are at most 256 functions."""
    for inputs, size in [(2, 2), (2, 5), (2, 7), (3, 3), (3, 4), (4, 3)] * 4:
        channel, rho = random_channel(random, inputs), random_posterior(random, size)
        found = oracle.ejs(rho, channel.matrix[list(gamma_of(channel, scheme, rho))])
        assert found == pytest.approx(oracle.largest_ejs(rho, channel.matrix), rel=1e-10)


def test_the_bounded_search_comes_near_the_argmax(random):
    shares = []
    for inputs, size in [(2, 10), (3, 7), (4, 6)] * 20:
        channel, rho = random_channel(random, inputs), random_posterior(random, size)
        bounded, exact = (
            oracle.ejs(rho, channel.matrix[list(gamma_of(channel, scheme, rho))])
            for scheme in ("maxejs", "maxejs-exact")
        )
        shares.append(bounded / exact)
    assert max(shares) <= 1 + 1e-10
    assert np.mean(shares) > 0.99


def test_with_infinite_c1_maxejs_halves_the_mass_and_then_confirms():
    gamma = gamma_of("bec:0.3", "maxejs", np.full(64, 1 / 64))
    assert sum(gamma) == 32
    assert gamma_of("z:0.3", "maxejs", [0.2, 0.6, 0.1, 0.1]) == (0, 1, 0, 0)
