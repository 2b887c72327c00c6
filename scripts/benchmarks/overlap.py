"""A live link whose rounds overlap, and what a packet of each size costs."""

import random
import statistics
import time
from collections.abc import Iterator

import ejslink
from benchmarks.figures import Figure

FAR, SECOND_AFTER = {"delay": "300ms", "feedback_delay": "300ms"}, 0.05
RATE, BULK_BYTES = 400_000, 250_000
PACKETS = 200


def time_behind_another(scheme: str) -> float:
    """Packet 1 meets the same noise on both links, so it takes the same rounds."""
    seconds = []
    for is_alone in (False, True):
        with ejslink.open_link(scheme=scheme, seed=1, **FAR) as link:
            first = link.submit(b"first")
            if is_alone:
                first.result()
            time.sleep(SECOND_AFTER)
            seconds.append(link.send(b"second").seconds)
    return seconds[0] / seconds[1]


def busy_share() -> float:
    path = {"symbol_rate": RATE, "delay": "100ms", "feedback_delay": "100ms"}
    with ejslink.open_link(scheme="adaptive:2000", seed=1, **path) as link:
        reply = link.send(random.Random(1).randbytes(BULK_BYTES))
    return reply.length / RATE / reply.seconds


def measure() -> Iterator[Figure]:
    for scheme in ("blocks", "adaptive"):
        label = f"{scheme}: a packet 50 ms after another, to one alone"
        yield Figure(label, time_behind_another(scheme), "×", most=1.1)
    yield Figure("the channel is busy, for 250 kB at 100 ms", 100 * busy_share(), "%", least=85)
    at_capacity = 8 * 2**16 / ejslink.info().capacity
    with ejslink.open_link(scheme="adaptive", seed=1) as link:
        for size, count, most in ((4, PACKETS, 400), (64, PACKETS, 1700), (2**16, 5, None)):
            uses = statistics.mean(link.send(bytes(size)).length for _ in range(count))
            yield Figure(f"adaptive, a packet of {size:,} bytes", uses, "uses", most=most)
        yield Figure("  to what capacity needs", uses / at_capacity, "×", most=1.1)
    with ejslink.open_link(scheme="adaptive:2000", true_channel="bsc:0.01", seed=1) as link:
        rounds = statistics.mean(link.send(bytes(64)).rounds for _ in range(PACKETS))
    yield Figure("adaptive:2000, 64 bytes through bsc:0.01", rounds, "rounds", most=2.5)
