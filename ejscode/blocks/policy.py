"""Choose the next round, so as to minimise uses + R × rounds.

Everything is measured in bits. A round is worth R·C of them, and the sent message still lacks
ℓ = log 1/ρ, of which the last survey gave a sample. A longer round risks sending more than ℓ, and
a shorter one leaves more for later rounds. The number of those grows like the logarithm of what is
left, so one bit more saves about R·C/left, and that sets the odds at which to risk wasting it.

The rules' forms follow from this. Their coefficients were fitted once, by a stochastic search over
20 channels, 10 to 600 bits and R from 1 to 1,500. They affect only the cost, never the posterior.
"""

import math

import numpy as np

from ejscode.blocks.confirmation import others_mass
from ejscode.blocks.layout import Kind, lane_of, settings_of
from ejscode.blocks.points import exp2
from ejscode.kernels.arithmetic import log2
from ejscode.kernels.jit import kernel
from ejscode.support.arrays import Integers, Limbs, Row

# Even at R = 0 a round counts for this many bits, since each round slows all later ones.
LEAST_WORTH_BITS = 1 / 32
# A trellis has about 2^TRELLIS_BITS states over all its bits, and a window within these limits.
TRELLIS_BITS, LEAST_WINDOW, MOST_WINDOW = 14, 4, 8
# One round of coding cannot give more evidence than this, in bits: its tables have a floor.
MOST_EVIDENCE = 50
PATIENT_ROUNDS = 32


@kernel
def choose(head: Row, memory: Limbs, tables: Integers, plan: Row) -> None:
    """Fill in the kind and length of `plan`, and the shape of its code if it has one."""
    settings, lane = settings_of(tables), lane_of(memory)
    worth = max(settings.worth * settings.capacity, LEAST_WORTH_BITS)
    sureness, leader = -log2(head.epsilon), exp2(-lane.leader_surprise)
    window = _window(settings, lane, worth)
    # The more that one use can carry, the likelier a leader must be to deserve a round of its own.
    if leader >= 0.3 + 0.05 * min(settings.capacity, 4.0):
        need = sureness + log2(others_mass(memory)) + lane.leader_surprise
        kind, bits, rounds_after = Kind.CONFIRMATION.value, 1.0, 2.4 * (1 - leader)
        length = _confirmation_length(tables, need, leader, worth / settings.capacity)
    else:
        kind, bits, length = _next_step(settings, lane, worth, window)
        doubt = bits - length * settings.capacity
        rounds_after = 0.8 + 0.4 * doubt / (doubt + 4) if kind == Kind.MATCHING.value else 1.2

    # `rounds_after` is about how many rounds it would save to try to finish at once.
    shortest = _shortest(head, settings)
    # Padding adds nothing to a short matching round, so an overdue message must not rely on one.
    may_match = shortest < 2 or settings.version == 1
    last_kind, last_bits, last_length = _last_step(
        settings, lane, worth, window, sureness, may_match
    )
    is_cheaper = (last_length - length) * settings.capacity < rounds_after * worth
    if is_cheaper and last_length <= head.block and sureness < MOST_EVIDENCE:
        kind, bits, length = last_kind, last_bits, last_length

    plan.kind, plan.length = kind, int(min(max(length + 0.5, shortest), head.block))
    plan.bits = max(1, int(bits * min(1.0, head.block / length) + 0.5))
    plan.window = min(window, plan.bits)


@kernel
def _shortest(head: Row, settings: Row) -> float:
    """An overdue message gets ever longer rounds, so that a wrong model ends in few of them."""
    if head.rounds <= PATIENT_ROUNDS:
        return 1.0
    due = 1.25 * (settings.bits - log2(head.epsilon) + 16) / settings.capacity
    # A stuck channel can make rounds short long before the uses are overdue.
    return max(1 + float(head.step - due) / 8, exp2((head.rounds - 2 * PATIENT_ROUNDS) / 16), 1.0)


