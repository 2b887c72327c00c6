import itertools
import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import binom, entropy, multinomial, norm

from ejscode.channels.specs import as_channel
from ejscode.theory import bounds
from tests.cases import random_channel

BSC = as_channel("bsc:0.11")
LENGTHS = (
    bounds.converse,
    bounds.burnashev,
    bounds.stop_feedback,
    bounds.no_feedback,
    bounds.theorem_1,
    bounds.theorem_1_rate_only,
)


@pytest.mark.parametrize(
    ("bound", "value"),
    [
        (bounds.theorem_1, 5387.43),
        (bounds.burnashev, 36.230),
        (bounds.converse, 31.940),
        (bounds.stop_feedback, 53.586),
    ],
)
def test_known_values(bound, value):
    assert bound(BSC, 16, 1e-3) == pytest.approx(value, rel=2e-5)


def test_theorem_1_with_the_rate_test_alone_is_the_remark_after_proposition_1():
    capacity, c2 = 0.500084, 0.89 / 0.11
    terms = 16 + math.log2(1000) + 1 + math.log2(math.log2(2**16 * 1000))
    expected = terms / capacity + 6 * (4 * c2) ** 2 / capacity**2
    assert bounds.theorem_1_rate_only(BSC, 16, 1e-3) == pytest.approx(expected, rel=1e-6)


def test_stop_feedback_counts_one_rival_among_two_messages():
    expected = (math.log2(1 / 1e-3) + math.log2(2 * 0.89)) / BSC.capacity
    assert bounds.stop_feedback(BSC, 1, 1e-3) == pytest.approx(expected)


def test_dispersions_in_closed_form():
    assert bounds.dispersion(BSC) == pytest.approx(0.11 * 0.89 * math.log2(0.89 / 0.11) ** 2)
    assert bounds.dispersion(as_channel("bec:0.3")) == pytest.approx(0.3 * 0.7)


def test_dispersion_is_the_least_among_the_laws_that_reach_capacity():
    """Two noiseless pairs of outputs, or four noisy inputs, give the same bit a use."""
    wrong = brentq(lambda p: entropy([1 - p, p / 3, p / 3, p / 3], base=2) - 1, 0.01, 0.5)
    noisy = as_channel(f"qsc:4,{wrong!r}")
    both = as_channel(np.vstack([noisy.matrix, [[0.5, 0.5, 0, 0], [0, 0, 0.5, 0.5]]]))
    assert both.capacity == pytest.approx(noisy.capacity)
    assert bounds.dispersion(noisy) > 1
    assert bounds.dispersion(both) == pytest.approx(0, abs=1e-9)
    assert bounds.no_feedback(both, 16, 1e-3) == 16


SINGULAR = [
    "bsc:0",
    "bec:0.001",
    "bec:0.3",
    "bec:0.99",
    "[0.6 0 0 0.4; 0 0.6 0 0.4; 0 0 0.6 0.4]",
    "[0.5 0.5 0; 0 0.5 0.5; 0.5 0 0.5]",
    "[0.7 0.3 0; 0 0.3 0.7; 0.3 0.4 0.3]",  # π* does not use the third input
    "[0.7 0.3 1e-12; 1e-12 0.3 0.7]",
]
REGULAR = ["bsc:1e-5", "bsc:0.11", "bsc:0.45", "bsc:0.48", "z:0.9", "[0.5 0.5 1e-5; 1e-5 0.5 0.5]"]


@pytest.mark.parametrize("spec", SINGULAR + REGULAR)
def test_the_approximation_is_the_least_length_that_suffices_and_no_converse_forbids(spec):
    channel, uses = as_channel(spec), np.arange(1, 200_000)
    third_order = 0.5 * np.log2(uses) if spec in REGULAR else 0
    for bits, epsilon in itertools.product([1, 1.2, 2, 16], [0.499, 0.3, 0.1, 1e-3, 1e-9]):
        problem = (channel, bits, epsilon)
        backoff = np.sqrt(uses * bounds.dispersion(channel)) * norm.isf(epsilon)
        suffices = uses * channel.capacity - backoff + third_order >= bits - 1e-12
        allowed = uses >= max(bounds.best_converse(*problem), bounds.erasure_converse(*problem))
        assert bounds.normal_approximation(*problem) == uses[suffices & allowed][0]


def least(suffices):
    return next(filter(suffices, itertools.count(1)))


@pytest.mark.parametrize("spec", ["bsc:0.11", "bsc:0.3", "bec:0.5", "z:0.3", "biawgn:1,4"])
@pytest.mark.parametrize("epsilon", [0.05, 1e-3, 1e-5])
def test_one_bit_takes_no_longer_than_repeating_it(spec, epsilon):
    first, second = (channel := as_channel(spec)).matrix

    def suffices(uses):
        ways = itertools.combinations_with_replacement(range(len(first)), uses)
        types = [np.bincount(way, minlength=len(first)) for way in ways]
        chances = [multinomial.pmf(types, uses, row) for row in (first, second)]
        return np.minimum(*chances).sum() / 2 <= epsilon

    assert bounds.no_feedback(channel, 1, epsilon) == least(suffices)


