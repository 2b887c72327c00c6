"""Long arithmetic, against Python's integers."""

import random

import numpy as np

from ejscode.blocks.points import multiply, rescale
from ejscode.kernels.jit import Entry


@Entry
def multiply_and_rescale(first, second, product, numerator, denominator):
    multiply(first, second, product)
    rescale(product, np.uint64(numerator), np.uint64(denominator))


def test_products_and_ratios_are_exact():
    draw = random.Random(1)

    def awkward(bits):
        """Long runs of ones and zeros, which is where carries and corrections happen."""
        run = (1 << draw.randrange(bits + 1)) - (1 << draw.randrange(bits))
        return draw.choice([draw.getrandbits(bits), run, run - 1, -1, 0]) % 2**bits

    for _ in range(5000):
        first, second = (np.array([awkward(64) for _ in range(3)], np.uint64) for _ in range(2))
        numerator, denominator = 2**62 + awkward(62), 2**62 + awkward(62)
        product = np.zeros(7, np.uint64)
        multiply_and_rescale(first, second, product, numerator, denominator)
        a, b, result = (int.from_bytes(x.tobytes(), "little") for x in (first, second, product))
        assert result == a * b * numerator // denominator
