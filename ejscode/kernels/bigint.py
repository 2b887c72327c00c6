"""The few operations needed on message numbers. Limb arrays end in one spare limb."""

import numpy as np

from ejscode.kernels.jit import inlined
from ejscode.support.arrays import Limbs, Word


@inlined
def _spill(value: Word, bit: int) -> Word:
    """The bits that `value << bit` pushes into the next limb. A shift by 64 is undefined."""
    return (value >> np.uint64(1)) >> np.uint64(63 - bit)


@inlined
def units_in(limbs: Limbs, shift: int) -> float:
    """`limbs >> shift`, which must be at most 2^53."""
    limb, bit = shift >> 6, shift & 63
    high = (limbs[limb + 1] << np.uint64(1)) << np.uint64(63 - bit)
    return float(np.int64((limbs[limb] >> np.uint64(bit)) | high))


@inlined
def subtract_units(limbs: Limbs, units: float, shift: int) -> None:
    """`limbs -= units << shift`, where `units` is at most `units_in(limbs, shift)`."""
    limb, bit = shift >> 6, shift & 63
    before = units_in(limbs, shift)
    changed = np.uint64(np.int64(before) ^ np.int64(before - units))
    limbs[limb] ^= changed << np.uint64(bit)
    limbs[limb + 1] ^= _spill(changed, bit)


@inlined
def add_units(limbs: Limbs, units: float, shift: int) -> None:
    """`limbs += units << shift`."""
    limb, bit = shift >> 6, shift & 63
    value = np.uint64(np.int64(units))
    low = value << np.uint64(bit)
    limbs[limb] += low
    carry = _spill(value, bit) + np.uint64(limbs[limb] < low)
    while carry != 0:
        limb += 1
        limbs[limb] += carry
        carry = np.uint64(limbs[limb] < carry)


@inlined
def copy_limbs(source: Limbs, target: Limbs) -> None:
    for limb in range(len(source)):
        target[limb] = source[limb]
