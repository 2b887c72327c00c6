"""Bounds on E[τ], the mean number of channel uses, and the reliability functions.

Each bound takes log₂ M as `bits`, so that M itself is never formed. On a channel of zero capacity
every length is infinite.
"""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from ejscode.channels.channel import Channel
from ejscode.support.arrays import Floats

Bound = Callable[[Channel, float, float], float]


def converse(channel: Channel, bits: float, epsilon: float) -> float:
    """A lower bound for any scheme: ((1−ε) log M − h(ε))/C (Polyanskiy, Poor and Verdú 2011).

    >>> round(converse(Channel([[0.89, 0.11], [0.11, 0.89]]), 16, 1e-3), 3)
    31.94
    """
    entropy = -epsilon * math.log2(epsilon) - (1 - epsilon) * math.log1p(-epsilon) / math.log(2)
    return max(_uses((1 - epsilon) * bits - entropy, channel.capacity), 0.0)


def burnashev(channel: Channel, bits: float, epsilon: float) -> float:
    """Burnashev's first-order term, an estimate at finite length: log M/C + log(1/ε)/C1.

    >>> round(burnashev(Channel([[0.89, 0.11], [0.11, 0.89]]), 16, 1e-3), 3)
    36.23
    """
    return _uses(bits, channel.capacity) + _uses(-math.log2(epsilon), channel.c1)


def stop_feedback(channel: Channel, bits: float, epsilon: float) -> float:
    """An upper bound for a random code that is told only when to stop: (log((M−1)/ε) + a)/C.

    It follows from Wald's identity; a is the largest information density under π*.

    >>> round(stop_feedback(Channel([[0.89, 0.11], [0.11, 0.89]]), 16, 1e-3), 3)
    53.586
    """
    rivals = bits + math.log2(-math.expm1(-bits * math.log(2)))
    overshoot = float(_information_densities(channel)[0].max())
    return _uses(rivals - math.log2(epsilon) + overshoot, channel.capacity)


def no_feedback(channel: Channel, bits: float, epsilon: float) -> float:
    """The normal approximation for a fixed length: the least n with
    nC − √(nV)·Q⁻¹(ε) + ½ log n ≥ log M.

    >>> no_feedback(Channel([[0.89, 0.11], [0.11, 0.89]]), 16, 1e-3)
    77.0
    """
    capacity = channel.capacity
    if capacity <= 0:
        return math.inf
    backoff = -math.sqrt(dispersion(channel)) * NormalDist().inv_cdf(epsilon)

    def suffices(uses: int) -> bool:
        return uses * capacity - math.sqrt(uses) * backoff + 0.5 * math.log2(uses) >= bits

    # The left side can rise, fall and rise again, so start the search from its first peak.
    peak, discriminant = 1, backoff**2 - 8 * capacity / math.log(2)
    if discriminant > 0:
        peak = max(int((2 / math.log(2) / (backoff + math.sqrt(discriminant))) ** 2), 1)
    low, high = 0, peak if suffices(peak) else peak + 1
    while not suffices(high):
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return float(high)


def theorem_1(channel: Channel, bits: float, epsilon: float) -> float:
    """An upper bound for a scheme that passes both the rate and the reliability test.

    It is (log M + log log(M/ε))/R + (log(1/ε) + 1)/E + 6(4·C2)²/(R·E) with R = C and E = C1, and
    is infinite where C2 is.

    >>> round(theorem_1(Channel([[0.89, 0.11], [0.11, 0.89]]), 16, 1e-3), 2)
    5387.43
    """
    return _theorem_1(channel, bits, epsilon, channel.c1)


def theorem_1_rate_only(channel: Channel, bits: float, epsilon: float) -> float:
    """Theorem 1 with R = E = C, for a scheme that passes the rate test, such as `pm`."""
    return _theorem_1(channel, bits, epsilon, channel.capacity)


def reliability(channel: Channel, rate: float) -> float:
    """The best error exponent at `rate` bits a use: E(R) = C1(1 − R/C), and 0 from C on.

    >>> round(reliability(Channel([[0.89, 0.11], [0.11, 0.89]]), 0.25), 4)
    1.1766
    """
    return channel.c1 * (1 - rate / channel.capacity) if rate < channel.capacity else 0.0


def reliability_rate_only(channel: Channel, rate: float) -> float:
    """The exponent C − R that the paper proves for `pm` and `ghbz`, and 0 from C on."""
    return max(channel.capacity - rate, 0.0)


def dispersion(channel: Channel) -> float:
    """V, the variance of the information density under π*, in bits² a use."""
    densities, chances = _information_densities(channel)
    return float(chances @ (densities - chances @ densities) ** 2)


def _theorem_1(channel: Channel, bits: float, epsilon: float, exponent: float) -> float:
    if math.isinf(channel.c2):
        return math.inf
    certainty = -math.log2(epsilon)
    constant = _uses(6 * (4 * channel.c2) * (4 * channel.c2), channel.capacity * exponent)
    search = _uses(bits + math.log2(bits + certainty), channel.capacity)
    return search + _uses(certainty + 1, exponent) + constant


def _information_densities(channel: Channel) -> tuple[Floats, Floats]:
    """log P(y|x)/P(y) for each pair that can occur under π*, and the chance of that pair."""
    joint = channel.input_distribution[:, None] * channel.matrix
    inputs, outputs = np.nonzero(joint)
    densities = np.log2(channel.matrix[inputs, outputs]) - np.log2(joint.sum(axis=0)[outputs])
    return densities, joint[inputs, outputs]


def _uses(information: float, bits_a_use: float) -> float:
    return information / bits_a_use if bits_a_use > 0 else math.inf
