"""Everything that depends on the operating system, with a fallback for each missing feature.

Features are looked up when they are used, so that a test can hide them. Every command imports this
module, so the slower libraries are imported only by the functions that need them.
"""

import errno
import logging
import mmap
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Coroutine, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib.util import module_from_spec
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, NoReturn, TypeVar

if TYPE_CHECKING:
    import asyncio
    from concurrent.futures import Future

T = TypeVar("T")
WINDOWS = sys.platform == "win32"
MAX_IPC_BYTES = 107 if sys.platform == "linux" else 103
# What asks a program to end: Ctrl-C, `kill`, and Ctrl-Break on Windows.
STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGBREAK")
KILL_SECONDS, POLL_SECONDS, LOAD_SECONDS = 5.0, 0.02, 0.05
PR_SET_PDEATHSIG = 1

log = logging.getLogger("ejslink")


def _feature(module: object, name: str) -> Any:
    """A function or constant that only some systems have, or None."""
    return getattr(module, name, None)


# Tools such as freezegun replace the clocks of every imported module. They cannot reach this second
# copy of `time`, so our deadlines still come in a test that has frozen the clock.
assert time.__spec__ is not None
clock: Any = module_from_spec(time.__spec__)


# Processes


def detached_options() -> dict[str, Any]:
    """Options of `Popen`, or of asyncio's subprocesses, for a child that Ctrl-C does not reach."""
    if _feature(os, "setsid"):
        return {"start_new_session": True}
    return {"creationflags": _feature(subprocess, "CREATE_NEW_PROCESS_GROUP") or 0}


async def start_piped(
    command: Sequence[str], **options: Any
) -> "tuple[subprocess.Popen[bytes], asyncio.WriteTransport, asyncio.StreamReader]":
    """Start a detached child, with its input and output on the running loop. `poll` reaps it.

    Up to Python 3.13, asyncio's own subprocesses need a watcher from the caller's event loop
    policy, and uvloop's policy has none.
    """
    import asyncio

    if sys.platform == "win32":
        from asyncio.windows_utils import Popen  # Its pipes work with the Proactor loop.
    else:
        from subprocess import Popen

    class Reading(asyncio.StreamReaderProtocol):
        def eof_received(self) -> bool:
            super().eof_received()
            return False  # On Windows the pipe would otherwise stay open.

    loop, output, pipe = asyncio.get_running_loop(), asyncio.StreamReader(2**20), subprocess.PIPE
    options |= detached_options()
    process: Any = Popen(command, stdin=pipe, stdout=pipe, bufsize=0, **options)
    try:
        await loop.connect_read_pipe(lambda: Reading(output), process.stdout)
        orders, _ = await loop.connect_write_pipe(asyncio.Protocol, process.stdin)
    except BaseException:
        process.kill()
        process.wait()
        raise
    return process, orders, output


def share_file(file: IO[bytes], folder: Path) -> tuple[int | bytes, dict[str, Any]]:
    """What a child passes to `open` to read `file`, and the options to start that child with.

    Where a child cannot inherit an open file, it reads a copy in the private `folder`.
    """
    if _feature(os, "fork"):
        return file.fileno(), {"pass_fds": [file.fileno()]}
    file.seek(0)
    with tempfile.NamedTemporaryFile(dir=folder, delete=False) as copy:
        shutil.copyfileobj(file, copy)
    return os.fsencode(copy.name), {}


def kill(pid: int) -> None:
    """End a child at once, without reaping it. It may have ended already."""
    # On Windows, SIGTERM cannot be caught.
    with suppress(OSError):
        os.kill(pid, _feature(signal, "SIGKILL") or signal.SIGTERM)


def wake_when_orphaned() -> None:
    """Have Linux continue this process, if stopped, when its parent dies, so that it can end."""
    if sys.platform == "linux":
        import ctypes

        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, int(signal.SIGCONT), 0, 0, 0)


def how_it_ended(status: int) -> str:
    """A process's return code in words.

    >>> how_it_ended(-9), how_it_ended(3), how_it_ended(0xC0000005)
    ('was killed by signal 9', 'exited with status 3', 'crashed with code 0xC0000005')
    """
    if status >= 0xC0000000:
        return f"crashed with code 0x{status:X}"
    return f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"


def replace_process(command: Sequence[str], environment: Mapping[str, str]) -> NoReturn:
    """Run `command` in place of this process, or else as a child whose status becomes ours."""
    # On Windows, `execve` starts a second process and gives the prompt back at once.
    if not WINDOWS and (execve := _feature(os, "execve")):
        execve(command[0], command, environment)
    # Ctrl-C reaches the child by itself. A SIGTERM that comes while it starts is passed on later.
    early: list[bool] = []
    with (
        on_signals(lambda: None, ("SIGINT", "SIGBREAK")),
        on_signals(lambda: early.append(True), ("SIGTERM",)),
    ):
        child = subprocess.Popen(command, env=environment)
        with on_signals(child.terminate, ("SIGTERM",)):
            if early:
                child.terminate()
            status = child.wait()
    sys.exit(128 - status if status < 0 else status)


