"""The first commands on a new machine, with nothing compiled."""

import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial

from benchmarks.figures import Figure, interleaved
from benchmarks.release import our_python, released_python
from benchmarks.resources import COMMAND

AS_MAIN = "import runpy, sys; sys.argv[1:] = {!r}; runpy.run_module('ejslink', run_name='__main__')"


def first_seconds(python: Callable[[str, dict[str, str]], str], line: str) -> float:
    with tempfile.TemporaryDirectory() as cache:
        began = time.perf_counter()
        python(AS_MAIN.format(line.split()), {"EJSLINK_CACHE_DIR": cache})
        return time.perf_counter() - began


def first_proxy_seconds() -> float:
    """Until it says that it is ready."""
    command = [*COMMAND, "proxy", "--tcp", "0:127.0.0.1:9", "--json"]
    with tempfile.TemporaryDirectory() as cache:
        began, variables = time.perf_counter(), os.environ | {"EJSLINK_CACHE_DIR": cache}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, env=variables, **pipes) as process:
            assert process.stdout.readline()
            seconds = time.perf_counter() - began
            process.terminate()
    return seconds


def measure() -> Iterator[Figure]:
    pythons = {"ours": our_python, "released": released_python}
    for python in pythons.values():
        first_seconds(python, "info")  # Making bytecode is not what is measured.
    measures = {
        (name, whose): partial(first_seconds, python, f"{name} --count 10")
        for name in ("simulate", "run")
        for whose, python in pythons.items()
    }
    seconds = interleaved(measures | {("proxy", "ours"): first_proxy_seconds}, turns=3)
    for name in ("simulate", "run"):
        yield Figure(f"the first {name}", ours := seconds[name, "ours"], "s")
        yield Figure("  to the last release's", ours / seconds[name, "released"], "×", most=1.05)
    yield Figure("the first proxy, until it is ready", proxy := seconds["proxy", "ours"], "s")
    yield Figure("  to the first run", proxy / seconds["run", "ours"], "×", most=1.5)
    yield Figure("the first compile", first_seconds(our_python, "compile"), "s")
