"""The error bound of `adaptive` and `arq`, counted at a loose ε on noise that is not the model."""

import numpy as np
import pytest
from scipy.stats import binom

import ejslink

SCHEMES = ["adaptive", "adaptive:2000", "arq"]
COUNT, EPSILON, RARELY = 1200, 1 / 8, 1e-6
# The generator polynomials of CRC-3 to CRC-16. A CRC cannot see flips that form its generator.
GENERATORS = [0xB, 0x13, 0x25, 0x43, 0x89, 0x107, 0x11021, 0x18005]


def stuck(inputs, rng):
    return np.zeros_like(inputs)


def inverted(inputs, rng):
    return 1 - inputs


def slipped(inputs, rng):
    """One symbol of each block is lost, so that the later ones come a place early."""
    return np.r_[np.delete(inputs, rng.integers(len(inputs))), 0]


def after_ones(inputs, rng):
    """Noise that the inputs decide, with no chance in it."""
    return inputs ^ np.r_[0, 0, inputs[1:-1] & inputs[:-2]][: len(inputs)]


def blind_to_a_crc(inputs, rng):
    flips = [int(bit) for bit in f"{rng.choice(GENERATORS):b}"][: len(inputs)]
    return inputs ^ np.roll(np.pad(flips, (0, len(inputs) - len(flips))), rng.integers(4))


def same_flip(inputs, rng):
    return inputs ^ (np.arange(len(inputs)) == len(inputs) - 1)


NOISES = [
    *("burst:0.02,0.08,0.0125,0.5", "bsc:0.5"),
    *(stuck, inverted, slipped, after_ones, blind_to_a_crc, same_flip),
]


def wrong_ones(result):
    return result.errors - result.unfinished


@pytest.mark.parametrize("noise", NOISES, ids=lambda noise: getattr(noise, "__name__", noise))
@pytest.mark.parametrize("scheme", SCHEMES)
def test_wrong_messages_stay_under_epsilon_on_any_noise(scheme, noise):
    code = {"bits": 16, "epsilon": EPSILON, "max_length": 300, "true_channel": noise}
    result = ejslink.simulate("bsc:0.11", scheme, count=COUNT, seed=1, **code)
    assert wrong_ones(result) <= binom.isf(RARELY, COUNT, EPSILON)


def test_a_posterior_breaks_the_bound_on_the_same_count():
    code = {"bits": 16, "epsilon": EPSILON, "max_length": 300, "true_channel": inverted}
    result = ejslink.simulate("bsc:0.11", "blocks", count=COUNT, seed=1, **code)
    assert wrong_ones(result) > binom.isf(RARELY, COUNT, EPSILON)


@pytest.mark.parametrize("noise", [same_flip, blind_to_a_crc, inverted])
def test_one_test_passes_any_fixed_change_as_often_as_its_tag_allows(noise):
    """At this ε the first tag has 4 bits, and the limit allows no second round."""
    code = {"bits": 32, "epsilon": EPSILON, "max_length": 36, "true_channel": noise}
    result = ejslink.simulate("bsc:0.11", "arq", count=4000, seed=2, **code)
    least, most = binom.interval(1 - RARELY, 4000, 2**-4)
    assert (least if noise is not blind_to_a_crc else 0) <= wrong_ones(result) <= most


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_bound_holds_over_hundreds_of_tests_of_one_message(scheme):
    code = {"bits": 12, "epsilon": EPSILON, "true_channel": "bsc:0.5"}
    result = ejslink.simulate("bsc:0.11", scheme, count=1000, seed=3, **code)
    assert 0 < wrong_ones(result) <= binom.isf(RARELY, 1000, EPSILON)
    assert result.unfinished_reasons["max_length"] == result.unfinished > 800


@pytest.mark.parametrize("epsilon", [0.49, 0.25, 1e-3, 1e-9, 1e-100])
def test_the_predicted_error_is_the_bound(epsilon):
    result = ejslink.simulate("bsc:0.11", "adaptive", bits=64, epsilon=epsilon, count=20, seed=1)
    assert epsilon / 2 < result.predicted_error <= epsilon


@pytest.mark.parametrize(
    ("model", "size"), [("bac:1e-9,0.1", 2**17 + 1), ("qsc:3,0.2", 3**9), ("bec:0.4", 5)]
)
def test_the_bound_holds_at_sizes_and_alphabets_that_are_no_power_of_two(model, size):
    result = ejslink.simulate(model, "adaptive", size=size, epsilon=2**-6, count=20_000, seed=1)
    assert result.unfinished == 0
    assert result.errors <= binom.isf(RARELY, 20_000, 2**-6)
