"""The run-length posterior against a plain Bayes update."""

import math

import numpy as np
import pytest

from ejscode.coding.code import make_code
from ejscode.coding.stepper import Stepper
from ejscode.kernels.state import Status
from tests import oracle
from tests.cases import random_channel, tally

ANY_CHANNEL = ("maxejs", "pm", "sed", "two-phase")
BINARY = ("ghbz", "lambda:0.7", "sead")


def follow(code, random):
    """Convey one message, holding each step to the oracle. Returns whether the pool was used."""
    stepper, matrix = Stepper(code, int(random.integers(2**32))), code.channel.matrix
    message, rho = int(random.integers(code.size)), np.full(code.size, 1 / code.size)
    stepper.begin(0, message)
    pooled = False
    while stepper.status == Status.OPEN:
        assert oracle.residual(rho) > code.epsilon
        gamma = stepper.encoding_function()
        assert stepper.inputs() == [gamma[message]]
        output = random.choice(code.channel.outputs, p=matrix[gamma[message]])
        stepper.receive([output])
        rho = oracle.update(rho, gamma, matrix, output)
        # Below 1e-290 a message counts as ruled out.
        np.testing.assert_allclose(stepper.rho(), rho, rtol=1e-10, atol=1e-280)
        assert stepper.residual == pytest.approx(oracle.residual(rho), rel=1e-10, abs=0)
        pooled |= stepper.engine.state.lanes.heads["pool_mass"][0] > 0
    assert stepper.status == Status.DECODED
    assert oracle.residual(rho) <= code.epsilon * (1 + 1e-9)
    assert stepper.decision()[0] == rho.argmax()
    return pooled


@pytest.mark.parametrize("zeros", [False, True])
@pytest.mark.parametrize("scheme", ANY_CHANNEL + BINARY)
def test_each_step_is_bayes_rule(scheme, zeros):
    random = np.random.default_rng(1)
    for size in (2, 3, 7, 37, 64, 300):
        channel = random_channel(random, 2 if scheme in BINARY else None, zeros)
        follow(make_code(channel, scheme, size=size, epsilon=1e-4), random)


@pytest.mark.parametrize("scheme", ["bz", "maxejs-exact", "sed-exhaustive", "optimal"])
def test_each_step_is_bayes_rule_on_a_bsc(scheme):
    random = np.random.default_rng(2)
    for size in (2, 3, 4, 4, 4):
        follow(make_code("bsc:0.11", scheme, size=size), random)


def test_runs_that_are_set_aside_keep_their_exact_probability():
    random = np.random.default_rng(3)
    channel = "[0.4 0.35 0.25 1e-18; 1e-18 0.25 0.35 0.4]"
    codes = [make_code(channel, scheme, size=10_001, epsilon=1e-60) for scheme in ANY_CHANNEL]
    assert any([follow(code, random) for code in codes])  # noqa: C419


@pytest.mark.parametrize("scheme", ["maxejs", "pm", "ghbz", "sed"])
def test_the_smallest_epsilon(scheme):
    follow(make_code("bsc:0.05", scheme, size=11, epsilon=1e-100), np.random.default_rng(4))


@pytest.mark.parametrize("scheme", ["maxejs", "pm", "ghbz", "sed"])
@pytest.mark.parametrize("size", [2**53 + 1, 3**100, 2**1100 - 1], ids=["2^53+1", "3^100", "ones"])
def test_the_first_last_and_middle_messages_of_a_large_set_arrive(scheme, size):
    stepper = Stepper(make_code("bsc:0.02", scheme, size=size, epsilon=1e-12))
    random = np.random.default_rng(5)
    for message in (0, size // 3, size - 1):
        stepper.begin(0, message)
        while stepper.status == Status.OPEN:
            stepper.receive([stepper.inputs()[0] ^ (random.random() < 0.02)])
        assert (stepper.status, stepper.decision()[0]) == (Status.DECODED, message)


@pytest.mark.parametrize("scheme", ["maxejs", "pm", "ghbz", "sed"])
def test_the_largest_message_at_the_smallest_epsilon(scheme):
    counts = tally("bsc:0.02", scheme, 2**8192, 1e-100, 2)
    capacity = 1 + 0.02 * math.log2(0.02) + 0.98 * math.log2(0.98)
    assert counts.errors == 0
    assert 0 < counts.predicted_error <= 1e-100
    # One message's length has a standard deviation of about 1%.
    assert 0.97 * 8192 / capacity < counts.mean_length < 1.03 * (8192 + 333) / capacity
