"""Real commands and real worker processes."""

import json
import os
import shlex
import signal
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest

from ejscode.settings.record import flag
from ejslink import simulate, sweep
from tests.commands import EJSLINK, ejslink, ejslink_json, strict_json
from tests.ejslink.sweeps.support import WAIT_SECONDS, batches_in, file_rows, timeless
from tests.processes import wait_until

ENDLESS = ["sweep", "--scheme", "pm,sed", "--bits", "8", "--count", "1e7", "--workers", "2"]
SCRIPT = """
import json, os, pathlib
import numpy as np
import ejslink

def mine(rho, channel):
    pathlib.Path(f"{os.getpid()}.pid").touch()
    return np.argsort(np.argsort(-rho, kind="stable")) % 2

rows = [
    ejslink.sweep("bsc:0.05", [mine, "sed"], bits=2, count=130, seed=1, workers=workers)
    for workers in (2, 1)
]
print(json.dumps({"rows": rows, "pid": os.getpid()}))
"""


def test_the_command_reports_the_keys_of_simulate_for_any_number_of_workers():
    grid = ["--scheme", "pm", "--scheme", "optimal,sed", "--bits", "4..5", "--epsilon", "0.02"]
    report = ejslink_json("sweep", *grid, "--max-errors", 30, "--seed", 2, "--workers", 2)
    rows = sweep(scheme="pm,sed", bits=[4, 5], epsilon=0.02, max_errors=30, seed=2, workers=1)
    for point, row in zip(report["points"], timeless(rows), strict=True):
        shared = row.keys() & point.keys() - {"warnings", "notes", "lengths"}
        assert {key: point[key] for key in shared} == {key: row[key] for key in shared}
        assert point.keys() >= simulate(count=1, per_message=False).to_dict().keys()
    assert [skip["scheme"] for skip in report["skipped"]] == ["optimal", "optimal"]


def test_the_summary_gives_a_command_that_reruns_a_failed_message(tmp_path):
    (prior := tmp_path / "prior.txt").write_text("\n".join(map(str, [5, 0, *range(9)])))
    code = {"true_channel": "bsc:0.2", "prior": prior, "max_length": 12, "at_limit": "guess"}
    grid = [word for name, value in code.items() for word in (flag(name), value)]
    summary = ejslink("sweep", *grid, "--scheme", "sed", "--count", 500, "--seed", 9).stdout
    _, *arguments = shlex.split(summary.partition("First error")[2])
    rerun = ejslink_json(*arguments, "--per-message", cwd=tmp_path)
    whole = simulate(scheme="sed", count=500, seed=9, **code)
    assert (rerun["at_limit"], rerun["prior_entropy"]) == ("guess", whole.prior_entropy)
    assert rerun["errors"] == 1
    assert rerun["records"] == [whole.records[whole.failed_messages[0]]]
    assert (tmp_path / "failed.jsonl").stat().st_size > 0


@pytest.mark.parametrize("like_a_notebook", [False, True])
def test_workers_need_no_main_guard_and_no_file(like_a_notebook, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "channel.py").write_text("raise SystemExit('the wrong channel.py')")
    command = [sys.executable, "-" if like_a_notebook else "script.py"]
    options = {"cwd": tmp_path, "capture_output": True, "text": True, "timeout": 240}
    finished = subprocess.run(command, input=SCRIPT, check=False, **options)
    assert finished.returncode == 0, finished.stderr
    report = json.loads(finished.stdout)
    two, one = map(timeless, report["rows"])
    assert two == one
    assert len(two) == 2
    assert {int(path.stem) for path in tmp_path.glob("*.pid")} > {report["pid"]}


@contextmanager
def under_way(path, **options):
    """A sweep with a few batches saved. None of its processes may outlive it."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [*EJSLINK, *ENDLESS, "--json", "--output", path]
    with subprocess.Popen(command, start_new_session=True, **pipes, **options) as process:
        try:
            wait_until(lambda: batches_in(path) >= 12, "batches are saved", WAIT_SECONDS)
            children = psutil.Process(process.pid).children(recursive=True)
            yield process, children
            wait_until(lambda: not any(map(is_alive, children)), "the workers end", 30)
        finally:
            process.kill()


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def assert_resumes_exactly(path):
    rows = file_rows(path)
    options = {"scheme": "pm,sed", "bits": 8, "workers": 1}
    options["count"] = 1000 + max(int(row["first"]) + int(row["count"]) for row in rows)
    resumed = sweep(**options, output=path)
    assert timeless(resumed) == timeless(sweep(**options, seed=int(rows[0]["seed"])))
    assert sum(int(row["count"]) for row in file_rows(path)) == 2 * options["count"]


def without_psutil_and_pgrep(folder):
    (folder / "psutil.py").write_text("raise ImportError")
    paths = os.pathsep.join([str(folder), *sys.path])
    return {**os.environ, "PATH": str(folder), "PYTHONPATH": paths}


@pytest.mark.parametrize(("number", "bare"), [(signal.SIGINT, True), (signal.SIGTERM, False)])
def test_an_interrupted_sweep_keeps_its_batches(number, bare, tmp_path):
    environment = without_psutil_and_pgrep(tmp_path) if bare else None
    with under_way(path := tmp_path / "results.csv", env=environment) as (process, _):
        os.killpg(process.pid, number)
        output, errors = process.communicate(timeout=60)
    assert process.returncode == 130, errors
    assert "Run again" in errors
    assert "Traceback" not in errors
    report = strict_json(output)
    assert report["interrupted"]
    saved = sum(int(row["count"]) for row in file_rows(path))
    assert 0 < sum(point["count"] for point in report["points"]) <= saved
    assert_resumes_exactly(path)


def test_a_killed_sweep_leaves_no_workers_and_no_lock(tmp_path):
    with under_way(path := tmp_path / "results.csv") as (process, _):
        process.kill()
    assert_resumes_exactly(path)


def test_a_killed_worker_is_one_line(tmp_path):
    with under_way(path := tmp_path / "results.csv") as (process, children):
        max(children, key=lambda child: child.cpu_times().user).kill()
        _, errors = process.communicate(timeout=60)
    assert process.returncode == 1
    assert errors.splitlines()[-1].startswith("error: a worker process died")
    assert "Traceback" not in errors
    assert_resumes_exactly(path)
