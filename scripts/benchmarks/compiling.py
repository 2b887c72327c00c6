"""The first commands on a new machine, with nothing compiled, beside the first release's."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from benchmarks.figures import Figure
from benchmarks.release import released_python

TURNS = 3
COMMAND = "import runpy, sys; sys.argv[1:] = {!r}; runpy.run_module('ejslink', run_name='__main__')"

Python = Callable[[str, dict[str, str]], str]


class Cost(NamedTuple):
    seconds: float
    work: float  # seconds of CPU, over all processes


def our_python(code: str, variables: dict[str, str]) -> str:
    command, environment = [sys.executable, "-P", "-c", code], {**os.environ, **variables}
    return subprocess.check_output(command, env=environment, stderr=subprocess.DEVNULL, text=True)


def costs(python: Python, line: str, repeats: int = 1) -> list[Cost]:
    """What a command costs, each time that it is run, starting from an empty cache."""
    found = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(repeats):
            began, worked = time.perf_counter(), _work_of_children()
            python(COMMAND.format(line.split()), {"EJSLINK_CACHE_DIR": cache})
            found.append(Cost(time.perf_counter() - began, _work_of_children() - worked))
    return found


def _work_of_children() -> float:
    times = os.times()
    return times.children_user + times.children_system


def measure() -> Iterator[Figure]:
    for python in (our_python, released_python):
        costs(python, "info")  # Fetching the release and making bytecode are not what is measured.
    for name, most in (("simulate", 0.5), ("run", None)):
        line = f"{name} --count 10"
        pairs = [(*costs(our_python, line), *costs(released_python, line)) for _ in range(TURNS)]
        seconds = statistics.median(ours.seconds for ours, _ in pairs)
        quicker = statistics.median(ours.seconds / theirs.seconds for ours, theirs in pairs)
        lighter = statistics.median(ours.work / theirs.work for ours, theirs in pairs)
        yield Figure(f"the first {name}", seconds, "s")
        yield Figure(f"the first {name}, against the first release", quicker, "×", most=most)
        yield Figure(f"the first {name}'s CPU time, against the first release", lighter, "×")
    empty, full = costs(our_python, "compile", repeats=2)
    yield Figure("compile, with an empty cache", empty.seconds, "s")
    yield Figure("compile, with a full cache", full.seconds, "s")
