"""The last release, run beside today's code, so that a loss of speed shows as a ratio."""

import atexit
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from benchmarks.figures import Figure, ratio

RELEASE = "cbfaf1bd963db35835a0984fe6c1c2f8958625d7"
ROOT = Path(__file__).parents[2]
# Prints the value of each line that it is given.
WORKER = """
import contextlib, functools, os, psutil, subprocess, sys, time, ejslink

held = contextlib.ExitStack()

@functools.cache
def link_of(scheme):
    return held.enter_context(ejslink.open_link(scheme=scheme, seed=1, pin=True))

def live_round(scheme, packets):
    replies = [link_of(scheme).send(b"8 bytes!") for _ in range(packets)]
    return sum(reply.seconds for reply in replies) / sum(reply.rounds for reply in replies)

def idle_work():
    # Linux counts each thread's time on a core, in nanoseconds.
    files = [f"/proc/{pid}/task/{thread.id}/schedstat"
             for pid in (os.getpid(), *link_of("blocks").pids.values())
             for thread in psutil.Process(pid).threads()]
    spent = lambda: sum(int(open(name).read().split()[0]) for name in files)
    before = spent()
    time.sleep(1)
    return spent() - before

def run(**options):
    return ejslink.run(seed=1, pin=True, **options)

def simulated(scheme, bits, count):
    return ejslink.simulate(scheme=scheme, bits=bits, count=count, seed=1).elapsed_s

def whole(line):
    began, command = time.perf_counter(), [sys.executable, "-P", "-m", "ejslink", *line.split()]
    subprocess.run(command, capture_output=True, check=True)
    return time.perf_counter() - began

with held:
    for line in sys.stdin:
        print(eval(line), flush=True)
"""
# Each is a time, with its number of turns. The machine's speed drifts, so turns are short and many.
TIMES = {
    "a round trip of run": ("run(count=60).round_trip_us['p50']", 21),
    "run with 64 lanes": ("run(count=2000, lanes=64, feedback='symbol').elapsed_s", 21),
    "run with blocks": ("run(scheme='blocks', bits=256, count=100).elapsed_s", 21),
    "a live link's round, maxejs": ("live_round('maxejs', 2)", 101),
    "a live link's round, blocks": ("live_round('blocks', 20)", 101),
    "an idle link's work": ("idle_work()", 11),
    "simulate, sed": ("simulated('sed', 100, 500)", 51),
    "simulate, blocks": ("simulated('blocks', 256, 100)", 51),
    "the command --help": ("whole('--help')", 21),
    "the command simulate": ("whole('simulate --count 10')", 21),
    "the command run": ("whole('run --count 10')", 21),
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


def _release_variables() -> dict[str, str]:
    return {"EJSLINK_CACHE_DIR": f"{_checkout()}/cache", "PYTHONPATH": str(_checkout())}


def released_python(code: str, variables: dict[str, str]) -> str:
    """What `code` prints when `import ejslink` gives the last release."""
    return our_python(code, _release_variables() | variables)


def our_python(code: str, variables: dict[str, str]) -> str:
    command, environment = [sys.executable, "-P", "-c", code], os.environ | variables
    options = {"stderr": subprocess.DEVNULL, "text": True, "timeout": 900}
    return subprocess.check_output(command, env=environment, **options)


@contextmanager
def _timer(expression: str, variables: dict[str, str]) -> Iterator[Callable[[], float]]:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    command, environment = [sys.executable, "-P", "-c", WORKER], os.environ | variables
    with subprocess.Popen(command, env=environment, text=True, **pipes) as worker:

        def take() -> float:
            print(expression, file=worker.stdin, flush=True)
            return float(worker.stdout.readline())

        take()  # This compiles.
        yield take


def measure() -> Iterator[Figure]:
    for name, (expression, turns) in TIMES.items():
        with (
            _timer(expression, {"PYTHONPATH": str(ROOT)}) as ours,
            _timer(expression, _release_variables()) as released,
        ):
            found = ratio(ours, released, turns=turns)
        yield Figure(f"{name}, to the last release's", found, "×", most=NOISE)
