"""What the pytest fixture gives a test, and what it shows when that test fails."""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from functools import wraps
from typing import Any

from ejscode.coding.report_fields import counted
from ejslink.experiments.packet_log import EndedPacket
from ejslink.live.link import AsyncLink, BlockingLink, Link
from ejslink.live.session import Event

SHOWN_PACKETS, SHOWN_FRAMES = 8, 12


def _is_in_a_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


def _either(name: str) -> Callable[..., Any]:
    @wraps(blocking := getattr(BlockingLink, name))
    def call(link: BlockingLink, *given: Any, **keywords: Any) -> Any:
        if _is_in_a_loop():
            return getattr(link.for_async(), name)(*given, **keywords)
        return blocking(link, *given, **keywords)

    return call


class EitherLink(BlockingLink):
    """A link whose calls are coroutines within an event loop, and block outside one."""

    send, forward, close = _either("send"), _either("forward"), _either("close")
    kill, restart, change = _either("kill"), _either("restart"), _either("change")


class TestedLink:
    """An open link, with its last packets and frames. `held` closes it."""

    def __init__(self, link: Link, held: ExitStack) -> None:
        self._link = held.enter_context(link)
        self._frames = held.enter_context(link.frames(SHOWN_FRAMES))
        self._packets: deque[EndedPacket] = deque(maxlen=SHOWN_PACKETS)
        link._session.listeners.append(self._hear)

    def for_test(self, is_async_test: bool) -> BlockingLink | AsyncLink:
        """If a plain fixture opens an async test's link, or the reverse, it must serve both."""
        if is_async_test != _is_in_a_loop():
            return EitherLink(self._link._thread)
        return self._link.for_async() if is_async_test else self._link

    def report(self) -> str:
        self._frames.__exit__()
        packets, frames = list(map(str, self._packets.copy())), list(map(str, self._frames))
        lines = [f"Give seed={self._link.seed} to repeat this link's noise."]
        lines += [f"The last {counted(len(packets), 'packet')}:", *packets] if packets else []
        if waiting := len(self._link._session.packets):
            lines.append(f"Still on the way: {counted(waiting, 'packet')}.")
        if not frames:
            return "\n".join([*lines, "No frame passed after the handshake."])
        return "\n".join([*lines, f"The last {len(frames)} frames:", *frames])

    def _hear(self, event: Event) -> None:
        if isinstance(event, EndedPacket):
            self._packets.append(event)
