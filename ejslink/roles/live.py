"""A role of a live link, which takes orders from its launcher while it runs."""

import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from ejslink.roles.launched import Launcher
from protocol.machine import Machine
from protocol.transport.emulation import Path
from protocol.transport.service import Service

# Frames that the launcher has not fetched may take this much memory. The oldest then go.
KEPT_BYTES = 2**24
# The launcher puts the three roles' frames in order, so it must hear from a quiet role too.
QUIET_SECONDS = 0.25
Handlers = Mapping[str, Callable[[Any], object]]


class Steering:
    """Each key of an order names a handler, which is given its value.

    An order with a `receipt` is answered with that number once it has been carried out.
    """

    def __init__(
        self,
        launcher: Launcher,
        service: Service,
        machine: Machine,
        handlers: Handlers,
    ) -> None:
        self._launcher, self._service = launcher, service
        self._handlers: Handlers = {
            "path": lambda fields: service.emulate(Path(*fields)),
            "keep_frames": self._keep_frames,
            "fetch_frames": self._allow_report,
            "receipt": lambda number: launcher.tell(receipt=number),
            **handlers,
        }
        self._frames: deque[tuple[float, bytes]] = deque()
        self._most_frames = self._bytes = self._missed = 0
        self._may_report, self._report_at = True, 0.0
        machine.is_supervised = True
        service.on_tick, service.on_end = self._tick, self._report_frames

    def obey(self, seconds: float = 0.0) -> bool:
        """Carry out the orders that have come. False if there is none within `seconds`."""
        obeyed = False
        while (order := self._launcher.next_order(0.0 if obeyed else seconds)) is not None:
            obeyed = True
            for name, value in order.items():
                self._handlers[name](value)
        return obeyed

    def _tick(self) -> None:
        self.obey()
        is_due = self._frames or time.perf_counter() >= self._report_at
        if self._most_frames and self._may_report and is_due:
            self._report_frames()

    def _keep_frames(self, most: int) -> None:
        self._report_frames()
        self._most_frames, self._service.tap = most, self._note if most else None

    def _allow_report(self, _: object) -> None:
        """The launcher has the last report. One at a time keeps the pipe from growing."""
        self._may_report = True

    def _note(self, data: bytes) -> None:
        self._frames.append((time.perf_counter(), data))
        self._bytes += len(data)
        while len(self._frames) > (self._most_frames if self._bytes <= KEPT_BYTES else 1):
            self._bytes -= len(self._frames.popleft()[1])
            self._missed += 1

    def _report_frames(self) -> None:
        now = time.perf_counter()
        self._launcher.tell(frames=list(self._frames), missed=self._missed, until=now)
        self._may_report, self._report_at = False, now + (0 if self._frames else QUIET_SECONDS)
        self._frames.clear()
        self._bytes = self._missed = 0
