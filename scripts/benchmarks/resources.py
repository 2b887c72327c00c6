"""Whole commands: their time from start to exit, and the peak memory of their largest process."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.figures import Figure, interleaved, ratio

COMMAND = [sys.executable, "-P", "-m", "ejslink"]
# A child starts with its parent's peak, so a small process stands between this one and it.
PEAK = (
    "import resource, subprocess, sys; "
    "subprocess.run(sys.argv[1:], check=True, capture_output=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)
PEAK_UNIT = 1 if sys.platform == "darwin" else 1024


def seconds(line: str) -> float:
    began = time.perf_counter()
    command = [*COMMAND, *line.split()]
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began


def megabytes(line: str) -> float:
    peak = subprocess.check_output([sys.executable, "-c", PEAK, *COMMAND, *line.split()])
    return int(peak) * PEAK_UNIT / 1e6


def measure_memory() -> Iterator[Figure]:
    for line in ("simulate --count 1", "run --count 1"):
        seconds(line)  # Compiling is not what is measured.
    for line, most in (
        ("simulate --bits 8192 --count 100", 400),
        ("simulate --bits 8192 --count 1000", 400),
        ("simulate --count 1e5", 400),
        ("simulate --count 1e6", 400),
        ("run --bits 1024 --count 3", 300),
        ("run --bits 8192 --count 1", 400),
        ("latency --lanes 64 --count 5000", 300),
        ("latency --lanes 64 --count 50000", 300),
    ):
        yield Figure(line, megabytes(line), "MB", most=most)
    with tempfile.TemporaryDirectory() as folder:
        for size in (200_000, 2_000_000):
            Path(folder, "file").write_bytes(bytes(size))
            peak = megabytes(f"send {folder}/file --output {folder}/copy")
            yield Figure(f"send, {size // 1000} kB", peak, "MB", most=300)


def measure_start() -> Iterator[Figure]:
    targets = {"--help": 0.4, "run --count 10": 3, "simulate --count 10": 3}
    for line, value in interleaved({line: partial(seconds, line) for line in targets}, 5).items():
        yield Figure(line, value, "s", most=targets[line])


def measure_sweep() -> Iterator[Figure]:
    line = "sweep --scheme sed --bits 100 --seed 1 --count"
    seconds(f"{line} 10")
    one, two = (partial(seconds, f"{line} 200000 --workers {workers}") for workers in (1, 2))
    yield Figure("two workers against one", ratio(one, two, turns=5), "×", least=1.7)
    for count in ("1e6", "1e7"):
        line = f"sweep --scheme sed --bits 8 --count {count}"
        yield Figure(line, megabytes(line), "MB", most=400)
