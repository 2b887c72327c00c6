"""Stopping rules, statistics, and counts that depend on the seed alone."""

import random
import re

import numpy as np
import pytest
from scipy import stats

from ejslink import Interrupted, simulate, sweep
from ejslink.sweeps.grid import make_grid
from ejslink.sweeps.ledger import Ledger
from ejslink.sweeps.report import sweep_fields
from ejslink.sweeps.statistics import clopper_pearson
from ejslink.sweeps.summary import summarise
from ejslink.sweeps.sweep import Sweep
from ejslink.sweeps.worker import Worker
from tests.ejslink.sweeps.support import timeless

NOISY = {"scheme": "sed", "bits": 4, "epsilon": 0.02, "seed": 5}


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"true_channel": "burst:0.05,0.2,0.02,0.4"},
        {"max_length": 9},
        {"max_length": 9, "at_limit": "guess"},
        {"prior": [*range(16)]},
    ],
)
def test_a_point_is_what_simulate_gives_in_one_go(more):
    (row,) = sweep(count=3000, **NOISY, **more)
    alone = simulate(count=3000, **NOISY, **more)
    for key in ("count", "errors", "unfinished", "mean_length", "mean_length_stderr", "rate"):
        assert row[key] == getattr(alone, key)
    assert row["predicted_error"] == pytest.approx(alone.predicted_error, rel=1e-11)
    assert row["first_failed_message"] == alone.failed_messages[0]
    lengths = [record["length"] for record in alone.records]
    quantiles = np.quantile(lengths, [0, 0.5, 0.9, 0.99, 1], method="inverted_cdf")
    assert [row[f"length_{name}"] for name in ("min", "p50", "p90", "p99", "max")] == [*quantiles]
    interval = stats.ttest_1samp(lengths, 0).confidence_interval(0.95)
    assert (row["mean_length_low"], row["mean_length_high"]) == pytest.approx(interval)
    assert all(isinstance(value, int | float | str | None) for value in row.values())


@pytest.mark.parametrize(("errors", "count"), [(0, 100), (1, 1), (7, 50), (3, 10**6)])
def test_the_error_interval_is_the_exact_binomial_one(errors, count):
    exact = stats.binomtest(errors, count).proportion_ci(0.95, "exact")
    assert clopper_pearson(errors, count) == pytest.approx(exact, rel=1e-5)


def test_each_rule_stops_a_point_and_is_recorded():
    (row,) = sweep(count=333, max_errors=1000, **NOISY)
    assert (row["stopped_by"], row["count"]) == ("count", 333)
    (row,) = sweep(max_errors=40, workers=1, **NOISY)
    assert row["stopped_by"] == "max_errors"
    assert 40 <= row["errors"] < 80
    (row,) = sweep(precision="1%", workers=1, **NOISY)
    assert row["stopped_by"] == "precision"
    assert 0.007 < row["mean_length_high"] / row["mean_length"] - 1 <= 0.01
    (row,) = sweep(max_time="50ms", workers=1, **NOISY)
    assert row["stopped_by"] == "max_time"
    assert row["elapsed_s"] >= 0.05
    assert row["mean_length"] == simulate(count=row["count"], **NOISY).mean_length


@pytest.mark.parametrize("rule", [{"count": 2500}, {"max_errors": 25}, {"precision": 0.015}])
def test_the_order_in_which_batches_end_changes_nothing(rule):
    (point,) = make_grid(NOISY | rule).points
    worker, totals = Worker(), set()
    for in_flight in (1, 3, 20):
        ledger, running, shuffler = Ledger(point), [], random.Random(in_flight)
        while not ledger.done:
            while len(running) < in_flight and (task := ledger.next_task()):
                running.append(task)
            task = running.pop(shuffler.randrange(len(running)))
            ledger.finish(task, worker.run(task))
        totals.add((ledger.stopped_by, repr(ledger.total.tally)))
    assert len(totals) == 1


@pytest.mark.parametrize("rule", [{"count": 2500}, {"max_errors": 25}, {"precision": 0.015}])
def test_what_a_file_already_holds_changes_nothing(rule, tmp_path):
    options = {**NOISY, "workers": 1}
    expected = timeless(sweep(**options, **rule))
    for earlier in ([77, 1001], [9000]):
        path = tmp_path / f"{earlier[0]}.csv"
        for count in earlier:
            sweep(**options, count=count, output=path)
        assert timeless(sweep(**options, **rule, output=path)) == expected


def summary_of(**options):
    """The report, and its table as a dictionary for each point."""
    session = Sweep({"scheme": "sed", "count": 50, "seed": 1, "workers": 1, **options}, None)
    session.run()
    text = summarise(session, fields := sweep_fields(session, interrupted=False))
    heading, *rows = (re.split("  +", line.strip()) for line in text.split("\n\n")[0].split("\n"))
    return fields, text, [dict(zip(heading, row, strict=True)) for row in rows]


def test_the_table_claims_no_rate_for_what_was_not_delivered():
    fields, text, (short, long) = summary_of(bits=[2, 256], max_length=40)
    assert float(short["rate"]) == pytest.approx(fields["points"][0]["rate"], abs=1e-4)
    assert (long["rate"], long["of C"]) == ("none", "–")
    assert re.search(r"No rate +sed on bsc:0.11, 256 bits.*unfinished", text)
    assert fields["points"][1]["rate"] == 256 / 40
    assert "rounds" not in short


def test_a_slope_leaves_out_what_was_not_delivered():
    whole, _, _ = summary_of(bits=2, epsilon="1e-2..1e-4")
    cut, _, _ = summary_of(bits=2, epsilon="1e-2..1e-4,1e-90", max_length=60)
    guessed, _, _ = summary_of(bits=2, epsilon="1e-2..1e-4,1e-90", max_length=60, at_limit="guess")
    assert cut["slopes"] == [whole["slopes"][0] | {"max_length": 60}]
    assert guessed["slopes"][0]["slope"] == whole["slopes"][0]["slope"]
    assert summary_of(bits=256, epsilon="1e-2..1e-4", max_length=40)[0]["slopes"] == []


def test_the_table_shows_small_rates_and_rounds():
    fields, _, (row,) = summary_of(channel="bec:0.9999", bits=1, count=3)
    assert float(row["rate"]) == pytest.approx(fields["points"][0]["rate"], rel=0.01)
    fields, _, (row,) = summary_of(scheme="blocks")
    assert float(row["rounds"]) == pytest.approx(fields["points"][0]["mean_rounds"], abs=0.01)


def test_ctrl_c_in_python_carries_the_rows_so_far():
    def interrupt(rho, channel):
        raise KeyboardInterrupt

    with pytest.raises(Interrupted) as caught:
        sweep(scheme=["sed", interrupt], bits=3, seed=1, workers=1)
    (row,) = caught.value.result
    assert (row["scheme"], row["stopped_by"], row["interrupted"]) == ("sed", None, True)
    assert row["mean_length"] == simulate("bsc:0.11", "sed", bits=3, count=128, seed=1).mean_length
