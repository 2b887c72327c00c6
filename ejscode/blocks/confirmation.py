"""A confirmation round: the leader sends "yes" throughout, and every other message "no".

The map scales what lies below the leader towards 0, and what lies above it towards 1, by one
factor. The leader takes the space between.
"""

import numpy as np

from ejscode.blocks.coder import carry_rest, first_unit
from ejscode.blocks.layout import (
    GUARD,
    IMAGE,
    LEADER_HIGH,
    LEADER_LOW,
    SPARE,
    WHOLE,
    number,
    round_at,
    settings_of,
)
from ejscode.blocks.points import (
    ONE,
    ZERO,
    add,
    as_float,
    copy,
    distance,
    exp2,
    fill,
    fraction_bits,
    is_below,
    mirror,
    read,
    set_guard,
)
from ejscode.kernels.arithmetic import exponent_of, log2, power_of_two
from ejscode.kernels.jit import inlined, kernel
from ejscode.support.arrays import Integers, Limbs, Symbols

# The leader keeps at least this much, which is more than the rounding of the others' mass.
LEAST_LEADER = 2.0**-50


@inlined
def words_for(limbs: int) -> int:
    """The round keeps the others' mass and the leader's edges, before it and after it."""
    return 2 + 4 * limbs


@inlined
def _side(memory: Limbs, start: int, after: bool) -> tuple[Limbs, Limbs, Limbs]:
    """The others' mass and the leader's two edges."""
    limbs = len(number(memory, 0))
    at = round_at(memory, start).body + after * (1 + 2 * limbs) + 1
    return memory[at - 1 : at], memory[at : at + limbs], memory[at + limbs : at + 2 * limbs]


@kernel
def others_mass(memory: Limbs) -> float:
    """1 − ρ of the leader, with its full relative accuracy however small it is."""
    width = number(memory, SPARE)
    distance(number(memory, LEADER_LOW), number(memory, LEADER_HIGH), width)
    mirror(width)
    return as_float(width)


@kernel
def observe(memory: Limbs, tables: Integers, start: int, symbols: Symbols) -> bool:
    """Find the leader's new edges. False if the outputs are impossible."""
    settings, others = settings_of(tables), others_mass(memory)
    answers = tables[settings.answers_at :].view(np.float64)
    may_be_leader, may_be_other, evidence = True, others > 0, 0.0
    for use in range(round_at(memory, start).length):
        yes, no = answers[symbols[use]], answers[settings.outputs + symbols[use]]
        may_be_leader, may_be_other = may_be_leader and yes > 0, may_be_other and no > 0
        evidence += log2(yes) - log2(no)
    if not (may_be_leader or may_be_other):
        return False
    mass, low, high = _side(memory, start, False)
    new_mass, new_low, new_high = _side(memory, start, True)
    new_others = 0.0
    if may_be_other:
        odds = exp2(evidence + log2(1 - others) - log2(others)) if may_be_leader else 0.0
        least = power_of_two(max(64 * GUARD + 8 - fraction_bits(low), -1000))
        new_others = min(max(1 / (1 + odds), least), 1 - LEAST_LEADER)
    mass.view(np.float64)[0], new_mass.view(np.float64)[0] = others, new_others
    copy(number(memory, LEADER_LOW), low)
    copy(number(memory, LEADER_HIGH), high)
    _move_edge(memory, low, others, new_low, new_others, False)
    _move_edge(memory, high, others, new_high, new_others, True)
    return True


@kernel
def _move_edge(
    memory: Limbs, edge: Limbs, mass: float, new_edge: Limbs, new_mass: float, from_one: bool
) -> None:
    point = number(memory, IMAGE)
    copy(edge, point)
    fill(new_edge, ZERO)
    _scale(point, mass, new_edge, new_mass, from_one, number(memory, SPARE))
    set_guard(new_edge, ZERO)


@inlined
def _interval(mass: float, point: Limbs) -> tuple[int, int]:
    """A coder's span and unit for the interval [0, mass)."""
    exponent = exponent_of(mass)
    return int(mass * power_of_two(-exponent) * WHOLE), first_unit(point) + exponent


@kernel
def _scale(
    point: Limbs, mass: float, image: Limbs, new_mass: float, from_one: bool, spare: Limbs
) -> None:
    """Scale the distance of `point` from 0, or from 1, by `new_mass / mass`. `point` is lost."""
    if from_one:
        mirror(point)
    if mass > 0 and new_mass > 0:
        span, at = _interval(mass, point)
        reader = (int(np.int64(read(point, at))), span, at)
        carry_rest(point, reader, image, _interval(new_mass, point), spare)
    if from_one:
        mirror(image)


@kernel
def carry(
    memory: Limbs, start: int, forward: bool, point: Limbs, image: Limbs, spare: Limbs
) -> None:
    """Put the round's map of `point`, or its inverse, in `image`, which starts at 0."""
    mass, low, high = _side(memory, start, not forward)
    new_mass, new_low, new_high = _side(memory, start, forward)
    is_above = not is_below(point, high)
    if is_above or is_below(point, low):
        before, after = mass.view(np.float64)[0], new_mass.view(np.float64)[0]
        _scale(point, before, image, after, is_above, spare)
    elif forward:
        copy(new_low, image)
    else:
        # Any point of the leader will do, and its middle is the safest from rounding.
        add(new_low, new_high, image)
        for limb in range(len(image) - 1):
            image[limb] = read(image, 64 * limb + 1)
        image[-1] >>= ONE
