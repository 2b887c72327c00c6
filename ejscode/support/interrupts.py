"""Keeping Ctrl-C out of the middle of an update."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def on_interrupt(action: Callable[[], object]) -> Iterator[None]:
    """Within the block, Ctrl-C calls `action` and raises nothing."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, lambda *_: action())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C until the block has ended."""
    pending: list[bool] = []
    with on_interrupt(lambda: pending.append(True)):
        yield
    if pending:
        signal.raise_signal(signal.SIGINT)
