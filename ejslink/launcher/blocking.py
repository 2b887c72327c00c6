"""A session for callers without an event loop, or with one already running, as in a notebook."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Protocol

from ejscode.support import system
from ejscode.support.interrupts import on_interrupt
from ejslink.launcher.processes import SLICE_SECONDS
from ejslink.reports.results import Interrupted, Result

# Runs in the caller's thread, and is given a function that says whether the session is over.
Companion = Callable[[Callable[[], bool]], None]


class Runnable(Protocol):
    stop: threading.Event  # ends `run` early, with the results so far

    async def run(self) -> Result: ...


def run_blocking(session: Runnable, companion: Companion | None = None) -> Result:
    """Raises `Interrupted` on Ctrl-C."""
    with ThreadPoolExecutor(1) as thread, on_interrupt(session.stop.set):
        outcome = thread.submit(lambda: system.run_coroutine(session.run()))
        try:
            if companion is not None:
                companion(outcome.done)
            while not outcome.done():
                wait([outcome], SLICE_SECONDS)
        finally:
            session.stop.set()
    if (result := outcome.result()).interrupted:
        raise Interrupted(result)
    return result
