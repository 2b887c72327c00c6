"""The page in Chromium, against a real link."""

import os
import re
import shutil
import signal

import pytest

from ejslink.experiments.packet_log import read_log
from tests.commands import ejslink
from tests.requirements import require
from tests.served import serving

MARKUP = "<img src=x>"
# Without these, Chromium calls its makers' servers at every start.
OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
try:
    from playwright.sync_api import expect, sync_playwright
except ImportError:
    sync_playwright = None


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    require(chromium and sync_playwright, "this needs Chromium and Playwright")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=OFFLINE)


@pytest.fixture
def tab(browser):
    """A script's error, a breach of the security policy or a foreign request fails the test."""
    faults = []
    with browser.new_context(viewport={"width": 1400, "height": 1000}) as context:
        context.set_default_timeout(60_000)
        context.on("weberror", lambda error: faults.append(error.error))
        context.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
        context.on("request", lambda r: "://127.0.0.1:" in r.url or faults.append(r.url))
        yield context.new_page()
    assert faults == []


@pytest.fixture
def page(tab, server):
    tab.goto(server.page)
    expect(tab.locator("#standing")).to_have_text("Link up")
    return tab


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def send(page, text):
    page.get_by_label("Message").fill(text)
    page.keyboard.press("Enter")
    expect(page.get_by_label("Decoded")).to_have_text(text)


def test_a_text_is_decoded_and_can_be_stepped_through(page):
    send(page, "hé")
    expect(page.locator("#pieces button")).to_have_text(["length", "check", "h", "0xc3", "0xa9"])
    button(page, "Pause").click()
    button(page, "h").click()
    expect(page.locator("#place")).to_contain_text("Round 0 of")
    expect(page.locator("#leaders .chance")).to_have_text(["0.39%"] * 6)
    button(page, "Next").click()
    expect(page.locator("#tape > div")).to_have_count(1)
    page.get_by_label("Round", exact=True).press("End")
    expect(page.locator("#story")).to_contain_text("decides on “h”. That is right.")
    expect(page.locator("#leaders li").first).to_contain_text("h✓")
    for cell in page.locator("#tape > div").all():
        sent, heard = cell.text_content()
        assert (sent != heard) == ("flipped" in cell.get_attribute("class"))


def test_a_control_applies_at_once_and_shows_the_real_value(page, server):
    delay = page.get_by_label("Delay", exact=True)
    page.get_by_label("Delay slider", exact=True).press("ArrowRight")
    expect(page.locator("#marks li").last).to_contain_text("delay 1 ms")
    assert server.link()["settings"]["delay"] == 0.001
    delay.fill("soon")
    delay.press("Enter")
    expect(page.locator("#delay-refusal")).to_contain_text("Delay must be a time")
    expect(delay).to_have_value("1 ms")
    server.change(delay="3ms", symbol_rate=9600)
    expect(delay).to_have_value("3 ms")
    expect(page.get_by_label("Symbol rate", exact=True)).to_have_value("9.6k")
    page.get_by_label("Symbol rate slider").press("End")
    expect(page.locator("#marks li").last).to_contain_text("symbol rate unlimited")
    assert server.link()["settings"]["symbol_rate"] is None


def test_a_killed_role_shows_in_every_tab_until_it_is_restarted(page, server):
    button(page, "Kill the channel").click()
    expect(page.locator("#banner")).to_contain_text("the channel is not running")
    second = page.context.new_page()
    second.goto(page.url)
    expect(second.locator("#channel .state")).to_have_text("dead")
    expect(second.locator("#marks li").last).to_contain_text("channel killed")
    button(second, "Restart the channel").click()
    expect(page.locator("#standing")).to_have_text("Link up")
    expect(page.locator("#channel")).to_contain_text(str(server.link()["roles"]["channel"]["pid"]))


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="this freezes a process")
def test_a_frozen_role_shows_as_a_stall(page, server):
    os.kill(pid := server.link()["roles"]["channel"]["pid"], signal.SIGSTOP)
    try:
        button(page, "Send").click()
        expect(page.locator("#standing")).to_have_text("Link stalled")
    finally:
        os.kill(pid, signal.SIGCONT)
    expect(page.get_by_label("Decoded")).to_have_text("hello")
    expect(page.locator("#standing")).to_have_text("Link up")


