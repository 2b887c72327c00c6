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
    settings_of,
)
from ejscode.adaptive.plain import masked
from ejscode.adaptive.stack import pop_bit, pop_digit, push_bit, push_digit
from ejscode.kernels.arithmetic import TINY, log2
from ejscode.kernels.jit import inlined, kernel
from ejscode.support.arrays import Floats, Integers, Row, Symbols

# Zeros follow the word, so that its last bits shape as many inputs as the others.
TAIL = WINDOW - 1
RESCALE_EVERY = 16
GOLDEN_SHARE = 0.382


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
    window, steps = 0, bits + int(settings.knobs[0])
    for step in range(steps):
        window = window >> 1 | (pop_digit(stack, 2) * STATES if step < bits else 0)
        settings.windows[step], first = window, step * length // steps
        for rank in range(first, (step + 1) * length // steps):
            use = settings.cells[rank]
            label = settings.labels[
                (rank - first * int(settings.knobs[1])) % LABELLINGS * BRANCHES + window
            ]
            settings.digits[use] = masked(label, settings.masks[use], settings.base)


@kernel
def put_back(settings: Row, stack: Integers, bits: int) -> None:
    """The inverse of `take`."""
    for step in range(bits - 1, -1, -1):
        push_digit(stack, 2, settings.windows[step] >> WINDOW - 1)


@kernel
def weigh(tables: Integers, outputs: Symbols, bits: int, level: int, least: float) -> float:
    """The backward algorithm, which leaves in `paths` the weight of each window at each step.

    Returns the evidence in bits that the block holds a word of this size, rather than plain
    digits. It gives up as soon as that falls below `least`.
    """
    settings, length = settings_of(tables), len(outputs)
    base, steps, ahead = settings.base, bits + int(settings.knobs[0]), settings.ahead[:]
    for state in range(STATES):
        ahead[state] = 1.0
    evidence, unscaled, end = 0.0, 0, length
    for step in range(steps - 1, -1, -1):
        paths, first = settings.paths[step * BRANCHES :][:BRANCHES], step * length // steps
        for state in range(STATES):
            paths[2 * state] = paths[2 * state + 1] = ahead[state]
        for rank in range(first, end):
            use = settings.cells[rank]
            at = settings.fits_at + np.int64(outputs[use]) * base * LEVELS + level
            labels = settings.labels[
                (rank - first * int(settings.knobs[1])) % LABELLINGS * BRANCHES :
            ][:BRANCHES]
            _take_in(paths, labels, floats_at(tables, at, base * LEVELS), settings.masks[use], base)
            unscaled += 1
            if unscaled == RESCALE_EVERY:
                evidence, unscaled = evidence + _rescale(paths), 0
                if evidence < least and step < bits:
                    return evidence
        chance_of_one, end = 0.5 * (step < bits), first
        for state in range(STATES):
            ahead[state] = (1 - chance_of_one) * paths[state] + chance_of_one * paths[
                STATES + state
            ]
    return evidence + log2(ahead[0])


@inlined
def _take_in(paths: Floats, labels: Integers, fits: Floats, mask: int, base: int) -> None:
    """Multiply by one output's likelihoods. Two inputs need no look-up, and so vectorise."""
    if base == 2:
        zero, one = fits[mask * LEVELS], fits[(1 - mask) * LEVELS]
        for window in range(len(paths)):
            paths[window] *= one if labels[window] else zero
    else:
        for window in range(len(paths)):
            paths[window] *= fits[masked(labels[window], mask, base) * LEVELS]


@kernel
def _rescale(paths: Floats) -> float:
    """Divide by the mean, and return its logarithm."""
    lower = upper = TINY
    for state in range(STATES):
        lower, upper = lower + paths[state], upper + paths[STATES + state]
    scale = BRANCHES / (lower + upper)
    for window in range(len(paths)):
        paths[window] *= scale
    return -log2(scale)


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
