"""What an open page costs the proxy, with Chromium on the same machine."""

import random
import shutil
import statistics
from collections.abc import Iterator

from benchmarks.figures import Figure
from benchmarks.proxy import proxy

ECHO_BYTES, TURNS = 500_000, 40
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

        def echo(address: str) -> float:
            tab.goto(address)
            if address != "about:blank":
                tab.get_by_text("Link up").wait_for()
            tab.wait_for_timeout(1000)  # Loading or leaving the page is no part of keeping it open.
            return running.exchange(data)

        running.exchange(data)
        addresses, lost = ["about:blank", running.ready["page"]], []
        for turn in range(TURNS):
            seconds = {each: echo(each) for each in addresses[:: 1 if turn % 2 else -1]}
            lost.append(100 * (1 - seconds[addresses[0]] / seconds[addresses[1]]))
    yield Figure("an echo's throughput that an open page costs", statistics.mean(lost), "%", most=5)
    yield Figure("  its standard error", statistics.stdev(lost) / TURNS**0.5, "%")
