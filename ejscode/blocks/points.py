"""Points of [0, 1] as long fixed-point numbers, least significant limb first."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ejscode.blocks.layout import GUARD
from ejscode.kernels.arithmetic import log2, power_of_two
from ejscode.kernels.jit import inlined, kernel
from ejscode.support.arrays import Limbs, Word

ZERO, ONE, ALL_ONES = np.uint64(0), np.uint64(1), np.uint64(2**64 - 1)
HALF_LIMB, LOW_HALF = np.uint64(32), np.uint64(2**32 - 1)
LEAST_EXPONENT = -1000


def _multiply_high(_context: Any, _first: Any, _second: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(value, wide) for value in values))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


def _leading_zeros(_context: Any, _value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.ctlz(values[0], ir.IntType(1)(0))

    return types.int64(types.uint64), generate


def _keep_apart(_context: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return types.none(), generate


# Stops a kernel from being copied into its callers. Copies of small loops are slow to compile.
keep_apart: Callable[[], None] = intrinsic(_keep_apart)
# The upper limb of a product of two limbs.
multiply_high: Callable[[Word, Word], Word] = intrinsic(_multiply_high)
leading_zeros: Callable[[Word], int] = intrinsic(_leading_zeros)


@inlined
def read(point: Limbs, at: int) -> Word:
    """The 64 bits from bit `at` upward. Below bit 0, the lowest limb repeats."""
    limb, bit = at >> 6, np.uint64(at & 63)
    low, high = point[np.uint64(max(limb, 0))], point[np.uint64(max(limb + 1, 0))]
    return (low >> bit) | ((high << ONE) << (np.uint64(63) - bit))


@inlined
def add_at(point: Limbs, value: Word, at: int) -> None:
    """`point += value << at`, where `at` is at least 0 and below the last limb."""
    limb, bit = np.uint64(at >> 6), np.uint64(at & 63)
    low = value << bit
    point[limb] += low
    carry = ((value >> ONE) >> (np.uint64(63) - bit)) + np.uint64(point[limb] < low)
    limb += ONE
    point[limb] += carry
    overflows = point[limb] < carry
    while overflows and limb + ONE < np.uint64(len(point)):
        limb += ONE
        point[limb] += ONE
        overflows = point[limb] == ZERO


@kernel
def fill(point: Limbs, value: Word) -> None:
    keep_apart()
    for limb in range(len(point)):
        point[limb] = value


@kernel
def copy(source: Limbs, target: Limbs) -> None:
    """Copy as many limbs as fit, and clear the rest of `target`."""
    keep_apart()
    for limb in range(len(target)):
        target[limb] = source[limb] if limb < len(source) else ZERO


@kernel
def is_below(first: Limbs, second: Limbs) -> bool:
    keep_apart()
    for limb in range(len(first) - 1, -1, -1):
        if first[limb] != second[limb]:
            return bool(first[limb] < second[limb])
    return False


@kernel
def add(first: Limbs, second: Limbs, total: Limbs) -> None:
    keep_apart()
    carry = ZERO
    for limb in range(len(total)):
        partial = first[limb] + carry
        total[limb] = partial + second[limb]
        carry = np.uint64(partial < carry or total[limb] < partial)


@kernel
def distance(low: Limbs, high: Limbs, width: Limbs) -> None:
    """`high − low`, or 0 if that is negative."""
    keep_apart()
    borrow = ZERO
    for limb in range(len(width)):
        taken = low[limb] + borrow
        borrow = np.uint64(taken < borrow or high[limb] < taken)
        width[limb] = high[limb] - taken
    if borrow:
        fill(width, ZERO)


@kernel
def mirror(point: Limbs) -> None:
    """Replace a point by 1 minus it."""
    keep_apart()
    carry = ONE
    for limb in range(len(point)):
        point[limb] = ~point[limb] + carry
        carry &= np.uint64(point[limb] == ZERO)
    point[-1] += ONE


@kernel
def multiply(first: Limbs, second: Limbs, product: Limbs) -> None:
    """`product` needs as many limbs as the two have together. Zeros in `first` cost nothing."""
    fill(product, ZERO)
    for row in range(len(first)):
        factor, carry, target = first[row], ZERO, product[row:]
        if factor != ZERO:
            for limb in range(len(second)):
                low = factor * second[limb] + carry
                carry = multiply_high(factor, second[limb]) + np.uint64(low < carry)
                target[limb] += low
                carry += np.uint64(target[limb] < low)
            target[len(second)] = carry


@kernel
def rescale(value: Limbs, numerator: Word, denominator: Word) -> None:
    """Multiply by a ratio of two numbers in [2^62, 2^63), rounding down. The top limb must be 0."""
    factor, divisor, carry = numerator << ONE, denominator << ONE, ZERO
    for limb in range(len(value)):
        low = factor * value[limb] + carry
        carry = multiply_high(factor, value[limb]) + np.uint64(low < carry)
        value[limb] = low
    # Division by a fixed limb, after Möller and Granlund (2011).
    inverse, remainder = _inverse(divisor), ZERO
    for limb in range(len(value) - 1, -1, -1):
        low = inverse * remainder + value[limb]
        quotient = multiply_high(inverse, remainder) + remainder + ONE
        quotient += np.uint64(low < value[limb])
        remainder = value[limb] - quotient * divisor
        too_large = np.uint64(remainder > low)
        quotient, remainder = quotient - too_large, remainder + too_large * divisor
        if remainder >= divisor:
            quotient, remainder = quotient + ONE, remainder - divisor
        value[limb] = quotient


@inlined
def _inverse(divisor: Word) -> Word:
    """⌊(2^128 − 1) / divisor⌋ − 2^64, by long division in two digits of 32 bits."""
    upper, lower = divisor >> HALF_LIMB, divisor & LOW_HALF
    remainder, quotient = ~divisor, ZERO
    for _ in range(2):
        digit = remainder // upper
        left = remainder - digit * upper
        while left <= LOW_HALF and (
            digit > LOW_HALF or digit * lower > (left << HALF_LIMB | LOW_HALF)
        ):
            digit, left = digit - ONE, left + upper
        remainder = (remainder << HALF_LIMB | LOW_HALF) - digit * divisor
        quotient = quotient << HALF_LIMB | digit
    return quotient


@inlined
def set_guard(point: Limbs, value: Word) -> None:
    for limb in range(GUARD):
        point[limb] = value


@inlined
def fraction_bits(point: Limbs) -> int:
    """The position of the binary point."""
    return 64 * (len(point) - 1)


@kernel
def bit_length(value: Limbs) -> int:
    keep_apart()
    for limb in range(len(value) - 1, -1, -1):
        if value[limb] != ZERO:
            return 64 * limb + 64 - leading_zeros(value[limb])
    return 0


@kernel
def _scientific(point: Limbs) -> tuple[float, int]:
    """A mantissa in [1, 2], or 0, and an exponent."""
    length = bit_length(point)
    return np.int64(read(point, length - 63)) * 2.0**-62, length - 1 - fraction_bits(point)


@kernel
def as_float(point: Limbs) -> float:
    """The nearest double, but never 0 unless the point is."""
    mantissa, exponent = _scientific(point)
    return mantissa * power_of_two(max(exponent, LEAST_EXPONENT))


@kernel
def surprise(width: Limbs) -> float:
    """log 1/width."""
    mantissa, exponent = _scientific(width)
    return -exponent - log2(mantissa) if mantissa > 0 else np.inf


@kernel
def exp2(value: float) -> float:
    """2^value from basic operations, with the exponent kept within ±1000."""
    keep_apart()
    value = min(max(value, LEAST_EXPONENT), -LEAST_EXPONENT)
    whole = int(value - LEAST_EXPONENT + 0.5) + LEAST_EXPONENT
    small, series = (value - whole) * 0.6931471805599453, 1.0
    for term in range(13, 0, -1):
        series = 1.0 + series * (small / term)
    return series * power_of_two(whole)
