"""The transmitter and the receiver that a relay under test talks to."""

import itertools
import json
import socket
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import msgpack
import zmq
from zmq.utils.monitor import recv_monitor_message

from protocol.frames import MAX_FORWARD_BYTES, RING, VERSION, BadFrameError, Wait, prefix, unpack
from protocol.ring import STALLS, Role

# A frame's body, as plain lists so that it can be wrong in any way: [kind, field, …].
Body = list[Any]

LOOPBACK = "127.0.0.1"
POLL_MS, RECONNECT_MS = 40, 10
# A longer gap between two polls means that we did not run, so the relay probably did not either.
LONGEST_SLICE = 0.25
MOST_FRAMES = 5000
SHOWN_BYTES, SHOWN_CHARACTERS = 32, 200
RELAY_KINDS = ("ready", "outputs", "output_blocks", "join", "wait", "close", "ping")


class BrokenRuleError(Exception):
    """The relay did something that the protocol forbids. The message says what."""


class Running(Protocol):
    def ending(self) -> str | None:
        """How the relay ended, or None while it runs."""

    def printed(self) -> str:
        """The last that the relay has printed."""

    def stop(self) -> None:
        """End the relay."""


# Starts a relay, given the address that it must bind and the one that it must connect to.
Launch = Callable[[str, str], Running]


@dataclass(frozen=True)
class Sighting:
    """One frame. `fault` says what is wrong with one that the relay sent."""

    sent: bool
    data: bytes
    body: Body
    fault: str | None = None

    def __str__(self) -> str:
        if self.body and self.data.startswith(wrap([])[:-1]):
            text = json.dumps(self.body[:12], default=_shown_field, skipkeys=True)
            text = text.replace('"<', "<").replace('>"', ">")
        else:
            text = f"the bytes {_shown_field(self.data)}"
        return text if len(text) <= SHOWN_CHARACTERS else text[:SHOWN_CHARACTERS] + "…"


def wrap(body: Any, topic: str = RING, version: int = VERSION) -> bytes:
    return bytes(msgpack.packb([topic, version, body]))


def seconds_passing(seconds: float) -> Iterator[float]:
    """Yields the time used so far, until `seconds` are up. Time spent suspended hardly counts."""
    used, before = 0.0, time.monotonic()
    while used < seconds:
        yield used
        now = time.monotonic()
        used, before = used + min(now - before, LONGEST_SLICE), now


