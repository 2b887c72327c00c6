"""What the launcher and a role tell each other through the role's standard input and output.

Each pipe starts with `GREETING`, and then carries messages, each a length and that much msgpack.
Both ends are of one release, so unlike the frames these messages have no version.
"""

import struct
from collections.abc import Iterator
from typing import Any, Generic, TypeVar

import msgspec

from protocol.transport.emulation import Hop, Pace

# Whatever Python prints before a role takes over its output comes ahead of this, and is skipped.
GREETING = b"\0ejslink pipe\0"
LENGTH = struct.Struct("<I")
Fields = dict[str, Any]


class _Message(msgspec.Struct, array_like=True, tag=True):
    pass


# Orders, from the launcher. The first is `Start`, the second `Connect`.


class TransmitterTask(_Message):
    """What to send: packets that are yet to come, a file, a text, or messages drawn from `key`."""

    settings: Fields
    key: int
    text: str | None
    file: int | bytes | None = None  # what to give `open`


class RelayTask(_Message):
    true_channel: Fields
    key: int
    is_traced: bool
    is_live: bool


class ReceiverTask(_Message):
    """The receiver is told nothing of the messages' content or of the noise."""

    settings: Fields
    count: int | None
    output: bytes | None
    pace: Pace
    early_messages: int  # of a file, that may begin before its header has arrived


Task = TransmitterTask | RelayTask | ReceiverTask


class Start(_Message):
    task: Task
    bind: str
    folder: bytes  # the session's private folder
    has_keys: bool
    core: int | None
    hop: Hop
    timeout: float


class Connect(_Message):
    """All three roles are ready, and the one upstream speaks at this address."""

    address: str


class UseHop(_Message):
    hop: Hop


class UsePace(_Message):
    pace: Pace


class UseNoise(_Message):
    true_channel: Fields


class SendPacket(_Message):
    """To the transmitter."""

    number: int
    data: bytes


class ExpectPacket(_Message):
    """To the receiver, which learns everything else of the packet by decoding."""

    number: int
    in_order: bool


class ForgetPackets(_Message):
    """These packets have ended. No packet with a number below `count` is still to come."""

    numbers: list[int]
    count: int


class KeepFrames(_Message):
    """Report the frames that you send, and keep at most this many meanwhile. 0 ends that."""

    most: int


class FetchFrames(_Message):
    """The last `SentFrames` has been read, so the role may send another."""


class Probe(_Message):
    """The receiver answers with `Linked` once a frame has gone round the ring."""

    ticket: int


class Receipt(_Message):
    """A role sends this back once it has carried out the orders that came before it."""

    ticket: int


Steer = UseHop | UsePace | UseNoise | KeepFrames | FetchFrames | Probe | Receipt
Order = Start | Connect | Steer | SendPacket | ExpectPacket | ForgetPackets


# Reports, from a role.


class Bound(_Message):
    """The role has loaded its kernels, and speaks at this address."""

    address: str


class Heartbeat(_Message):
    """The role still runs. `advanced_at` is when it last saw progress."""

    advanced_at: float


class LogLine(_Message):
    level: int
    text: str


class Finished(_Message):
    """The role's part of the JSON report."""

    fields: Fields


class Failed(_Message):
    error: str
    kind: str  # the name of the exception's class
    is_hearsay: bool  # whether it only heard that another role had failed


class Sent(_Message):
    """The transmitter's side of the next messages that have ended."""

    messages: bytes


class Decoded(_Message):
    """The receiver's side of the next messages that have ended."""

    messages: bytes
    outcomes: bytes
    progress: tuple[int, int | None]


class Traced(_Message):
    """The relay's rounds: a time, and each lane's number, step, inputs and outputs."""

    rounds: list[tuple[float, list[tuple[int, int, list[int], list[int]]]]]


class Counted(_Message):
    """The relay's new uses since its last count, as 64-bit counts of each input and output."""

    transitions: bytes


class Arrival(msgspec.Struct, array_like=True, gc=False):
    """A packet as the receiver decoded it. `began_at` is when its first round began."""

    number: int
    data: bytes
    uses: int
    rounds: int
    is_damaged: bool
    risk: float
    began_at: float


class Arrived(_Message):
    """Packets that are complete, and the ring's rounds since the last such report."""

    packets: list[Arrival]
    rounds: int


class SentFrames(_Message):
    """The frames that the role sent before `until`, with their times. `missed` came before them."""

    frames: list[tuple[float, bytes]]
    missed: int
    until: float


class Linked(_Message):
    """The answer to a `Probe`."""

    ticket: int


News = Heartbeat | Sent | Decoded | Traced | Counted | Arrived | SentFrames | Receipt | Linked
Report = Bound | LogLine | Finished | Failed | News
M = TypeVar("M")
_encode = msgspec.msgpack.Encoder(enc_hook=lambda number: number.item()).encode  # for NumPy's


def pack(message: Order | Report) -> bytes:
    data = _encode(message)
    return LENGTH.pack(len(data)) + data


class Reader(Generic[M]):
    """Cuts what comes through a pipe into messages of one type.

    >>> reader, data = Reader(Report), b"stray" + GREETING + pack(Linked(7))
    >>> [*reader.feed(data[:-1])], [*reader.feed(data[-1:])]
    ([], [Linked(ticket=7)])
    """

    def __init__(self, message_type: Any) -> None:
        self._decode = msgspec.msgpack.Decoder(message_type).decode
        self._buffer, self._is_greeted = bytearray(), False

    def feed(self, data: bytes) -> Iterator[M]:
        buffer = self._buffer
        buffer += data
        if not self._is_greeted:
            if (start := buffer.find(GREETING)) < 0:
                del buffer[: -len(GREETING)]
                return
            del buffer[: start + len(GREETING)]
            self._is_greeted = True
        while len(buffer) >= LENGTH.size:
            if len(buffer) < (end := LENGTH.size + LENGTH.unpack_from(buffer)[0]):
                return
            message = self._decode(buffer[LENGTH.size : end])
            del buffer[:end]
            yield message
