"""Packets as messages. A packet's length travels in its first messages, ahead of its bytes.

Packet p has the message numbers from p · STRIDE on, however many the others used. So a wrong
length cannot shift a later packet.

A header is the length and then its complement: one byte each, or after 255 and 0, three bytes each.
Without that check, one decoding error could send the receiver after a megabyte of padding.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ejscode.kernels.state import SIZE_FIELD
from ejscode.payloads.sources import PADDING, Blocks, Mask
from ejscode.support.arrays import Limbs
from ejscode.support.messages import limbs_for

MAX_PACKET_BYTES, MAX_MESSAGE_BYTES = 2**20, 2**10
STRIDE = 2**24  # more than the longest packet has messages of one bit
LONG, LONG_BYTES = 255, 3
STOCKED_MESSAGES = 64
NO_MESSAGES = np.zeros((0, 0), np.uint64)


class PacketMissingError(Exception):
    """The receiver asks for a packet that the transmitter has not been given yet."""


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


def first_message_bytes(round_cost: float) -> int:
    """The size of a packet's first message, if a round costs as much as this many uses.

    Padding a short packet wastes uses, and a second message for the rest wastes rounds.

    >>> first_message_bytes(8), first_message_bytes(2000)
    (8, 125)
    """
    return int(min(max(round_cost / 16, len(header(LONG))), MAX_MESSAGE_BYTES))


class Framing(ABC):
    """How a packet's bytes, header included, are cut into numbered messages."""

    @abstractmethod
    def numbers(self, packet: int, first: int, length: int) -> Sequence[int]:
        """The messages that complete `length` bytes, once the `first` ones have arrived."""

    @abstractmethod
    def cut(self, data: bytes, number: int) -> Limbs:
        """Message `number` of a packet, and perhaps the next few. Past its end is padding."""

    @abstractmethod
    def join(self, numbers: Sequence[int], messages: Limbs) -> tuple[int, int]:
        """The bits that these messages hold, as one integer, and how many there are."""


class MaskedFraming(Framing):
    """Messages of one size. They are masked, since the error bound needs uniform messages."""

    def __init__(self, size: int, shared_key: int) -> None:
        self._mask = Mask(size, shared_key)
        self._mask.hide(0, [0])  # This loads its kernel.

    def numbers(self, packet: int, first: int, length: int) -> Sequence[int]:
        return range(packet * STRIDE + first, packet * STRIDE + self._mask.blocks_for(length))

    def cut(self, data: bytes, number: int) -> Limbs:
        index = number % STRIDE
        blocks = Blocks(self._mask, lambda at, n: data[at : at + n], len(data), number - index)
        return blocks.messages(number, min(max(blocks.blocks - index, 1), STOCKED_MESSAGES))

    def join(self, numbers: Sequence[int], messages: Limbs) -> tuple[int, int]:
        # Shifting each block into one long integer would take quadratic time.
        form = f"0{self._mask.block_bits}b"
        digits = "".join(format(block, form) for block in self._mask.reveal(numbers[0], messages))
        return int(digits, 2), len(digits)


