"""The link beside a bare ring, and what lanes gain."""

import random
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import ejslink
from benchmarks import bare_ring
from benchmarks.figures import Figure, interleaved

ROUND_TRIPS = {
    "default settings": ({"count": 200}, 1.25),
    "pinned": ({"count": 200, "pin": True}, 1.25),
    "1024 bits, symbol feedback": ({"bits": 1024, "count": 4, "feedback": "symbol"}, 1.5),
    "1024 bits, posterior feedback": ({"bits": 1024, "count": 4}, 3),
}
FILE_BYTES = 500_000


def ratio_to_bare_ring(**options: Any) -> float:
    return ejslink.latency(seed=1, **options).ratio_to_bare_ring


def round_trip_us(**options: Any) -> float:
    return ejslink.run(seed=1, **options).round_trip_us["p50"]


def messages_per_s(**options: Any) -> float:
    result = ejslink.run(seed=1, feedback="symbol", **options)
    return result.count / result.elapsed_s


def file_speed(scheme: str = "maxejs") -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "file").write_bytes(random.Random(1).randbytes(FILE_BYTES))
        result = ejslink.send(Path(folder, "file"), Path(folder, "copy"), scheme=scheme, seed=1)
    return FILE_BYTES / result.elapsed_s / 1000


def measure() -> Iterator[Figure]:
    ratios = {
        name: partial(ratio_to_bare_ring, **options) for name, (options, _) in ROUND_TRIPS.items()
    }
    for name, value in interleaved(ratios, turns=5).items():
        yield Figure(f"round trip to bare ring, {name}", value, "×", most=ROUND_TRIPS[name][1])

    rings = {"ours": partial(round_trip_us, count=150), "bare": bare_ring.round_trip_us}
    rings["delayed"] = partial(round_trip_us, count=10, delay="5ms")
    trip = interleaved(rings, turns=5)
    yield Figure("round trip of `run`, default settings", trip["ours"], "µs")
    yield Figure("round trip of a separate PUSH/PULL ring", trip["bare"], "µs")
    yield Figure("the first to the second", trip["ours"] / trip["bare"], "×")
    delayed = trip["delayed"]
    yield Figure("round trip with --delay 5ms", delayed / 1000, "ms")
    yield Figure("what that delay adds", (delayed - trip["ours"]) / 1000, "ms", most=5.5)

    for delay, counts, target in (("0", (200, 10_000), 20), ("10ms", (12, 1500), 50)):
        runs = {
            lanes: partial(messages_per_s, lanes=lanes, count=count, delay=delay)
            for lanes, count in zip((1, 64), counts, strict=True)
        }
        speed = interleaved(runs, turns=3 if delay == "0" else 1)
        yield Figure(f"messages a second, 1 lane, delay {delay}", speed[1], "/s")
        yield Figure(f"64 lanes against 1, delay {delay}", speed[64] / speed[1], "×", least=target)
    yield Figure(f"send, {FILE_BYTES // 1000} kB", file_speed(), "kB/s")
