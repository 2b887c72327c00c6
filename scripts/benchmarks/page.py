"""What an open page costs the proxy, with Chromium on the same machine."""

import random
import shutil
import statistics
from collections.abc import Iterator

from benchmarks.figures import Figure
from benchmarks.proxy import proxy

ECHO_BYTES, TURNS = 1_000_000, 11
OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def measure() -> Iterator[Figure]:
    if (chromium := shutil.which("chromium")) is None:
        print("  skipped, since there is no chromium")
        return
    from playwright.sync_api import sync_playwright

    data = random.Random(2).randbytes(ECHO_BYTES)
    with proxy("--control", "0") as running, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        tab = browser.new_page(viewport={"width": 1400, "height": 1400})

        def echo(address: str) -> tuple[float, float]:
            """The seconds that it takes with this page open, and the link's processor time."""
            tab.goto(address)
            if address != "about:blank":
                tab.get_by_text("Link up").wait_for()
            tab.wait_for_timeout(2000)  # Loading or leaving it is no part of keeping it open.
            before = running.cpu_seconds()
            return running.exchange(data), running.cpu_seconds() - before

        running.exchange(data)
        turns = [(echo("about:blank"), echo(running.ready["page"])) for _ in range(TURNS)]
    lost = statistics.median(1 - closed[0] / opened[0] for closed, opened in turns)
    work = statistics.median(opened[1] / closed[1] - 1 for closed, opened in turns)
    yield Figure("an echo's throughput that an open page costs", 100 * lost, "%", most=5)
    yield Figure("  processor time that it adds to the link's four processes", 100 * work, "%")