class SizedFraming(Framing):
    """A first message of a fixed size, and then messages that hold exactly the rest.

    A message's size is the low part of its number. The schemes that take such messages mask them.
    """

    def __init__(self, size: int, first_bytes: int) -> None:
        self._first, self._width = first_bytes, 8 * limbs_for(size)

    def numbers(self, packet: int, first: int, length: int) -> Sequence[int]:
        rest = range(length - self._first, 0, -MAX_MESSAGE_BYTES)
        sizes = [self._first, *(min(left, MAX_MESSAGE_BYTES) for left in rest)]
        return [packet * STRIDE + at * SIZE_FIELD + size for at, size in enumerate(sizes)][first:]

    def cut(self, data: bytes, number: int) -> Limbs:
        index, size = divmod(number % STRIDE, SIZE_FIELD)
        start = index and self._first + (index - 1) * MAX_MESSAGE_BYTES
        message = data[start : start + size].ljust(size, PADDING).ljust(self._width, b"\0")
        return np.frombuffer(message, np.uint64, self._width // 8)[None]

    def join(self, numbers: Sequence[int], messages: Limbs) -> tuple[int, int]:
        pairs = zip(numbers, messages, strict=True)
        data = b"".join(message.tobytes()[: number % SIZE_FIELD] for number, message in pairs)
        return int.from_bytes(data), 8 * len(data)


class OutgoingPackets:
    """The packets that the transmitter has been given, as a source of single messages."""

    limit: int | None = None

    def __init__(self, framing: Framing) -> None:
        self._framing = framing
        self._packets: dict[int, bytes] = {}
        self._stocks: dict[int, tuple[int, Limbs]] = {}  # a packet's messages from a number on
        self._count = 0  # no packet below this number is still to come

    def add(self, number: int, data: bytes) -> None:
        self._packets[number] = header(len(data)) + data
        self._count = max(self._count, number + 1)

    def forget(self, numbers: list[int], count: int) -> None:
        """These packets have ended, and none below `count` is still to come."""
        self._count = max(self._count, count)
        for number in numbers:
            self._packets.pop(number, None)
            self._stocks.pop(number, None)

    def messages(self, first: int, count: int) -> Limbs:
        """One message. If its packet has been forgotten, it holds only padding."""
        assert count == 1
        if (packet := first // STRIDE) >= self._count:
            raise PacketMissingError
        if packet not in self._packets:
            return self._framing.cut(b"", first)[:1]
        stocked, stock = self._stocks.get(packet, (0, NO_MESSAGES))
        if not 0 <= first - stocked < len(stock):
            stocked, stock = first, self._framing.cut(self._packets[packet], first)
            self._stocks[packet] = stocked, stock
        return stock[first - stocked :][:1]


class IncomingPacket:
    """One packet at the receiver. `wanted` is the messages that it is known to have next.

    A packet whose header fails its check `is_lost`. It is then complete, damaged and empty.
    """

    def __init__(self, framing: Framing, number: int) -> None:
        self._framing, self.number = framing, number
        self._bits = self._bit_count = self._messages = 0  # what has arrived
        self._needed = len(header(0))  # the bytes of the header, or of everything once it is read
        self._start: int | None = None  # of the data, once the header is read
        self.data = b""
        self.complete = self.is_damaged = self.is_lost = False
        self._want_more()

    def put(self, number: int, decoded: Limbs) -> bool:
        """Take one of the wanted messages, in any order. True if that leaves others `wanted`."""
        if self._awaited == len(self.wanted):
            self._decoded = np.zeros((len(self.wanted), len(decoded)), np.uint64)
        self._decoded[self.wanted.index(number)] = decoded
        self._awaited -= 1
        if self._awaited:
            return False
        bits, count = self._framing.join(self.wanted, self._decoded)
        self._bits, self._bit_count = self._bits << count | bits, self._bit_count + count
        self._messages += len(self.wanted)
        whole, spare = divmod(self._bit_count, 8)
        self._read((self._bits >> spare).to_bytes(whole))
        if not self.complete:
            self._want_more()
        return not self.complete

    def _want_more(self) -> None:
        self.wanted = self._framing.numbers(self.number, self._messages, self._needed)
        self.wanted_bytes = self._needed - self._bit_count // 8
        self._awaited, self._decoded = len(self.wanted), NO_MESSAGES

    def _read(self, arrived: bytes) -> None:
        while len(arrived) >= self._needed and not self.complete:
            if self._start is None:
                self._read_header(arrived[: self._needed])
            else:
                self.data, self.complete = arrived[self._start : self._needed], True

    def _read_header(self, given: bytes) -> None:
        is_short = len(given) == len(header(0))
        length = given[0] if is_short else int.from_bytes(given[-2 * LONG_BYTES : -LONG_BYTES])
        if length > MAX_PACKET_BYTES or given != header(length)[: len(given)]:
            self.is_lost = self.is_damaged = self.complete = True
        elif is_short and length == LONG:
            self._needed = len(header(LONG))
        else:
            self._start, self._needed = self._needed, self._needed + length