@kernel
def _window(settings: Row, lane: Row, worth: float) -> int:
    """The widest window that memory allows, or more if rounds are dear or a use has many bits."""
    affordable = int(TRELLIS_BITS + 1.01 - log2(max(lane.entropy, 1.0)))
    least = max(LEAST_WINDOW + 2 * (worth >= 16), int(2 * settings.capacity + 2))
    return min(max(affordable, least), MOST_WINDOW)


@kernel
def _next_step(settings: Row, lane: Row, worth: float, window: int) -> tuple[int, float, float]:
    """A round that leaves some doubt: its kind, the bits that it carries, and its length.

    `fill` is the round's capacity over its bits. Matching has the least, C/H(π*), and wastes
    nothing. A code that fills more leaves less in doubt, but starts to waste as `fill` nears 1,
    and the sooner the noisier the channel and the shorter the code.
    """
    least_fill = settings.capacity / settings.entropy
    # This is nearly proportional to the channel's dispersion over its capacity.
    noise = settings.capacity / settings.cutoff_rate - 1
    spread, bits, fill = _spread(lane), lane.entropy, least_fill
    # What is left depends on the round, and the round on what is left.
    for _ in range(4):
        left = 1.5 + 1.1 * spread + math.sqrt(noise * bits) / 3 + max(lane.entropy - bits * fill, 0)
        odds = worth / left
        quantile = _quantile(lane, 2.5 * exp2(0.75 * log2(odds) - 0.3 * log2(fill)))
        # The bits do not end where the message's interval does, so a few more are needed.
        bits = max(quantile + 0.7 * log2(1 + odds) - 0.2, 1.0)
        if _is_aligned(settings, lane):
            bits = settings.bits
        softness = math.sqrt((noise + 0.02) * (1 / bits + 0.25 / window))
        shift = 0.35 * softness * log2(5 * odds)
        fill = max(least_fill, 0.86 * (1 + shift if shift > 0 else 1 / (1 - shift)))
    # Even a code's first check symbol is partly wasted, as far as its window's outputs predict it.
    waste = exp2(3 * log2(least_fill) + (window - 2) * log2((1 + least_fill) / 2))
    # That is for binary inputs. With larger ones, a window spans fewer uses.
    waste *= max(settings.entropy, 1.0)
    is_worthwhile = odds > waste and fill > least_fill * (1.03 + 1.2 / bits)
    # A code also needs a window of at least two uses.
    if not is_worthwhile or min(bits, 2 * settings.capacity / fill) > window:
        return Kind.MATCHING.value, bits, bits / settings.entropy
    return Kind.TRELLIS.value, bits, bits * fill / settings.capacity


@kernel
def _last_step(
    settings: Row, lane: Row, worth: float, window: int, sureness: float, may_match: bool
) -> tuple[int, float, float]:
    """A round that nearly always reaches 1 − ε by itself: its kind, bits and length."""
    bits = lane.surprises[lane.samples - 1] + 0.7 * _spread(lane) + 0.55 * log2(2 + worth)
    is_aligned = _is_aligned(settings, lane)
    # The slack is for the rounding of C.
    doubt = bits * (1 - settings.capacity / settings.entropy - 1e-9)
    if may_match and doubt < 8 * exp2(-sureness):
        bits = settings.bits if is_aligned and settings.has_binary_cells else bits
        return Kind.MATCHING.value, bits, float(math.ceil(bits / settings.entropy - 1e-9))
    bits = settings.bits if is_aligned else bits
    # By the union bound, each use lowers the chance of each wrong path by the cutoff rate.
    margin = 0.2 * sureness + 0.8 * log2(1 + worth / (1 + bits / window))
    exponent = bits + margin
    if bits > window:
        # The shortest wrong paths last one window, and one can start at each bit.
        exponent = max(exponent, (margin + log2(bits)) * (bits + window) / (window + 1.4))
    return Kind.TRELLIS.value, bits, exponent / settings.cutoff_rate


@kernel
def _is_aligned(settings: Row, lane: Row) -> bool:
    """Whether the point's leading bits are exactly the message."""
    return bool(lane.last == 0 and settings.is_power_of_two)


