"""The last release, run beside today's code, so that a loss of speed shows as a ratio."""

import atexit
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

from benchmarks.figures import Figure, ratio

RELEASE = "cbfaf1bd963db35835a0984fe6c1c2f8958625d7"
ROOT = Path(__file__).parents[2]
SETUP = """
import os, psutil, statistics, subprocess, sys, time, ejslink

def live_round(scheme):
    with ejslink.open_link(scheme=scheme, seed=1) as link:
        replies = [link.send(b"8 bytes!") for _ in range(100 if scheme == "maxejs" else 1000)]
    return statistics.median(reply.seconds / reply.rounds for reply in replies)

def idle_work():
    with ejslink.open_link(scheme="blocks", seed=1) as link:
        link.send(b"warm")
        # Linux counts each thread's time on a core, in nanoseconds.
        files = [f"/proc/{pid}/task/{thread.id}/schedstat"
                 for pid in (os.getpid(), *link.pids.values())
                 for thread in psutil.Process(pid).threads()]
        spent = lambda: sum(int(open(name).read().split()[0]) for name in files)
        before = spent()
        time.sleep(4)
        return spent() - before

def whole(line):
    began, command = time.perf_counter(), [sys.executable, "-P", "-m", "ejslink", *line.split()]
    subprocess.run(command, capture_output=True, check=True)
    return time.perf_counter() - began
"""
# Each is a time, so less is better.
TIMES = {
    "a round trip of run": "ejslink.run(count=300, seed=1).round_trip_us['p50']",
    "run with 64 lanes": "ejslink.run(count=20000, lanes=64, feedback='symbol', seed=1).elapsed_s",
    "run with blocks": "ejslink.run(scheme='blocks', bits=256, count=500, seed=1).elapsed_s",
    "a live link's round, maxejs": "live_round('maxejs')",
    "a live link's round, blocks": "live_round('blocks')",
    "an idle link's work": "idle_work()",
    "simulate, sed": "ejslink.simulate(scheme='sed', bits=100, count=20000, seed=1).elapsed_s",
    "simulate, blocks": "ejslink.simulate(scheme='blocks', bits=256, count=2000, seed=1).elapsed_s",
    "the command --help": "whole('--help')",
    "the command simulate": "whole('simulate --count 10')",
    "the command run": "whole('run --count 10')",
}
# The ratio of two equal times varies by about this much.
NOISE = 1.05


@cache
def _checkout() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="ejslink-release-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    subprocess.run(["git", "archive", "-o", folder / "source.tar", RELEASE], cwd=ROOT, check=True)
    shutil.unpack_archive(folder / "source.tar", folder)
    return folder


def released_python(code: str, variables: dict[str, str] | None = None) -> str:
    """What `code` prints when `import ejslink` gives the last release."""
    folder = str(_checkout())
    own = {"EJSLINK_CACHE_DIR": f"{folder}/cache", "PYTHONPATH": folder}
    return our_python(code, own | (variables or {}))


def our_python(code: str, variables: dict[str, str] | None = None) -> str:
    command, environment = [sys.executable, "-P", "-c", code], os.environ | (variables or {})
    options = {"stderr": subprocess.DEVNULL, "text": True, "timeout": 900}
    return subprocess.check_output(command, env=environment, **options)


def time_ratio(expression: str, turns: int = 5) -> float:
    """Today's value of `expression` over the release's. A first turn compiles both."""
    code = f"{SETUP}\nprint({expression})"
    times = [partial(lambda python: float(python(code)), p) for p in (our_python, released_python)]
    ratio(*times, turns=1)
    return ratio(*times, turns=turns)


def measure() -> Iterator[Figure]:
    for name, expression in TIMES.items():
        yield Figure(f"{name}, to the last release's", time_ratio(expression), "×", most=NOISE)
