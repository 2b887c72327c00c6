"""Packets as messages. A packet's length travels in its first messages, ahead of its bytes.

Packet p has the message numbers from p · STRIDE on, however many the others used. So a wrong
length cannot shift a later packet, and a number says nothing of any packet's length.

A header is the length and then its complement: one byte each, or after 255 and 0, three bytes each.
Without that check, one decoding error could send the receiver after a megabyte of padding.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ejscode.payloads.contents import Assembler
from ejscode.payloads.sources import Blocks, Mask
from ejscode.support.arrays import Limbs

MAX_PACKET_BYTES = 2**20
STRIDE = 2**24  # more than the longest packet has messages of one bit
LONG, LONG_BYTES = 255, 3
STOCKED_MESSAGES = 64


def header(length: int) -> bytes:
    """What goes ahead of a packet of `length` bytes.

    >>> header(4).hex(), header(300).hex()
    ('04fb', 'ff0000012cfffed3')
    """
    if length < LONG:
        return _checked(bytes([length]))
    return _checked(bytes([LONG])) + _checked(length.to_bytes(LONG_BYTES))


def _checked(field: bytes) -> bytes:
    return field + bytes(byte ^ 0xFF for byte in field)


@dataclass
class _Outgoing:
    blocks: Blocks
    stock: Limbs
    stocked: int = 0  # the number of the first message in stock


class OutgoingPackets:
    """The packets that the transmitter has been given, as a source of messages.

    `await_packet` is called with the number of a packet that is asked for before it is here.
    """

    limit: int | None = None

    def __init__(self, mask: Mask, await_packet: Callable[[int], None]) -> None:
        self._mask, self._await_packet = mask, await_packet
        self._packets: dict[int, _Outgoing] = {}
        self.count = 0  # no packet from this number on has been added

    def add(self, number: int, data: bytes) -> None:
        self._packets[number] = _outgoing(self._mask, number, header(len(data)) + data)
        self.skip_to(number + 1)

    def skip_to(self, count: int) -> None:
        """No packet below this number is still to come."""
        self.count = max(self.count, count)

    def forget(self, numbers: list[int]) -> None:
        for number in numbers:
            self._packets.pop(number, None)

    def messages(self, first: int, count: int) -> Limbs:
        """Past a packet's end, or for one that is forgotten, these are padding."""
        if (number := first // STRIDE) >= self.count:
            self._await_packet(number)
        packet = self._packets.get(number) or _outgoing(self._mask, number, b"")
        if not packet.stocked <= first <= packet.stocked + len(packet.stock) - count:
            ahead = min(packet.blocks.blocks - first % STRIDE, STOCKED_MESSAGES)
            packet.stock, packet.stocked = packet.blocks.messages(first, max(count, ahead)), first
        return packet.stock[first - packet.stocked :][:count]


def _outgoing(mask: Mask, number: int, data: bytes) -> _Outgoing:
    def read(offset: int, count: int) -> bytes:
        return data[offset : offset + count]

    return _Outgoing(Blocks(mask, read, len(data), number * STRIDE), np.zeros((0, 0), np.uint64))


class IncomingPacket(Assembler):
    """One packet at the receiver. `wanted` is the messages that it is known to have next.

    A packet whose header fails its check is complete, damaged and empty.
    """

    def __init__(self, mask: Mask, number: int) -> None:
        self._first = number * STRIDE
        super().__init__(mask, self._first)
        self._bytes, self._needed = bytearray(), len(header(0))
        self._body: slice | None = None
        self._rows: Limbs | None = None  # the wanted messages
        self.is_damaged = False
        self._want_more()

    @property
    def data(self) -> bytes:
        return b"" if self._body is None else bytes(self._bytes[self._body])

    def put(self, number: int, decoded: Limbs) -> bool:
        """Take one of the wanted messages, in any order. True if that leaves others `wanted`."""
        if self._rows is None:
            self._rows = np.zeros((len(self.wanted), len(decoded)), np.uint64)
        self._rows[number - self.wanted.start] = decoded
        self._awaited -= 1
        if self._awaited == 0:
            self.take(self._rows)
            if not self.complete:
                self._want_more()
                return True
        return False

    def _want_more(self) -> None:
        self.wanted = range(self._taken, self._first + self._mask.blocks_for(self._needed))
        self._awaited = len(self.wanted)
        self._rows = None

    def _append(self, data: bytes) -> None:
        self._bytes += data
        while self._body is None and len(self._bytes) >= self._needed and not self.complete:
            self._read_header()
        self.complete |= len(self._bytes) >= self._needed

    def _read_header(self) -> None:
        given, is_short = bytes(self._bytes[: self._needed]), self._needed == len(header(0))
        length = given[0] if is_short else int.from_bytes(given[-2 * LONG_BYTES : -LONG_BYTES])
        if length > MAX_PACKET_BYTES or given != header(length)[: len(given)]:
            self.is_damaged = self.complete = True
        elif is_short and length == LONG:
            self._needed = len(header(LONG))
        else:
            self._body = slice(self._needed, self._needed + length)
            self._needed += length
