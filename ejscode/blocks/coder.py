"""Arithmetic coding: read symbols off the front of a point, and write them to another.

A coder's interval is `span` units of 2^at, where `span` stays in [2^62, 2^63). Only the bits next
to `at` are touched for each symbol, and the long rest of the point is rescaled once, at the end.
"""

from typing import TypeAlias

import numpy as np

from ejscode.blocks.layout import WHOLE_BITS
from ejscode.blocks.points import add_at, leading_zeros, multiply_high, read, rescale
from ejscode.kernels.jit import inlined, kernel
from ejscode.support.arrays import Limbs, Word

# Where a point lies: `value` units into a span, and the unit's position `at`.
Reader: TypeAlias = tuple[int, int, int]
Writer: TypeAlias = tuple[int, int]
# A map is linear on each piece. This is the piece that holds a point, and that piece's image.
Piece: TypeAlias = tuple[Reader, Writer]


@inlined
def share(span: int, probability: int) -> int:
    """The part of `span` that a probability from a table takes."""
    return np.int64(multiply_high(np.uint64(span << 1), np.uint64(probability << 1)))  # type: ignore[return-value]


@inlined
def widen(span: int) -> tuple[int, int]:
    """A span in finer units, and by how many bits they are finer."""
    shift = leading_zeros(np.uint64(span)) - 1
    return span << shift, shift


@inlined
def refill(value: int, shift: int, following: Word) -> int:
    """A position within the span in those finer units, given the point's next 64 bits."""
    return value << shift | np.int64((following >> np.uint64(1)) >> np.uint64(63 - shift))  # type: ignore[return-value]


@inlined
def first_unit(point: Limbs) -> int:
    """`at` for the whole of [0, 1), whose span is WHOLE."""
    return 64 * (len(point) - 1) - WHOLE_BITS


@kernel
def carry_rest(point: Limbs, reader: Reader, image: Limbs, writer: Writer, spare: Limbs) -> None:
    """Put `image` as far into the writer's interval as `point` is into the reader's."""
    (value, span, at), (new_span, new_at) = reader, writer
    if new_span == 0 or new_at < 0:
        return
    limbs = new_at >> 6
    for limb in range(limbs):
        spare[limb] = read(point, at - 64 * (limbs - limb))
    spare[limbs], spare[limbs + 1] = value, 0
    if span != new_span:
        rescale(spare[: limbs + 2], np.uint64(new_span), np.uint64(span))
    for limb in range(limbs + 1):
        add_at(image, spare[limb], new_at - 64 * (limbs - limb))
