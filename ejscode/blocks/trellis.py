"""A trellis round: the leading bits of the transmitter's point go through a convolutional code.

Each input depends on a window of the latest bits. Given the outputs the bits are therefore a
Markov chain, whose transitions one backward pass over the trellis finds. Writing the bits back
under that chain is Bayes' rule. The redundancy leaves much less in doubt than matching does.
"""

import numpy as np

from ejscode.blocks.coder import Piece, first_unit, refill, share, widen
from ejscode.blocks.layout import (
    LABEL_BITS,
    LEAST_LIKELIHOOD,
    PADDING,
    WHOLE,
    WHOLE_BITS,
    round_at,
    settings_of,
)
from ejscode.blocks.points import ONE, add_at, fraction_bits, read
from ejscode.kernels.jit import inlined, kernel
from ejscode.kernels.random import word
from ejscode.support.arrays import Floats, Integers, Limbs, Row, Symbols, Word

LABELS = 1 << LABEL_BITS
TOP_LABEL_BIT = LABELS >> 1
# By how much of a window the bits are ahead at the start, and finish early at the end.
LEAD, LAG = 0.3, 0.5
RESCALE_BELOW = 2.0**-700


@inlined
def words_for(bits: int, window: int) -> int:
    """The round keeps P(next bit is 0 | state, outputs) for each state before each bit."""
    growing = min(bits, window)
    return (1 << growing) - 1 + ((bits - growing) << (window - 1))


@inlined
def working_words(window: int) -> int:
    """What `encode` and `observe` need beyond the end of the round."""
    return (2 << window) + window + 1


@kernel
def bits_before(plan: Row, entropy: float, use: int) -> int:
    """How many bits have entered the code when input number `use` is sent.

    They enter at a steady rate, but ahead at the start and early at the end, so that the first
    inputs are not repetitions and the last bits are protected too.
    """
    lead, lag = LEAD * plan.window, LAG * plan.window
    steady = lead + (plan.bits - lead + lag) * (use + 0.5) / plan.length
    if plan.bits <= plan.window:
        steady = plan.bits
    return max(1, min(int(plan.bits), int(min(steady, (use + 1) * entropy) + 0.999)))


