"""A session for callers without an event loop, or with one already running, as in a notebook."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

from ejscode.support import system
from ejscode.support.interrupts import on_interrupt
from ejslink.launcher.processes import SLICE_SECONDS
from ejslink.launcher.session import Session
from ejslink.reports.results import Interrupted, Result

# Runs in the caller's thread, and is given a function that says whether the session is over.
Companion = Callable[[Callable[[], bool]], None]


def run_blocking(session: Session, companion: Companion | None = None) -> Result:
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