@kernel
def _spread(lane: Row) -> float:
    """The standard deviation of ℓ."""
    total = 0.0
    for index in range(lane.samples):
        deviation = lane.surprises[index] - lane.entropy
        total += deviation * deviation
    return math.sqrt(total / (lane.samples - 1))


@kernel
def _quantile(lane: Row, odds: float) -> float:
    """The value that ℓ stays below at these odds. Beyond the samples its tails are exponential."""
    count, samples = lane.samples, lane.surprises
    place, tail = count * odds / (1 + odds) - 0.5, 0.3 * _spread(lane)
    if place <= 0:
        return float(max(samples[0] + tail * log2(2 * place + 1), samples[0] / 2))
    if place >= count - 1:
        return float(samples[count - 1] + tail * log2((1 + odds) / (2 * count)))
    below, above = samples[int(place)], samples[int(place) + 1]
    return float(below + (above - below) * (place - int(place)))


@kernel
def _confirmation_length(tables: Integers, need: float, leader: float, worth: float) -> float:
    """The best number of uses for `need` bits of evidence, when a round is `worth` uses.

    The candidates are the shortest lengths that succeed in spite of 0, 1, 2, … setbacks.
    """
    need = max(need, 1e-6)
    good, bad, chance = _evidence(tables, need)
    drift = max(good + (bad - good) * chance, 1e-12)
    best, least, setbacks, failure = 1.0, np.inf, 0, 1.0
    while failure > 1e-9 and setbacks < 1e9:
        length = min((need + setbacks * (good - bad)) / good, need / max(bad, 1e-300), 1e9)
        length = float(max(math.ceil(length - 1e-9), 1))
        if length >= least:
            break
        failure = _more_than(setbacks, length, chance) if length * bad < need else 0.0
        # The uses that are still to come on average, and what a failure adds to them.
        later = max(need / drift - length, 0.0) + failure * (worth + (good - bad) / drift)
        if length + 1.1 * leader * later < least:
            best, least = length, length + 1.1 * leader * later
        setbacks += 1 + setbacks // 32
    # Uses are wasted on a wrong leader, so ask briefly first if a round is cheap.
    return min(best, max(1.0, 1.3 * math.sqrt(worth * best / max(1 - leader, 1e-9))))


@kernel
def _evidence(tables: Integers, need: float) -> tuple[float, float, float]:
    """One use's evidence for a true leader, as two values and the chance of the lower one.

    They have the first three moments of the log-likelihood ratio, which is cut off at twice
    `need`, since a rare output that gives far more than is needed must not count for more.
    """
    settings = settings_of(tables)
    answers = tables[settings.answers_at :].view(np.float64)
    mean = square = cube = 0.0
    for output in range(settings.outputs):
        yes, no = answers[output], answers[settings.outputs + output]
        bits = min(log2(yes) - log2(no), 2 * need)
        mean += yes * bits
        square += yes * bits * bits
        cube += yes * bits * bits * bits
    variance = square - mean * mean
    if variance <= 1e-9 * square:
        return max(mean, 1e-12), max(mean, 1e-12), 0.0
    skew = (cube - mean * (3 * variance + mean * mean)) / variance
    gap = math.sqrt(skew * skew + 4 * variance)
    return max(mean + (skew + gap) / 2, 1e-12), mean + (skew - gap) / 2, (1 + skew / gap) / 2


@kernel
def _more_than(count: int, trials: float, chance: float) -> float:
    """The upper tail of a binomial law; for large counts, by a logistic curve."""
    if count >= trials or chance <= 0:
        return 0.0
    if count > 24 or chance >= 1:
        deviation = math.sqrt(max(trials * chance * (1 - chance), 1e-12))
        return 1 / (1 + exp2(2.5 * (count + 0.5 - trials * chance) / deviation))
    term, tail = exp2(trials * log2(1 - chance)), 1.0
    for seen in range(count + 1):
        tail -= term
        term *= (trials - seen) / (seen + 1) * chance / (1 - chance)
    return max(tail, 0.0)
