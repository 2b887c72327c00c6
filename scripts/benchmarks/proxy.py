"""`ejslink proxy` with its defaults: throughput, a ping beside a download, fading, and memory."""

import json
import random
import socket
import socketserver
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil

import ejslink
from benchmarks.figures import Figure
from benchmarks.noise import recording, write_fading

HOST, SECONDS = "127.0.0.1", 600
ECHO_BYTES, DOWNLOAD_BYTES, BLOCKS_BYTES = 1_000_000, 200_000, 30_000
LIMITED_LINKS = {"400k": "20ms", "1M": "0"}
MANY_BYTES, MANY_CONNECTIONS = 100_000_000, 10_000


class Handler(socketserver.StreamRequestHandler):
    """A first line of 0 asks for an echo, and any other number for a download of that size."""

    disable_nagle_algorithm = True

    def handle(self) -> None:
        if size := int(self.rfile.readline()):
            self.wfile.write(random.Random(1).randbytes(size))
        else:
            while data := self.rfile.read1(2**16):
                self.wfile.write(data)


class Proxy:
    def __init__(self, process: "subprocess.Popen[str]") -> None:
        assert process.stdout is not None
        self._process = process
        self.ready = json.loads(process.stdout.readline())
        self._address = HOST, int(self.ready["tcp"][0]["listen"].rpartition(":")[2])

    def exchange(self, data: bytes = b"", download: int = 0) -> float:
        """The seconds for an echo of `data`, or for a download."""
        began = time.perf_counter()
        with socket.create_connection(self._address, SECONDS) as client:

            def write() -> None:
                client.sendall(b"%d\n%b" % (download, data))
                client.shutdown(socket.SHUT_WR)

            threading.Thread(target=write, daemon=True).start()
            back = b"".join(iter(lambda: client.recv(2**16), b""))
        seconds = time.perf_counter() - began
        assert back == (random.Random(1).randbytes(download) if download else data)
        return seconds

    def processes(self) -> list[psutil.Process]:
        own = psutil.Process(self._process.pid)
        return [own, *own.children()]

    def cpu_seconds(self) -> float:
        return sum(sum(process.cpu_times()[:2]) for process in self.processes())

    def megabytes(self) -> list[float]:
        return [process.memory_info().rss / 1e6 for process in self.processes()]

    def end(self) -> dict[str, Any]:
        self._process.terminate()
        return json.loads(self._process.communicate(timeout=SECONDS)[0])


@contextmanager
def proxy(*flags: str) -> Iterator[Proxy]:
    with socketserver.ThreadingTCPServer((HOST, 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        route = f"0:{HOST}:{server.server_address[1]}"
        command = [sys.executable, "-m", "ejslink", "proxy", "--tcp", route, "--seed", "1"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen([*command, "--json", *flags], text=True, **pipes) as process:
            try:
                yield Proxy(process)
            finally:
                process.terminate()
                server.shutdown()


def blocks_bytes_a_second() -> float:
    with ejslink.open_link("bsc:0.11", "blocks", seed=1) as link:
        link.send(b"warm")
        return BLOCKS_BYTES / link.send(bytes(BLOCKS_BYTES)).seconds


def measure_echo() -> Iterator[Figure]:
    data = random.Random(2).randbytes(ECHO_BYTES)
    with proxy() as running:
        ping = statistics.median(running.exchange(b"ping") for _ in range(50))
        before = running.cpu_seconds()
        speed = 2 * ECHO_BYTES / statistics.median(running.exchange(data) for _ in range(3))
        work = (running.cpu_seconds() - before) / (6 * ECHO_BYTES)
    yield Figure("an echo, both directions counted", speed / 1000, "kB/s", least=250)
    yield Figure("  to a live link with `blocks`", speed / blocks_bytes_a_second(), "×", least=8)
    yield Figure("  processor time for each byte, all four processes", 1e6 * work, "µs")
    yield Figure("connect, echo 4 bytes and close, on an idle link", 1000 * ping, "ms")


def measure_limited(rate: str, delay: str) -> Iterator[Figure]:
    with proxy("--symbol-rate", rate, "--delay", delay) as running, ThreadPoolExecutor(1) as thread:
        download = thread.submit(running.exchange, download=DOWNLOAD_BYTES)
        pings = []
        while not download.done():
            time.sleep(0.5)
            pings.append(running.exchange(b"ping"))
        allowed = running.end()["settings"]["symbol_rate"] * ejslink.info("bsc:0.11").capacity
    share = 100 * 8 * DOWNLOAD_BYTES / download.result() / allowed
    name = f"200 kB at {rate} symbols a second and a delay of {delay}, of capacity"
    yield Figure(name, share, "%", least=75)
    waited = 100 * max(pings) / download.result()
    yield Figure("  the slowest ping beside it, of its time", waited, "%", most=20)


def measure_fading() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        path = recording("slow_fading") or write_fading(Path(folder, "simulated_fading.txt"))
        with proxy("--true-channel", f"recording:{path}") as running:
            running.exchange(download=DOWNLOAD_BYTES)
            cost = running.end()["uses"] / (8 * DOWNLOAD_BYTES)
    yield Figure(f"200 kB over {path.stem}, uses a bit", cost, "", most=1.65)


def measure() -> Iterator[Figure]:
    yield from measure_echo()
    for rate, delay in LIMITED_LINKS.items():
        yield from measure_limited(rate, delay)
    yield from measure_fading()


def measure_memory() -> Iterator[Figure]:
    """This takes several minutes. Each growth is counted from a tenth of the way."""
    data = random.Random(2).randbytes(ECHO_BYTES)
    works = {
        f"{MANY_BYTES // 10**6} MB": (data, MANY_BYTES // (2 * ECHO_BYTES)),
        f"{MANY_CONNECTIONS:,} connections in turn": (b"ping", MANY_CONNECTIONS),
    }
    with proxy() as running:
        for name, (sent, count) in works.items():
            for done in range(count):
                if done == count // 10:
                    warm = sum(running.megabytes())
                running.exchange(sent)
            growth = sum(running.megabytes()) - warm
            yield Figure(f"memory gained over {name}, all four", growth, "MB", most=10)
        yield Figure("the largest process", max(running.megabytes()), "MB", most=300)
