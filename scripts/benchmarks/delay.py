"""What blocks gain on a link with delay, and what a step by hand costs."""

import random
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import ejslink
from benchmarks.figures import Figure

DELAY, FILE_BYTES = "20ms", 30_000


def message_seconds(scheme: str, count: int) -> float:
    return ejslink.run(scheme=scheme, bits=256, count=count, delay=DELAY, seed=1).elapsed_s / count


def send_seconds(scheme: str) -> tuple[float, float]:
    """The whole call, with the start of its three processes, and the transfer alone."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "file").write_bytes(random.Random(1).randbytes(FILE_BYTES))
        began = time.perf_counter()
        paths = Path(folder, "file"), Path(folder, "copy")
        result = ejslink.send(*paths, scheme=scheme, delay=DELAY, seed=1)
        return time.perf_counter() - began, result.elapsed_s


def step_seconds() -> float:
    """One channel use at both ends, over a channel that happens to make no error."""
    seconds = steps = 0
    for message in range(300):
        encoder = ejslink.Encoder(scheme="sed", bits=100, message=message)
        decoder = ejslink.Decoder(scheme="sed", bits=100)
        began = time.perf_counter()
        while not decoder.done:
            symbols = encoder.inputs()
            decoder.observe(symbols)
            encoder.observe(symbols)
        seconds, steps = seconds + time.perf_counter() - began, steps + decoder.length
    return seconds / steps


def measure() -> Iterator[Figure]:
    yield Figure("a step of sed by hand, both ends", 1e6 * step_seconds(), "µs", most=20)
    ours, theirs = message_seconds("blocks", 30), message_seconds("maxejs", 2)
    yield Figure(f"a message of 256 bits with --delay {DELAY}, blocks", ours, "s")
    yield Figure("the same, maxejs against blocks", theirs / ours, "×", least=30)
    # The time of maxejs is nearly all delay, so it varies little.
    theirs, their_transfer = send_seconds("maxejs")
    turns = [send_seconds("blocks") for _ in range(5)]
    ours, our_transfer = map(statistics.median, zip(*turns, strict=True))
    yield Figure(f"send of {FILE_BYTES // 1000} kB with --delay {DELAY}, blocks", ours, "s")
    yield Figure("the same, maxejs against blocks", theirs / ours, "×", least=15)
    yield Figure("the same, without start-up", their_transfer / our_transfer, "×", least=15)
