"""A coded round: a word off the stack, spread over the block by a convolutional code.

If the word is the whole stack and the receiver guesses it, the message ends. Otherwise the word is
pushed back under its exact posterior, so that a failed try wastes almost nothing.
"""

import numpy as np

from ejscode.adaptive.layout import (
    BRANCHES,
    LABELLINGS,
    LEVELS,
    STATES,
    WINDOW,
    floats_at,
    integers_at,
    settings_of,
)
from ejscode.adaptive.plain import masked
from ejscode.adaptive.stack import pop_bit, pop_digit, push_bit, push_digit
from ejscode.kernels.arithmetic import TINY, log2, power_of_two
from ejscode.kernels.jit import inlined, kernel
from ejscode.support.arrays import Floats, Integers, Row, Symbols, Table

# Zeros follow the word, so that its last bits shape nearly as many inputs as the others.
TAIL = WINDOW - 2
GOLDEN_SHARE = 0.382
# Weights have single precision, so that more fit in a vector register. They are rescaled after
# this many uses, and stay clear of the numbers near zero on which some CPUs are very slow.
RESCALE_EVERY, LEAST_WEIGHT = 8, np.float32(1e-18)
SINGLE_MANTISSA_BITS, SINGLE_BIAS = 23, 127
# The search for a word stops once the evidence is below this many bits, plus a part of each bit.
HOPELESS, HOPELESS_SLOPE = -3.0, 0.15


@kernel
def interleave(settings: Row, length: int) -> None:
    """Put the order of the uses in `cells`. It scatters a burst over the whole word."""
    stride = int(GOLDEN_SHARE * length) + 1
    while np.gcd(stride, length) > 1:
        stride += 1
    use = 0
    for rank in range(length):
        settings.cells[rank] = use
        use = masked(use, stride, length)


@kernel
def take(settings: Row, stack: Integers, length: int, bits: int) -> None:
    """Pop a word of `bits` bits, and write the round's masked digits."""
    window, steps, rank = 0, bits + TAIL, 0
    for step in range(steps):
        window = window >> 1 | (pop_digit(stack, 2) * STATES if step < bits else 0)
        settings.windows[step] = window
        while rank * steps < (step + 1) * length:
            use, label = settings.cells[rank], settings.labels[_labels_at(rank) + window]
            settings.digits[use] = masked(label, settings.masks[use], settings.base)
            rank += 1


@kernel
def put_back(settings: Row, stack: Integers, bits: int) -> None:
    """The inverse of `take`."""
    for step in range(bits - 1, -1, -1):
        push_digit(stack, 2, settings.windows[step] >> WINDOW - 1)


@inlined
def _labels_at(rank: int) -> int:
    return rank % LABELLINGS * BRANCHES


@kernel
def weigh(tables: Integers, outputs: Symbols, bits: int, level: int, may_stop: bool) -> float:
    """The backward algorithm, which leaves in `paths` the weight of each window at each step.

    Returns the evidence in bits that the block holds a word of this size, and not plain digits.
    With `may_stop`, it returns −∞ as soon as that looks hopeless.
    """
    settings, length = settings_of(tables), len(outputs)
    # The compiler vectorises a loop only if it does not know the loop's length.
    base, steps, states = settings.base, bits + TAIL, settings.states
    ahead = settings.ahead[:states]
    for state in range(states):
        ahead[state] = 1.0
    evidence, rank = 0, length - 1
    for step in range(steps - 1, -1, -1):
        paths = settings.paths[step * BRANCHES :][: 2 * states]
        for state in range(states):
            paths[2 * state] = paths[2 * state + 1] = ahead[state]
        while rank * steps >= step * length:
            use = settings.cells[rank]
            at = settings.fits_at + np.int64(outputs[use]) * base * LEVELS + level
            labels, fits = settings.labels[_labels_at(rank) :], floats_at(tables, at, base * LEVELS)
            _take_in(paths, labels, fits, settings.masks[use], base)
            if (length - rank) % RESCALE_EVERY == 0:
                evidence += _rescale(paths)
                if may_stop and evidence < HOPELESS + HOPELESS_SLOPE * (bits - step):
                    return -np.inf
            rank -= 1
        one, zeros, ones = np.float32(0.5 * (step < bits)), paths[:states], paths[states:]
        for state in range(states):
            ahead[state] = (np.float32(1) - one) * zeros[state] + one * ones[state] + LEAST_WEIGHT
    return evidence + log2(np.float64(ahead[0]))


@inlined
def _take_in(paths: Table, labels: Table, fits: Floats, mask: int, base: int) -> None:
    """Multiply by one output's likelihoods. Two inputs need no look-up, which is much quicker."""
    if base == 2:
        zero, one = np.float32(fits[mask * LEVELS]), np.float32(fits[(1 - mask) * LEVELS])
        for window in range(len(paths)):
            paths[window] *= one if labels[window] else zero
    else:
        for window in range(len(paths)):
            digit = masked(labels[window], mask, base)
            paths[window] *= np.float32(fits[np.uint64(digit * LEVELS)])


@inlined
def _rescale(paths: Table) -> int:
    """Divide by the power of two that brings the largest weight into [1, 2), and return its log."""
    largest = np.int32(0)
    for pattern in integers_at(paths, 0, len(paths)):
        largest = max(largest, pattern)
    exponent = int(largest >> SINGLE_MANTISSA_BITS) - SINGLE_BIAS
    scale = np.float32(power_of_two(-exponent))
    for window in range(len(paths)):
        paths[window] *= scale
    return exponent


@inlined
def _chance_of_one(settings: Row, step: int, state: int) -> float:
    zero = settings.paths[step * BRANCHES + state] + TINY
    one = settings.paths[step * BRANCHES + STATES + state] + TINY
    return float(one / (zero + one))


@kernel
def describe(settings: Row, stack: Integers, bits: int) -> None:
    """After `weigh`: push the word that was sent, given the outputs."""
    for step in range(bits - 1, -1, -1):
        window = settings.windows[step]
        push_bit(stack, _chance_of_one(settings, step, window & STATES - 1), window >> WINDOW - 1)


@kernel
def recover(settings: Row, stack: Integers, bits: int) -> float:
    """The inverse of `describe`. Returns log 1/probability of the word."""
    window, probability = 0, 1.0
    for step in range(bits):
        chance = _chance_of_one(settings, step, window >> 1)
        bit = pop_bit(stack, chance)
        settings.windows[step] = window = window >> 1 | bit * STATES
        probability = max(probability * (chance if bit else 1 - chance), TINY)
    return -log2(probability)
