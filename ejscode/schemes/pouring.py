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


@kernel
def pour(runs: Table, total: float, shares: Floats, loads: Floats, gamma: Table) -> int:
    """Write a γ whose inputs' masses follow `shares`. The runs must be sorted."""
    for symbol in range(len(loads)):
        loads[symbol] = 0.0
    level, used = total, 0
    for run in range(len(runs)):
        weight, units = runs[run].weight, runs[run].units
        placed = 0.0
        while placed < units:
            symbol, taken = _first_fit(weight, level, shares, loads)
            overfull = taken == 0.0
            if overfull:
                symbol = _emptiest(level, shares, loads)
                taken = 1.0 if weight > BALANCE * level else units
            taken = min(taken, units - placed)
            used = switch(gamma, used, runs, run, placed, symbol)
            loads[symbol] += taken * weight
            placed += taken
            if overfull and weight > BALANCE * level:
                level = _level(_mass_from(runs, run, placed), shares, loads)
    return used


@inlined
def _first_fit(weight: float, level: float, shares: Floats, loads: Floats) -> tuple[int, float]:
    """The first input with room below the level, and how many such messages it can take."""
    for symbol in range(len(loads)):
        room = level * shares[symbol] - loads[symbol]
        tolerance = BALANCE * level * shares[symbol]
        if room > tolerance and room + min(tolerance, 0.25 * weight) >= weight:
            return symbol, np.floor(room / weight + min(tolerance / weight, 0.25))
    return 0, 0.0


@inlined
def _emptiest(level: float, shares: Floats, loads: Floats) -> int:
    best, most = 0, -np.inf
    for symbol in range(len(loads)):
        room = level * shares[symbol] - loads[symbol]
        if shares[symbol] > 0.0 and room > most:
            best, most = symbol, room
    return best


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
