"""A role's two sockets. It binds the one it speaks on and connects the one it listens on.

So nobody can send a role a frame except the peer whose address and key it was given.
"""

import errno
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import zmq
from zmq.utils import z85
from zmq.utils.monitor import parse_monitor_message

from ejscode.support.errors import InputError, LinkError
from protocol.frames import RING, VIEW, prefix
from protocol.transport.addresses import in_use, is_private, refuse_used_path
from protocol.transport.keys import Keys

# Where libzmq asks whether to admit a client, by the ZeroMQ Authentication Protocol (ZAP).
ZAP_ADDRESS = "inproc://zeromq.zap.01"
# A stalled listener costs this many frames of memory, and then loses frames.
QUEUED_FRAMES = 64
RECONNECT_MS = 20
REBIND_SECONDS = 0.3
# A connection this quiet may be half open, after a cut link or a host's restart.
QUIET_SECONDS, MOST_QUIET_SECONDS = 2.0, 8.0
RETRY_SECONDS = 0.2
# A peer that dies hangs up once. One that hangs up this often in a handshake has another key.
HANG_UPS = 3
REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH
WATCHED = (
    REFUSALS
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_CONNECT_RETRIED
)


class Outbox:
    """The bound side. With keys it admits only `keys.listeners`."""

    def __init__(self, address: str, keys: Keys | None = None, insecure: bool = False) -> None:
        if keys is None and not insecure and not is_private(address):
            raise InputError(
                f"--bind {address} is open to other machines. "
                "Give --keys (see `ejslink keygen`), or --insecure on a network that you trust."
            )
        refuse_used_path(address)
        self.context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._socket = _socket(self.context, zmq.XPUB, address, max_bytes=4096)
        self._socket.sndhwm = QUEUED_FRAMES
        if keys is not None:
            self._admit_only(keys)
        self._topics: set[bytes] = set()
        self.send = self._socket.send
        try:
            self._bind(address)
        except BaseException:
            self.close(linger_ms=0)
            raise
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def listeners(self) -> set[str]:
        """The topics to which someone subscribes."""
        for _ in range(QUEUED_FRAMES):
            if not self._socket.poll(0):
                break
            notice = self._socket.recv()
            if notice[:1] == b"\0":
                self._topics.discard(notice[1:])
            elif notice[:1] == b"\1" and any(
                prefix(t).startswith(notice[1:]) for t in (RING, VIEW)
            ):
                self._topics.add(notice[1:])
        return {t for t in (RING, VIEW) if prefix(t).startswith(tuple(self._topics))}

    def close(self, linger_ms: int = 200) -> None:
        self._socket.close(linger_ms)
        self.context.destroy(linger_ms)

    def _admit_only(self, keys: Keys) -> None:
        # `destroy` closes the sockets that its own object made, which is unsafe from another
        # thread. One made through a second object for the same context is left to its thread.
        requests = _socket(zmq.Context(self.context), zmq.REP, ZAP_ADDRESS, max_bytes=-1)
        requests.bind(ZAP_ADDRESS)
        threading.Thread(target=_authenticate, args=(requests, keys), daemon=True).start()
        # Without an authenticator and an enforced domain, CURVE admits any key.
        self._socket.zap_domain = b"ejslink"
        self._socket.set(zmq.ZAP_ENFORCE_DOMAIN, 1)
        self._socket.curve_secretkey, self._socket.curve_publickey = keys.secret, keys.public
        self._socket.curve_server = True

    def _bind(self, address: str) -> None:
        deadline = time.monotonic() + REBIND_SECONDS
        while True:
            try:
                self._socket.bind(address)
                return
            except zmq.ZMQError as error:
                # On Windows, ZeroMQ's numbers for socket errors are not those of `errno`.
                if error.errno in (zmq.EADDRNOTAVAIL, errno.ENODEV):
                    raise InputError(
                        f"--bind {address} is not a local address. "
                        "Give an IP address of this machine; a peer's goes in --connect."
                    ) from None
                if error.errno != zmq.EADDRINUSE:
                    raise LinkError(f"cannot bind {address}: {error.strerror}.") from None
                if time.monotonic() > deadline:
                    raise in_use(address) from None
                time.sleep(0.02)


def _authenticate(requests: "zmq.Socket[bytes]", keys: Keys) -> None:
    """Answer ZAP requests until the context ends.

    pyzmq's authenticator needs an asyncio selector loop, which Windows does not give by default.
    """
    with requests, suppress(zmq.ContextTerminated):
        while True:
            version, number, _domain, _host, _identity, mechanism, *key = requests.recv_multipart()
            is_known = mechanism == b"CURVE" and z85.encode(key[0]) in keys.listeners
            requests.send_multipart([version, number, b"200" if is_known else b"400", *[b""] * 3])


