"""What a user holds of a live link: calls that block, or the same calls as coroutines.

The link runs on an event loop in a thread of its own. So it goes on whatever its caller does, and
works the same in a script, in a notebook and under any other loop.
"""

import asyncio
import threading
import time
import weakref
from collections.abc import Callable, Coroutine, Generator
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from functools import partial
from typing import Any, Self, TypeVar

from ejscode.channels.true_channel import TrueChannel
from ejscode.payloads.packets import MAX_PACKET_BYTES
from ejscode.settings.record import likeliest_name
from ejscode.support import system
from ejscode.support.errors import EjslinkError, InputError, LinkError
from ejscode.support.limits import one_of, whole_number
from ejslink.live.frames import Backlog, Frame
from ejslink.live.session import LiveSession, Packet, Reply
from protocol.ring import Role

T = TypeVar("T")
Bytes = bytes | bytearray | memoryview
CHANGEABLE = ("delay", "feedback_delay", "jitter", "loss", "symbol_rate", "true_channel")
KEPT_FRAMES = 100_000
# Windows lets Ctrl-C through only between waits.
WAIT_SECONDS = 0.2


class LinkThread:
    """Runs a session, and takes calls from any thread. Each call gives a future that does end."""

    def __init__(self, session: LiveSession, read_true: Callable[[object], TrueChannel]) -> None:
        self.session, self._read_true = session, read_true
        self._lock = threading.Lock()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._opened: Future[None] = _uncancellable()
        self._ended: Future[None] = _uncancellable()
        self._unanswered: set[Future[Any]] = {self._opened}
        self._tasks: set[asyncio.Task[None]] = set()
        self._has_started = False
        self._ending: BaseException | None = None

    def open(self) -> Future[None]:
        with self._lock:
            self._refuse_if_over()
            if not self._has_started:
                self._has_started = True
                threading.Thread(target=self._run, name="ejslink link", daemon=True).start()
        return self._opened

    def close(self) -> Future[None]:
        with self._lock:
            self.session.is_stopping = True
            if self._loop is not None and self._ending is None:
                self._loop.call_soon_threadsafe(self.session.woken.set)
            if not self._has_started and not self._ended.done():
                self._ended.set_result(None)
        return self._ended

    def send(self, data: Bytes) -> Future[Reply]:
        sent_at = time.perf_counter()
        if not isinstance(data, Bytes):
            hint = " Encode the text first." if isinstance(data, str) else ""
            raise InputError(f"a packet must be bytes, not {type(data).__name__}.{hint}")
        if (size := memoryview(data).nbytes) > MAX_PACKET_BYTES:
            raise InputError(
                f"a packet can have at most {MAX_PACKET_BYTES:,} bytes, not {size:,}. "
                "Split it, or use `ejslink.send` for a file."
            )
        packet = Packet(bytes(data), sent_at, Future())
        self._post(packet.reply, self.session.send, packet)
        # A weak reference, or every reply that a caller keeps would keep its packet too.
        packet.reply.add_done_callback(partial(self._withdraw_if_cancelled, weakref.ref(packet)))
        return packet.reply

    def kill(self, role: str) -> Future[None]:
        return self.call(self.session.kill, Role(one_of("role", role, tuple(Role))))

    def restart(self, role: str) -> Future[None]:
        return self.call(self.session.restart, Role(one_of("role", role, tuple(Role))))

    def change(self, changes: dict[str, Any]) -> Future[None]:
        for name in changes.keys() - CHANGEABLE:
            guess = likeliest_name(name, CHANGEABLE)
            hint = f"Did you mean {guess!r}?" if guess else f"It takes {', '.join(CHANGEABLE)}."
            raise TypeError(f"change() got an unexpected keyword {name!r}. {hint}")
        true = self._read_true(changes.pop("true_channel")) if "true_channel" in changes else None
        return self.call(self.session.change, changes, true)

    def call(self, work: Callable[..., Coroutine[Any, Any, None]], *given: Any) -> Future[None]:
        """Once begun, the work is finished even if its caller no longer waits."""
        outcome = _uncancellable()

        async def answer() -> None:
            try:
                await work(*given)
                outcome.set_result(None)
            except Exception as error:
                if not (self.session.is_stopping or outcome.done()):
                    outcome.set_exception(error)

        def begin() -> None:
            self._tasks.add(task := asyncio.create_task(answer()))
            task.add_done_callback(self._tasks.discard)

        self._post(outcome, begin)
        return outcome

    def _post(self, future: Future[Any], callback: Callable[..., None], *given: Any) -> None:
        with self._lock:
            self._refuse_if_over()
            assert self._loop is not None
            self._unanswered.add(future)
            future.add_done_callback(self._unanswered.discard)
            self._loop.call_soon_threadsafe(callback, *given)

    def _withdraw_if_cancelled(self, sent: weakref.ref[Packet], reply: Future[Reply]) -> None:
        if reply.cancelled() and (packet := sent()) is not None:
            with suppress(RuntimeError):  # The loop has closed.
                assert self._loop is not None
                self._loop.call_soon_threadsafe(self.session.withdraw, packet)

    def _refuse_if_over(self) -> None:
        if self.session.is_stopping:
            raise LinkError("the link is closed.")
        if self._ending is not None:
            raise self._ending.with_traceback(None)

    def _run(self) -> None:
        try:
            system.run_coroutine(self._serve())
        finally:
            self._ended.set_result(None)

    async def _serve(self) -> None:
        self._loop = asyncio.get_running_loop()
        ending: BaseException = LinkError("the link was closed.")
        try:
            await self.session.run(self._opened)
        except Exception as error:
            ending = error
        for task in self._tasks:
            task.cancel()
        with self._lock:
            self._ending = ending
        for future in self._unanswered.copy():
            with suppress(InvalidStateError):
                future.set_exception(ending)


