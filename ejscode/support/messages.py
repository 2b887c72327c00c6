"""Messages as Python integers, as rows of limbs, and as text."""

from collections.abc import Iterable

import numpy as np

from ejscode.support.arrays import Limbs


def limbs_for(size: int) -> int:
    """The 64-bit words that hold one of `size` messages, with the spare word that kernels need."""
    return (size.bit_length() + 63) // 64 + 1


def to_limbs(messages: Iterable[int], limbs: int) -> Limbs:
    """One row for each message.

    >>> to_integers(to_limbs([5, 2**70], 3))
    [5, 1180591620717411303424]
    """
    data = bytearray().join(message.to_bytes(8 * limbs, "little") for message in messages)
    return np.frombuffer(data, dtype=np.uint64).reshape(-1, limbs)


def to_integers(rows: Limbs) -> list[int]:
    data, width = rows.tobytes(), 8 * rows.shape[1]
    return [int.from_bytes(data[at : at + width], "little") for at in range(0, len(data), width)]


def to_hex(message: int, size: int) -> str:
    """A message as it is shown: as many hex digits as the largest message needs.

    >>> to_hex(10, 2**12)
    '00a'
    """
    return f"{message:0{((size - 1).bit_length() + 3) // 4}x}"


def shortened(digits: str, width: int) -> str:
    """A message's digits, without their middle if they are more than `width`."""
    half = (width - 1) // 2
    return digits if len(digits) <= width else f"{digits[: width - 1 - half]}…{digits[-half:]}"
