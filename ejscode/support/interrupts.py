"""Keeping Ctrl-C out of the middle of an update."""

import signal
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from ejscode.support import system


def on_interrupt(action: Callable[[], object]) -> AbstractContextManager[None]:
    """Within the block, Ctrl-C calls `action` and raises nothing."""
    return system.on_signals(action, ["SIGINT"])


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C until the block has ended."""
    pending: list[bool] = []
    with on_interrupt(lambda: pending.append(True)):
        yield
    if pending:
        signal.raise_signal(signal.SIGINT)
