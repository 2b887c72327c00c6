"""A role as the launcher's child: its end of the pipes, and the service that obeys orders.

When the pipe of orders closes, because the launcher asks the role to stop or died, the role ends.
"""

import logging
import os
import queue
import shutil
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from ejscode.coding.custom import CustomScheme, load_custom
from ejscode.support import system
from ejscode.support.errors import OUT_OF_MEMORY, EjslinkError
from protocol import pipe
from protocol.machine import Machine, PeerEndedError
from protocol.ring import STARTUP_SECONDS, Role
from protocol.transport.keys import role_keys
from protocol.transport.service import WAKE, Service, Wiring, waits
from protocol.transport.sockets import Outbox

STOP_SECONDS = 1.0
# Frames that the launcher has not fetched may take this much memory. The oldest then go.
KEPT_BYTES = 2**24
# The launcher puts the three roles' frames in order, so it must hear from a quiet role too.
QUIET_SECONDS = 0.25


class Launcher(logging.Handler):
    """The launcher as a role sees it. Log lines go to it too."""

    def __init__(self) -> None:
        super().__init__()
        # A user's scheme may print, and that must not land among the reports.
        self._reports = system.PipeWriter(os.dup(1))
        os.dup2(2, 1)
        self._reports.write(pipe.GREETING)
        # On Windows, loading a library can wait for ever behind a read of descriptor 0.
        descriptor = os.dup(0)
        with Path(os.devnull).open("rb") as nothing:
            os.dup2(nothing.fileno(), 0)
        system.make_binary(descriptor)
        system.ignore_interrupts()
        system.wake_when_orphaned()
        self.orders: queue.SimpleQueue[pipe.Order] = queue.SimpleQueue()
        self.wake: Callable[[], None] = lambda: None  # is called when orders have come
        self._stop, self._is_serving = threading.Event(), False
        self._folder: bytes | None = None
        threading.Thread(target=self._listen, args=[descriptor], daemon=True).start()
        start = self.orders.get(timeout=STARTUP_SECONDS)
        assert isinstance(start, pipe.Start)
        self.start, self._folder = start, start.folder

    def custom_scheme(self) -> CustomScheme | None:
        """Code is loaded only from this process's own command line."""
        return load_custom(sys.argv[3]) if sys.argv[2:3] == ["--scheme"] else None

    def join_ring(self, role: Role) -> Wiring:
        """Say that this role is ready, and wait until the others are."""
        start = self.start
        keys = role_keys(Path(os.fsdecode(start.folder)), role) if start.has_keys else None
        outbox = Outbox(start.bind, keys)
        self.tell(pipe.Bound(outbox.address))
        upstream = self.orders.get(timeout=STARTUP_SECONDS)
        assert isinstance(upstream, pipe.Connect)
        # Pin only now, so that the roles have compiled their kernels on all cores.
        if start.core is not None and not system.pin(start.core):
            logging.getLogger("ejslink").warning("note: the system refused to pin the roles.")
        self._is_serving = True
        return Wiring(outbox, upstream.address, keys, start.hop, self._stop)

    def tell(self, report: pipe.Report) -> None:
        """Never blocks, so a suspended launcher does not stall the ring."""
        self._reports.write(pipe.pack(report))

    def emit(self, record: logging.LogRecord) -> None:
        self.tell(pipe.LogLine(record.levelno, _encodable(record.getMessage())))

    def leave(self, report: pipe.Finished | pipe.Failed) -> NoReturn:
        self.tell(report)
        self._reports.finish(STARTUP_SECONDS)
        # The launcher decides when all three stop; until then, what was sent last must get out.
        self._stop.wait(STARTUP_SECONDS)
        self._exit()

    def _listen(self, descriptor: int) -> None:
        reader = pipe.Reader[pipe.Order](pipe.Order)
        while data := os.read(descriptor, 2**16):
            for order in reader.feed(data):
                self.orders.put(order)
            self.wake()
        self._stop.set()
        self.wake()
        # The main thread normally leaves first, but it may be compiling or in a user's code.
        time.sleep(STOP_SECONDS if self._is_serving else 0)
        self._exit()

    def _exit(self) -> NoReturn:
        if self._folder is not None:
            # Remove the session's folder here, since a launcher that was killed cannot.
            shutil.rmtree(self._folder, ignore_errors=True)
        with suppress(OSError, ValueError):
            sys.stdout.flush()
        os._exit(0)


class LaunchedService(Service):
    """Joins the ring, and carries out the launcher's orders between frames.

    On a live link the launcher keeps the deadlines, and may ask for the frames that are sent.
    """

    def __init__(self, machine: Machine, launcher: Launcher, is_live: bool) -> None:
        super().__init__(machine, launcher.join_ring(machine.role))
        self.launcher, machine.is_supervised = launcher, is_live
        if is_live:
            launcher.wake = self.inbox.waker(WAKE)
        self._frames: deque[tuple[float, bytes]] = deque()
        self._most_frames = self._bytes = self._missed = 0
        self._may_report, self._report_at = True, 0.0

    def obey(self, order: pipe.Order) -> None:
        """Each role extends this with its own orders."""
        match order:
            case pipe.UseHop(hop):
                self.emulate(hop)
            case pipe.KeepFrames(most):
                self._report_frames()
                self._most_frames, self.is_tapped = most, most > 0
            case pipe.FetchFrames():
                self._may_report = True  # One report at a time keeps the pipe from growing.
            case pipe.Receipt():
                self.launcher.tell(order)

    def on_wake(self, now: float) -> None:
        while not self.launcher.orders.empty():
            self.obey(self.launcher.orders.get())
        super().on_wake(now)

    def on_tick(self, now: float) -> None:
        super().on_tick(now)
        self.on_wake(now)
        if self.is_tapped and self._may_report and (self._frames or now >= self._report_at):
            self._report_frames()

    def on_heartbeat(self) -> None:
        self.launcher.tell(pipe.Heartbeat(self.machine.advanced_at))

    def on_sent(self, frame: bytes) -> None:
        self._frames.append((time.perf_counter(), frame))
        self._bytes += len(frame)
        while len(self._frames) > (self._most_frames if self._bytes <= KEPT_BYTES else 1):
            self._bytes -= len(self._frames.popleft()[1])
            self._missed += 1

    def on_end(self) -> None:
        super().on_end()
        if self.is_tapped:
            self._report_frames()

    def _report_frames(self) -> None:
        now = time.perf_counter()
        self.launcher.tell(pipe.SentFrames(list(self._frames), self._missed, now))
        self._may_report, self._report_at = False, now + (0 if self._frames else QUIET_SECONDS)
        self._frames.clear()
        self._bytes = self._missed = 0


def run_launched(serve: Callable[[Launcher, Any], dict[str, Any]]) -> NoReturn:
    """Run a role, which is given its task and returns its part of the report."""
    launcher = Launcher()
    EjslinkError.names_flags = True  # The launcher words an error for its own caller.
    log = logging.getLogger("ejslink")
    log.addHandler(launcher)
    log.setLevel(logging.INFO)
    waits.disabled = True
    try:
        fields = serve(launcher, launcher.start.task)
    except EjslinkError as error:
        is_hearsay = isinstance(error, PeerEndedError)
        launcher.leave(pipe.Failed(_encodable(str(error)), type(error).__name__, is_hearsay))
    except MemoryError:
        launcher.leave(pipe.Failed(OUT_OF_MEMORY, "LinkError", False))
    launcher.leave(pipe.Finished(fields))


def _encodable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()