def _uncancellable() -> Future[None]:
    future: Future[None] = Future()
    future.set_running_or_notify_cancel()
    return future


def _result(future: Future[T]) -> T:
    try:
        while True:
            with suppress(TimeoutError):
                return future.result(WAIT_SECONDS)
    finally:
        future.cancel()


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
        _result(self._begin())
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(EjslinkError):  # A link that has ended has ended its readers.
            _result(self._thread.call(self._session.remove_reader, self._backlog))

    async def __aenter__(self) -> Self:
        await asyncio.wrap_future(self._begin())
        return self

    async def __aexit__(self, *_: object) -> None:
        with suppress(EjslinkError):
            await asyncio.wrap_future(self._thread.call(self._session.remove_reader, self._backlog))

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Frame:
        while isinstance(found := self._take(), Future):
            _result(found)
        if found is None:
            raise StopIteration
        return found

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Frame:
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
        return self._backlog.take()


class Link:
    """A live link. `with` opens it as a `BlockingLink`, and `async with` as an `AsyncLink`."""

    def __init__(self, thread: LinkThread) -> None:
        self._thread = thread

    @property
    def pids(self) -> dict[str, int]:
        """The process id of each role. A restart changes one."""
        return self._thread.session.processes.pids

    @property
    def seed(self) -> int:
        """Give it to `open_link` to have the same noise again."""
        return self._thread.session.experiment.seed

    def frames(self, keep: int = KEPT_FRAMES) -> Frames:
        """The frames of all three hops. Of those that are unread, the last `keep` are kept."""
        return Frames(self._thread, keep)

    def __enter__(self) -> "BlockingLink":
        try:
            _result(self._thread.open())
        except BaseException:
            self.__exit__()
            raise
        return BlockingLink(self._thread)

    def __exit__(self, *_: object) -> None:
        _result(self._thread.close())

    async def __aenter__(self) -> "AsyncLink":
        try:
            await asyncio.wrap_future(self._thread.open())
        except BaseException:
            await self.__aexit__()
            raise
        return AsyncLink(self._thread)

    async def __aexit__(self, *_: object) -> None:
        await asyncio.wrap_future(self._thread.close())

    def __await__(self) -> Generator[Any, None, "AsyncLink"]:
        return self.__aenter__().__await__()


class BlockingLink(Link):
    """An open link whose calls block. Several threads may use it at once."""

    def send(self, data: Bytes) -> Reply:
        """Convey one packet, and return what the receiver decoded."""
        return _result(self._thread.send(data))

    def submit(self, data: Bytes) -> Future[Reply]:
        """Begin to send, and return at once. The future's `result()` is the reply."""
        return self._thread.send(data)

    def kill(self, role: str) -> None:
        """End the "transmitter", the "channel" or the "receiver" at once, as a crash would."""
        _result(self._thread.kill(role))

    def restart(self, role: str) -> None:
        """Start a new process for a role, after killing the old one if it still runs."""
        _result(self._thread.restart(role))

    def change(self, **changes: Any) -> None:
        """Set `delay`, `feedback_delay`, `jitter`, `loss`, `symbol_rate` or `true_channel`."""
        _result(self._thread.change(changes))

    def close(self) -> None:
        """End the three processes, as leaving the block does."""
        self.__exit__()

    def for_async(self) -> "AsyncLink":
        """The same link, with its calls as coroutines."""
        return AsyncLink(self._thread)


class AsyncLink(Link):
    """An open link with the calls of `BlockingLink` as coroutines."""

    async def send(self, data: Bytes) -> Reply:
        """Convey one packet, and return what the receiver decoded. Cancelling withdraws it."""
        return await asyncio.wrap_future(self._thread.send(data))

    async def kill(self, role: str) -> None:
        """End the "transmitter", the "channel" or the "receiver" at once, as a crash would."""
        await asyncio.wrap_future(self._thread.kill(role))

    async def restart(self, role: str) -> None:
        """Start a new process for a role, after killing the old one if it still runs."""
        await asyncio.wrap_future(self._thread.restart(role))

    async def change(self, **changes: Any) -> None:
        """Set `delay`, `feedback_delay`, `jitter`, `loss`, `symbol_rate` or `true_channel`."""
        await asyncio.wrap_future(self._thread.change(changes))

    async def close(self) -> None:
        """End the three processes, as leaving the block does."""
        await self.__aexit__()
