"""Random numbers as a pure function of a key and counters (the SplitMix64 generator)."""

import numpy as np

from ejscode.kernels.jit import Entry, inlined, kernel
from ejscode.support.arrays import Limbs, Row, Word

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
FIRST_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9)
SECOND_MULTIPLIER = np.uint64(0x94D049BB133111EB)


@inlined
def word(key: Word, counter: Word) -> Word:
    """Output number `counter` of the generator seeded with `key`. It can seed another."""
    z = key + (np.uint64(counter) + np.uint64(1)) * GOLDEN
    z = (z ^ (z >> np.uint64(30))) * FIRST_MULTIPLIER
    z = (z ^ (z >> np.uint64(27))) * SECOND_MULTIPLIER
    return z ^ (z >> np.uint64(31))


@inlined
def uniform(key: Word, counter: int) -> float:
    """A number in [0, 1)."""
    return np.int64(word(key, counter) >> np.uint64(11)) * 2.0**-53


@inlined
def flip(dice: Row, probability: float) -> bool:
    """True with the given probability, and the same at both ends of the link."""
    if probability <= 0.0 or probability >= 1.0:
        return probability >= 1.0
    if dice.forced < 0:
        heads = uniform(word(dice.key, dice.step), dice.flips) < probability
    else:
        heads = (dice.forced >> min(dice.flips, 62)) & 1 == 1
        dice.chance *= probability if heads else 1.0 - probability
    dice.flips += 1
    return heads


@Entry
def draw_messages(key: Word, first: int, largest: Limbs, messages: Limbs) -> None:
    """Fill the rows with uniform integers from 0 to `largest`, for messages `first` onward."""
    top = len(largest) - 1
    while largest[top] == 0:
        top -= 1
    mask = largest[top]
    for distance in (1, 2, 4, 8, 16, 32):
        mask |= mask >> np.uint64(distance)
    for row in range(len(messages)):
        stream, message, used = word(key, first + row), messages[row], 0
        while used == 0 or _exceeds(message, largest, top):
            for limb in range(top + 1):
                message[limb] = word(stream, used)
                used += 1
            message[top] &= mask


@kernel
def _exceeds(value: Limbs, largest: Limbs, top: int) -> bool:
    for limb in range(top, -1, -1):
        if value[limb] != largest[limb]:
            return bool(value[limb] > largest[limb])
    return False
