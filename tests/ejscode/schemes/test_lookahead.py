"""`lookahead` against its rule on plain vectors, and against the other schemes' lengths."""

import math

import numpy as np
import pytest
from scipy.stats import entropy

import ejslink
from ejscode.channels.specs import as_channel
from ejscode.coding.code import make_code
from ejscode.coding.engine import make_model
from ejscode.coding.stepper import Stepper
from tests import oracle
from tests.cases import loaded, random_channel, random_posterior, tally
from tests.ejscode.schemes.test_lengths import OPTIMAL, TERNARY, excess

EPSILON = 1e-3


def waste_function(model):
    """The outlook's waste, as a function of a message's probability."""
    outlook, goal = model.outlook, math.log2((1 - EPSILON) / EPSILON)
    log_odds = goal - np.arange(len(outlook.waste)) / outlook.cells_a_bit

    def waste(rho):
        if rho >= 1 - EPSILON:
            return outlook.waste_at_goal
        return np.interp(math.log2(rho / (1 - rho)), log_odds[::-1], outlook.waste[::-1])

    return waste


def test_lookahead_leaves_no_more_uses_to_go_than_its_candidates():
    """The candidates written out here are the cut at π*, and confirming a leader above ½."""
    random, better = np.random.default_rng(4), 0
    for zeros in [False, False, True] * 3:
        channel = random_channel(random, zeros=zeros)
        stepper = Stepper(make_code(channel, "lookahead", size=12))
        setting = (channel.matrix, channel.capacity, waste_function(stepper.engine.state.model))
        for lead in (None, None, None, 0.4, 0.85):
            rho = np.sort(random_posterior(random, 12, lead))[::-1]
            stepper.load(rho)
            chosen = oracle.uses_to_go(rho, stepper.encoding_function(), *setting)
            cut = np.cumsum(channel.input_distribution).searchsorted(np.cumsum(rho) - rho / 2)
            yes, no = channel.confirming_inputs
            for gamma in [cut, np.r_[yes, [no] * 11]][: 2 if lead == 0.85 else 1]:
                if oracle.ejs(rho, channel.matrix[gamma]) > 1.5 * channel.capacity:
                    rival = oracle.uses_to_go(rho, gamma, *setting)
                    assert chosen <= rival + 2e-3, (channel, rho)
                    better += chosen < rival - 0.01
    assert better > 5


@pytest.mark.parametrize("start", [0.6, 0.95])
def test_the_outlook_is_the_waste_along_a_random_walk(start):
    """On a BSC a message has half the mass on its input until it passes ½, and then is alone."""
    random, crossover, capacity = np.random.default_rng(5), 0.11, as_channel("bsc:0.11").capacity
    rho, wasted = np.full(20_000, start), 0.0
    while len(rho := rho[rho < 1 - EPSILON]):
        load = np.maximum(rho, 0.5)
        agree = load * (1 - crossover) + (1 - load) * crossover
        information = entropy([agree, 1 - agree], base=2) - (1 - capacity)
        wasted += ((1 - information / capacity) / rho).sum() / 20_000
        flipped = random.random(len(rho)) < crossover
        rho = rho * np.where(flipped, crossover / (1 - agree), (1 - crossover) / agree)
    waste = waste_function(make_model(make_code("bsc:0.11", "lookahead", bits=8)))
    assert waste(start) - waste(1) == pytest.approx(wasted, abs=0.06)


@pytest.mark.parametrize(
    ("channel", "rival", "share"),
    [
        ("bsc:0.11", "sed", 1.0),
        ("bsc:0.01", "sed", 1.0),
        ("bsc:1e-4", "sed", 1.0),
        ("biawgn:6,4", "sead", 1.01),
        ("bac:1e-4,0.3", "sead", 0.97),
        ("z:0.7", "maxejs", 1.0),
        (TERNARY, "sed", 0.98),
        ("qsc:4,0.01", "maxejs", 1.01),
    ],
)
def test_lookahead_is_as_short_as_the_best_other_scheme(channel, rival, share):
    ours, theirs = (tally(channel, name, 256, EPSILON, 3000) for name in ("lookahead", rival))
    assert excess(ours, share * theirs.mean_length, theirs.mean_length_stderr + 1e-3) < 3


def test_lookahead_is_shorter_than_maxejs_and_sed_on_random_channels():
    random, shares = np.random.default_rng(6), []
    for zeros in [False, False, True] * 3:
        channel = random_channel(random, zeros=zeros)
        ours, *others = (
            tally(channel, name, 256, EPSILON, 600) for name in ("lookahead", "maxejs", "sed")
        )
        best = min(others, key=lambda counts: counts.mean_length)
        assert excess(ours, 1.01 * best.mean_length, best.mean_length_stderr) < 3, channel
        shares.append(ours.mean_length / best.mean_length)
    assert np.mean(shares) < 0.99


def test_lookahead_takes_256_inputs():
    ours, theirs = (tally("qsc:256,0.1", name, 2**32, EPSILON, 60) for name in ("lookahead", "sed"))
    assert excess(ours, theirs.mean_length, theirs.mean_length_stderr) < 3
    assert ours.unfinished == 0


@pytest.mark.parametrize(("size", "mean"), OPTIMAL.items())
def test_lookahead_is_near_the_optimum_for_few_messages(size, mean):
    assert excess(tally("bsc:0.11", "lookahead", size, EPSILON, 4000), 1.005 * mean) < 3


@pytest.mark.parametrize(
    ("channel", "bits", "rival"), [("bsc:1e-4", 10, "sed"), ("biawgn:6,4", 4, "sead")]
)
def test_on_a_clean_channel_lookahead_sees_whether_an_even_split_will_end_in_time(
    channel, bits, rival
):
    ours, theirs = (tally(channel, name, 2**bits, EPSILON, 2000) for name in ("lookahead", rival))
    assert ours.mean_length <= 1.01 * theirs.mean_length


@pytest.mark.parametrize("channel", ["bsc:0.11", "biawgn:10,8", "z:0.3", TERNARY])
def test_check_finds_no_fault_in_lookahead(channel):
    found = ejslink.check(channel, "lookahead", bits=6, count=10, seed=1)
    assert found.rate_test
    assert found.reliability_test


@pytest.mark.parametrize(("epsilon", "lead"), [(0.3, 0.75), (1e-3, 1 - 1e-9)])
def test_past_its_goal_lookahead_goes_on_confirming(epsilon, lead):
    rho = [(1 - lead) / 3, lead, (1 - lead) / 3, (1 - lead) / 3]
    gamma = loaded("bac:0.03,0.22", "lookahead", rho, epsilon).encoding_function()
    assert gamma.tolist() == [0, 1, 0, 0]
