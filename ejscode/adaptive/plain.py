"""A plain round: digits off the stack, sent uncoded, and then described under a model of the noise.

A model has a good state, in which P(x | y) is one of the levels, and bursts, in which an output
says nothing. The transmitter has seen the noise when it chooses the model.
"""

import numpy as np

from ejscode.adaptive.layout import (
    LEVELS,
    MODELS,
    MOST_NEIGHBOURS,
    PATTERNS,
    floats_at,
    settings_of,
)
from ejscode.adaptive.stack import pop_choice, pop_digit, push_choice, push_digit
from ejscode.kernels.arithmetic import log2
from ejscode.kernels.jit import inlined, kernel
from ejscode.kernels.random import word
from ejscode.support.arrays import Floats, Integers, Row, Symbols

# A product of this many likelihoods can neither underflow nor overflow.
RESCALE_EVERY = 48


@kernel
def draw_masks(settings: Row, lane: Row, step: int, length: int) -> None:
    """What both ends add to the digits, so that the inputs are uniform whatever the stack holds."""
    masks, base = settings.masks[:length], np.uint64(settings.base)
    for use in range(length):
        masks[use] = (word(lane.mask_key, step + use) >> np.uint64(32)) * base >> np.uint64(32)


@inlined
def masked(digit: int, mask: int, base: int) -> int:
    return digit + mask - base * (digit + mask >= base)


@kernel
def take(settings: Row, stack: Integers, length: int) -> None:
    """Pop the round's digits, and mask them."""
    base, masks, digits = settings.base, settings.masks[:length], settings.digits[:length]
    for use in range(length):
        # Division by a constant is much quicker.
        digit = pop_digit(stack, 2) if base == 2 else pop_digit(stack, base)
        digits[use] = masked(digit, masks[use], base)


@kernel
def put_back(settings: Row, stack: Integers, length: int) -> None:
    """The inverse of `take`."""
    base, masks, digits = settings.base, settings.masks[:length], settings.digits[:length]
    for use in range(length - 1, -1, -1):
        push_digit(stack, base, masked(digits[use], base - masks[use], base))


@kernel
def describe(tables: Integers, outputs: Symbols, model: int, stack: Integers) -> None:
    """Push the digits that were sent, given the outputs."""
    settings = settings_of(tables)
    level, start, end, blend = _parts(settings, model)
    base, digits, blends = settings.base, settings.digits[:], settings.blends[:]
    for use in range(len(outputs)):
        edges = floats_at(tables, level + np.int64(outputs[use]) * (base + 1), base + 1)
        blends[use] = blend
        blend = _next_blend(blend, edges, digits[use], start, end)
    for use in range(len(outputs) - 1, -1, -1):
        at = level + np.int64(outputs[use]) * (base + 1)
        if base == 2:
            push_choice(stack, floats_at(tables, at, 3), blends[use], digits[use])
        else:
            push_choice(stack, floats_at(tables, at, base + 1), blends[use], digits[use])


@kernel
def recover(tables: Integers, outputs: Symbols, model: int, stack: Integers) -> None:
    """The inverse of `describe`."""
    settings = settings_of(tables)
    level, start, end, blend = _parts(settings, model)
    base, digits = settings.base, settings.digits[:]
    for use in range(len(outputs)):
        edges = floats_at(tables, level + np.int64(outputs[use]) * (base + 1), base + 1)
        digit = (
            pop_choice(stack, edges[:3], blend) if base == 2 else pop_choice(stack, edges, blend)
        )
        digits[use] = digit
        blend = _next_blend(blend, edges, digit, start, end)


@inlined
def _parts(settings: Row, model: int) -> tuple[int, float, float, float]:
    """Where the level's edges are, the chances that a burst starts and ends, and the first blend.

    A blend is the odds of being in a burst, shared evenly among the inputs.
    """
    level = settings.edges_at + model // PATTERNS * settings.outputs * (settings.base + 1)
    start, end = settings.starts[model % PATTERNS], settings.ends[model % PATTERNS]
    return level, start, end, start / end / settings.base


@inlined
def _next_blend(blend: float, edges: Floats, digit: int, start: float, end: float) -> float:
    """Bayes' rule for the state, and one step of its Markov chain."""
    if start == 0.0:
        return 0.0
    fit, base = edges[digit + 1] - edges[digit], len(edges) - 1
    return float(
        (blend * (1 - end) + fit * start) / (blend * (end * base) + fit * ((1 - start) * base))
    )


@kernel
def best_model(tables: Integers, outputs: Symbols, first: int) -> int:
    """Climb from `first` to a model that no neighbour beats.

    `costs` must hold minus the bits that naming each model takes, and each is made positive once
    its description's bits are added.
    """
    settings = settings_of(tables)
    cells, costs = settings.cells[: len(outputs)], settings.costs[:]
    for use in range(len(cells)):
        cells[use] = (np.int64(outputs[use]) * settings.base + settings.digits[use]) * LEVELS
    best, centre = first, MODELS
    costs[best] = _bits_under(tables, cells, best) - costs[best]
    while centre != best:
        centre = best
        for model in settings.neighbours[centre * MOST_NEIGHBOURS :][:MOST_NEIGHBOURS]:
            if costs[model] < 0.0:
                costs[model] = _bits_under(tables, cells, model) - costs[model]
                best = model if costs[model] < costs[best] else best
    return best


@kernel
def _bits_under(tables: Integers, cells: Integers, model: int) -> float:
    """The length of the description, by the forward algorithm."""
    settings = settings_of(tables)
    _, start, end, _ = _parts(settings, model)
    level = settings.fits_at + model // PATTERNS
    fits = floats_at(tables, level, settings.outputs * settings.base * LEVELS)
    good, bad, bits = (
        end / (start + end),
        start / (start + end),
        len(cells) * log2(float(settings.base)),
    )
    for first in range(0, len(cells), RESCALE_EVERY):
        for cell in cells[first : first + RESCALE_EVERY]:
            fit = fits[np.uint64(cell)]
            good, bad = (
                good * (fit * (1 - start)) + bad * end,
                good * (fit * start) + bad * (1 - end),
            )
        total = good + bad
        good, bad, bits = good / total, bad / total, bits - log2(total)
    return float(max(bits, 0.0))
