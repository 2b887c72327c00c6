"""What `adaptive` and `arq` cost, against closed forms, and where they run."""

import math

import numpy as np
import pytest
from scipy.stats import entropy

import ejslink
from ejscode.adaptive import stack
from ejscode.kernels.jit import Entry
from tests.cases import random_channel


def bsc_capacity(crossover):
    return 1 - entropy([crossover, 1 - crossover], base=2)


@pytest.mark.parametrize("crossover", [0.01, 0.11, 0.2])
def test_adaptive_comes_near_the_capacity_of_a_channel_that_it_was_not_told(crossover):
    code = {"bits": 8192, "true_channel": f"bsc:{crossover}"}
    result = ejslink.simulate("bsc:0.05", "adaptive:0", count=60, seed=1, **code)
    assert result.errors == 0
    assert 0.95 < result.rate / bsc_capacity(crossover) < 1.005


def test_adaptive_gains_from_bursts_what_no_memoryless_code_can():
    """A fifth of the uses are in a burst, and half of those are flipped."""
    code = {"bits": 8192, "true_channel": "burst:0.005,0.02,0,0.5"}
    result = ejslink.simulate("bsc:0.1", "adaptive", count=60, seed=1, **code)
    assert 1.3 * bsc_capacity(0.1) < result.rate < 0.8


def test_arq_takes_the_uses_of_the_closed_form():
    """Try i has a tag of 41 + extra[i] bits, and succeeds if nothing is flipped."""
    extra = [0, 1, 2, *(2 * math.ceil(math.log2(test)) for test in range(3, 400))]
    lengths = 32 + 41 + np.array(extra)
    is_needed = np.cumprod(np.r_[1, 1 - 0.99 ** lengths[:-1]])
    result = ejslink.simulate("bsc:0.01", "arq", bits=32, epsilon=2**-40, count=20_000, seed=1)
    assert abs(result.mean_length - is_needed @ lengths) < 4 * result.mean_length_stderr
    assert abs(result.mean_rounds - is_needed.sum()) < 4 * result.mean_rounds_stderr


@pytest.mark.parametrize("scheme", ["adaptive", "arq"])
def test_a_clean_channel_takes_one_round_of_the_message_and_its_tag(scheme):
    result = ejslink.simulate("bsc:0.11", scheme, bits=500, true_channel="bsc:0", count=20, seed=1)
    assert (result.lengths, result.mean_rounds) == ({511: 20}, 1)


def test_a_dearer_round_trip_buys_fewer_rounds_with_more_uses():
    schemes = [f"adaptive:{worth}" for worth in (0, 8, 200, 5000)]
    results = [ejslink.simulate("bsc:0.11", each, bits=512, count=300, seed=1) for each in schemes]
    assert np.all(np.diff([result.mean_rounds for result in results]) < 0)
    assert np.all(np.diff([result.mean_length for result in results]) > 0)
    assert results[-1].mean_rounds < 1.1


@pytest.mark.parametrize("message", [0, 2**2048 - 1])
def test_no_message_is_cheaper_than_capacity_allows(message):
    random, code = np.random.default_rng(1), {"scheme": "adaptive", "bits": 2048, "seed": 1}
    encoder, decoder = ejslink.Encoder(message=message, **code), ejslink.Decoder(**code)
    while not decoder.done:
        inputs = encoder.inputs()
        decoder.observe(outputs := inputs ^ (random.random(len(inputs)) < 0.11))
        encoder.observe(outputs)
    assert decoder.estimate == message
    assert 0.85 < 2048 / decoder.length / bsc_capacity(0.11) < 1.1


@pytest.mark.parametrize("seed", range(12))
def test_every_channel_and_size_gets_through(seed):
    random = np.random.default_rng(seed)
    channel = random_channel(random, zeros=seed % 2)
    size = [2, 3, 2**64, 2**64 + 1, 3**500, 2**8192][seed % 6]
    code = {"size": size, "epsilon": [1e-12, 1e-100][seed // 6]}
    result = ejslink.simulate(
        channel, f"adaptive:{[0, 8, 2000][seed % 3]}", count=5, seed=1, **code
    )
    assert result.errors == 0


def test_an_output_that_the_model_rules_out_does_no_harm():
    result = ejslink.simulate("z:0.2", "adaptive", true_channel="bsc:0.05", epsilon=1e-9, seed=1)
    assert result.errors == 0


@pytest.mark.parametrize("scheme", ["adaptive", "arq"])
def test_what_needs_a_posterior_is_refused_with_the_reason(scheme):
    for refused in (
        lambda: ejslink.simulate(scheme=scheme, prior=[1, 2, 3]),
        lambda: ejslink.simulate(scheme=scheme, max_length=100, at_limit="guess"),
        lambda: ejslink.Decoder(scheme=scheme).leaders(1),
        lambda: ejslink.check(scheme=scheme),
    ):
        with pytest.raises(ejslink.EjslinkError, match=r"posterior|equally likely|does not apply"):
            refused()


@Entry
def push_bits(words, chances, bits):
    for at in range(len(bits)):
        stack.push_bit(words, chances[at], bits[at])
    return stack.size_of(words)


@Entry
def pop_bits(words, chances, bits):
    for at in range(len(bits) - 1, -1, -1):
        bits[at] = stack.pop_bit(words, chances[at])
    return stack.size_of(words)


def test_the_stack_gives_back_what_it_took_and_grows_by_its_information():
    random, words = np.random.default_rng(1), np.zeros(2000, np.int64)
    chances = random.uniform(0.01, 0.99, 20_000)
    bits = (random.random(len(chances)) < chances).astype(np.int64)
    information = -np.log2(np.where(bits, chances, 1 - chances)).sum()
    assert abs(push_bits(words, chances, bits) - information) < 8
    assert pop_bits(words, chances, popped := np.zeros_like(bits)) == 0
    assert popped.tolist() == bits.tolist()
