"""Processes that compile kernels into the cache. numba cannot compile in two threads at once."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress

from ejscode.kernels.cache import cache_folder

LONGEST_SECONDS = 900
# Unlike multiprocessing, this never runs the user's main script a second time.
PROGRAM = """
import gc, pickle, sys
gc.set_threshold(100_000)
sys.path[:], call = pickle.load(sys.stdin.buffer)
function, arguments = pickle.loads(call)
function(*arguments)
"""


class Child:
    """Calls a function in a new process. If that fails, the caller finds the kernel missing."""

    def __init__(self, function: Callable[..., object], *arguments: object) -> None:
        cache_folder()  # If it has to be a temporary one, the child must share it.
        environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ, "NUMBA_DISABLE_JIT": "0"}
        request = pickle.dumps((sys.path, pickle.dumps((function, arguments))))
        self._process: subprocess.Popen[bytes] | None = None
        with suppress(OSError):
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", PROGRAM],
                env=environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            assert self._process.stdin is not None
            with self._process.stdin as pipe:
                pipe.write(request)

    def wait(self) -> None:
        if self._process is not None:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(LONGEST_SECONDS)

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()