@pytest.mark.parametrize(("bits", "epsilon"), [(2, 1e-3), (4, 1e-9), (16, 1e-3), (40, 1e-6)])
def test_no_feedback_is_the_shortest_of_the_codes_known_for_the_bsc(bits, epsilon):
    def confused(distance):
        tie = 0 if distance % 2 else binom.pmf(distance // 2, distance, 0.11)
        return binom.sf(distance // 2, distance, 0.11) + tie / 2

    def union_bound(uses):
        flips = np.arange(uses + 1)
        beaten = binom.cdf(flips, uses, 0.5) - binom.pmf(flips, uses, 0.5) / 2
        return binom.pmf(flips, uses, 0.11) @ np.minimum(1, (2**bits - 1) * beaten)

    word = 2**bits - 1
    lengths = (
        bits * least(lambda times: 1 - (1 - confused(times)) ** bits <= epsilon),
        word * least(lambda times: word * confused(times * 2 ** (bits - 1)) <= epsilon),
        least(lambda uses: union_bound(uses) <= epsilon),
    )
    assert bounds.no_feedback(BSC, bits, epsilon) == min(lengths)


def test_no_feedback_is_within_gallagers_bound_on_any_channel():
    random = np.random.default_rng(5)
    for zeros in [False, True] * 5:
        channel = random_channel(random, zeros=zeros)
        cutoff = -math.log2(np.sum((channel.input_distribution @ np.sqrt(channel.matrix)) ** 2))
        assert bounds.no_feedback(channel, 16, 1e-60) <= math.ceil((16 + math.log2(1e60)) / cutoff)


def test_the_reliability_converse_is_a_divergence_and_no_scheme_beats_it():
    for size, epsilon in itertools.product([2, 3, 2**16], [0.3, 1e-3, 1e-30]):
        mistaken = epsilon / (size - 1)
        divergence = entropy([1 - epsilon, epsilon], [mistaken, 1 - mistaken], base=2)
        found = bounds.reliability_converse(BSC, math.log2(size), epsilon)
        assert found == pytest.approx(divergence / 2.352715, rel=1e-6)
    # Two messages under the best scheme take 5.12581 uses, and are wrong 2.333e-4 of the time.
    assert bounds.best_converse(BSC, 1, 2.333e-4) == pytest.approx(5.12581, rel=1e-4)
    assert bounds.reliability_converse(as_channel("bec:0.2"), 1, 1e-3) == 0


def test_a_uniform_prior_gives_the_usual_converse():
    assert bounds.converse_with_prior(BSC, 16, 16, 1e-3) == pytest.approx(31.940, rel=2e-5)


def test_no_feedback_on_erasure_channels_and_those_next_to_them():
    assert bounds.no_feedback(as_channel("bec:0.5"), 16, 1e-3) == 55
    assert bounds.no_feedback(as_channel("[0.5 0.5 1e-5; 1e-5 0.5 0.5]"), 16, 1e-3) == 52
    assert bounds.no_feedback(as_channel("bsc:0"), 16, 1e-3) == 16
    assert bounds.no_feedback(as_channel("bsc:1e-6"), 16, 1e-3) == 16


@pytest.mark.parametrize("erasure", [0.001, 0.5, 0.9])
def test_the_erasure_converse_is_its_binomial_sum(erasure):
    def error(uses, bits):
        arrived = np.arange(bits)
        return binom.pmf(arrived, uses, 1 - erasure) @ (1 - 2.0 ** (arrived - bits))

    for bits, epsilon in itertools.product([1, 16, 1000], [0.49, 1e-3, 1e-100]):
        uses = bounds.erasure_converse(as_channel(f"bec:{erasure}"), bits, epsilon)
        assert error(uses, bits) <= epsilon < error(uses - 1, bits)


def test_nothing_falls_below_the_converse_on_random_channels():
    random = np.random.default_rng(3)
    for zeros in [False, True] * 10:
        channel = random_channel(random, zeros=zeros)
        for bits, epsilon in itertools.product([1, math.log2(3), 100], [0.499, 0.1, 1e-30]):
            converse, *others = (bound(channel, bits, epsilon) for bound in LENGTHS)
            assert 0 <= converse <= min(others), (channel, bits, epsilon)
            problem = channel, bits, epsilon
            assert bounds.best_converse(*problem) <= bounds.no_feedback(*problem), problem


def test_every_length_is_finite_and_above_the_converse_at_the_limits():
    converse, *others = (bound(BSC, 8192, 1e-100) for bound in LENGTHS)
    assert converse == pytest.approx(8192 / BSC.capacity)
    assert all(converse < other < math.inf for other in others)


@pytest.mark.parametrize("bound", LENGTHS)
def test_no_length_suffices_at_zero_capacity(bound):
    assert bound(as_channel("bsc:0.5"), 16, 1e-3) == math.inf


def test_with_infinite_c1_certainty_is_free_and_theorem_1_says_nothing():
    erasure = as_channel("bec:0.2")
    assert bounds.burnashev(erasure, 16, 1e-9) == pytest.approx(20)
    assert bounds.theorem_1(erasure, 16, 1e-9) == math.inf


def test_the_reliability_functions_fall_to_zero_at_capacity():
    rates = [share * BSC.capacity for share in (0, 0.5, 1, 2)]
    best = [bounds.reliability(BSC, rate) for rate in rates]
    assert best == pytest.approx([2.352715, 2.352715 / 2, 0, 0])
    proven = [bounds.reliability_rate_only(BSC, rate) for rate in rates]
    assert proven == pytest.approx([0.500084, 0.250042, 0, 0])


def test_under_a_limit_on_cost_no_code_that_overspends_counts():
    limited = BSC.with_cost([0, 1], 0.05)
    assert bounds.no_feedback(limited, 1, 1e-3) > 11
    assert bounds.no_feedback(limited, 16, 1e-3) > bounds.converse(limited, 16, 1e-3) > 72
    ones = 0.11 + 0.78 * 0.05
    gaps = np.log2(0.89 / 0.11) + np.array([1, -1]) * np.log2(ones / (1 - ones))
    assert bounds.dispersion(limited) == pytest.approx(0.11 * 0.89 * gaps**2 @ [0.95, 0.05])
