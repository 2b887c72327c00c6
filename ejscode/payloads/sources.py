"""What the transmitter sends: random messages, or bytes cut into masked blocks."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ejscode.support.arrays import Floats, Limbs
from ejscode.support.messages import limbs_for, to_integers, to_limbs
from ejscode.support.seeds import stream_key

# If the receiver has still not found the end this many blocks past it, it never will.
OVERRUN_BLOCKS = 256
PADDING = b"\xff"


class Source(Protocol):
    """Messages by number, in any order, so that a link can resume anywhere."""

    limit: int | None  # the number of messages after which to give up

    def messages(self, first: int, count: int) -> Limbs: ...


class RandomMessages:
    """Uniform messages, as a function of the key and the message's number."""

    limit: int | None = None

    def __init__(self, size: int, key: int) -> None:
        from ejscode.kernels.random import draw_messages  # A launcher never needs numba.

        self._draw, self._key = draw_messages, np.uint64(key)
        self._largest = to_limbs([size - 1], limbs_for(size))[0]

    def messages(self, first: int, count: int) -> Limbs:
        rows = np.zeros((count, len(self._largest)), np.uint64)
        self._draw(self._key, first, self._largest, rows)
        return rows


class MessagesFromPrior:
    """Messages drawn with these probabilities, as a function of the key and their number."""

    limit: int | None = None

    def __init__(self, prior: Floats, key: int) -> None:
        self._draws, self._ends = RandomMessages(2**53, key), np.cumsum(prior)

    def messages(self, first: int, count: int) -> Limbs:
        rows = self._draws.messages(first, count)
        points = rows[:, 0] * 2.0**-53 * self._ends[-1]
        rows[:, 0] = np.searchsorted(self._ends, points, side="right")
        return rows


def random_messages(size: int, prior: Floats | None, key: int) -> Source:
    return RandomMessages(size, key) if prior is None else MessagesFromPrior(prior, key)


class Mask:
    """Adds shared uniform messages modulo M: the error bound holds only for uniform messages."""

    def __init__(self, size: int, shared_key: int) -> None:
        self._size = size
        self._pads = RandomMessages(size, stream_key(shared_key, "mask"))
        self.block_bits = size.bit_length() - 1

    def blocks_for(self, length: int) -> int:
        """How many blocks hold `length` bytes."""
        return -(-8 * length // self.block_bits)

    def hide(self, first: int, blocks: list[int]) -> Limbs:
        return to_limbs(self._shifted(first, blocks, 1), limbs_for(self._size))

    def reveal(self, first: int, messages: Limbs) -> list[int]:
        blocks = self._shifted(first, to_integers(messages), -1)
        return [block % (1 << self.block_bits) for block in blocks]

    def _shifted(self, first: int, values: list[int], sign: int) -> list[int]:
        pads = to_integers(self._pads.messages(first, len(values)))
        return [(v + sign * pad) % self._size for v, pad in zip(values, pads, strict=True)]


class Blocks:
    """`length` bytes, of which `read(offset, count)` gives any part, followed by padding.

    They begin in message number `origin`.
    """

    def __init__(
        self, mask: Mask, read: Callable[[int, int], bytes], length: int, origin: int = 0
    ) -> None:
        self._mask, self._read, self._origin = mask, read, origin
        self.blocks = mask.blocks_for(length)
        self.limit: int | None = origin + self.blocks + OVERRUN_BLOCKS

    def messages(self, first: int, count: int) -> Limbs:
        bits, first = self._mask.block_bits, first - self._origin
        start, end = first * bits // 8, -(-(first + count) * bits // 8)
        data = self._read(start, end - start).ljust(end - start, PADDING)
        blocks = []
        for number in range(first, first + count):
            low, high = number * bits // 8, -(-(number + 1) * bits // 8)
            covering = int.from_bytes(data[low - start : high - start])
            blocks.append((covering >> (8 * high - (number + 1) * bits)) % (1 << bits))
        return self._mask.hide(self._origin + first, blocks)
