"""The frames, and their encoding as msgpack: [topic, version, [kind, field, …]]."""

from collections.abc import Callable
from typing import Any, NamedTuple, get_origin

import msgpack
import numpy as np

from ejscode.arrays import Table

VERSION = 1
RING, VIEW = "ring", "view"
MAX_INTEGER = 2**63 - 1
MAX_FORWARD_BYTES = 2**16
MAX_FEEDBACK_BYTES = 2**28


class BadFrameError(Exception):
    """A peer broke the protocol. The frame is dropped and counted, and nothing else happens."""


class OtherVersionError(BadFrameError):
    """A peer speaks another version of the protocol."""


class Announce(NamedTuple):
    """Receiver to transmitter: a new epoch begins, under these settings."""

    epoch: int
    settings: dict[str, Any]


class Ready(NamedTuple):
    """Transmitter to receiver, through the relay: the announcement is accepted."""

    epoch: int
    inputs: int
    outputs: int


class Feedback(NamedTuple):
    """Receiver to transmitter: each lane's state, and the messages that end at number `done`."""

    epoch: int
    round: int
    rows: bytes
    extents: bytes
    runs: bytes
    done: int
    decoded: bytes
    outcomes: bytes


class Inputs(NamedTuple):
    """Transmitter to relay: x for each lane."""

    epoch: int
    round: int
    rows: bytes
    inputs: int
    outputs: int
    encoding_ns: int


class Outputs(NamedTuple):
    """Relay to receiver: y for each lane."""

    epoch: int
    round: int
    rows: bytes
    encoding_ns: int
    relay_ns: int


class Join(NamedTuple):
    """Transmitter to receiver, through the relay: this epoch cannot be followed."""

    epoch: int


class Wait(NamedTuple):
    """Any role to the next: the ring has stopped, and this is whom the sender suspects."""

    suspect: str
    reason: str


class Close(NamedTuple):
    """Twice round the ring: the session is over."""

    epoch: int
    origin: str
    reason: str
    lap: int


class Ping(NamedTuple):
    """Round the ring untouched, to time the sockets alone."""


class View(NamedTuple):
    """Receiver to observers: how the session stands."""

    number: int
    state: dict[str, Any]


Frame = Announce | Ready | Feedback | Inputs | Outputs | Join | Wait | Close | Ping | View
_KINDS: dict[str, Any] = {kind.__name__.lower(): kind for kind in Frame.__args__}
_HEADS = {kind: (VIEW if kind is View else RING, name) for name, kind in _KINDS.items()}
_TYPES = {
    kind: [get_origin(hint) or hint for hint in kind.__annotations__.values()] for kind in _HEADS
}
# One look-up tells a well-formed frame of this release from all others.
_SHAPES = {(*_HEADS[kind], *types): kind for kind, types in _TYPES.items()}
# Each call of `msgpack.packb` would make a new one. Only one thread of a process packs frames.
_pack: Callable[[object], bytes] = msgpack.Packer().pack


def prefix(topic: str) -> bytes:
    """How every frame of a topic starts, in any version: what to subscribe to."""
    return b"\x93" + bytes(msgpack.packb(topic))


def pack(frame: Frame) -> bytes:
    r"""Encode a frame.

    >>> pack(Join(7))
    b'\x93\xa4ring\x01\x92\xa4join\x07'
    """
    topic, name = _HEADS[type(frame)]
    return _pack((topic, VERSION, (name, *frame)))


def pack_ring(*body: object) -> bytes:
    """`pack` from a kind's name and its fields, which is quicker, for the frames of each round.

    >>> pack_ring("join", 7) == pack(Join(7))
    True
    """
    return _pack((RING, VERSION, body))


def unpack(data: bytes) -> Frame:
    """Decode a frame and check its fields' types. Fields that a later release adds are ignored."""
    try:
        topic, version, body = msgpack.unpackb(data)
    except Exception:  # msgpack's errors share no narrower base
        raise BadFrameError("not a frame") from None
    if type(version) is not int or topic not in (RING, VIEW):
        raise BadFrameError("not a frame")
    if version != VERSION:
        raise OtherVersionError(f"protocol version {version}, but this release speaks {VERSION}")
    if not (type(body) is list and body and type(name := body.pop(0)) is str):
        raise BadFrameError("an unknown kind of frame")
    kind = _SHAPES.get((topic, name, *map(type, body))) or _trim(topic, name, body)
    for value in body:
        if type(value) is int and not 0 <= value <= MAX_INTEGER:
            raise BadFrameError(f"{name} with a number out of range")
    frame: Frame = tuple.__new__(kind, body)
    return frame


def _trim(topic: str, name: str, fields: list[object]) -> Any:
    """Cut off the fields that we do not know. Returns the kind, if the rest are right for it."""
    kind = _KINDS.get(name)
    if kind is None or _HEADS[kind][0] != topic:
        raise BadFrameError("an unknown kind of frame")
    del fields[len(_TYPES[kind]) :]
    if list(map(type, fields)) != _TYPES[kind]:
        raise BadFrameError(f"{name} with fields of the wrong types")
    return kind


def table(data: bytes, dtype: np.dtype[Any]) -> Table:
    """A field's packed rows, as a read-only array."""
    try:
        return np.frombuffer(data, dtype)
    except ValueError:
        raise BadFrameError("rows of the wrong size") from None


PING = pack(Ping())
