import itertools
import math

import numpy as np
import pytest
from scipy.stats import norm

from ejscode.channels.specs import as_channel
from ejscode.theory import bounds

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


@pytest.mark.parametrize("spec", ["bsc:0", "bsc:0.11", "bsc:0.45", "bsc:0.48", "z:0.9", "bec:0.3"])
def test_no_feedback_is_the_least_length_that_suffices(spec):
    channel, uses = as_channel(spec), np.arange(1, 200_000)
    for bits, epsilon in itertools.product([1, 1.2, 2, 16], [0.4, 0.3, 0.1, 1e-3, 1e-9]):
        backoff = np.sqrt(uses * bounds.dispersion(channel)) * norm.isf(epsilon)
        suffices = uses * channel.capacity - backoff + 0.5 * np.log2(uses) >= bits
        assert bounds.no_feedback(channel, bits, epsilon) == uses[suffices][0]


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
