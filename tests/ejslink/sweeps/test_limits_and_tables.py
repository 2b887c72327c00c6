"""Sweeps over limits and over a user's own noise, their tables, and where they may run."""

import csv
import importlib
import multiprocessing
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import entropy

from ejscode.support.errors import InputError
from ejslink import plot, simulate, sweep
from tests.commands import ejslink as command
from tests.ejslink.sweeps.support import FIXTURE, ROOT, file_rows, timeless

SMALL = {"scheme": "sed", "bits": 4, "count": 300, "seed": 1}
NOISE = "def flip(inputs, rng):\n    return inputs ^ (rng.random(len(inputs)) < {})\n"


def counts(row):
    return [row[key] for key in ("count", "errors", "unfinished", "mean_length")]


def test_each_length_limit_is_a_point_and_the_picture_runs_along_them(tmp_path):
    options = SMALL | {"at_limit": "guess", "epsilon": 1e-6}
    rows = sweep(max_length="8..16:4", output=tmp_path / "results.csv", **options)
    assert [row["max_length"] for row in rows] == [8, 12, 16]
    for row in rows:
        assert counts(row) == counts(vars(simulate(max_length=row["max_length"], **options)))
    for source in (rows, tmp_path / "results.csv"):
        (axes,) = plot(source, kind="errors").axes
        assert axes.get_xlabel() == "Length limit (uses)"
        (counted,) = axes.containers
        expected = [[row["max_length"], row["error_rate"]] for row in rows]
        np.testing.assert_allclose(counted.lines[0].get_xydata(), expected)


def test_the_summary_names_each_limit_and_reruns_an_error_under_its_own():
    words = "sweep --scheme sed --bits 4 --count 50 --seed 1 --max-length 6,9 --max-length 2k"
    heading, *lines = command(*words.split()).stdout.splitlines()
    assert heading.startswith("max length")
    assert [line.split()[0] for line in lines[:3]] == ["6", "9", "2000"]
    assert "simulate --max-length 6 " in lines[-1]


def test_a_files_function_is_the_true_channel_in_workers_and_an_edit_starts_anew(tmp_path):
    source, output = tmp_path / "noise.py", tmp_path / "results.csv"
    keys = set()
    for crossover, workers in ((0.2, 2), (0.05, 1)):
        source.write_text(NOISE.format(crossover))
        options = SMALL | {"true_channel": f"{source}:flip"}
        (row,) = sweep(output=output, workers=workers, **options)
        assert counts(row) == counts(vars(simulate(**options)))
        keys.add(row["key"])
    assert len(keys) == 2
    assert len(plot(output, kind="lengths").axes[0].lines) == 2


def test_a_function_that_fails_skips_only_its_own_points(caplog):
    rows = sweep(true_channel=[lambda x, rng: x, lambda x, rng: x + 2], **SMALL)
    assert [row["errors"] for row in rows] == [0]
    assert "It must return a whole number from 0 to 1" in caplog.text


