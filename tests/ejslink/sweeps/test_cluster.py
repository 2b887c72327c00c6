"""A real Dask scheduler and real workers, all on loopback."""

import json
import pkgutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from ejscode.support.errors import InputError, LinkError
from ejslink import sweep
from tests.ejslink.sweeps.support import WAIT_SECONDS, batches_in, timeless
from tests.processes import wait_until

LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
GRID = {"scheme": "pm,sed", "bits": 8, "epsilon": 0.01, "max_errors": 150, "seed": 4}


class Cluster:
    def __init__(self, folder, stack):
        self._folder, self._stack = folder, stack
        record = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", record)
        wait_until(
            lambda: record.exists() and record.read_text().rstrip().endswith("}"),
            "the scheduler listens",
            WAIT_SECONDS,
        )
        self.address = json.loads(record.read_text())["address"]

    def add_workers(self, count):
        options = ["--no-nanny", "--nthreads", "1", "--local-directory", self._folder]
        workers = [self._start("worker", self.address, *options) for _ in range(count)]
        with self.client() as client:
            client.wait_for_workers(count, timeout=120)
        return workers

    def client(self):
        from distributed import Client

        return Client(self.address, timeout=60, set_as_default=False)

    def _start(self, *arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process = self._stack.enter_context(subprocess.Popen(command, cwd=self._folder, **quiet))
        self._stack.callback(process.kill)
        return process


@pytest.fixture
def cluster(tmp_path):
    pytest.importorskip("distributed")
    with ExitStack() as stack:
        yield Cluster(tmp_path, stack)


def test_a_worker_killed_mid_sweep_changes_no_count(cluster, tmp_path):
    expected = timeless(sweep(**GRID, workers=1))
    workers, path = cluster.add_workers(2), tmp_path / "results.csv"
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(sweep, **GRID, scheduler=cluster.address, output=path)
        wait_until(
            lambda: batches_in(path) >= 4 or running.done(), "batches are saved", WAIT_SECONDS
        )
        workers[0].kill()
        saved_at_the_kill = batches_in(path)
        assert timeless(running.result(timeout=120)) == expected
    assert saved_at_the_kill < batches_in(path)

    def pretend_to_be_older():
        pkgutil.resolve_name("ejscode.version").__version__ = "0.0.1"

    with cluster.client() as client:
        client.run(pretend_to_be_older)
    with pytest.raises(LinkError, match=r"the worker tcp://.* has ejslink 0\.0\.1"):
        sweep(**GRID, scheduler=cluster.address)


def test_no_wait_on_a_cluster_is_endless(cluster, tmp_path):
    with pytest.raises(LinkError, match="has had no workers for 1 s"):
        sweep(**GRID, scheduler=cluster.address, timeout=1)
    cluster.add_workers(1)
    path = tmp_path / "results.csv"
    with ThreadPoolExecutor(1) as thread:
        options = {"scheduler": cluster.address, "timeout": 2, "output": path}
        running = thread.submit(sweep, scheme="sed", count=10**7, **options)
        wait_until(
            lambda: batches_in(path) >= 2 or running.done(), "batches are saved", WAIT_SECONDS
        )
        cluster.scheduler.kill()
        with pytest.raises(LinkError, match=r"the cluster at .* failed"):
            running.result(timeout=120)
    assert batches_in(path) >= 2
    with pytest.raises(LinkError, match="no Dask scheduler answered"):
        sweep(**GRID, scheduler=cluster.address, timeout=0.3)


def test_a_missing_extra_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"python\S* -m pip install 'ejslink\[cluster\]'"):
        sweep(scheduler="tcp://127.0.0.1:1")