class Neighbours:
    """Both sockets of one run of the relay, and a log of the frames."""

    def __init__(self, launch: Launch) -> None:
        self.log: list[Sighting] = []
        self.marker_epochs: list[int] = []  # their frames only mark the end of a conversation
        self.malformed: Sighting | None = None
        self.waits: list[Body] = []  # kept out of the log, since they may come at any time
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        try:
            self._outbox = self._context.socket(zmq.XPUB)
            self._outbox.bind(f"tcp://{LOOPBACK}:*")
            self._inbox = self._context.socket(zmq.SUB)
            self._inbox.rcvtimeo, self._inbox.reconnect_ivl = POLL_MS, RECONNECT_MS
            self._inbox.subscribe(b"")  # so that a frame with a wrong start is seen too
            self._monitor = self._inbox.get_monitor_socket(
                zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
            )
            self._subscribed = self._bound = False
            self.bind = f"tcp://{LOOPBACK}:{_free_port()}"
            self.connect = self._outbox.getsockopt_string(zmq.LAST_ENDPOINT)
            self._inbox.connect(self.bind)
            self.relay = launch(self.bind, self.connect)
        except BaseException:
            self._context.destroy(0)
            raise

    def close(self) -> None:
        try:
            self.relay.stop()
        finally:
            self._inbox.disable_monitor()
            self._context.destroy(0)

    def send(self, frame: Body | bytes) -> None:
        data = frame if isinstance(frame, bytes) else wrap(frame)
        self.log.append(Sighting(True, data, _body(data)))
        self._outbox.send(data)

    def received(self, *start: Any) -> list[Sighting]:
        """The logged frames from the relay whose bodies begin with `start`."""
        wanted = list(start)
        return [seen for seen in self.log if not seen.sent and seen.body[: len(start)] == wanted]

    def listen(self, seconds: float, until: Callable[[], object] = lambda: False) -> bool:
        """Log frames until `until` holds. False if the time ran out first, or the relay ended."""
        for _ in seconds_passing(seconds):
            if until():
                return True
            if not self._receive() and self.relay.ending() is not None:
                self._receive_the_rest()
                break
        return bool(until())

    def transcript(self) -> list[str]:
        """The log, for people."""
        lines, markers = [], [[epoch] for epoch in self.marker_epochs]
        for seen, copies in itertools.groupby(s for s in self.log if s.body[1:2] not in markers):
            times = f" ({count} times)" if (count := len(list(copies))) > 1 else ""
            lines.append(f"{'sent' if seen.sent else 'got '} {seen}{times}")
        return lines

    def missing_connection(self) -> str | None:
        """What the relay has still to do before frames can pass, if anything."""
        while self._outbox.poll(0):
            notice = self._outbox.recv()
            self._subscribed |= notice[:1] == b"\1" and prefix(RING).startswith(notice[1:])
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            self._bound = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
        if not self._bound:
            return f"bound a PUB socket at {self.bind}"
        return None if self._subscribed else f"subscribed to `ring` frames at {self.connect}"

    def _receive_the_rest(self) -> None:
        """The last frames of a relay that has ended are here once its connection has closed."""
        for _ in seconds_passing(1.0):
            self.missing_connection()
            connected = self._bound
            if not self._receive() and not connected:
                return

    def _receive(self) -> bool:
        try:
            parts = self._inbox.recv_multipart()
        except zmq.Again:
            return False
        body = _body(parts[-1])
        seen = Sighting(False, parts[-1], body, _fault(parts, body))
        if seen.fault is not None and self.malformed is None:
            self.malformed = seen
        if body[:1] == ["wait"]:
            self.waits = [*self.waits[-100:], body]
            return True
        self.log.append(seen)
        if len(self.log) > MOST_FRAMES:
            raise BrokenRuleError(f"It sent about {MOST_FRAMES} frames in answer to a few.")
        return True


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


def _body(data: bytes) -> Body:
    """Read leniently, so that a slip in a frame's form does not look like a missing frame."""
    try:
        _, _, body = msgpack.unpackb(data)
    except Exception:  # msgpack's errors have no common base.
        return []
    return body if isinstance(body, list) else []


def _fault(parts: list[bytes], body: Body) -> str | None:
    """Why a receiver would drop this message."""
    if len(parts) > 1:
        return f"it has {len(parts)} parts instead of one"
    if not parts[0].startswith(prefix(RING)):
        return f"it does not start with {prefix(RING).hex(' ')}"
    if len(parts[0]) > MAX_FORWARD_BYTES:
        return f"it has {len(parts[0])} bytes, and the limit is {MAX_FORWARD_BYTES}"
    if body and body[0] not in RELAY_KINDS:
        return None  # The rule under test reports a frame that should not have been sent at all.
    try:
        frame = unpack(parts[0])
    except BadFrameError as error:
        return f"{error!s:.{SHOWN_CHARACTERS}}"
    if isinstance(frame, Wait) and (frame.suspect not in list(Role) or frame.reason not in STALLS):
        return "its suspect or its reason is unknown"
    return None


def _shown_field(field: object) -> str:
    """Binary fields are shown as on the protocol page, and long ones are cut."""
    if not isinstance(field, bytes):
        return repr(field)
    more = f" … {len(field)} bytes" if len(field) > SHOWN_BYTES else ""
    return f"<{field[:SHOWN_BYTES].hex(' ', -8)}{more}>"