def test_the_table_holds_the_rows_with_names_made_safe(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    (tmp_path / "=1+1.csv").write_text("0.9,0.1\n0.1,0.9\n")
    rows = sweep(["=1+1.csv", "bac:0.1,0.2"], table="~/table.csv", **SMALL)
    with (tmp_path / "table.csv").open(newline="") as file:
        table = list(csv.DictReader(file))
    assert [line["channel"] for line in table] == ["'=1+1.csv", "bac:0.1,0.2"]
    for key in ("mean_length", "mean_length_high", "rate", "rate_low", "error_rate_high"):
        assert [float(line[key]) for line in table] == [row[key] for row in rows]
    assert plot("table.csv").axes
    with pytest.raises(InputError, match="is the grid or the output"):
        sweep(table="same.csv", output=tmp_path / "same.csv", **SMALL)


def test_rows_are_a_list_that_a_notebook_shows_as_a_table():
    rows = sweep(**SMALL | {"bits": [2, 3]})
    assert isinstance(rows, list)
    assert pickle.loads(pickle.dumps(rows)) == list(rows)
    rows[0]["channel"] = rows[0]["true_channel"] = "<script>"
    page = rows._repr_html_()
    assert page.count("<tr>") == 3
    assert f"{rows[1]['mean_length']:.2f} ± " in page
    assert "&lt;script&gt;" in page
    rows.append("something else")
    assert rows._repr_html_() is None


@pytest.mark.parametrize("lacking", ["children", "semaphores"])
def test_where_workers_cannot_start_one_process_does_it_all(lacking, monkeypatch, caplog):
    def refuse(*_, **__):
        raise OSError(38, "Function not implemented")

    if lacking == "children":
        monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    else:
        monkeypatch.setattr(importlib.import_module("loky.backend.synchronize"), "_SemLock", refuse)
    assert timeless(sweep(workers=2, **SMALL)) == timeless(sweep(workers=1, **SMALL))
    assert "so one process does it all" in caplog.text


@pytest.mark.parametrize("backend", ["no such backend", "svg"])
def test_mplbackend_never_stops_a_picture_and_stays_the_users(backend, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", backend)
    script = (
        "import os, ejslink.plots.figure, matplotlib\n"
        "print(os.environ['MPLBACKEND'], matplotlib.rcParams._get('backend') == 'svg')"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=120)
    assert printed.strip() == f"{backend} {backend == 'svg'}"


def test_the_example_grid_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert {row["count"] for row in sweep(grid=ROOT / "examples" / "grid.toml", count=5)} == {5}


def test_stored_results_under_limits_on_cost_resume_and_plot_against_the_closed_form(tmp_path):
    """Never record the fixture again: later releases must go on reading it."""
    output = Path(shutil.copy(FIXTURE.with_name("results-v3.csv"), tmp_path))
    stored, options = (
        output.read_bytes(),
        {"scheme": "pm", "bits": 32, "count": 200, "cost": [0, 1]},
    )
    rows = sweep(max_cost="0.1..0.4:0.1", output=output, **options)
    assert output.read_bytes() == stored
    fresh = sweep(max_cost=0.2, seed=7, output=tmp_path / "fresh.csv", **options)
    assert timeless(fresh) == timeless(rows[1:2])
    assert {row["format"] for row in file_rows(tmp_path / "fresh.csv")} == {"ejslink-sweep-3"}
    ones = 0.11 + 0.78 * np.array([0.1, 0.2, 0.3, 0.4])
    capacities = entropy([ones, 1 - ones], base=2) - entropy([0.11, 0.89], base=2)
    for source in (output, rows):
        axes = plot(source).axes[0]
        (drawn,) = [line for line in axes.lines if line.get_label() == "capacity"]
        assert axes.get_xlabel() == "Limit on the mean cost"
        np.testing.assert_allclose(drawn.get_ydata(), capacities, rtol=1e-6)


def test_the_axis_gives_the_real_es_n0_unless_a_limit_keeps_the_nominal_one():
    options = {"channel": "pam:4,{-3,0}", "scheme": "pm", "bits": 500, "count": 20, "seed": 1}
    free, limited = sweep(**options), sweep(max_cost=1, **options)
    excess = [free[0]["es_n0_db"] + 3, free[1]["es_n0_db"]]
    shown = re.findall(r"\+[\d.]+", plot(free).axes[0].get_xlabel().partition("real Es/N0")[2])
    assert set(shown) == {f"{db:+.1f}" for db in excess}
    assert "--max-cost 1" in plot(free[:1]).legends[0].get_title().get_text().replace("\n", " ")
    assert "real Es/N0" in free._repr_html_()
    assert plot(limited).axes[0].get_xlabel() == "Es/N0 (dB)"


def test_the_picture_of_errors_reaches_up_to_what_a_deadline_could_hide():
    (row,) = sweep(max_length=200, at_limit="guess", epsilon=1e-9, **SMALL)
    (high,) = [
        line for line in plot([row], kind="errors").axes[0].lines if line.get_gid() == "high"
    ]
    assert row["predicted_error"] < 1e-9
    assert high.get_ydata()[0] == pytest.approx(1 - 0.025 ** (1 / 300), rel=1e-3)


def test_a_point_whose_noise_is_not_the_model_warns():
    same, other = sweep(true_channel=["same", "bsc:0.2"], **SMALL)
    assert same["warnings"] == ""
    assert "--scheme adaptive" in other["warnings"]
