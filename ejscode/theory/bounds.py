"""Bounds on E[τ], the mean number of channel uses, and the reliability functions.

Each bound takes log₂ M as `bits`, so that M itself is never formed. On a channel of zero capacity
every length is infinite.
"""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from ejscode.channels.channel import Channel
from ejscode.support.arrays import Floats, Integers

Bound = Callable[[Channel, float, float], float]

# A length that suffices on paper must suffice, whichever way the capacity was rounded.
ROUNDING = 1e-11
# A probability below this counts as 0 in deciding which kind of channel this is.
NEGLIGIBLE = 1e-7
# Exact sums take time, so longer codes are left to the bounds in closed form.
MOST_REPETITIONS, LONGEST_EXACT = 2**14, 2**16


def converse(channel: Channel, bits: float, epsilon: float) -> float:
    """A lower bound for any scheme: ((1−ε) log M − h(ε))/C (Polyanskiy, Poor and Verdú 2011).

    >>> round(converse(Channel([[0.89, 0.11], [0.11, 0.89]]), 16, 1e-3), 3)
    31.94
    """
    return max(_uses((1 - epsilon) * bits - _binary_entropy(epsilon), channel.capacity), 0.0)


def converse_with_prior(channel: Channel, entropy: float, bits: float, epsilon: float) -> float:
    """`converse` for messages of this entropy H, by Fano's inequality: (H − ε log M − h(ε))/C."""
    return max(_uses(entropy - epsilon * bits - _binary_entropy(epsilon), channel.capacity), 0.0)


def reliability_converse(channel: Channel, bits: float, epsilon: float) -> float:
    """A lower bound for any scheme: d(1−ε ‖ ε/(M−1))/C1, where d is the binary divergence.

    A use adds at most C1 to the divergence between the outputs of two messages, and the decision
    cannot add to it. This is above `converse` for few bits or a small ε, and 0 if C1 is infinite.

    >>> round(reliability_converse(Channel([[0.89, 0.11], [0.11, 0.89]]), 1, 1e-3), 3)
    4.227
    """
    mistaken = math.log2(epsilon) - _log_rivals(bits)
    cross_entropy = -(1 - epsilon) * mistaken - epsilon * math.log2(1 - 2**mistaken)
    return _uses(cross_entropy - _binary_entropy(epsilon), channel.c1)


def best_converse(channel: Channel, bits: float, epsilon: float) -> float:
    return max(converse(channel, bits, epsilon), reliability_converse(channel, bits, epsilon))


def burnashev(channel: Channel, bits: float, epsilon: float) -> float:
    """Burnashev's first-order term, an estimate that assumes a small ε: log M/C + log(1/ε)/C1.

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
    overshoot = float(_information_densities(channel, channel.input_distribution)[0].max())
    return _uses(_log_rivals(bits) - math.log2(epsilon) + overshoot, channel.capacity)


def no_feedback(channel: Channel, bits: float, epsilon: float, whole: bool = True) -> float:
    """An estimate of the shortest fixed length: `normal_approximation`, or a known code's if less.

    Unless `whole`, the length is not rounded up, which gives a picture a smooth curve.

    >>> bsc = Channel([[0.89, 0.11], [0.11, 0.89]])
    >>> [(no_feedback(bsc, k, 1e-3), normal_approximation(bsc, k, 1e-3)) for k in (1, 16)]
    [(11.0, 29.0), (72.0, 77.0)]
    """
    if channel.capacity <= 0:
        return math.inf
    problem = channel, bits, epsilon
    best = min(normal_approximation(*problem, whole), _gallager(*problem))
    if not channel.is_limited:  # These codes do not follow π*, so they could overspend.
        best = _random_code(*problem, _repeating_code(*problem, min(best, _uncoded(*problem))))
    return float(math.ceil(best)) if whole else best


def normal_approximation(
    channel: Channel, bits: float, epsilon: float, whole: bool = True
) -> float:
    """The least fixed length n with nC − √(nV)·Q⁻¹(ε) + ½ log n ≥ log M.

    A singular channel, such as the erasure channel, has no ½ log n. The approximation is poor for
    short codes, so it is raised to `best_converse` and `erasure_converse` where it is below them.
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

    floor = best_converse(channel, bits, epsilon)
    if bits < LONGEST_EXACT:
        floor = max(floor, erasure_converse(channel, bits, epsilon))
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
    """V, the variance of the information density given the input, under π*, in bits² a use.

    Where several laws reach capacity it is the least of their variances, as ε < ½ calls for.
    """
    law = _steadiest_law(channel)
    densities, chances, inputs = _information_densities(channel, law)
    means = np.bincount(inputs, chances * densities)[inputs] / law[inputs]
    return float(chances @ (densities - means) ** 2)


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
    if channel.is_limited:
        return law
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