def run_coroutine(coroutine: Coroutine[Any, Any, T]) -> T:
    """`asyncio.run`, on a loop that can start subprocesses. Jupyter's on Windows cannot."""
    import asyncio

    def new_loop() -> Any:
        loop: Any = (_feature(asyncio, "ProactorEventLoop") or asyncio.SelectorEventLoop)()
        loop.time = clock.monotonic
        return loop

    with closing(coroutine), asyncio.Runner(loop_factory=new_loop) as runner:
        return runner.run(coroutine)


def can_start_subprocesses(loop: "asyncio.AbstractEventLoop") -> bool:
    """Whether `loop` can start subprocesses. If not, use `run_coroutine` in another thread."""
    import asyncio

    return not (WINDOWS and isinstance(loop, asyncio.SelectorEventLoop))


# Signals


@contextmanager
def on_signals(action: Callable[[], object], names: Sequence[str] = STOP_SIGNALS) -> Iterator[None]:
    """Within the block, each of these signals that the system has calls `action`.

    Only the main thread hears signals, so in another this does nothing.
    """
    is_main = threading.current_thread() is threading.main_thread()
    numbers = filter(None, (_feature(signal, name) for name in names if is_main))
    before = {number: signal.signal(number, lambda *_: action()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def ignore_interrupts() -> None:
    """Ignore Ctrl-C in a child that its parent stops. Not every system can keep it away."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def children_without_interrupts() -> Iterator[None]:
    """Children of `multiprocessing` that start in the block have Ctrl-C blocked, if possible.

    That covers the time before they can call `ignore_interrupts`.
    """
    if (set_mask := _feature(signal, "pthread_sigmask")) is None:
        yield
        return
    from multiprocessing import resource_tracker

    # Starting the tracker unblocks the signal, so that must come first.
    resource_tracker.ensure_running()
    previous = set_mask(_feature(signal, "SIG_BLOCK"), {signal.SIGINT})
    try:
        yield
    finally:
        set_mask(_feature(signal, "SIG_SETMASK"), previous)


# Pipes and files


def make_binary(descriptor: int) -> None:
    """Keep Windows from translating line ends on a pipe."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.setmode(descriptor, os.O_BINARY)


def output_encoding() -> str | None:
    """The encoding for standard output, or None to keep Python's.

    On Windows, Python writes to pipes and files in a code page, which has no ε.
    """
    return "utf-8" if WINDOWS and not os.environ.get("PYTHONIOENCODING") else None


class PipeWriter:
    """Writes bytes to a pipe, and never waits for the reader. If that has gone, they are dropped.

    What the pipe cannot take at once is left to a thread, which keeps up with the reader.
    """

    def __init__(self, descriptor: int) -> None:
        from concurrent.futures import ThreadPoolExecutor

        make_binary(descriptor)
        self._descriptor, self._thread = descriptor, ThreadPoolExecutor(1)
        self._set_blocking = None if WINDOWS else _feature(os, "set_blocking")
        self._backlog: Future[None] | None = None
        if self._set_blocking:
            self._set_blocking(descriptor, False)

    def write(self, data: bytes) -> None:
        if self._set_blocking and (self._backlog is None or self._backlog.done()):
            with suppress(OSError):
                data = data[os.write(self._descriptor, data) :]
        if data:
            self._backlog = self._thread.submit(self._write_all, memoryview(data))

    def finish(self, seconds: float) -> bool:
        """Wait until everything is written. False if the reader did not take it in time."""
        from concurrent.futures import wait

        return self._backlog is None or bool(wait([self._backlog], seconds).done)

    def _write_all(self, data: memoryview) -> None:
        set_blocking = self._set_blocking or (lambda *_: None)
        with suppress(OSError):
            set_blocking(self._descriptor, True)
            while data:
                data = data[os.write(self._descriptor, data) :]
            set_blocking(self._descriptor, False)


def is_closed_pipe(error: OSError) -> bool:
    """Whether a write failed because the reader has gone."""
    return error.errno == errno.EPIPE or (WINDOWS and error.errno == errno.EINVAL)


@contextmanager
def file_lock(path: Path, seconds: float) -> Iterator[bool]:
    """Hold a lock that ends with this process. Yields False if another keeps it for `seconds`.

    Where no lock can be taken, as on some network file systems, this yields True without one.
    """
    import filelock

    with ExitStack() as held:
        is_free = True
        try:
            lock = filelock.FileLock(path)
            held.enter_context(lock.acquire(timeout=seconds, poll_interval=POLL_SECONDS))
        except (OSError, NotImplementedError) as error:
            is_free = not isinstance(error, filelock.Timeout)
        yield is_free


def probe_folder(folder: Path) -> None:
    """Raise `OSError` unless a file can be made in `folder`.

    On Windows, `tempfile` would take a refusal for a name in use, and try 2³¹ other names.
    """
    probe = folder / f".ejslink-{os.urandom(8).hex()}"
    probe.touch(0o600, exist_ok=False)
    probe.unlink()


def is_ours(status: os.stat_result) -> bool:
    """Whether this user owns a file. Windows has no user ids, but a temporary folder for each."""
    user = _feature(os, "getuid")
    return user is None or bool(status.st_uid == user())


def is_open_to_others(status: os.stat_result) -> bool:
    """Whether a file's mode lets other users in. On Windows the mode says nothing of that."""
    return _feature(os, "getuid") is not None and bool(status.st_mode & 0o077)


def ipc_obstacle(path: str | Path) -> str | None:
    """Why ZeroMQ cannot have an ipc socket at `path`, or None if it can."""
    import zmq

    if not zmq.has("ipc") or _feature(socket, "AF_UNIX") is None:
        return "this system has no ipc sockets"
    if len(os.fsencode(path)) > MAX_IPC_BYTES:
        return f"an ipc path can have at most {MAX_IPC_BYTES} bytes"
    return None if str(path).isprintable() else "an ipc path must be printable text"


def connect_ipc(path: str, seconds: float) -> None:
    """Connect to an ipc socket and hang up. Raises `OSError` if that fails."""
    if (family := _feature(socket, "AF_UNIX")) is None:
        raise OSError(errno.EAFNOSUPPORT, "this system has no ipc sockets")
    with socket.socket(family) as probe:
        probe.settimeout(seconds)
        probe.connect(path)


# Memory and cores


def zeroed_memory(size: int) -> mmap.mmap:
    """`size` zero bytes, whose pages take no memory until they are written."""
    private = _feature(mmap, "MAP_PRIVATE")
    options: dict[str, Any] = {} if private is None else {"flags": private}
    try:
        memory = mmap.mmap(-1, size, **options)
    except (OSError, OverflowError):
        raise MemoryError from None
    # With huge pages, a few scattered writes would bring in everything.
    if (small_pages := _feature(mmap, "MADV_NOHUGEPAGE")) is not None:
        with suppress(OSError):
            _feature(memory, "madvise")(small_pages)
    return memory


def require_memory(size: int) -> None:
    """Raise `MemoryError` now, where the system would promise the pages and then kill us."""
    if size > 2**27:
        import psutil

        if size > psutil.virtual_memory().available:
            raise MemoryError


def usable_cores() -> int:
    """The number of cores on which this process may run."""
    return len(_allowed_cores() or ()) or os.cpu_count() or 1


def can_pin() -> bool:
    """Whether this system can keep a process on one core. macOS cannot."""
    return _allowed_cores() is not None


@contextmanager
def claimed_core() -> Iterator[int | None]:
    """The least busy core that no other pinned session holds, kept until the block or process ends.

    If there is none, or the system cannot pin, this logs why and yields None.
    """
    if (cores := _allowed_cores()) is None:
        log.warning("note: this system cannot keep a process on one core, so nothing is pinned.")
        yield None
        return
    import psutil

    loads = dict(enumerate(psutil.cpu_percent(LOAD_SECONDS, percpu=True)))
    # Among equals core 0 comes last, since it serves the most interrupts.
    for core in sorted(cores, key=lambda core: (loads.get(core, 0.0), -core)):
        with _claim(f"ejslink-core-{core}") as is_free:
            if is_free:
                yield core
                return
    log.warning("note: other pinned sessions hold every core, so this one is not pinned.")
    yield None


def pin(core: int, pid: int | None = None) -> bool:
    """Keep a process, by default this one, on `core` with all its threads. False if that fails."""
    import psutil

    with suppress(psutil.Error, OSError, ValueError):
        process = psutil.Process(pid)
        if set_affinity := _feature(os, "sched_setaffinity"):
            # Linux pins one thread at a time. A new thread inherits from the one that starts it.
            pinned: set[int] = set()
            while threads := {thread.id for thread in process.threads()} - pinned:
                for thread in threads:
                    with suppress(ProcessLookupError):
                        set_affinity(thread, {core})
                pinned |= threads
            return True
        if WINDOWS:
            _feature(process, "cpu_affinity")([core])
            return True
    return False


def _allowed_cores() -> list[int] | None:
    if get_affinity := _feature(os, "sched_getaffinity"):
        return list(get_affinity(0))
    if WINDOWS:
        import psutil

        return list(_feature(psutil.Process(), "cpu_affinity")())
    return None


@contextmanager
def _claim(name: str) -> Iterator[bool]:
    """Whether this process now holds a name that only one on the machine can hold."""
    if sys.platform == "linux" and (family := _feature(socket, "AF_UNIX")):
        # An abstract socket's name needs no file, and so is the same under every TMPDIR.
        with socket.socket(family) as holder:
            is_free = True
            try:
                holder.bind(f"\0{name}")
            except OSError as error:
                is_free = error.errno != errno.EADDRINUSE
            yield is_free
    else:
        with file_lock(Path(tempfile.gettempdir(), f"{name}.lock"), 0) as is_free:
            yield is_free
