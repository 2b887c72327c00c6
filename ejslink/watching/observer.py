"""A subscription to one receiver's views."""

import logging
import time
from contextlib import AbstractContextManager
from dataclasses import dataclass

import zmq

from ejslink.watching.state import State, read_state
from protocol.frames import VIEW, BadFrameError, View, unpack
from protocol.machine import LOGGED_DROPS
from protocol.transport.addresses import launched_broadcasts
from protocol.transport.keys import OBSERVER, Keys, observer_keys
from protocol.transport.sockets import Inbox

MAX_VIEW_BYTES = 2**20
SLICE_MS = 50
log = logging.getLogger("ejslink")


@dataclass(frozen=True)
class Sighting:
    """A valid view, and what its number says about the views before it."""

    number: int
    state: State
    missed: int = 0
    restarted: bool = False


class Observer(AbstractContextManager["Observer"]):
    def __init__(self, address: str, keys: Keys | None = None) -> None:
        self.address, self._dropped, self._fault = address, 0, ""
        keys = keys or _launched_keys(address)
        self._number: int | None = None
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        try:
            self._inbox = Inbox(self._context, address, VIEW, MAX_VIEW_BYTES, keys)
        except BaseException:
            self._context.destroy(0)
            raise

    def __exit__(self, *_: object) -> None:
        self._inbox.close()
        self._context.destroy(0)

    @property
    def obstacle(self) -> str:
        """Why no view comes, if the socket knows."""
        return "the handshake fails (check --keys)" if self._inbox.refused else self._fault

    def look(self) -> Sighting | None:
        """The next view, or None after a short wait or a bad frame."""
        data = self._inbox.receive(SLICE_MS)
        try:
            if self._inbox.tend(time.monotonic()):
                raise BadFrameError("it was over the size limit")
            return None if data is None else self._read(data)
        except BadFrameError as error:
            self._dropped, self._fault = self._dropped + 1, f"a frame was dropped: {error}"
            if self._dropped <= LOGGED_DROPS:
                more = " Later ones are not reported." if self._dropped == LOGGED_DROPS else ""
                log.warning("watch: dropped a frame: %.200s.%s", error, more)
            return None

    def _read(self, data: bytes) -> Sighting:
        if type(frame := unpack(data)) is not View:
            raise BadFrameError("not a view")
        state = read_state(frame.state)
        step = 1 if self._number is None else frame.number - self._number
        self._number, self._fault = frame.number, ""
        return Sighting(frame.number, state, missed=max(step - 1, 0), restarted=step <= 0)


def _launched_keys(address: str) -> Keys | None:
    """A launched session that fell back to tcp keeps its keys in its private folder."""
    folder = launched_broadcasts().get(address)
    return observer_keys(folder) if folder and (folder / f"{OBSERVER}.key").exists() else None