def _gallager(channel: Channel, bits: float, epsilon: float) -> float:
    """A length that Gallager's bounds prove: for a random code, and for its better half."""
    law, matrix = channel.input_distribution, channel.matrix
    rivals, overlaps = _log_rivals(bits), _overlaps(channel)
    # Each bound on the error is a number of bits, less n times the log of a factor below 1.
    terms = [
        (rho * rivals, np.sum((law @ matrix ** (1 / (1 + rho))) ** (1 + rho)), 1.0)
        for rho in np.geomspace(1e-3, 1, 80)
    ]
    terms += [
        (rho * (rivals + 2), law @ overlaps ** (1 / rho) @ law, rho)
        for rho in np.geomspace(1, 300, 40)
        if not channel.is_limited  # The better half could be the dearer one.
    ]
    lengths = (
        _uses(needed - math.log2(epsilon), -power * math.log2(factor))
        for needed, factor, power in terms
    )
    return float(min(lengths))


def _uncoded(channel: Channel, bits: float, epsilon: float) -> float:
    """The length of the message's own symbols, if the channel is clean enough to need no code."""
    uses = math.ceil(bits / math.log2(channel.inputs) * (1 - ROUNDING))
    matrix = channel.matrix
    wrong = np.sort(matrix, axis=0)[:-1].sum() / channel.inputs
    return float(uses) if -math.expm1(uses * math.log1p(-wrong)) <= epsilon else math.inf


def _repeating_code(channel: Channel, bits: float, epsilon: float, best: float) -> float:
    """The least of `best`, and of the lengths of two codes on the two most distinct inputs.

    One repeats each bit. The other repeats the simplex code, whose words of 2^k − 1 symbols all
    differ in 2^(k−1) places, and needs a symmetric channel.
    """
    whole_bits, overlaps = math.ceil(bits), _overlaps(channel)
    pair = channel.matrix[list(np.unravel_index(overlaps.argmin(), overlaps.shape))]
    each_bit = -math.expm1(math.log1p(-epsilon) / whole_bits)
    best = min(best, whole_bits * _repetitions(pair, each_bit, best / whole_bits))
    if channel.is_symmetric_binary and 1 < whole_bits < math.log2(best + 1):
        word, apart = 2**whole_bits - 1, 2 ** (whole_bits - 1)
        distance = _repetitions(pair, epsilon / word, best * apart / word)
        best = min(best, word * float(np.ceil(distance / apart)))
    return best


