"""Choose the next round, so as to minimise uses + R × rounds."""

import math

import numpy as np

from ejscode.blocks.confirmation import others_mass
from ejscode.blocks.layout import Kind, lane_of, settings_of
from ejscode.blocks.points import exp2
from ejscode.kernels.arithmetic import log2
from ejscode.kernels.jit import kernel
from ejscode.support.arrays import Integers, Limbs, Row

LEAST_WORTH_BITS = 1 / 32
PATIENT_ROUNDS = 32


@kernel
def choose(head: Row, memory: Limbs, tables: Integers, plan: Row) -> None:
    """Fill in the kind and length of `plan`, and the shape of its code if it has one."""
    settings, lane = settings_of(tables), lane_of(memory)
    T = settings.tune
    capacity = settings.capacity
    worth = max(settings.worth * capacity, LEAST_WORTH_BITS)
    sureness = -log2(head.epsilon)
    shortest = 1.0
    if head.rounds > PATIENT_ROUNDS:
        shortest += max(0.0, head.step - 1.25 * (settings.bits + sureness + 16) / capacity) / 8

    leader = exp2(-lane.leader_surprise)
    spread = 0.0
    for sample in lane.surprises[: lane.samples]:
        spread += (sample - lane.entropy) * (sample - lane.entropy)
    spread = math.sqrt(spread / (lane.samples - 1))
    noise = max(capacity / settings.cutoff_rate - 1, 0.0)
    is_aligned = head.rounds == 0 and settings.is_power_of_two
    window = min(
        int(T[13]), max(4 if worth < 16 else 6, int(T[14] + 1.01 - log2(max(lane.entropy, 1.0))))
    )
    plain = min(capacity / settings.entropy, 1.0)

    fill, bits = plain, lane.entropy
    for _ in range(4):
        left = (
            T[0]
            + T[1] * spread
            + T[16] * math.sqrt(noise * bits)
            + max(lane.entropy - bits * fill, 0.0)
        )
        odds = exp2(T[35] * log2(worth) - T[36] * log2(left))
        bits = (
            _quantile(lane, spread, T[2] * exp2(T[32] * log2(odds) - T[33] * log2(fill)), T[28])
            + T[3]
            - 2
            + T[4] * log2(1 + T[17] * odds)
        )
        bits = max(bits, 1.0)
        if is_aligned:
            bits = settings.bits
        softness = math.sqrt((noise + T[15]) * (1 / bits + T[5] / window))
        shift = T[6] * softness * log2(T[7] * odds)
        fill = max(plain, T[18] * (1 + shift if shift > 0 else 1 / (1 - shift)))

    threshold = T[8] + T[9] / (1 + T[19] * worth)
    length = bits * fill / capacity
    kind = Kind.TRELLIS.value
    if fill <= plain * (1 + T[10] + T[20] / bits):
        kind, length = Kind.MATCHING.value, bits / settings.entropy
    if leader >= threshold:
        need = sureness + log2(others_mass(memory)) + lane.leader_surprise
        kind = Kind.CONFIRMATION.value
        length = _confirmation_length(tables, need, leader, worth / capacity)

    # One round that is long enough to finish.
    all_bits = (
        bits
        if is_aligned
        else lane.surprises[lane.samples - 1] + T[29] * spread + T[30] * log2(2 + worth)
    )
    margin = T[21] * sureness + T[22] * log2(1 + worth / (1 + all_bits / window))
    protected = all_bits + margin
    if all_bits > window:
        protected = max(
            protected, (all_bits + window) * (margin + log2(all_bits)) / (window + 2 * T[31])
        )
    finishing = protected / settings.cutoff_rate
    saved = 2 * (1 - leader) if kind == Kind.CONFIRMATION.value else 1.0
    if (
        sureness < 50
        and finishing <= head.block
        and (finishing - length) * capacity < T[23] * saved * worth
    ):
        kind, length, bits = Kind.TRELLIS.value, finishing, all_bits

    if length > head.block:
        bits *= head.block / length
    plan.kind, plan.length = kind, int(min(max(length + 0.5, shortest), head.block))
    plan.bits = max(1, int(bits + 0.5))
    plan.window = min(window, plan.bits)
    plan.lead, plan.lag = T[11] * window, T[12] * window


@kernel
def _quantile(lane: Row, spread: float, odds: float, tail: float) -> float:
    """The value that log 1/ρ of the sent message stays below, at these odds."""
    place = lane.samples * odds / (1 + odds) - 0.5
    if place <= 0:
        least = lane.surprises[0]
        return max(least + tail * spread * log2(2 * place + 1), least / 2)  # type: ignore[no-any-return]
    if place >= lane.samples - 1:
        return lane.surprises[lane.samples - 1] + tail * spread * log2(
            (1 + odds) / (2 * lane.samples)
        )  # type: ignore[no-any-return]
    below, above = lane.surprises[int(place)], lane.surprises[int(place) + 1]
    return below + (above - below) * (place - int(place))  # type: ignore[no-any-return]


@kernel
def _confirmation_length(tables: Integers, need: float, leader: float, worth: float) -> float:
    """The best number of uses in which to gather `need` bits of evidence for the leader."""
    T = settings_of(tables).tune
    need = max(need, 1e-6)
    good, bad, chance = _evidence(tables, need)
    drift = max(good + (bad - good) * chance, 1e-12)
    best, least, setbacks = 1.0, np.inf, 0
    while True:
        length = float(math.ceil(min((need + setbacks * (good - bad)) / good - 1e-9, 1e9)))
        if bad > 0:
            length = min(length, float(math.ceil(min(need / bad, 1e9))))
        if length >= least or setbacks > 1e9:
            break
        failure = _more_than(setbacks, length, chance)
        again = T[24] * worth + max(need / drift - length, 0.0) + T[25] * (good - bad) / drift
        cost = (
            length
            + leader * failure * again
            + T[27] * leader * max(need / drift - length, 0.0) * (1 - failure)
        )
        if cost < least:
            best, least = length, cost
        if failure < 1e-9:
            break
        setbacks += 1 + setbacks // 32
    # Uses are wasted on a wrong leader, so ask briefly first if a round is cheap.
    return min(best, max(1.0, T[26] * math.sqrt(worth * best / max(1 - leader, 1e-9))))


@kernel
def _evidence(tables: Integers, need: float) -> tuple[float, float, float]:
    """One use's evidence for a true leader, as two values and the chance of the lower one.

    They have the first three moments of the log-likelihood ratio, which is cut off at `need`.
    """
    settings = settings_of(tables)
    answers = tables[settings.answers_at :].view(np.float64)
    mean = square = cube = 0.0
    for output in range(settings.outputs):
        yes, no = answers[output], answers[settings.outputs + output]
        bits = min(log2(yes) - log2(no), need)
        mean, square, cube = (
            mean + yes * bits,
            square + yes * bits * bits,
            cube + yes * bits * bits * bits,
        )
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
