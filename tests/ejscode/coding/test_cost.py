"""A limit on the mean cost of a use, against closed forms and the inputs that were really sent."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import entr

import ejslink
from ejscode.coding.catalogue import SCHEMES
from ejscode.coding.code import Code, make_code
from ejslink.reports.summary import summarise
from tests.ring import Ring

FIXTURES = Path(__file__).parents[2] / "fixtures"
ON_OFF = {"channel": "bsc:0.11", "cost": "0,1", "max_cost": 0.1}
PAM = {"channel": "pam:8,0", "max_cost": 1}


def entropy(law):
    return entr(np.asarray(law)).sum(axis=-1) / math.log(2)


@pytest.mark.parametrize("limit", [1e-9, 0.01, 0.1, 0.3, 0.5, 0.8])
@pytest.mark.parametrize("p", [0.0, 0.11, 0.45])
def test_the_capacity_of_a_limited_bsc_is_its_closed_form(p, limit):
    found, ones = ejslink.info(f"bsc:{p}", cost=[0, 1], max_cost=limit), min(limit, 0.5)
    flipped = ones * (1 - p) + (1 - ones) * p
    exact = entropy([flipped, 1 - flipped]) - entropy([p, 1 - p])
    assert found.capacity - 1e-15 <= exact <= found.capacity + found.capacity_gap + 1e-15
    assert found.capacity_gap < 1e-10
    assert found.input_distribution[1] == pytest.approx(ones, rel=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_no_law_within_the_limit_beats_the_certified_capacity(seed):
    random = np.random.default_rng(seed)
    matrix, cost = random.dirichlet(np.full(4, 0.5), 5), random.random(5)
    limit = cost.min() + 0.3 * (cost.mean() - cost.min())
    found = ejslink.info(matrix, cost=cost, max_cost=limit)
    best = minimize(
        lambda law: law @ entropy(matrix) - entropy(law @ matrix),
        np.full(5, 0.2),
        bounds=[(0, 1)] * 5,
        constraints=[
            {"type": "eq", "fun": lambda law: law.sum() - 1},
            {"type": "ineq", "fun": lambda law: limit - law @ cost},
        ],
        tol=1e-13,
    )
    assert found.capacity == pytest.approx(-best.fun, abs=1e-8)
    assert found.input_distribution @ cost <= limit + 1e-14


def test_a_limit_at_the_cheapest_cost_leaves_only_the_cheapest_inputs():
    found = ejslink.info("pam:4,9", max_cost=0.2)
    assert found.input_distribution == pytest.approx([0, 0.5, 0.5, 0])
    sent = ejslink.simulate("pam:4,9", "lookahead", max_cost=0.2, count=50, seed=1).transitions
    assert sum(sent[0]) == sum(sent[3]) == 0


@pytest.mark.parametrize("channel", ["pam:8,0", "pam:16,5,64", "qam:16,0", "psk:8,3"])
def test_at_its_labelled_energy_a_modulation_stays_below_shannons_limit(channel):
    found, snr = ejslink.info(channel, max_cost=1), 10 ** (int(channel.split(",")[1]) / 10)
    shannon = math.log2(1 + 2 * snr) / 2 if channel.startswith("pam") else math.log2(1 + snr)
    assert 0.7 * shannon < found.capacity < shannon


def test_the_real_energy_is_reported_and_the_summary_says_how_to_keep_the_label():
    result = ejslink.simulate("qam:16,0", bits=64, count=20, seed=1)
    # Only the corners are sent, whose energy is 18 against a mean of 10.
    assert (result.mean_cost, result.es_n0_db) == pytest.approx((1.8, 10 * math.log10(1.8)))
    assert "2.55 dB" in (summary := summarise(result.to_dict()))
    assert "--max-cost 1" in summary
    level = ejslink.simulate("psk:8,3", "pm", cost=[2] * 8, count=20, seed=1)
    assert (level.mean_cost, level.es_n0_db) == (2, 3)
    assert "Es/N0" not in summarise(level.to_dict())
    plain = ejslink.simulate(scheme="pm", count=1)
    assert plain.mean_cost is plain.es_n0_db is None


@pytest.mark.parametrize("limited", [ON_OFF, PAM], ids=["bsc", "pam"])
@pytest.mark.parametrize(("scheme", "share"), [("pm", 0.97), ("lookahead", 0.97), ("blocks", 0.92)])
def test_long_messages_keep_the_limit_and_come_near_its_capacity(scheme, share, limited):
    result = ejslink.simulate(scheme=scheme, bits=1000, count=500, seed=1, **limited)
    assert result.mean_cost == pytest.approx(limited["max_cost"], rel=0.02)
    assert share < result.rate / ejslink.info(**limited).capacity < 1.01
    assert result.warnings == []


@pytest.mark.parametrize("scheme", ["pm", "lookahead"])
@pytest.mark.parametrize(
    "limited",
    [PAM, {**ON_OFF, "cost": "1,0"}, {"channel": "qsc:3,0.1", "cost": "0,1,50", "max_cost": 0.4}],
)
def test_short_messages_keep_the_limit_too_and_err_as_predicted(scheme, limited):
    result = ejslink.simulate(scheme=scheme, bits=4, epsilon=0.02, count=5000, seed=1, **limited)
    assert result.mean_cost < 1.02 * limited["max_cost"]
    assert result.warnings == []


def test_a_scheme_that_overspends_gets_a_warning():
    def halves(rho, channel):
        return np.cumsum(rho) - rho / 2 > 0.5

    result = ejslink.simulate(scheme=halves, bits=4, count=50, seed=1, **ON_OFF)
    assert "above --max-cost 0.1" in result.warnings[0]


@pytest.mark.parametrize("name", sorted(SCHEMES.keys() - {"pm", "lookahead", "blocks"}))
def test_a_scheme_that_cannot_keep_a_limit_names_one_that_can(name):
    scheme = "lambda:0.7" if name == "lambda" else name
    with pytest.raises(ejslink.InputError, match=r"cannot keep max_cost.*lookahead"):
        make_code(scheme=scheme, bits=2, **ON_OFF)
    assert "--max-cost" in ejslink.info(bits=2, **ON_OFF).schemes[name]["obstacle"]
    assert make_code(scheme=scheme, bits=2, cost="0,1", max_cost=1).derived.law == (0.5, 0.5)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"cost": "1,2", "max_cost": 0.5}, "cheapest input costs 1"),
        ({"cost": "1,2", "max_cost": 1}, "Raise max_cost"),
        ({"max_cost": 1}, "max_cost needs cost"),
        ({"cost": "0,1,2"}, "each of the 2 inputs, not 3"),
        ({"cost": "0,-1"}, "each entry of cost"),
        ({"cost": [0, math.nan]}, "each entry of cost"),
        ({"cost": 1}, "one number for each input"),
        ({"cost": "0,1", "max_cost": "inf"}, "max_cost must be a number"),
    ],
)
def test_a_bad_cost_is_refused_with_its_cause(given, words):
    with pytest.raises(ejslink.InputError, match=words):
        ejslink.simulate(scheme="pm", count=1, **given)


@pytest.mark.parametrize("scheme", ["pm", "lookahead", "blocks"])
def test_the_three_roles_give_the_simulators_records_under_a_limit(scheme):
    ring = Ring(scheme=scheme, bits=24, lanes=2, **PAM).run()
    assert ring.records() == ring.simulated()


def test_an_announcement_gives_an_older_role_no_code_that_it_would_misread():
    code = make_code(scheme="pm", bits=100, **ON_OFF)
    announced = json.loads(json.dumps(code.to_announcement()))
    assert "upgrade" in announced["scheme"]
    assert Code.from_fields(announced).to_fields() == code.to_fields()
    assert make_code(at_limit="guess").to_announcement() == make_code(at_limit="guess").to_fields()
    with pytest.raises(ejslink.InputError, match="Upgrade ejslink"):
        Code.from_fields({**announced, "version": 99})


def test_a_trace_holds_the_limit_under_a_version_of_its_own(tmp_path):
    trace = tmp_path / "trace.jsonl"
    ejslink.simulate(scheme="lookahead", count=3, seed=1, trace=trace, **ON_OFF)
    for path in (trace, FIXTURES / "trace-v3.jsonl"):
        assert json.loads(path.read_text().splitlines()[0])["version"] == 3
        replayed = ejslink.replay(path)
        assert (replayed.agrees, replayed.cost, replayed.max_cost) == (True, [0, 1], 0.1)