def test_texts_and_file_names_stay_text_and_fit_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 740})
    send(page, MARKUP)
    button(page, "quarter").click()
    expect(page.locator("#marks li").last).to_contain_text(f"recording:{MARKUP}.txt")
    expect(button(page, "quarter")).to_have_attribute("aria-pressed", "true")
    page.reload()
    expect(page.get_by_label("Decoded")).to_have_text(MARKUP)
    expect(page.locator("main img")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_the_traffic_is_drawn_and_its_log_can_be_plotted(page, tmp_path):
    page.get_by_label("Add test packets").check()
    expect(page.locator("#packets td:nth-child(3)").first).to_have_text("8")
    expect(page.locator("#latency .dots").first).to_have_attribute("d", re.compile(r"^M\d+ \d+"))
    page.get_by_label("Add test packets").uncheck()
    with page.expect_download() as download:
        button(page, "Download the log").click()
    download.value.save_as(log := tmp_path / "packets.jsonl")
    assert 8 in [packet.bytes for packet in read_log(log)[1]]
    ejslink("plot", log, "--output", tmp_path / "packets.svg")
    assert (tmp_path / "packets.svg").stat().st_size


def test_hours_of_traffic_do_not_grow_the_page(page):
    def size_after(hour):
        page.evaluate(
            """async (hour) => {
                const { addMark, addPackets, addSample } = await import("./traffic.js");
                for (let time_s = 3600 * hour; time_s < 3600 * (hour + 1); time_s++) {
                    const latencies = Array.from({ length: 40 }, (_, n) => [time_s, n + 1, true]);
                    const counts = { seconds: 1, bytes: 9, uses: 9, flipped: 1, queued: 9 };
                    addSample({ time_s, latencies, ...counts });
                    addMark({ number: time_s, time_s, kind: "killed", role: "channel" });
                    if (time_s % 20) continue;
                    const costs = { bytes: 1, wait_s: 0, latency_s: 1, uses: 1, rounds: 1 };
                    addPackets(Array(500).fill({ number: 1, time_s, outcome: "failed", ...costs }));
                }
                await new Promise(requestAnimationFrame);
            }""",
            hour,
        )
        # A redraw for the real link can leave garbage just after a collection.
        return min(collected_size() for _ in range(5))

    def collected_size():
        tools.send("HeapProfiler.collectGarbage")
        return tools.send("Runtime.getHeapUsage")["usedSize"]

    tools = page.context.new_cdp_session(page)
    first = size_after(1)
    # An hour's samples would take 5 MB.
    assert size_after(2) - first < 500_000
    expect(page.locator("#packets tr")).to_have_count(10)


def test_without_the_token_the_page_says_how_to_get_in(tab, server):
    tab.goto(server.ready["control"])
    expect(tab.get_by_text("Look in the terminal")).to_be_visible()
    expect(tab.locator("main")).to_be_hidden()
    tab.get_by_label("Token").fill("wrong")
    tab.keyboard.press("Enter")
    expect(tab.locator("#entry-refusal")).to_contain_text("not this link's")
    tab.get_by_label("Token").fill(server.page)
    tab.keyboard.press("Enter")
    expect(tab.locator("#standing")).to_have_text("Link up")


def test_the_page_outlives_its_server_and_shows_the_next_ones_scheme(tab, compiled_link, tmp_path):
    env = {"EJSLINK_TOKEN": "the-same"}
    with serving(tmp_path, "--no-browser", "--scheme", "blocks", env=env) as first:
        tab.goto(first.page)
        send(tab, "blocks")
        tab.get_by_label("Round", exact=True).press("End")
        expect(tab.locator("#story")).to_contain_text("decides on “··blocks")
    expect(tab.locator("#banner")).to_contain_text("connection to ejslink is lost")
    options = "--no-browser", "--scheme", "adaptive", "--control", first.port
    with serving(tmp_path, *options, env=env):
        expect(tab.locator("#standing")).to_have_text("Link up")
        send(tab, "tagged")
        expect(tab.get_by_text("What the rounds carried")).to_be_visible()
        expect(tab.get_by_text("best guesses")).to_be_hidden()
