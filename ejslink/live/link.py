"""The public classes of a live link: calls that block, or the same calls as coroutines."""

import asyncio
from collections.abc import Generator
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Self

from ejscode.support.errors import EjslinkError, InputError
from ejscode.support.limits import one_of, whole_number
from ejslink.live.frames import Backlog, Frame
from ejslink.live.packets import Bytes
from ejslink.live.session import Packet, Reply
from ejslink.live.thread import LinkThread, OpenPort, Submitted, awaited, require_asyncio
from protocol.ring import Role

KEPT_FRAMES = 100_000


class Frames:
    """The frames that pass while its `with` or `async with` block lasts, oldest first.

    Within the block, iterating waits for more. After it, iterating gives the rest and ends.
    """

    def __init__(self, thread: LinkThread, keep: int) -> None:
        self._thread, self._session = thread, thread.session
        self._backlog = Backlog(whole_number("keep", keep, 1, 2**31), self._session.origin)
        self._has_begun = False

    @property
    def missed(self) -> int:
        """How many frames were left out because the reader was slow."""
        return self._backlog.missed

    def __enter__(self) -> Self:
        self._thread.wait(self._begin())
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(EjslinkError):  # A link that has ended has ended its readers.
            self._thread.wait(self._thread.call(self._session.remove_reader, self._backlog))

    async def __aenter__(self) -> Self:
        await awaited(self._begin)
        return self

    async def __aexit__(self, *_: object) -> None:
        with suppress(EjslinkError):
            await awaited(self._thread.call, self._session.remove_reader, self._backlog)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Frame:
        while isinstance(found := self._take(), Future):
            self._thread.wait(found)
        if found is None:
            raise StopIteration
        return found

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Frame:
        require_asyncio()
        await asyncio.sleep(0)  # A reader that always finds a frame must let other tasks run.
        while isinstance(found := self._take(), Future):
            await asyncio.wrap_future(found)
        if found is None:
            raise StopAsyncIteration
        return found

    def _begin(self) -> Future[None]:
        if self._has_begun:
            raise InputError("these frames have had their block. Call `link.frames()` again.")
        self._has_begun = True
        return self._thread.call(self._session.add_reader, self._backlog)

    def _take(self) -> Frame | Future[None] | None:
        if not self._has_begun:
            raise InputError("frames are read in a block: `with link.frames() as frames:`.")
        self._thread.refuse_if_stranded()
        return self._backlog.take()


class Done:
    """What a call returns that has done its work already. Async code may await it, or not."""

    def __await__(self) -> Generator[Any, None, None]:
        yield from ()


class Forward:
    """A local port that leads through the link. It closes with the link, or with its own block."""

    def __init__(self, thread: LinkThread, opened: OpenPort) -> None:
        self._thread, self._opened = thread, opened
        self.host, self.port = opened.host, opened.port

    def __repr__(self) -> str:
        return f"Forward(host={self.host!r}, port={self.port})"

    def close(self) -> Done:
        """Stop listening, and reset the connections that are open."""
        with suppress(EjslinkError):  # A link that has ended has closed its ports.
            self._thread.wait(self._thread.call(self._opened.close))
        return Done()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _as_role(name: object) -> Role:
    return Role(one_of("role", name, tuple(Role)))


