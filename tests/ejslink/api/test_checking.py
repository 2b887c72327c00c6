import math

import numpy as np
import pytest

import ejslink
from ejscode.channels.specs import as_channel
from ejslink.api.checking import check_code, summarise_check
from ejslink.settings import ExperimentSettings
from tests import commands, oracle

TERNARY = "[0.8 0.15 0.05; 0.1 0.7 0.2; 0.25 0.05 0.7]"


def check(channel, scheme, bits, count=3, **options):
    return ejslink.check(channel, scheme, bits=bits, count=count, seed=1, **options)


@pytest.mark.parametrize(
    ("channel", "scheme", "bits"),
    [
        ("bsc:0.11", "maxejs", 200),
        ("bac:0.01,0.4", "maxejs", 12),
        (TERNARY, "maxejs", 60),
        (TERNARY, "maxejs-exact", 2),
        ("bsc:0.11", "maxejs-exact", 5),
        ("bsc:0.11", "sed", 1),
        ("biawgn:1,8", "sed", 70),
        ("qsc:5,0.7", "sed", 3),
        ("qsc:256,0.3", "sed", 12),
        ("bsc:0.11", "sed-exhaustive", 4),
    ],
)
def test_what_is_proven_passes(channel, scheme, bits):
    found = check(channel, scheme, bits)
    assert found.guarantee == "rate and reliability"
    assert found.rate_test
    assert found.reliability_test
    assert found.reliability_posteriors > 0
    assert found.rate_witness is found.reliability_witness is None
    assert "FAILS" not in summarise_check(found)


@pytest.mark.parametrize("scheme", ["pm", "ghbz", "bz", "lambda:0.9"])
def test_the_median_schemes_pass_on_rate_and_fail_on_reliability(scheme):
    found = check("bsc:0.11", scheme, 12)
    assert (found.rate_test, found.reliability_test) == (True, False)
    assert max(found.reliability_witness["rho"]) >= oracle.threshold(2**12, 1e-3)


def test_the_margin_of_pm_is_its_mean_over_the_draw():
    found, channel = check(TERNARY, "pm", 3), as_channel(TERNARY)
    rho = found.reliability_witness["rho"]
    draws = oracle.posterior_matching(rho, channel.input_distribution)
    mean = sum(chance * oracle.ejs(rho, channel.matrix[list(g)]) for g, chance in draws.items())
    assert found.rate_test
    assert found.reliability_witness["gamma"] is None
    assert found.reliability_margin == pytest.approx(mean - oracle.threshold(8, 1e-3) * channel.c1)


def test_ghbz_fails_on_rate_without_symmetry_and_the_witness_shows_it():
    options = ("--channel=bac:0.01,0.4", "--scheme=ghbz", "--bits=12", "--count=5", "--seed=1")
    found = commands.ejslink_json("check", *options)
    assert found == check("bac:0.01,0.4", "ghbz", 12, count=5).to_dict()
    assert found["rate_test"] is False
    witness = found["rate_witness"]
    ejs = oracle.ejs(witness["rho"], as_channel("bac:0.01,0.4").matrix[witness["gamma"]])
    assert ejs - found["capacity"] == pytest.approx(found["rate_margin"])
    assert found["rate_margin"] < -0.01
    assert math.fsum(run["mass"] for run in witness["runs"]) == pytest.approx(1)


def test_the_summary_gives_the_verdicts_the_witness_and_the_caveat():
    text = commands.ejslink("check", "--scheme=ghbz", "--bits=3", "--count=2", "--seed=1").stdout
    for words in ("passes EJS ≥ C", "FAILS EJS ≥ ρ̃·C1", "total ρ  input", "evidence, not proof"):
        assert words in text


def test_it_examines_every_step_of_the_messages_that_simulate_conveys():
    found = check("bsc:0.11", "pm", 8, count=10)
    records = ejslink.simulate("bsc:0.11", "pm", bits=8, count=10, seed=1).records
    assert found.rate_posteriors - found.hard_posteriors == sum(row["length"] for row in records)


def test_a_fault_that_only_a_trajectory_meets_is_found():
    def lapses(rho, channel):
        after_one_use = np.allclose(sorted(rho), [0.11 / 4] * 4 + [0.89 / 4] * 4)
        return np.arange(8) == rho.argmin() if after_one_use else oracle.algorithm_2(rho)

    found = check("bsc:0.11", lapses, 3)
    assert not found.rate_test
    assert found.rate_witness["step"] == 1
    assert "after 1 channel use" in summarise_check(found)


def test_reliability_is_tested_even_where_messages_stop_first():
    found = check("bsc:0.11", "ghbz", 100, count=1, epsilon=0.1)
    assert not found.reliability_test
    assert any("only hard posteriors" in note for note in found.notes)


def test_infinite_c1_is_reported_as_outside_the_proofs():
    found = check("bec:0.3", "maxejs", 8)
    assert found.rate_test
    assert found.guarantee is found.to_dict()["reliability_margin"] is None
    assert "C1 is infinite" in summarise_check(found)


def test_an_interrupt_keeps_the_results_so_far():
    def interrupt(done, total):
        if done >= 2:
            raise KeyboardInterrupt

    found = check_code(ExperimentSettings.of({"bits": 4, "count": 100, "seed": 1}), interrupt)
    assert (found.interrupted, found.count) == (True, 3)
