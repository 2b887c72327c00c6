"""Logarithms and powers of two from basic operations: libm's differ between CPUs."""

import numpy as np

from ejscode.kernels.jit import inlined

MANTISSA_BITS = 52
BIAS = 1023
TINY = 1e-300
SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
TWO_OVER_LN2 = 2.8853900817779268
LOG2_E = TWO_OVER_LN2 / 2


@inlined
def bits_of(value: float) -> int:
    """The bit pattern of a double, which for positive values rises with the value."""
    return np.float64(value).view(np.int64)  # type: ignore[return-value]


@inlined
def from_bits(bits: int) -> float:
    return np.int64(bits).view(np.float64)


@inlined
def exponent_of(value: float) -> int:
    """⌊log₂ value⌋, for a positive value."""
    return (bits_of(value) >> MANTISSA_BITS) - BIAS


@inlined
def power_of_two(exponent: int) -> float:
    return from_bits((exponent + BIAS) << MANTISSA_BITS)


@inlined
def log2(value: float) -> float:
    """log₂ of a positive value, by the series of 2·atanh((m−1)/(m+1)) for m in [√½, √2)."""
    bits = bits_of(max(value, TINY))
    exponent = (bits - SQRT_HALF_BITS) >> MANTISSA_BITS
    mantissa = from_bits(bits - (exponent << MANTISSA_BITS))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    s4 = s2 * s2
    even = 1.0 + s4 * (1 / 5 + s4 * (1 / 9 + s4 * (1 / 13 + s4 * (1 / 17))))
    odd = 1 / 3 + s4 * (1 / 7 + s4 * (1 / 11 + s4 * (1 / 15 + s4 * (1 / 19))))
    return exponent + TWO_OVER_LN2 * s * (even + s2 * odd)