def _repetitions(pair: Floats, error: float, most: float) -> float:
    """How often to repeat one of two inputs, so that they are confused with at most this chance.

    The decoder adds up rounded log-likelihood ratios, and its error is summed exactly. Past `most`
    repetitions, this falls back on Bhattacharyya's bound.
    """
    overlap = max(float(np.sqrt(pair[0] * pair[1]).sum()), math.ulp(0.0))
    enough = float(np.ceil(_uses(-math.log2(2 * error), -math.log2(overlap))))
    if (most := min(most, enough)) > MOST_REPETITIONS:
        return enough
    pair = pair[:, pair.any(axis=0)]
    ratios = np.subtract(*np.log2(np.maximum(pair, error * 1e-3)))
    levels = min(max(2 * int(500 / most), 2), 256)
    scores = np.rint(levels * (ratios - ratios.min()) / np.ptp(ratios)).astype(int)
    laws = sums = [np.bincount(scores // np.gcd.reduce(scores), row) for row in pair]
    for repetitions in range(1, int(most) + 1):
        if np.minimum(*sums).sum() / 2 <= error:
            return float(repetitions)
        sums = [np.convolve(total, law) for total, law in zip(sums, laws, strict=True)]
    return enough


def _random_code(channel: Channel, bits: float, epsilon: float, best: float) -> float:
    """The least of `best`, and of the length that the random-coding union bound proves.

    The bound (Polyanskiy, Poor and Verdú 2010) is a short sum on symmetric and erasure channels.
    """
    erased, inputs = float(channel.matrix.min(axis=0).sum()), channel.inputs
    telling = channel.matrix[:, np.count_nonzero(channel.matrix, axis=0) == 1]
    is_erasure = erased + telling.sum(axis=1).min() >= 1 - ROUNDING
    flipped = 1 - float(channel.matrix.max())
    is_symmetric = channel.is_kary_symmetric and flipped < 1 - 1 / inputs
    spoilt = erased if is_erasure else flipped
    if not (is_erasure or is_symmetric) or spoilt == 0 or not 1 < best < LONGEST_EXACT:
        return best

    def excess(uses: int) -> float:
        """The log of the bound over ε."""
        # For each number of spoilt symbols, the chance that one rival wins. A tie counts half.
        if is_erasure:
            beaten = np.arange(-uses, 1) * math.log2(inputs) - 1
        else:
            ties = _log_binomial(uses, 1 - 1 / inputs)
            beaten = np.logaddexp2(np.r_[-np.inf, np.logaddexp2.accumulate(ties)[:-1]], ties - 1)
        terms = _log_binomial(uses, spoilt) + np.minimum(_log_rivals(bits) + beaten, 0)
        return float(np.logaddexp2.reduce(terms)) - math.log2(epsilon)

    length = math.ceil(best)
    if excess(length) > 0:
        return best
    short = length - int(_least_length(lambda cut: cut >= length or excess(length - cut) > 0, 1))
    return min(best, short + excess(short) / (excess(short) - excess(short + 1))) if short else 1.0


def _log_binomial(trials: int, chance: float) -> Floats:
    """log₂ of the chance of each number of successes."""
    counts = np.arange(trials + 1)
    ways = np.r_[0, np.cumsum(np.log2(counts[:0:-1] / counts[1:]))]
    logarithms: Floats = ways + counts * math.log2(chance) + counts[::-1] * math.log2(1 - chance)
    return logarithms


def _overlaps(channel: Channel) -> Floats:
    """The Bhattacharyya coefficient of each two inputs."""
    roots = np.sqrt(channel.matrix)
    overlaps: Floats = np.minimum(roots @ roots.T, 1.0)
    return overlaps


def _log_rivals(bits: float) -> float:
    """log (M − 1)."""
    return bits + math.log2(-math.expm1(-bits * math.log(2)))


def _binary_entropy(chance: float) -> float:
    return -chance * math.log2(chance) - (1 - chance) * math.log1p(-chance) / math.log(2)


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


def _information_densities(channel: Channel, law: Floats) -> tuple[Floats, Floats, Integers]:
    """log P(y|x)/P(y) for each pair that can occur under `law`, its chance, and its x."""
    joint = law[:, None] * channel.matrix
    inputs, outputs = np.nonzero(joint)
    densities = np.log2(channel.matrix[inputs, outputs]) - np.log2(joint.sum(axis=0)[outputs])
    return densities, joint[inputs, outputs], inputs


def _uses(information: float, bits_a_use: float) -> float:
    return information / bits_a_use if bits_a_use > 0 else math.inf
