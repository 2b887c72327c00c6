import math

import numpy as np
import pytest
from scipy.spatial.distance import jensenshannon
from scipy.stats import entropy

import ejslink
from tests import oracle
from tests.cases import random_posterior

ZERO, ONE = [0.89, 0.11], [0.11, 0.89]


@pytest.fixture
def cases():
    """Weights, with two sets of distributions for them."""
    random = np.random.default_rng(1)
    shapes = random.integers(2, 8, (100, 2))
    return [
        (random_posterior(random, size), *random.dirichlet(np.ones(outputs), (2, size)))
        for size, outputs in shapes
    ]


def test_the_known_divergences_agree_with_scipy(cases):
    for rho, rows, _ in cases:
        p, q = rows[:2]
        assert ejslink.kl(p, q) == pytest.approx(entropy(p, q, base=2))
        assert ejslink.j_divergence(p, q) == pytest.approx((p - q) @ np.log2(p / q))
        assert ejslink.l_divergence(p, q) == pytest.approx(2 * jensenshannon(p, q, base=2) ** 2)
        information = entropy(rho @ rows, base=2) - rho @ entropy(rows, base=2, axis=1)
        assert ejslink.js(rho, rows) == pytest.approx(information)


def test_ejs_is_its_definition(cases):
    assert ejslink.ejs([0.5, 0.3, 0.2], [ZERO, ONE, ONE]) == pytest.approx(
        1.6194541261176388, 1e-14
    )
    for rho, rows, _ in cases:
        assert ejslink.ejs(rho, rows) == pytest.approx(oracle.ejs(rho, rows))
        assert 2 * ejslink.ejs([0.5, 0.5], rows[:2]) == pytest.approx(
            ejslink.j_divergence(*rows[:2])
        )


def test_lemma_1_mixing_in_more_of_p_brings_q_nearer(cases):
    for _, (p, *_), (q, *_) in cases:
        values = [ejslink.kl(p, share * p + (1 - share) * q) for share in (0, 0.2, 0.7, 1)]
        assert values == sorted(values, reverse=True)


def test_lemma_2_ejs_is_at_least_js(cases):
    for rho, rows, _ in cases:
        assert ejslink.ejs(rho, rows) >= ejslink.js(rho, rows)


def test_lemma_2_ejs_is_the_expected_fall_in_u(cases):
    for rho, rows, _ in cases:
        after = sum(
            chance * ejslink.average_log_likelihood(rho * rows[:, output] / chance)
            for output, chance in enumerate(rho @ rows)
        )
        assert ejslink.ejs(rho, rows) == pytest.approx(ejslink.average_log_likelihood(rho) - after)


def test_lemma_2_ejs_is_convex_in_the_distributions(cases):
    for share, (rho, first, second) in zip(np.linspace(0.01, 0.99, 100), cases, strict=True):
        chord = share * ejslink.ejs(rho, first) + (1 - share) * ejslink.ejs(rho, second)
        assert ejslink.ejs(rho, share * first + (1 - share) * second) <= chord


def test_certainty_zeros_and_near_certainty():
    c1 = 0.78 * math.log2(0.89 / 0.11)
    assert ejslink.ejs([0, 1, 0], [ZERO, ZERO, ONE]) == pytest.approx(c1)
    assert ejslink.ejs([0.5, 0, 0.5], [ZERO, [1, 0], ONE]) == pytest.approx(c1)
    assert ejslink.ejs([1, 1e-100], [ZERO, ONE]) == pytest.approx(c1)
    assert ejslink.ejs([0.5, 0.5], [[1, 0], ZERO]) == math.inf
    assert ejslink.js([1, 0], [[1, 0], [0, 1]]) == 0
    assert ejslink.average_log_likelihood([1, 1e-100]) == pytest.approx(math.log2(1e-100))


@pytest.mark.parametrize(
    ("rho", "rows", "message"),
    [
        ([0.5, 0.6], [ZERO, ONE], "rho must sum to 1"),
        ([1.5, -0.5], [ZERO, ONE], "not negative"),
        ([math.nan, 1], [ZERO, ONE], "finite"),
        ([0.5, 0.5], [ZERO], "2 entries but there are 1"),
        ([0.5, 0.5], [ZERO, [1]], "equally long"),
        ([1], [ZERO], "at least two"),
    ],
)
def test_bad_arguments(rho, rows, message):
    with pytest.raises(ejslink.InputError, match=message):
        ejslink.ejs(rho, rows)
