"""What the proxy puts in a packet: a header, a payload, and a check of both."""

import struct
from enum import IntEnum
from hashlib import blake2b
from typing import NamedTuple

# The kind, the number of the end that the segment is for, and its offset.
HEADER = struct.Struct("!BHI")
END_NUMBERS, OFFSETS = 2**16, 2**32
# A damaged packet passes with probability 2^-64, whatever the noise and the scheme.
CHECK_BYTES = 8


class Kind(IntEnum):
    OPEN = 0  # Its payload is the number of the route.
    DATA = 1
    CLOSE = 2
    RESET = 3
    DATAGRAM = 4


class Segment(NamedTuple):
    kind: int
    offset: int  # its place in a TCP stream, or the number of a datagram's route
    payload: bytes = b""

    @property
    def next_offset(self) -> int:
        """As in TCP, a segment with no bytes also takes a place, so that it keeps its order."""
        return (self.offset + max(len(self.payload), 1)) % OFFSETS


class Unpacked(NamedTuple):
    end: int
    segment: Segment
    is_damaged: bool


def pack(end: int, segment: Segment, checks_header: bool) -> bytes:
    """A header with a check of its own can say where a damaged payload belongs."""
    header = HEADER.pack(segment.kind, end, segment.offset)
    if checks_header:
        header += _check(header + len(segment.payload).to_bytes(4))
    return (body := header + segment.payload) + _check(body)


def unpack(packet: bytes, checks_header: bool) -> Unpacked | None:
    """None if the packet is damaged, unless a header with its own check says whose data it is.

    >>> packet = pack(7, Segment(Kind.DATA, 0, b"ping"), True)
    >>> unpack(packet.replace(b"ping", b"pong"), True)
    Unpacked(end=7, segment=Segment(kind=1, offset=0, payload=b'pong'), is_damaged=True)
    """
    body, start = packet[:-CHECK_BYTES], HEADER.size + CHECK_BYTES * checks_header
    if len(body) < start:
        return None
    header, payload = body[: HEADER.size], body[start:]
    kind, end, offset = HEADER.unpack(header)
    if is_damaged := _check(body) != packet[-CHECK_BYTES:]:
        has_header = body[HEADER.size : start] == _check(header + len(payload).to_bytes(4))
        if not has_header or kind not in (Kind.DATA, Kind.DATAGRAM):
            return None
    return Unpacked(end, Segment(kind, offset, payload), is_damaged)


def _check(data: bytes) -> bytes:
    return blake2b(data, digest_size=CHECK_BYTES).digest()
