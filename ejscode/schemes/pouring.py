"""Share the messages among any number of inputs, in given proportions.

Heaviest first, messages fill each input up to a common level. One that fits nowhere goes to the
emptiest input, and the level falls. At that moment every input is within that message of the
level, which is why equal shares meet the K-ary rule at the end of section V-B.
"""

import numpy as np

from ejscode.kernels.gamma import switch
from ejscode.kernels.jit import inlined, kernel
from ejscode.support.arrays import Floats, Table

# Masses are balanced to this share of the whole; rounding allows little better.
BALANCE = 1e-13
ANY_INPUT = -1


@kernel
def pour(
    runs: Table, total: float, shares: Floats, leader_input: int, loads: Floats, gamma: Table
) -> int:
    """Write a γ whose inputs' masses follow `shares`. The runs must be sorted.

    The first message takes `leader_input`, unless that is `ANY_INPUT`.
    """
    for symbol in range(len(loads)):
        loads[symbol] = 0.0
    level, used = total, 0
    # No input before `start` has more room than `gap`, so heavier messages need not try them.
    start, gap = 0, 0.0
    # An input stays the emptiest while it has at least `margin` of room.
    emptiest, margin = 0, np.inf
    for run in range(len(runs)):
        weight, units = runs[run].weight, runs[run].units
        placed = 0.0
        while placed < units:
            if used == 0 and leader_input != ANY_INPUT:
                symbol, taken, overfull = leader_input, 1.0, weight > level * shares[leader_input]
            else:
                if weight <= gap:
                    start, gap = 0, 0.0
                start, gap, taken = _first_fit(weight, level, shares, loads, start, gap)
                symbol, overfull = start, taken == 0.0
                if overfull:
                    if level * shares[emptiest] - loads[emptiest] < margin:
                        emptiest, margin = _emptiest(level, shares, loads)
                    symbol = emptiest
                    taken = 1.0 if weight > BALANCE * level else units
            taken = min(taken, units - placed)
            if used == 0 or symbol != gamma[used - 1].input:
                used = switch(gamma, used, runs, run, placed, symbol)
            loads[symbol] += taken * weight
            placed += taken
            if overfull and weight > BALANCE * level:
                if placed < units and _takes_an_empty_input(weight, level, shares, loads):
                    continue
                level = _level(_mass_from(runs, run, placed), shares, loads)
                start, gap, margin = 0, 0.0, np.inf
    return used


@inlined
def _first_fit(
    weight: float, level: float, shares: Floats, loads: Floats, start: int, gap: float
) -> tuple[int, float, float]:
    """The first input with room, the widest gap before it, and how many messages it can take."""
    for symbol in range(start, len(loads)):
        room = level * shares[symbol] - loads[symbol]
        tolerance = BALANCE * level * shares[symbol]
        if room > tolerance:
            reach = room + min(tolerance, 0.25 * weight)
            if reach >= weight:
                return symbol, gap, np.floor(room / weight + min(tolerance / weight, 0.25))
            gap = max(gap, reach)
    return len(loads), gap, 0.0


@inlined
def _emptiest(level: float, shares: Floats, loads: Floats) -> tuple[int, float]:
    """The first input with the most room, and the least room with which it would still be that."""
    best, most, before, after = 0, -np.inf, -np.inf, -np.inf
    for symbol in range(len(loads)):
        room = level * shares[symbol] - loads[symbol]
        if shares[symbol] > 0.0:
            if room > most:
                best, most, before, after = symbol, room, most, -np.inf
            else:
                after = max(after, room)
    return best, max(np.nextafter(before, np.inf), after)


@inlined
def _takes_an_empty_input(weight: float, level: float, shares: Floats, loads: Floats) -> bool:
    """Whether a message goes to the first empty input at this level and at any lower one.

    The new level, which takes a pass over all the runs, can then wait.
    """
    for symbol in range(len(shares)):
        if shares[symbol] != shares[0]:
            return False
    return bool(weight > 1.001 * level * shares[0] and loads[len(loads) - 1] == 0.0)


@inlined
def _mass_from(runs: Table, run: int, offset: float) -> float:
    mass: float = runs[run].weight * (runs[run].units - offset)
    for later in range(run + 1, len(runs)):
        mass += runs[later].weight * runs[later].units
    return mass


@inlined
def _level(mass: float, shares: Floats, loads: Floats) -> float:
    """The level to which `mass` fills the inputs that are not already above it."""
    level = np.inf
    for _ in range(len(loads)):
        held, width = mass, 0.0
        for symbol in range(len(loads)):
            if shares[symbol] > 0.0 and loads[symbol] <= level * shares[symbol]:
                held, width = held + loads[symbol], width + shares[symbol]
        if width == 0.0 or held / width >= level:
            break
        level = held / width
    return level
