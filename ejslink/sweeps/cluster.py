"""Running batches on a Dask cluster."""

import logging
import math
import pkgutil
import shlex
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from ejscode.support.errors import EjslinkError, InputError, LinkError
from ejscode.support.textfile import printable
from ejscode.version import __version__
from ejslink.sweeps.batches import Counts
from ejslink.sweeps.pools import TASKS_A_WORKER, Pending, Pool
from ejslink.sweeps.worker import Task, pack

REQUIREMENT = "ejslink[cluster]"
CENSUS_SECONDS = 1.0
CLOSING_SECONDS = 2.0
VERSION_NAME = "ejscode.version:__version__"


class _Cluster(Pool):
    def __init__(self, client: Any, address: str, timeout: float) -> None:
        self._client, self._address, self._timeout = client, address, timeout
        self._executor = client.get_executor(pure=False)
        self._remote = _remote_function(__version__)
        self._threads: dict[str, int] = {}
        self._counted_at, self._staffed_at = -math.inf, time.monotonic()

    def capacity(self) -> int:
        if not self._threads or time.monotonic() - self._counted_at >= CENSUS_SECONDS:
            self._take_census()
        return TASKS_A_WORKER * sum(self._threads.values())

    def submit(self, task: Task) -> Pending:
        with self._talking():
            pending: Pending = self._executor.submit(self._remote, pack(task))
        return pending

    def outcome(self, pending: Pending) -> Counts | str:
        with self._talking():
            outcome = pending.result(timeout=0)
        if isinstance(outcome, tuple):
            raise _mismatch(f"a worker that joined {self._address}", outcome[0])
        return outcome

    def _take_census(self) -> None:
        """Count the workers and check their versions. With none, Dask would wait for ever."""
        with self._talking():
            threads = self._client.nthreads(callback_timeout=self._timeout)
            if joined := [name for name in threads if name not in self._threads]:
                self._check_versions(joined)
        self._threads, self._counted_at = threads, time.monotonic()
        if threads:
            self._staffed_at = self._counted_at
        elif self._counted_at - self._staffed_at > self._timeout:
            raise LinkError(
                f"the scheduler at {self._address} has had no workers for {self._timeout:g} s. "
                "Start some with `dask worker`, or raise --timeout, and run again."
            )

    def _check_versions(self, workers: list[str]) -> None:
        versions = self._client.run(
            pkgutil.resolve_name,
            VERSION_NAME,
            workers=workers,
            on_error="return",
            callback_timeout=self._timeout,
        )
        for worker, found in versions.items():
            # Any other failure is a worker that has just gone, and every batch checks again.
            if isinstance(found, ImportError | str) and found != __version__:
                raise _mismatch(f"the worker {worker}", found if isinstance(found, str) else None)

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except EjslinkError:
            raise
        except (Exception, CancelledError) as error:
            reason = printable(str(error) or type(error).__name__)
            raise LinkError(
                f"the cluster at {self._address} failed: {reason}\n"
                "Check the scheduler and its workers, and run again."
            ) from None


def _remote_function(version: str) -> Callable[[bytes], object]:
    """A nested function is pickled by value, so the scheduler itself needs no ejslink."""

    def batch(packed: bytes) -> object:
        try:
            found = pkgutil.resolve_name(VERSION_NAME)
        except ImportError:
            found = None
        if found != version:
            return (found,)
        return pkgutil.resolve_name("ejslink.sweeps.worker:run_packed")(packed)

    return batch


def _mismatch(worker: str, version: str | None) -> LinkError:
    has = "no ejslink" if version is None else f"ejslink {printable(version, 40)}"
    return LinkError(f"{worker} has {has}, and this is {__version__}. Install the same on both.")


def require_dask() -> Any:
    """Dask's client class, or else an error that says how to get it."""
    try:
        from distributed import Client
    except ImportError:
        command = shlex.join([sys.executable, "-m", "pip", "install", REQUIREMENT])
        raise InputError(
            f"--scheduler needs Dask, which is the `cluster` extra. Install it with:\n{command}"
        ) from None
    return Client


@contextmanager
def cluster_pool(address: str, timeout: float) -> Iterator[Pool]:
    """The workers of the scheduler at `address`, which may be away for `timeout` seconds."""
    client_class, shown = require_dask(), printable(address)
    with _quiet("distributed", "tornado", "asyncio"):
        try:
            client = client_class(address, timeout=timeout, set_as_default=False)
        except (ValueError, TypeError):
            raise InputError(
                f"--scheduler '{shown}' is not an address. Write it as tcp://HOST:8786."
            ) from None
        except Exception:
            raise LinkError(
                f"no Dask scheduler answered at {shown} within {timeout:g} s. "
                "Check the address, or start one with `dask scheduler`."
            ) from None
        try:
            yield _Cluster(client, shown, timeout)
        finally:
            with suppress(Exception):
                client.close(timeout=CLOSING_SECONDS)


@contextmanager
def _quiet(*names: str) -> Iterator[None]:
    """Dask logs a traceback for each lost connection, and we report that in a line."""
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
