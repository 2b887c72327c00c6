"""What `maxejs` maximises, computed over runs.

That is EJS(ρ, γ), or the mutual information where C1 is infinite: there, isolating any one
message has infinite EJS. The runs must be sorted. Where cuts fall inside messages this gives F,
in which each straddler is one message with a mixed input law.
"""

import numpy as np

from ejscode.kernels.arithmetic import LOG2_E, TINY, log2
from ejscode.kernels.gamma import end_of
from ejscode.kernels.jit import inlined, kernel
from ejscode.kernels.state import Model, Scratch
from ejscode.schemes.matching import next_straddler, overlap
from ejscode.support.arrays import Floats, Table

# Below this share of its input's mass, four terms of a series give a message's term to 1e-13.
LIGHT = 2.0**-8
# Rows of `scratch.mixtures`: the output law's part from the leader, from the rest and from all,
# one straddler's own output law, and the terms of a sum over outputs.
LEADER, REST, ALL, OWN, TERMS = range(5)
UNKNOWN = -np.inf


@kernel
def score(runs: Table, cuts: Table, model: Model, scratch: Scratch) -> float:
    loads, divergences, mixtures = scratch.loads[0], scratch.loads[2], scratch.mixtures
    # The leader is kept apart, so that the mass of the others is never a difference.
    lead, rest = mix(runs, cuts, model, loads, mixtures)
    total, value, terms = lead + rest, 0.0, mixtures[TERMS]
    if not model.finite_c1:
        loads[cuts[0].input] += lead
        for symbol in range(len(loads)):
            if loads[symbol] > 0.0:
                row = model.matrix[symbol]
                value += loads[symbol] * divergence(row, mixtures[ALL], total, terms)
        return value / total
    if lead > 0.0:
        value = lead * divergence(model.matrix[cuts[0].input], mixtures[REST], rest, terms)
    for symbol in range(len(divergences)):
        divergences[symbol] = UNKNOWN
    for segment in range(len(cuts)):
        symbol = cuts[segment].input
        row, light = model.matrix[symbol], LIGHT * loads[symbol]
        part, mass, moments = _segment(runs, cuts, segment, row, mixtures, lead, rest, light)
        if mass > 0.0:
            if divergences[symbol] == UNKNOWN:
                divergences[symbol] = divergence(row, mixtures[ALL], total, terms)
            part += mass * divergences[symbol]
            # The excess is below this bound, and often too small to change a bit of the sum.
            bound = 2.0 * LIGHT * moments[0]
            if value + (part - bound) != value + (part + bound):
                part += _light_excess(row, mixtures[ALL], total, light, moments, terms)
        value += part
    first, last = next_straddler(cuts, 1)
    while first < len(cuts):
        value += _straddler(runs, cuts, first, last, model, mixtures, lead, rest)
        first, last = next_straddler(cuts, last + 1)
    return value / total


@inlined
def mix(
    runs: Table, cuts: Table, model: Model, loads: Floats, mixtures: Floats
) -> tuple[float, float]:
    """Fill in each input's mass and the output laws. Returns the leader's mass and the rest's."""
    run, offset = end_of(cuts, len(cuts), runs, 0)
    skipped = 1.0 if run > 0 or offset >= 1.0 else 0.0
    for symbol in range(len(loads)):
        loads[symbol] = 0.0
    for segment in range(len(cuts)):
        last, stop = end_of(cuts, len(cuts), runs, segment)
        start = cuts[segment].offset if segment > 0 else skipped
        mass = 0.0
        for run in range(cuts[segment].run, last):
            mass += runs[run].weight * (runs[run].units - start)
            start = 0.0
        loads[cuts[segment].input] += mass + runs[last].weight * (stop - start)
    lead, rest = skipped * runs[0].weight, 0.0
    for output in range(mixtures.shape[1]):
        mixtures[LEADER, output] = lead * model.matrix[cuts[0].input, output]
        mixtures[REST, output] = 0.0
    for symbol in range(len(loads)):
        rest += loads[symbol]
        if loads[symbol] > 0.0:
            load, row, rivals = loads[symbol], model.matrix[symbol], mixtures[REST]
            for output in range(len(row)):
                rivals[output] += load * row[output]
    for output in range(mixtures.shape[1]):
        mixtures[ALL, output] = mixtures[LEADER, output] + mixtures[REST, output]
    return lead, rest


