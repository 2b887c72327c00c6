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

# A length that suffices on paper must suffice, whichever way the capacity was rounded.
ROUNDING = 1e-11
# A probability below this counts as 0 in deciding which kind of channel this is.
NEGLIGIBLE = 1e-7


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
    overshoot = float(_information_densities(channel, channel.input_distribution)[0].max())
    return _uses(rivals - math.log2(epsilon) + overshoot, channel.capacity)


def no_feedback(channel: Channel, bits: float, epsilon: float, whole: bool = True) -> float:
    """The normal approximation for a fixed length: the least n with
    nC − √(nV)·Q⁻¹(ε) + ½ log n ≥ log M.

    A singular channel, such as the erasure channel, has no ½ log n. The approximation is poor for
    short codes, so it is raised to `converse` and `erasure_converse` where it is below them.
    Unless `whole`, n is not rounded up, which gives a picture a curve without steps.

    >>> no_feedback(Channel([[0.89, 0.11], [0.11, 0.89]]), 16, 1e-3)
    77.0
    >>> round(no_feedback(Channel([[0.89, 0.11], [0.11, 0.89]]), 16, 1e-3, whole=False), 1)
    76.9
    >>> no_feedback(Channel([[0.5, 0.5, 0], [0, 0.5, 0.5]]), 16, 1e-3)
    55.0
    """
    capacity = channel.capacity
    if capacity <= 0:
        return math.inf
    backoff = -math.sqrt(dispersion(channel)) * NormalDist().inv_cdf(epsilon)
    third_order = 0.0 if is_singular(channel) else 0.5

    def conveyed(uses: int) -> float:
        return uses * capacity - math.sqrt(uses) * backoff + third_order * math.log2(uses)

    def suffices(uses: int) -> bool:
        return conveyed(uses) >= bits * (1 - ROUNDING)

    floor = max(converse(channel, bits, epsilon), erasure_converse(channel, bits, epsilon))
    least = math.ceil(floor * (1 - ROUNDING))
    # The left side can rise, fall and rise again, so look on the way up to its first peak first.
    discriminant = backoff**2 - 8 * capacity / math.log(2)
    if third_order and discriminant > 0:
        peak = int((2 / math.log(2) / (backoff + math.sqrt(discriminant))) ** 2)
        if peak >= least and suffices(peak):
            return _least_length(lambda uses: uses >= peak or suffices(uses), least)
        least = max(least, peak + 1)
    uses = int(_least_length(suffices, least))
    if whole or uses == 1 or suffices(uses - 1):
        return float(uses)
    return max(uses - (conveyed(uses) - bits) / (conveyed(uses) - conveyed(uses - 1)), floor)


def erasure_converse(channel: Channel, bits: float, epsilon: float) -> float:
    """A lower bound for a fixed length: the least n with E[(1 − |X|^S/M)⁺] ≤ ε.

    With probability δ = Σ_y min_x P(y|x) an output is drawn without regard to the input, which is
    an erasure. The S uses that are not erased can tell at most |X|^S messages apart.

    >>> erasure_converse(Channel([[0.5, 0.5, 0], [0, 0.5, 0.5]]), 16, 1e-3)
    52.0
    """
    erased = float(channel.matrix.min(axis=0).sum())
    if channel.capacity <= 0 or erased >= 1:
        return math.inf
    symbol_bits = math.log2(channel.inputs)
    too_few = np.arange(math.ceil(bits / symbol_bits), dtype=float)
    missed = 1 - np.exp2(too_few * symbol_bits - bits)

    def suffices(uses: int) -> bool:
        arrived = too_few[: min(uses + 1, len(too_few))]
        log_ways = np.r_[0, np.cumsum(np.log((float(uses) - arrived[:-1]) / arrived[1:]))]
        log_erasures = (float(uses) - arrived) * math.log(max(erased, math.ulp(0.0)))
        chances = np.exp(log_ways + arrived * math.log1p(-erased) + log_erasures)
        return bool(chances @ missed[: len(arrived)] <= epsilon * (1 + ROUNDING))

    return _least_length(suffices, 1)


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
    """V, the variance of the information density under π*, in bits² a use.

    Where several laws reach capacity it is the least of their variances, as ε < ½ calls for.
    """
    densities, chances = _information_densities(channel, _steadiest_law(channel))
    return float(chances @ (densities - chances @ densities) ** 2)


def is_singular(channel: Channel) -> bool:
    """Whether all the inputs in use that can give an output give it with equal probability.

    >>> is_singular(Channel([[0.7, 0.3, 0], [0, 0.3, 0.7]]))
    True
    """
    rows = channel.matrix[_steadiest_law(channel) > NEGLIGIBLE]
    # Each entry must be 0 or the largest in its column.
    return bool(np.minimum(rows, rows.max(axis=0) - rows).max() <= NEGLIGIBLE)


def _steadiest_law(channel: Channel) -> Floats:
    """Of the input laws that reach capacity, one whose information density varies least.

    They all give the same output law, so the variance is linear in the input law.
    """
    law = channel.input_distribution
    used = np.flatnonzero(law > NEGLIGIBLE)
    rows, outputs = channel.matrix[used], law[used] @ channel.matrix[used]
    with np.errstate(divide="ignore", invalid="ignore"):
        squares = np.where(rows > 0, rows * (np.log2(rows) - np.log2(outputs)) ** 2, 0).sum(axis=1)
    if np.ptp(squares) <= ROUNDING * squares.max() or np.linalg.matrix_rank(rows) == len(rows):
        return law
    from scipy.optimize import linprog  # Slow to import, and seldom needed.

    solution = linprog(squares / squares.max(), A_eq=rows.T, b_eq=outputs)
    if solution.success:
        law[used] = np.maximum(solution.x, 0)
    return law


def _least_length(suffices: Callable[[int], bool], least: int) -> float:
    """The first length from `least` on that suffices, by bisection."""
    low, high = least - 1, least
    while not suffices(high):
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return float(high)


def _theorem_1(channel: Channel, bits: float, epsilon: float, exponent: float) -> float:
    if math.isinf(channel.c2):
        return math.inf
    certainty = -math.log2(epsilon)
    constant = _uses(6 * (4 * channel.c2) * (4 * channel.c2), channel.capacity * exponent)
    search = _uses(bits + math.log2(bits + certainty), channel.capacity)
    return search + _uses(certainty + 1, exponent) + constant


def _information_densities(channel: Channel, law: Floats) -> tuple[Floats, Floats]:
    """log P(y|x)/P(y) for each pair that can occur under `law`, and the chance of that pair."""
    joint = law[:, None] * channel.matrix
    inputs, outputs = np.nonzero(joint)
    densities = np.log2(channel.matrix[inputs, outputs]) - np.log2(joint.sum(axis=0)[outputs])
    return densities, joint[inputs, outputs]


def _uses(information: float, bits_a_use: float) -> float:
    return information / bits_a_use if bits_a_use > 0 else math.inf
