"""A live link: what a packet costs beyond its rounds, what idling costs, and what --pin gains."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial

import psutil

import ejslink
from benchmarks.figures import Figure, ratio
from ejslink.live.link import BlockingLink

PACKET = b"8 bytes!"
IDLE_SECONDS = 12  # longer than the default timeout
WARM_PACKETS, MANY_PACKETS, AT_ONCE = 10_000, 100_000, 200


def processes(link: BlockingLink) -> list[psutil.Process]:
    return [psutil.Process(pid) for pid in (os.getpid(), *link.pids.values())]


def seconds_beyond_rounds(link: BlockingLink) -> float:
    """From `send` to the reply, less the time that the packet's frames took round the ring."""
    with link.frames() as frames:
        reply = link.send(PACKET)
    times = [frame.time for frame in frames]
    # A frame's time is when it left, so the last one's hop is taken to be an average one.
    return reply.seconds - (times[-1] - times[0]) * len(times) / (len(times) - 1)


def live_round_us(link: BlockingLink) -> float:
    replies = [link.send(PACKET) for _ in range(20)]
    return 1e6 * sum(reply.seconds for reply in replies) / sum(reply.rounds for reply in replies)


def mean_run_round_us() -> float:
    result = ejslink.run(seed=1, count=100)
    return 1e6 * result.elapsed_s / (result.count * result.mean_length)


def run_round_us(**options: object) -> float:
    return ejslink.run(seed=1, count=100, **options).round_trip_us["p50"]


def idle_share(link: BlockingLink) -> float:
    def spent() -> float:
        return sum(sum(process.cpu_times()[:2]) for process in processes(link))

    before = spent()
    time.sleep(IDLE_SECONDS)
    return (spent() - before) / IDLE_SECONDS


def megabytes_after(link: BlockingLink, packets: int) -> float:
    for _ in range(packets // AT_ONCE):
        for reply in [link.submit(PACKET) for _ in range(AT_ONCE)]:
            reply.result()
    return sum(process.memory_info().rss for process in processes(link)) / 1e6


def plugin_import_ms() -> float:
    command = [sys.executable, "-X", "importtime", "-c", "import pytest, ejslink.pytest_plugin"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    # The last line is the plugin's, and its second column includes `import ejslink`.
    return int(lines[-1].split("|")[1]) / 1000


def measure() -> Iterator[Figure]:
    with ejslink.open_link(seed=1) as link:
        extra = statistics.median(seconds_beyond_rounds(link) for _ in range(100))
        yield Figure("a packet of 8 bytes, beyond its rounds", 1000 * extra, "ms", most=1)
        slower = ratio(partial(live_round_us, link), mean_run_round_us, turns=3)
        yield Figure("its whole time for each round, to the mean round of `run`", slower, "×")
        idle = 100 * idle_share(link)
        yield Figure("an idle link's share of one core, all four processes", idle, "%", most=5)
    with ejslink.open_link("bsc:0.001", "sed", bits=80, lanes=256, feedback="symbol") as link:
        warm = megabytes_after(link, WARM_PACKETS)
        growth = megabytes_after(link, MANY_PACKETS) - warm
        yield Figure(f"memory gained over {MANY_PACKETS:,} packets, all four", growth, "MB", most=5)
    imports = statistics.median(plugin_import_ms() for _ in range(5))
    yield Figure("importing the pytest plugin", imports, "ms", most=20)
    gain = ratio(run_round_us, partial(run_round_us, pin=True), turns=5)
    yield Figure("round trip without --pin, to that with it", gain, "×", least=1.6)