@kernel
def draw_taps(plan: Row, use: int, entered: int, fresh: int, taps: Integers) -> None:
    """An input's label is taps[0], XOR taps[1 + age] for each bit of the window that is 1.

    Taps are random, except that the `fresh` newest bits set the top of the label one to one, and
    the oldest bit flips it. Paths then differ where they part and where they meet.
    """
    width, random = min(entered, plan.window), np.uint64(0)
    for tap in range(width + 1):
        if tap % 6 == 0:
            random = word(plan.key, 4 * use + tap // 6)
        taps[tap] = np.int64(random) & (LABELS - 1)
        random >>= np.uint64(LABEL_BITS)
    if entered < plan.bits:
        fresh = max(fresh, 1)
        if entered >= plan.window:
            taps[width] |= TOP_LABEL_BIT
    elif fresh == 0:
        # At least one bit must matter.
        taps[1 + use % width] |= TOP_LABEL_BIT
    for age in range(min(fresh, width, LABEL_BITS)):
        taps[1 + age] = (taps[1 + age] | TOP_LABEL_BIT) >> age


@kernel
def encode(
    memory: Limbs, tables: Integers, start: int, point: Limbs, key: Word, symbols: Symbols
) -> None:
    """The inputs for a point. If its bits run out, more are drawn from `key`."""
    settings, plan = settings_of(tables), round_at(memory, start)
    taps = memory[start + plan.words :].view(np.int64)
    entered = state = 0
    for use in range(len(symbols)):
        fresh = bits_before(plan, settings.entropy, use) - entered
        for _ in range(fresh):
            entered += 1
            at = fraction_bits(point) - entered
            bit = (read(point, at) if at >= 0 else word(key, -at)) & ONE
            state = state << 1 | int(np.int64(bit))
        draw_taps(plan, use, entered, fresh, taps)
        label = taps[0]
        for age in range(min(entered, plan.window)):
            label ^= taps[1 + age] * (state >> age & 1)
        symbols[use] = tables[settings.labels_at + label]


@kernel
def observe(memory: Limbs, tables: Integers, start: int, symbols: Symbols) -> bool:
    """Find the chain's transitions, last bit first. False if the outputs are impossible."""
    settings, plan = settings_of(tables), round_at(memory, start)
    end, most = start + plan.words, 1 << plan.window
    # The likelihood of the outputs from here on, for each content of the window.
    weights = memory[end : end + most].view(np.float64)
    labels, taps = memory[end + most :].view(np.int64), memory[end + 2 * most :].view(np.int64)
    reals, inputs = tables.view(np.float64), tables[settings.labels_at :]
    for content in range(most):
        weights[content] = 1.0
    use, faintest = plan.length - 1, 1.0
    due = bits_before(plan, settings.entropy, use)
    for entered in range(plan.bits, 0, -1):
        width = min(entered, plan.window)
        live, states = weights[: 1 << width], 1 << (width - 1)
        while due == entered:
            due = bits_before(plan, settings.entropy, use - 1) if use > 0 else 0
            draw_taps(plan, use, entered, entered - due, taps)
            output = np.int64(symbols[use])
            likelihoods = reals[settings.likelihoods_at + output * settings.inputs :]
            _weigh(live, labels, taps[: width + 1], inputs, likelihoods)
            faintest = _keep_in_range(live, faintest * reals[settings.faintest_at + output])
            use -= 1
        end -= states
        _step_back(live, memory[end : end + states].view(np.int64))
        faintest = _keep_in_range(live, faintest / 2)
    return bool(weights[0] > 0)


@kernel
def _weigh(
    weights: Floats, labels: Integers, taps: Integers, inputs: Integers, likelihoods: Floats
) -> None:
    """Multiply each weight by the likelihood of the input that its window sends."""
    labels[0] = taps[0]
    weights[0] *= likelihoods[inputs[taps[0]]]
    for age in range(len(taps) - 1):
        known, tap = ONE << np.uint64(age), taps[1 + age]
        for content in range(known):
            label = labels[np.uint64(content)] ^ tap
            labels[known + np.uint64(content)] = label
            weights[known + np.uint64(content)] *= likelihoods[np.uint64(inputs[np.uint64(label)])]


@kernel
def _step_back(weights: Floats, zeros: Integers) -> None:
    """Record the chance that the newest bit is 0, and take that bit out of the window."""
    states = len(zeros)
    for state in range(states):
        zero, one = weights[np.uint64(2 * state)], weights[np.uint64(2 * state + 1)]
        less, both = min(zero, one), zero + one
        rarer = int(less / max(both, 1e-300) * WHOLE) + PADDING * (less > 0)
        zeros[state] = rarer + (WHOLE - 2 * rarer) * (one < zero)
        weights[state] = both / 2
    # The bit that comes back into the window has no effect on later outputs.
    for state in range(states):
        weights[np.uint64(states + state)] = weights[state]


@kernel
def _keep_in_range(weights: Floats, faintest: float) -> float:
    """Rescale before a weight can underflow. `faintest` bounds those that are not 0."""
    if faintest >= RESCALE_BELOW:
        return faintest
    largest = 0.0
    for weight in weights:
        largest = max(largest, weight)
    for content in range(len(weights)):
        if weights[content] > 0:
            weights[content] = max(weights[content] / largest, LEAST_LIKELIHOOD)
    return LEAST_LIKELIHOOD


@kernel
def find_piece(memory: Limbs, start: int, point: Limbs, image: Limbs) -> Piece:
    """The piece that holds `point`. The lower end of its image is added to `image`."""
    plan = round_at(memory, start)
    zeros, most = memory[plan.body :].view(np.int64), 1 << (plan.window - 1)
    at = new_at = first_unit(point)
    span, row, state, states = WHOLE, 0, 0, 1
    for _ in range(plan.bits):
        at -= 1
        bit = int(np.int64(read(point, at + WHOLE_BITS) & ONE))
        edge = share(span, zeros[np.uint64(row + state)])
        add_at(image, np.uint64(edge & -bit), new_at)
        span, shift = widen(edge + ((span - 2 * edge) & -bit))
        new_at -= shift
        if span == 0 or new_at < 0:
            break
        row, state, states = row + states, (state << 1 | bit) & (most - 1), min(2 * states, most)
    return (int(np.int64(read(point, at))) & (WHOLE - 1), WHOLE, at), (span, new_at)


@kernel
def find_piece_backward(memory: Limbs, start: int, point: Limbs, image: Limbs) -> Piece:
    """The same for the inverse map."""
    plan = round_at(memory, start)
    zeros, most = memory[plan.body :].view(np.int64), 1 << (plan.window - 1)
    at, new_at = first_unit(point), fraction_bits(point)
    value, span, row, state, states = int(np.int64(read(point, at))), WHOLE, 0, 0, 1
    for _ in range(min(plan.bits, new_at)):
        edge = share(span, zeros[np.uint64(row + state)])
        above = (edge - 1 - value) >> 63
        span, shift = widen(edge + ((span - 2 * edge) & above))
        value = refill(value - (edge & above), shift, read(point, at - 64))
        at, new_at, bit = at - shift, new_at - 1, above & 1
        image[np.uint64(new_at >> 6)] |= np.uint64(bit << (new_at & 63))
        row, state, states = row + states, (state << 1 | bit) & (most - 1), min(2 * states, most)
    return (value, span, at), (WHOLE, new_at - WHOLE_BITS)
