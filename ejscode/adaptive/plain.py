"""A plain round: digits off the stack, sent uncoded, and then described under a model of the noise.

A model has a good state, in which P(x | y) is one of the levels, and bursts, in which some or all
outputs say nothing. The transmitter has seen the noise when it chooses the model.
"""

from typing import NamedTuple

import numpy as np

from ejscode.adaptive.headers import model_bits
from ejscode.adaptive.layout import (
    LEVELS,
    MODELS,
    MOST_NEIGHBOURS,
    PATTERNS,
    PLAIN,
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
# This many uses are enough to choose where the search for a model starts.
GLANCE = 1000
# Masks are the leading digits of a random fraction with this many bits.
FRACTION_BITS = 54


class Bursts(NamedTuple):
    start: float  # the chance at each use
    end: float
    depth: float  # the share of a burst's outputs that say nothing


@kernel
def draw_masks(settings: Row, lane: Row, step: int, length: int) -> None:
    """What both ends add to the digits, so that the inputs are uniform whatever the stack holds."""
    base = settings.base
    digits_a_draw = 32 if base == 2 else 4
    for first in range(0, length, digits_a_draw):
        fraction = np.int64(word(lane.mask_key, step + first) >> np.uint64(64 - FRACTION_BITS))
        for use in range(first, min(first + digits_a_draw, length)):
            settings.masks[np.uint64(use)] = fraction * base >> FRACTION_BITS
            fraction = fraction * base & (1 << FRACTION_BITS) - 1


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
    if settings_of(tables).base == 2:
        _describe(tables, outputs, model, stack, 2)
    else:
        _describe(tables, outputs, model, stack, settings_of(tables).base)


@kernel
def recover(tables: Integers, outputs: Symbols, model: int, stack: Integers) -> None:
    """The inverse of `describe`."""
    if settings_of(tables).base == 2:
        _recover(tables, outputs, model, stack, 2)
    else:
        _recover(tables, outputs, model, stack, settings_of(tables).base)


@inlined
def _describe(tables: Integers, outputs: Symbols, model: int, stack: Integers, base: int) -> None:
    settings = settings_of(tables)
    level, bursts = _edges_at(settings, model), _bursts_of(settings, model)
    digits, blends = settings.digits[: len(outputs)], settings.blends[: len(outputs)]
    in_burst = bursts.start / (bursts.start + bursts.end)
    for use in range(len(outputs)):
        edges = floats_at(tables, level + int(outputs[use]) * (base + 1), base + 1)
        blends[use] = in_burst * bursts.depth
        in_burst = _next_chance(in_burst, bursts, edges, digits[use])
    for use in range(len(outputs) - 1, -1, -1):
        edges = floats_at(tables, level + int(outputs[use]) * (base + 1), base + 1)
        push_choice(stack, edges, blends[use], digits[use])


@inlined
def _recover(tables: Integers, outputs: Symbols, model: int, stack: Integers, base: int) -> None:
    settings = settings_of(tables)
    level, bursts = _edges_at(settings, model), _bursts_of(settings, model)
    digits, in_burst = settings.digits[: len(outputs)], bursts.start / (bursts.start + bursts.end)
    for use in range(len(outputs)):
        edges = floats_at(tables, level + int(outputs[use]) * (base + 1), base + 1)
        digits[use] = digit = pop_choice(stack, edges, in_burst * bursts.depth)
        in_burst = _next_chance(in_burst, bursts, edges, digit)


@inlined
def _edges_at(settings: Row, model: int) -> int:
    return int(settings.edges_at + model // PATTERNS * settings.outputs * (settings.base + 1))


@inlined
def _bursts_of(settings: Row, model: int) -> Bursts:
    pattern = model % PATTERNS
    return Bursts(settings.starts[pattern], settings.ends[pattern], settings.depths[pattern])


@inlined
def _next_chance(in_burst: float, bursts: Bursts, edges: Floats, digit: int) -> float:
    """The chance that the next use is in a burst: Bayes' rule, and a step of the Markov chain."""
    if bursts.start == 0.0:
        return 0.0
    fit = edges[digit + 1] - edges[digit]
    change = bursts.depth * (1 / (len(edges) - 1) - fit)
    stays = 1 - bursts.end - bursts.start
    return float(bursts.start + in_burst * ((fit + change) * stays) / (fit + in_burst * change))


@kernel
def best_model(tables: Integers, lane: Row, outputs: Symbols) -> int:
    """Climb from the last round's model, or else a steady one, to one that no neighbour beats."""
    settings = settings_of(tables)
    cells, is_tried = settings.cells[: len(outputs)], settings.is_tried[:]
    for use in range(len(cells)):
        cells[use] = (np.int64(outputs[use]) * settings.base + settings.digits[use]) * LEVELS
    for model in range(MODELS):
        is_tried[model] = False
    best, centre, least = lane.model, MODELS, np.inf
    if lane.kind != PLAIN:
        best = _steady_model(tables, cells[:GLANCE])
    while centre != best:
        centre = best
        for model in settings.neighbours[centre * MOST_NEIGHBOURS :][:MOST_NEIGHBOURS]:
            if not is_tried[model]:
                is_tried[model] = True
                bits = model_bits(settings, lane, model) - _bits_saved(tables, cells, model)
                best, least = (model, bits) if bits < least else (best, least)
    return int(best)


@kernel
def _steady_model(tables: Integers, cells: Integers) -> int:
    best, most = 0, -np.inf
    for model in range(0, MODELS, PATTERNS):
        saved = _bits_saved(tables, cells, model)
        best, most = (model, saved) if saved > most else (best, most)
    return best


@kernel
def _bits_saved(tables: Integers, cells: Integers, model: int) -> float:
    """How much shorter than the digits their description is, by the forward algorithm."""
    settings = settings_of(tables)
    start, end, depth = _bursts_of(settings, model)
    fits = floats_at(tables, settings.fits_at + model // PATTERNS, settings.edges_at)
    good, bad, bits = end / (start + end), start / (start + end), 0.0
    for first in range(0, len(cells), RESCALE_EVERY):
        for cell in cells[first : first + RESCALE_EVERY]:
            fit = fits[np.uint64(cell)]
            if start == 0.0:
                good *= fit
                continue
            faded = fit + depth * (1 - fit)
            good, bad = (
                good * (fit * (1 - start)) + bad * (faded * end),
                good * (fit * start) + bad * (faded * (1 - end)),
            )
        total = good + bad
        good, bad, bits = good / total, bad / total, bits + log2(total)
    return bits
