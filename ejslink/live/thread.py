"""The thread on which a live link runs, and waiting for it from other threads and event loops.

With an event loop of its own, the link goes on whatever its caller does, and works the same in a
script, in a notebook and under any other loop.
"""

import asyncio
import logging
import os
import socket
import threading
import weakref
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, InvalidStateError, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from typing import Any, Protocol, TypeVar

from ejscode.support import system
from ejscode.support.errors import LinkError
from ejslink.live.session import LiveSession, Packet, Reply

T = TypeVar("T")
# Windows lets Ctrl-C through only between waits.
WAIT_SECONDS = 0.2
log = logging.getLogger("ejslink")


class OpenPort(Protocol):
    host: str
    port: int

    async def close(self) -> None: ...


class Forwarder(Protocol):
    """`ejslink.proxy.proxy.Proxy`, which imports this package and so cannot be imported here."""

    async def forward(self, host: str, port: int, protocol: str, listen: int | str) -> OpenPort: ...
    async def close(self) -> None: ...


class LinkThread:
    """Runs a session, and takes calls from any thread.

    Every returned future completes, even if the link fails or closes.
    """

    def __init__(self, session: LiveSession, forwarder: Forwarder) -> None:
        self.session, self.forwarder = session, forwarder
        self._lock = threading.Lock()
        self._thread = threading.Thread(target=self._run, name="ejslink link", daemon=True)
        self._loop: asyncio.AbstractEventLoop | None = None
        self._opened: Future[None] = _uncancellable()
        self._ended: Future[None] = _uncancellable()
        self._unanswered: set[Future[Any]] = {self._opened}
        self._tasks: set[asyncio.Task[None]] = set()
        self._pid: int | None = None  # of the process that opened the link
        self._ending: BaseException | None = None
        # A user's callback may block, or call the link, so it must not run on the link's thread.
        self._callbacks = ThreadPoolExecutor(1, "ejslink callbacks")
        self._last_callback: Future[None] | None = None
        self._calling_back: threading.Thread | None = None

    @property
    def is_forked(self) -> bool:
        """Whether we are in a forked child, where the link's thread does not exist."""
        return self._pid not in (None, os.getpid())

    def open(self) -> Future[None]:
        self.refuse_if_stranded()
        with self._lock:
            self._refuse_if_over()
            if self._pid is None:
                self._thread.start()
                self._pid = os.getpid()
        return self._opened

    def close(self) -> Future[None]:
        """In a forked child this does nothing, since the link is still the parent's."""
        if self.is_forked:
            (nothing := _uncancellable()).set_result(None)
            return nothing
        with self._lock:
            self.session.is_stopping = True
            if self._loop is not None and self._ending is None:
                self._loop.call_soon_threadsafe(self.session.woken.set)
            if self._pid is None and not self._ended.done():
                self._ended.set_result(None)
        return self._ended

    def send(self, packet: Packet) -> Future[Reply]:
        self._post(packet.reply, self.session.send, packet)
        # A weak reference, or every reply that a caller keeps would keep its packet too.
        withdraw = partial(self._withdraw_if_cancelled, weakref.ref(packet))
        Future.add_done_callback(packet.reply, withdraw)
        return packet.reply

    def call(self, work: Callable[..., Coroutine[Any, Any, T]], *given: Any) -> Future[T]:
        """Once begun, the work is finished even if its caller no longer waits."""
        outcome: Future[T] = _uncancellable()

        async def answer() -> None:
            try:
                outcome.set_result(await work(*given))
            except Exception as error:
                if not (self.session.is_stopping or outcome.done()):
                    outcome.set_exception(error)

        def begin() -> None:
            self._tasks.add(task := asyncio.create_task(answer()))
            task.add_done_callback(self._tasks.discard)

        self._post(outcome, begin)
        return outcome

    def wait(self, future: Future[T]) -> T:
        """Block until the result is there. An interruption cancels the future."""
        try:
            while True:
                if not future.done():
                    self.refuse_if_stranded()
                with suppress(TimeoutError):
                    future.exception(WAIT_SECONDS)
                    break
            return future.result()
        finally:
            future.cancel()

    def call_back(self, callback: Callable[[Future[T]], object], future: Future[T]) -> None:
        """Run a user's callback: at once, unless this is the link's own thread."""

        def call() -> None:
            self._calling_back = threading.current_thread()
            try:
                callback(future)
            except Exception:
                log.exception("A reply's callback raised an exception.")

        if threading.current_thread() is self._thread:
            self._last_callback = self._callbacks.submit(call)
        else:
            callback(future)

    def finish_callbacks(self) -> None:
        """After the link has ended, wait as long as its timeout for the callbacks that are due."""
        is_one_of_them = threading.current_thread() is self._calling_back
        if self._last_callback is not None and not (is_one_of_them or self.is_forked):
            wait([self._last_callback], self.session.settings.timeout)

    def refuse_if_stranded(self) -> None:
        """Raise if the caller would wait for ever: in a forked child, or on the link's thread."""
        if self.is_forked:
            raise LinkError(
                "this process is a fork of the one that opened the link, and cannot use it. "
                "Open a link in this process, or connect to a port from `link.forward`."
            )
        if threading.current_thread() is self._thread:
            raise LinkError("the link cannot be called from its own thread, as by a log handler.")

    def _post(self, future: Future[Any], callback: Callable[..., None], *given: Any) -> None:
        self.refuse_if_stranded()
        with self._lock:
            self._refuse_if_over()
            if self._loop is None:
                raise LinkError("the link is not open yet. Open it in a `with` block first.")
            self._unanswered.add(future)
            Future.add_done_callback(future, self._unanswered.discard)
            self._loop.call_soon_threadsafe(callback, *given)

    def _withdraw_if_cancelled(self, sent: weakref.ref[Packet], reply: Future[Reply]) -> None:
        if not reply.cancelled():
            return
        # Without this, `concurrent.futures.wait` and `as_completed` would never see it as done.
        reply.set_running_or_notify_cancel()
        if (packet := sent()) is not None and not self.is_forked:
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
            # If a test suite has blocked sockets, fail here: a half-made loop warns when freed.
            for end in socket.socketpair():
                end.close()
            system.run_coroutine(self._serve())
        except BaseException as error:
            ending = LinkError(f"the link's event loop failed: {type(error).__name__}: {error}")
            ending.__cause__ = error
            self._end(ending)
        finally:
            self._callbacks.shutdown(wait=False)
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
        await self.forwarder.close()
        self._end(ending)

    def _end(self, ending: BaseException) -> None:
        with self._lock:
            self._ending = self._ending or ending
        for future in self._unanswered.copy():
            with suppress(InvalidStateError):
                future.set_exception(ending)


class Submitted(Future[Reply]):
    """The future of a reply that a user holds."""

    def __init__(self, thread: LinkThread) -> None:
        super().__init__()
        self._link = thread

    def add_done_callback(self, fn: Callable[[Future[Reply]], object]) -> None:
        super().add_done_callback(partial(self._link.call_back, fn))

    def result(self, timeout: float | None = None) -> Reply:
        if not self.done():
            self._link.refuse_if_stranded()
        return super().result(timeout)


async def awaited(begin: Callable[..., Future[T]], *given: Any) -> T:
    """Make a call of the link's thread, and wait for it on the caller's event loop."""
    require_asyncio()
    return await asyncio.wrap_future(begin(*given))


def require_asyncio() -> None:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        raise LinkError(
            "a link's coroutines need asyncio. Under trio, open it with a plain `with`, "
            "and make its calls through `trio.to_thread.run_sync`."
        ) from None


def _uncancellable() -> Future[Any]:
    future: Future[Any] = Future()
    future.set_running_or_notify_cancel()
    return future