class Inbox:
    """The connected side, which `tend` keeps alive."""

    def __init__(
        self,
        context: "zmq.Context[zmq.Socket[bytes]]",
        address: str,
        topic: str,
        max_bytes: int,
        keys: Keys | None = None,
    ) -> None:
        self.address, self._context = address, context
        self._handshakes = _Handshakes(context, address)
        self._socket = _socket(context, zmq.SUB, address, max_bytes)
        self._socket.rcvhwm, self._socket.reconnect_ivl = QUEUED_FRAMES, RECONNECT_MS
        self._socket.subscribe(prefix(topic))
        if keys is not None:
            self._socket.curve_secretkey, self._socket.curve_publickey = keys.secret, keys.public
            self._socket.curve_serverkey = keys.upstream
        self._monitor = self._socket.get_monitor_socket(WATCHED)
        self._wait_ms = -1
        self._heard, self._heard_at, self._patience = True, 0.0, QUIET_SECONDS
        self._abandoned_at: float | None = None
        try:
            self._socket.connect(address)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"--connect {address} cannot be used: {error.strerror}.") from None

    @property
    def refused(self) -> bool:
        """Whether a peer that runs has turned the handshake down, as it does for wrong keys."""
        return self._handshakes.refused

    def receive(self, wait_ms: int) -> bytes | None:
        if wait_ms != self._wait_ms:
            self._socket.rcvtimeo = self._wait_ms = wait_ms
        try:
            data = self._socket.recv()
        except zmq.Again:
            return None
        self._heard = True
        return data

    def waker(self, frame: bytes) -> Callable[[], None]:
        """A function by which one other thread makes `receive` return `frame` at once."""
        sender = _socket(self._context, zmq.PUB, "", max_bytes=-1)
        sender.bind(address := f"inproc://wake-{id(self)}")
        self._socket.connect(address)

        def wake() -> None:
            with suppress(zmq.ZMQError):  # The role is closing its sockets.
                sender.send(frame)

        return wake

    def tend(self, now: float) -> bool:
        """Reconnect where ZeroMQ will not. True if it had hung up on an oversize frame."""
        if self._heard:
            self._heard, self._heard_at, self._patience = False, now, QUIET_SECONDS
            self._handshakes.note(zmq.EVENT_HANDSHAKE_SUCCEEDED)
            return False
        self._read_events(now)
        if self._abandoned_at is not None and now - self._abandoned_at >= RETRY_SECONDS:
            self._reconnect(now)
            return self._handshakes.succeeded
        if now - self._heard_at >= self._patience:
            self._patience = min(2 * self._patience, MOST_QUIET_SECONDS)
            self._reconnect(now)
        return False

    def close(self) -> None:
        self._handshakes.close()
        self._socket.disable_monitor()
        self._monitor.close(0)
        self._socket.close(0)

    def _read_events(self, now: float) -> None:
        while self._monitor.poll(0):
            event = parse_monitor_message(self._monitor.recv_multipart())["event"]
            self._handshakes.note(event)
            # A peer that dies is retried at once. After a protocol error no retry follows.
            self._abandoned_at = now if event == zmq.EVENT_DISCONNECTED else None
        self._handshakes.await_greeting()

    def _reconnect(self, now: float) -> None:
        self._abandoned_at, self._heard_at = None, now
        with suppress(zmq.ZMQError):
            self._socket.disconnect(self.address)
        self._socket.connect(self.address)


class _Handshakes:
    """Tells a peer that refuses us from one that is restarting.

    A tunnel or a container's port takes each connection and hangs up while its peer is away. So
    hang-ups count only after a second, raw connection has heard ZeroMQ's greeting at the address.
    """

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", address: str) -> None:
        self._context, self._address = context, address
        self.succeeded = self.refused = False
        self._probe: zmq.Socket[bytes] | None = None
        self._hang_ups: int | None = None  # since the greeting

    def note(self, event: int) -> None:
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.succeeded, self.refused, self._hang_ups = True, False, None
            self.close()
        elif event & REFUSALS:
            self.succeeded, self.refused = False, True
        elif event == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:
            self.succeeded = False
            if self._hang_ups is not None:
                self._hang_ups += 1
                self.refused |= self._hang_ups >= HANG_UPS
            elif self._probe is None:
                self._probe = _socket(self._context, zmq.STREAM, self._address, max_bytes=-1)
                self._probe.reconnect_ivl, self._probe.rcvhwm = RECONNECT_MS, QUEUED_FRAMES
                self._probe.connect(self._address)

    def await_greeting(self) -> None:
        for _ in range(QUEUED_FRAMES):
            if self._probe is None or not self._probe.poll(0):
                break
            if self._probe.recv_multipart()[-1].startswith(b"\xff"):
                self._hang_ups = 0
                self.close()

    def close(self) -> None:
        if self._probe is not None:
            self._probe.close(0)
            self._probe = None


def _socket(
    context: "zmq.Context[zmq.Socket[bytes]]", kind: int, address: str, max_bytes: int
) -> "zmq.Socket[bytes]":
    socket = context.socket(kind)
    socket.linger, socket.maxmsgsize, socket.ipv6 = 0, max_bytes, "[" in address
    return socket
