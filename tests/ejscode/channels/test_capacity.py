import math

import numpy as np
import pytest
from scipy.special import rel_entr

from ejscode.channels.capacity import solve_capacity
from ejscode.channels.specs import as_channel

# Computed at 40 digits or in closed form. No input law is given where it is not unique.
REFERENCE = [
    ("[0.89 0.11; 0.11 0.89]", 0.5000840418355, [0.5, 0.5]),
    ("[1 0; 0.5 0.5]", 0.3219280948874, [0.6, 0.4]),
    ("[0.7 0.3 0; 0 0.3 0.7]", 0.7, [0.5, 0.5]),
    ("[1/2 1/2 0 0; 0 0 1/3 2/3]", 1, [0.5, 0.5]),
    (
        "[0.3 0.2 0.5; 0.5 0.3 0.2; 0.2 0.5 0.3]",
        0.09948720349382,
        [0.333333333, 0.333333333, 0.333333333],
    ),
    ("[0.6 0.3 0.1; 0.7 0.1 0.2; 0.5 0.05 0.45]", 0.1616318609562, [0.501735451, 0, 0.498264549]),
    ("[1 0; 0.5 0.5; 0 1]", 1, [0.5, 0, 0.5]),
    (
        "[0.8 0.1 0.1; 0.1 0.8 0.1; 0.3 0.3 0.4]",
        0.4470688249126,
        [0.499321223, 0.499321223, 0.001357554],
    ),
    ("[0.9 0.1 0; 0.1 0.9 0]", 0.5310044064107, [0.5, 0.5]),
    ("[0.9 0.1; 0.9 0.1; 0.1 0.9]", 0.5310044064107, None),
    ("[1 0; 0.001 0.999; 0 1]", 1, [0.5, 0, 0.5]),
    ("[0.5 0.5; 0.501 0.499; 0.5005 0.4995]", 7.213483620182e-7, None),
    ("[1 0; 0.999 0.001]", 5.309056717395e-4, [0.632071933, 0.367928067]),
    ("[1 0; 1 0]", 0, None),
]


def entropy(p):
    return -(p * math.log(p) + (1 - p) * math.log1p(-p)) / math.log(2)


def assert_optimal(matrix):
    """The Kuhn–Tucker conditions: no input's divergence exceeds their mean under π."""
    found = solve_capacity(matrix)
    law = found.input_distribution
    assert law.min() >= 0
    assert law.sum() == pytest.approx(1, abs=1e-12)
    divergences = rel_entr(matrix, np.maximum(law @ matrix, 5e-324)).sum(axis=1) / math.log(2)
    assert law @ divergences == pytest.approx(found.bits, rel=1e-9, abs=1e-14)
    assert divergences.max() == pytest.approx(found.bits, rel=1e-9, abs=1e-14)


@pytest.mark.parametrize(("matrix", "capacity", "law"), REFERENCE)
def test_reference_capacities(matrix, capacity, law):
    channel = as_channel(matrix)
    assert channel.capacity == pytest.approx(capacity, rel=1e-8, abs=0)
    assert 0 <= channel.capacity_gap <= 1e-8 * capacity
    if law:
        np.testing.assert_allclose(channel.input_distribution, law, rtol=0, atol=1e-8)


@pytest.mark.parametrize("p", [1e-300, 1e-9, 0.11, 0.499, 0.9])
def test_closed_forms(p):
    forms = {
        f"bsc:{p}": 1 - entropy(p),
        f"bec:{p}": 1 - p,
        f"z:{p}": math.log2(1 + (1 - p) * p ** (p / (1 - p))),
        f"qsc:7,{p}": math.log2(7) - entropy(p) - p * math.log2(6),
    }
    for spec, capacity in forms.items():
        assert as_channel(spec).capacity == pytest.approx(capacity, rel=1e-9, abs=0), spec


def test_a_nearly_useless_channel_keeps_its_digits():
    bias = 2.0**-25
    found = solve_capacity(np.array([[0.5 + bias, 0.5 - bias], [0.5 - bias, 0.5 + bias]]))
    assert found.bits == pytest.approx(2 * bias**2 / math.log(2), rel=1e-7, abs=0)


DEGENERATE = {
    "tiny entries": lambda rows, random: rows**400 + 1e-300,
    "all rows nearly alike": lambda rows, random: rows[0] + 10.0 ** -random.integers(3, 17) * rows,
    "a row nearly twice": lambda rows, random: np.vstack([rows, rows[0] + 1e-9 * rows[1]]),
    "zeros and repeats": lambda rows, random: (rows > 0.6) | (rows == rows.max(axis=1)[:, None]),
}


@pytest.mark.parametrize("kind", DEGENERATE)
def test_degenerate_channels(kind):
    random = np.random.default_rng(0)
    for _ in range(15):
        rows = DEGENERATE[kind](random.random(random.integers(2, 9, 2)), random)
        assert_optimal(rows / rows.sum(axis=1, keepdims=True))


def test_the_largest_alphabets():
    assert_optimal(np.random.default_rng(0).dirichlet([0.1] * 1024, 256))
