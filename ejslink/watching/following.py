"""Following a session to its end: one that runs elsewhere, or one that this process launched."""

import logging
import math
import os
import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, TextIO

from ejscode.support.errors import LinkError
from ejslink.watching.displays import Display, Lines
from ejslink.watching.finding import is_listening, newest_session
from ejslink.watching.observer import SLICE_MS, Observer, Sighting
from protocol.ring import Role
from protocol.transport.addresses import launched_broadcasts
from protocol.transport.keys import Keys

if TYPE_CHECKING:
    from ejslink.launcher.session import Session

# Longer than the pause between the views of an idle session.
GONE_SECONDS = 1.0
SEARCH_SECONDS = 0.1
# A pace that the eye can follow, raised for long messages so that each takes about this long.
SLOW_SYMBOL_RATE, MESSAGE_SECONDS = 8.0, 10.0
# A scheme that sends blocks needs few rounds, of any length, so it is slowed by a delay instead.
BLOCK_ROUND_SECONDS = 0.5
log = logging.getLogger("ejslink")


class Silence:
    """Seconds since the last view. Time in which this process did not run does not count."""

    def __init__(self) -> None:
        self._seconds, self._read_at = 0.0, time.monotonic()

    def read(self) -> float:
        before, self._read_at = self._read_at, time.monotonic()
        self._seconds += min(self._read_at - before, GONE_SECONDS / 4)
        return self._seconds


def watch(address: str | None, keys: Keys | None, timeout: float, display: Display) -> None:
    """Returns when the session ends. Raises `LinkError` after `timeout` without a view."""

    def choose() -> str:
        # Launched sessions never use the user's keys.
        found = address or (newest_session() if keys is None else None)
        return found or Role.RECEIVER.default_address

    silence = Silence()
    while True:
        with Observer(choose(), keys) as observer:
            log.info("watch: listening to %s.", observer.address)
            if (first := _await_first(observer, choose, silence, timeout)) is not None:
                _follow(observer, first, timeout, display)
                return


def _await_first(
    observer: Observer, choose: Callable[[], str], silence: Silence, timeout: float
) -> Sighting | None:
    """None if another session has become the one to watch."""
    search_at = silence.read() + SEARCH_SECONDS
    while (sighting := observer.look()) is None:
        if (seconds := silence.read()) >= timeout:
            raise _silent(observer, timeout, "Start a session, or give its receiver's --bind")
        if seconds >= search_at:
            search_at = seconds + SEARCH_SECONDS
            if choose() != observer.address:
                break
    return sighting


def _follow(observer: Observer, first: Sighting, timeout: float, display: Display) -> None:
    launched = observer.address in launched_broadcasts()
    sighting: Sighting | None = first
    silence, probe_at = Silence(), 0.0
    while True:
        if sighting is not None:
            display.show(sighting)
            if sighting.state.status != "running":
                return
            silence, probe_at = Silence(), min(GONE_SECONDS, timeout)
        elif (seconds := silence.read()) >= probe_at:
            probe_at = min(seconds + GONE_SECONDS, timeout)
            # A receiver on its own may come back, but a launched one never does.
            if launched and not is_listening(observer.address):
                display.note("The session is over.")
                return
            if seconds >= timeout:
                raise _silent(observer, timeout, "Check that the receiver still runs")
            display.note(f"No view for {seconds:.0f} s.", passing=True)
        display.refresh()
        sighting = observer.look()


def _silent(observer: Observer, timeout: float, remedy: str) -> LinkError:
    cause = f"; {observer.obstacle}" if observer.obstacle else ""
    return LinkError(
        f"no view came from {observer.address} for {timeout:g} s{cause}.\n"
        f"{remedy}, or raise --timeout."
    )


def slow_down(session: "Session") -> None:
    """Give a session that has no symbol rate a pace at which it can be followed."""
    link, code = session.link, session.collector.experiment.code
    if link.forward.symbol_rate < math.inf:
        return
    if code.family.sends_blocks:
        delay = max(link.forward.delay, BLOCK_ROUND_SECONDS - link.backward.delay)
        session.link = replace(link, forward=replace(link.forward, delay=delay))
    else:
        pace = max(SLOW_SYMBOL_RATE, code.information / code.derived.capacity / MESSAGE_SECONDS)
        session.link = replace(link, forward=replace(link.forward, symbol_rate=pace * link.lanes))


def accompany(session: "Session", display: Display, is_over: Callable[[], bool]) -> None:
    """Show a session of this process's own. Its launcher keeps the deadlines."""
    while session.broadcast is None:
        if is_over():
            return
        time.sleep(SLICE_MS / 5000)
    with Observer(session.broadcast) as observer:
        while (sighting := observer.look()) is not None or not is_over():
            if sighting is not None:
                display.show(sighting)
            display.refresh()


def open_display(stream: TextIO) -> Display:
    """A picture if the stream can show one."""
    is_able = os.environ.get("TERM") not in ("dumb", "unknown") and "utf" in stream.encoding.lower()
    if not (stream.isatty() and is_able):
        return Lines(stream)
    from ejslink.watching.screen import Screen  # Rich takes long to import.

    return Screen(stream)
