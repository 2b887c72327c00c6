"""The picture of a latency report, and the reader behind it."""

import json

import numpy as np
import pytest

import ejslink
from ejscode.support.errors import InputError
from ejslink.plots.latency import Distribution, percentile_curve
from tests.traces import STORED, load, store

# Written by the first release. Never record it again: later releases must go on reading it.
REPORT = STORED.with_name("latency-v1.json")


@pytest.fixture
def changed(tmp_path):
    return lambda **fields: store(tmp_path / "report.json", [load(REPORT)[0] | fields])


def test_the_curve_is_the_quantile_function():
    samples = np.random.default_rng(1).geometric(0.01, 4999).astype(float)
    nines, us = percentile_curve(Distribution(*np.unique(samples, return_counts=True)))
    for share in (0.5, 0.9, 0.99, 0.999):
        drawn = us[np.searchsorted(nines, -np.log10(1 - share)) - 1]
        assert drawn == np.quantile(samples, share, method="inverted_cdf")


@pytest.mark.parametrize("fresh", [False, True], ids=["stored", "fresh"])
def test_each_curve_ends_at_the_maximum_that_the_report_states(tmp_path, fresh):
    path = tmp_path / "report" if fresh else REPORT
    given = ejslink.latency(bits=4, count=4, seed=1, output=path) if fresh else path
    report, figure = json.loads(path.read_text()), ejslink.plot(given)
    ends = {line.get_label(): line.get_ydata()[-1] for axes in figure.axes for line in axes.lines}
    for label in ("round trip", "bare ZeroMQ ring", "message", "encoding", "transport"):
        stated = report[label.replace("ZeroMQ ", "").replace(" ", "_") + "_us"]
        assert ends[f"{label} (n = {stated['count']:,})"] == pytest.approx(stated["max"])
    assert f"{report['ratio_to_bare_ring']:.2f}× the bare ring" in figure.get_suptitle()
    assert "ipc, no encryption, posterior feedback, 1 lane" in figure.get_suptitle()


def test_the_split_is_of_means_and_what_is_missing_is_said(changed, tmp_path):
    parts = {"encoding": {"us": [0, 40], "counts": [3, 1]}, "relay": {"us": [30], "counts": [4]}}
    path = changed(distributions=parts, ratio_to_bare_ring=None, scheme="$\\frac$")
    rounds, _, _, split = ejslink.plot(path, tmp_path / "a.png").axes
    assert [bar.get_width() for bar in split.patches] == [25, 75]
    assert [text.get_text() for text in rounds.texts] == ["not measured"]


def test_a_report_is_read_after_a_tool_has_rewritten_it(changed):
    path = changed(bits=100, size=float(2**100 + 2**60))
    path.write_text(json.dumps(load(path)[0], indent=2, sort_keys=True), encoding="utf-16")
    assert "100 bits a message" in ejslink.plot(path).get_suptitle()


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"version": 2}, "Upgrade ejslink"),
        ({"cores": None}, '"cores" must be a number'),
        ({"epsilon": float("nan")}, '"epsilon" is out of range'),
        ({"distributions": {}}, "holds no timings"),
        ({"distributions": {"relay": {"us": [2, 1], "counts": [1, 1]}}}, "relay.*rising numbers"),
        ({"distributions": {"relay": {"us": [1, 2], "counts": [1]}}}, "a count for each entry"),
    ],
)
def test_a_damaged_report_is_refused_by_name(changed, fields, words):
    with pytest.raises(InputError, match=words):
        ejslink.plot(changed(**fields))