class Link:
    """A live link. `with` opens it as a `BlockingLink`, and `async with` as an `AsyncLink`."""

    def __init__(self, thread: LinkThread) -> None:
        self._thread, self._session = thread, thread.session

    @property
    def pids(self) -> dict[str, int]:
        """The process id of each role. A restart changes one."""
        return self._session.processes.pids

    @property
    def seed(self) -> int:
        """Give it to `open_link` to have the same noise again."""
        return self._session.experiment.seed

    @property
    def address(self) -> str | None:
        """Where `ejslink watch` can follow this link, once it is open."""
        return self._session.processes.broadcast

    def frames(self, keep: int = KEPT_FRAMES) -> Frames:
        """The frames of all three hops. Of those that are unread, the last `keep` are kept."""
        return Frames(self._thread, keep)

    def __enter__(self) -> "BlockingLink":
        try:
            self._thread.wait(self._thread.open())
        except BaseException:
            self.__exit__()
            raise
        return BlockingLink(self._thread)

    def __exit__(self, *_: object) -> None:
        self._thread.wait(self._thread.close())
        self._thread.finish_callbacks()

    async def __aenter__(self) -> "AsyncLink":
        try:
            await awaited(self._thread.open)
        except BaseException:
            await self.__aexit__()
            raise
        return AsyncLink(self._thread)

    async def __aexit__(self, *_: object) -> None:
        await awaited(self._thread.close)

    def __await__(self) -> Generator[Any, None, "AsyncLink"]:
        return self.__aenter__().__await__()

    def _kill(self, role: str) -> Future[None]:
        return self._thread.call(self._session.kill, _as_role(role))

    def _restart(self, role: str) -> Future[None]:
        return self._thread.call(self._session.restart, _as_role(role))

    def _change(self, changes: dict[str, Any]) -> Future[None]:
        """Reads files on the caller's thread, so that a large one does not hold up the link."""
        return self._thread.call(self._session.change, self._session.check_changes(changes))

    def _forward(self, *route: object) -> Future[OpenPort]:
        return self._thread.call(self._thread.forwarder.forward, *route)


class BlockingLink(Link):
    """An open link whose calls block. Several threads may use it at once."""

    def send(self, data: Bytes, timeout: float | str | None = None) -> Reply:
        """Convey one packet, and return what the receiver decoded.

        After `timeout` seconds the packet is withdrawn, and this raises `LinkError`.
        """
        return self._thread.wait(self._thread.send(Packet.of(data, timeout)))

    def submit(self, data: Bytes, timeout: float | str | None = None) -> Future[Reply]:
        """Begin to send, and return at once. The future's `result()` is the reply."""
        packet = Packet.of(data, timeout)
        packet.reply = Submitted(self._thread)
        return self._thread.send(packet)

    def forward(
        self, host: str, port: int, protocol: str = "tcp", listen: int | str = 0
    ) -> Forward:
        """Open a local port that leads through the link to `host` and `port`.

        `protocol` is "tcp" or "udp". `listen` is a port, 0 for a free one, or "HOST:PORT".
        """
        return Forward(self._thread, self._thread.wait(self._forward(host, port, protocol, listen)))

    def kill(self, role: str) -> None:
        """End the "transmitter", the "channel" or the "receiver" at once, as a crash would."""
        self._thread.wait(self._kill(role))

    def restart(self, role: str) -> None:
        """Start a new process for a role, after killing the old one if it still runs."""
        self._thread.wait(self._restart(role))

    def change(self, **changes: Any) -> None:
        """Set `delay`, `feedback_delay`, `jitter`, `loss`, `symbol_rate` or `true_channel`."""
        self._thread.wait(self._change(changes))

    def close(self) -> None:
        """End the three processes, as leaving the block does."""
        self.__exit__()

    def for_async(self) -> "AsyncLink":
        """The same link, with its calls as coroutines."""
        return AsyncLink(self._thread)


class AsyncLink(Link):
    """An open link with the calls of `BlockingLink` as coroutines."""

    async def send(self, data: Bytes, timeout: float | str | None = None) -> Reply:
        """Convey one packet, and return what the receiver decoded. Cancelling withdraws it."""
        return await awaited(self._thread.send, Packet.of(data, timeout))

    async def forward(
        self, host: str, port: int, protocol: str = "tcp", listen: int | str = 0
    ) -> Forward:
        """Open a local port that leads through the link to `host` and `port`."""
        return Forward(self._thread, await awaited(self._forward, host, port, protocol, listen))

    async def kill(self, role: str) -> None:
        """End the "transmitter", the "channel" or the "receiver" at once, as a crash would."""
        await awaited(self._kill, role)

    async def restart(self, role: str) -> None:
        """Start a new process for a role, after killing the old one if it still runs."""
        await awaited(self._restart, role)

    async def change(self, **changes: Any) -> None:
        """Set `delay`, `feedback_delay`, `jitter`, `loss`, `symbol_rate` or `true_channel`."""
        await awaited(self._change, changes)

    async def close(self) -> None:
        """End the three processes, as leaving the block does."""
        await self.__aexit__()
