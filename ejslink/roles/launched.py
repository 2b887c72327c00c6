"""A role's end of the pipes to its launcher. Both carry a stream of msgpack maps.

The launcher sends the role's orders, later the address to connect to, and on a live link more
orders. When its pipe closes, because it asks the role to stop or because it died, the role ends.
"""

import logging
import os
import pathlib
import queue
import shutil
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

import msgpack

from ejscode.coding.custom import CustomScheme, load_custom
from ejscode.support import system
from ejscode.support.errors import OUT_OF_MEMORY, EjslinkError
from protocol.machine import PeerEndedError
from protocol.ring import STARTUP_SECONDS, Role
from protocol.transport.emulation import Path
from protocol.transport.keys import role_keys
from protocol.transport.service import Wiring, waits
from protocol.transport.sockets import Outbox

STOP_SECONDS = 1.0


class Launcher(logging.Handler):
    """The launcher as a role sees it. Log lines go to it too."""

    def __init__(self) -> None:
        super().__init__()
        # A user's scheme may print, and that must not land among the reports.
        self._pipe = system.PipeWriter(os.dup(1))
        os.dup2(2, 1)
        system.make_binary(0)
        system.ignore_interrupts()
        self._received: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self._stop, self._serving = threading.Event(), False
        self.orders: dict[str, Any] = {}
        threading.Thread(target=self._listen, daemon=True).start()
        self.orders = self._received.get(timeout=STARTUP_SECONDS)

    def custom_scheme(self) -> CustomScheme | None:
        """Code is loaded only from this process's own command line."""
        return load_custom(sys.argv[3]) if sys.argv[2:3] == ["--scheme"] else None

    def join_ring(self, role: Role) -> Wiring:
        """Say that this role is ready, and wait until the others are."""
        orders, keys = self.orders, None
        if orders["has_keys"]:
            keys = role_keys(pathlib.Path(os.fsdecode(orders["folder"])), role)
        outbox = Outbox(orders["bind"], keys)
        self.tell(address=outbox.address)
        upstream = self._received.get(timeout=STARTUP_SECONDS)["connect"]
        # Not before now, so that the roles compile their kernels on all cores.
        if orders["core"] is not None and not system.pin(orders["core"]):
            logging.getLogger("ejslink").warning("note: the system refused to pin the roles.")
        self._serving = True
        return Wiring(outbox, upstream, keys, Path(*orders["path"]), self._stop, self.tell)

    def tell(self, **report: Any) -> None:
        """Never blocks, so a suspended launcher does not stall the ring."""
        self._pipe.write(msgpack.packb(report))

    def next_order(self, seconds: float) -> dict[str, Any] | None:
        """For a live link: the next order, or None if there is none within `seconds`."""
        if seconds == 0 and self._received.empty():
            return None
        try:
            return self._received.get(timeout=seconds)
        except queue.Empty:
            return None

    def emit(self, record: logging.LogRecord) -> None:
        self.tell(log=_encodable(record.getMessage()), level=record.levelno)

    def leave(self, **report: Any) -> NoReturn:
        self.tell(**report)
        self._pipe.finish(STARTUP_SECONDS)
        # The launcher decides when all three stop; until then, what was sent last must get out.
        self._stop.wait(STARTUP_SECONDS)
        self._exit()

    def _listen(self) -> None:
        unpacker = msgpack.Unpacker(read_size=2**16, max_buffer_size=2**30)
        while data := os.read(0, 2**16):
            unpacker.feed(data)
            for message in unpacker:
                self._received.put(message)
        self._stop.set()
        # The main thread normally leaves first, but it may be compiling or in a user's code.
        time.sleep(STOP_SECONDS if self._serving else 0)
        self._exit()

    def _exit(self) -> NoReturn:
        if "folder" in self.orders:
            # A launcher that was killed cannot remove it.
            shutil.rmtree(self.orders["folder"], ignore_errors=True)
        with suppress(OSError, ValueError):
            sys.stdout.flush()
        os._exit(0)


def run_launched(role: Callable[[Launcher], dict[str, Any]]) -> NoReturn:
    """Run a role that returns its last report."""
    launcher = Launcher()
    EjslinkError.names_flags = True  # The launcher words an error for its own caller.
    log = logging.getLogger("ejslink")
    log.addHandler(launcher)
    log.setLevel(logging.INFO)
    waits.disabled = True
    try:
        report = role(launcher)
    except EjslinkError as error:
        hearsay = isinstance(error, PeerEndedError)
        launcher.leave(error=_encodable(str(error)), kind=type(error).__name__, hearsay=hearsay)
    except MemoryError:
        launcher.leave(error=OUT_OF_MEMORY, kind="LinkError", hearsay=False)
    launcher.leave(report=report)


def _encodable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()
