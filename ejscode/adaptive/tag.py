"""The tag, on which the error bound rests: a keyed hash of the message, a bit at a time.

Each bit is the parity of a random subset of the message's bits, plus a random bit. So the tag of
any other message is independent of the one that was sent, and a wrong guess passes a test of t
bits with probability 2^−t, whatever the noise did.
"""

import numpy as np

from ejscode.adaptive.layout import lane_of, settings_of
from ejscode.adaptive.stack import WORD_BITS, clear, pop_digit, push_digit, size_of
from ejscode.kernels.arithmetic import exponent_of, power_of_two
from ejscode.kernels.jit import inlined, kernel
from ejscode.kernels.random import word
from ejscode.support.arrays import Integers, Limbs, Row


@inlined
def first_tag_bits(epsilon: float) -> int:
    """The least t with 2 · 2^−t ≤ ε."""
    return 1 - exponent_of(epsilon)


@inlined
def error_bound(lane: Row) -> float:
    """The chance that any test of this message passes a wrong guess."""
    return power_of_two(1 - lane.tag_bits)


@kernel
def tag_bits(lane: Row, test: int) -> int:
    """Later tests take 1, 2, 4, 4, 6, 6, 6, 6, … more bits: together they risk one more 2^−t."""
    more, covered = min(test, 2), 2
    while covered < test:
        more, covered = more + 2, 2 * covered
    return int(lane.tag_bits + more)


@kernel
def push_tag(lane: Row, stack: Integers, first: int, end: int) -> None:
    for index in range(first, end):
        push_digit(stack, 2, _tag_bit(lane, lane.message[:], index))


@kernel
def pop_tag(tables: Integers, stack: Integers, first: int, end: int) -> None:
    for index in range(end - 1, first - 1, -1):
        settings_of(tables).tag[index] = pop_digit(stack, 2)


@kernel
def load_message(lane: Row, stack: Integers, tag_length: int) -> None:
    """Make the stack the message, with the first bits of its tag on top."""
    clear(stack)
    for low in range(0, lane.bits, WORD_BITS):
        base = 1 << min(WORD_BITS, lane.bits - low)
        digit = int(np.int64(lane.message[low >> 6])) >> (low & 63)
        push_digit(stack, base, _whitened(lane, low, digit) & base - 1)
    push_tag(lane, stack, 0, tag_length)


@kernel
def passes(tables: Integers, memory: Limbs, stack: Integers, tag_length: int) -> bool:
    """Read a guess off a stack like `load_message`'s, and test it.

    Any bits of the tag beyond `tag_length` must have been popped already.
    """
    settings, lane = settings_of(tables), lane_of(memory)
    guess, limbs = lane.guess[:], (lane.bits + 63) >> 6
    pop_tag(tables, stack, 0, tag_length)
    for limb in range(limbs):
        guess[limb] = 0
    for low in range((lane.bits - 1) & -WORD_BITS, -1, -WORD_BITS):
        base = 1 << min(WORD_BITS, lane.bits - low)
        digit = _whitened(lane, low, pop_digit(stack, base)) & base - 1
        guess[low >> 6] |= np.uint64(digit << (low & 63))
    top = limbs - 1
    while top > 0 and guess[top] == settings.largest[top]:
        top -= 1
    if guess[top] > settings.largest[top]:
        for limb in range(limbs):
            guess[limb] = 0
        return False
    for index in range(tag_bits(lane, lane.tests)):
        if settings.tag[index] != _tag_bit(lane, guess, index):
            return False
    return size_of(stack) == 0


@inlined
def _whitened(lane: Row, low: int, digit: int) -> int:
    """XOR with shared random bits, which a second call undoes.

    Leading zeros take no room on a stack, so a message of zeros would seem to beat capacity.
    """
    return digit ^ int(np.int64(word(lane.mask_key, -1 - low)))


@kernel
def _tag_bit(lane: Row, message: Limbs, index: int) -> int:
    key = word(lane.tag_key, index)
    chosen = word(key, -1) & np.uint64(1)
    for limb in range((lane.bits + 63) >> 6):
        chosen ^= message[limb] & word(key, limb)
    for distance in (32, 16, 8, 4, 2, 1):
        chosen ^= chosen >> np.uint64(distance)
    return int(np.int64(chosen) & 1)