@inlined
def _segment(
    runs: Table,
    cuts: Table,
    segment: int,
    row: Floats,
    mixtures: Floats,
    lead: float,
    rest: float,
    light: float,
) -> tuple[float, float, tuple[float, float, float, float]]:
    """The terms of a segment's heavy whole messages, and the mass and moments of its light ones."""
    last, stop = end_of(cuts, len(cuts), runs, segment)
    start = np.ceil(cuts[segment].offset) if segment > 0 else 1.0
    value = term = scored = 0.0
    m0 = m1 = m2 = m3 = m4 = 0.0
    for run in range(cuts[segment].run, last + 1):
        weight = runs[run].weight
        mass = weight * max((np.floor(stop) if run == last else runs[run].units) - start, 0.0)
        start = 0.0
        if weight < light:
            ratio = weight / light
            square = ratio * ratio
            m0, m1, m2 = m0 + mass, m1 + mass * ratio, m2 + mass * square
            m3, m4 = m3 + mass * ratio * square, m4 + mass * square * square
        elif mass > 0.0:
            # Runs that are equally likely on paper lie side by side, and share one term.
            if abs(weight - scored) > 1e-13 * weight:
                term, scored = _extrinsic(row, row, weight, mixtures, lead, rest), weight
            value += mass * term
    return value, m0, (m1, m2, m3, m4)


@inlined
def _light_excess(
    row: Floats,
    everyone: Floats,
    total: float,
    light: float,
    moments: tuple[float, ...],
    terms: Floats,
) -> float:
    """EJS − JS of light messages: Σ_y P log (1 − ρ)/(1 − ρP/Q), as a series in ρ."""
    for output in range(len(row)):
        term = row[output] * _series(light * row[output] / everyone[output], moments)
        terms[output] = term if row[output] > 0.0 else 0.0
    return LOG2_E * _add_up(-_series(light / total, moments), terms)


@inlined
def _series(z: float, moments: tuple[float, ...]) -> float:
    return z * (moments[0] + z * (moments[1] / 2 + z * (moments[2] / 3 + z * moments[3] / 4)))


@kernel
def _straddler(
    runs: Table,
    cuts: Table,
    first: int,
    last: int,
    model: Model,
    mixtures: Floats,
    lead: float,
    rest: float,
) -> float:
    weight, own = runs[cuts[first].run].weight, mixtures[OWN]
    for output in range(len(own)):
        own[output] = 0.0
    for cut in range(first - 1, last + 1):
        for output in range(len(own)):
            own[output] += overlap(cuts, first, last, cut) * model.matrix[cuts[cut].input, output]
    value = 0.0
    for cut in range(first - 1, last + 1):
        term = _extrinsic(model.matrix[cuts[cut].input], own, weight, mixtures, lead, rest)
        value += weight * overlap(cuts, first, last, cut) * term
    return value


@inlined
def _extrinsic(
    row: Floats, own: Floats, weight: float, mixtures: Floats, lead: float, rest: float
) -> float:
    """D(row ‖ the mixture of all messages but one, which has this weight and output law)."""
    leaders, rivals, terms = mixtures[LEADER], mixtures[REST], mixtures[TERMS]
    others = lead + (rest - weight)
    for output in range(len(row)):
        mixed = leaders[output] + max(rivals[output] - weight * own[output], 0.0)
        terms[output] = row[output] * log2(row[output] * others / max(mixed, TINY))
    return _add_up(0.0, terms)


@inlined
def divergence(row: Floats, mixture: Floats, mass: float, terms: Floats) -> float:
    """D(row ‖ mixture / mass). `terms` is working memory."""
    for output in range(len(row)):
        terms[output] = row[output] * log2(row[output] * mass / max(mixture[output], TINY))
    return _add_up(0.0, terms)


@inlined
def _add_up(value: float, terms: Floats) -> float:
    """The sum must go in order, to be the same on every CPU. Apart from it, terms vectorise."""
    for output in range(len(terms)):
        value += terms[output]
    return value
