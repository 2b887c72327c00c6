"""The "small enough difference" rule (section V-B), on runs sorted by falling probability."""

import numpy as np

from ejscode.kernels.gamma import begin, switch
from ejscode.kernels.jit import inlined, kernel
from ejscode.kernels.state import Model, Need, Scratch
from ejscode.schemes.matching import confirm
from ejscode.schemes.pouring import ANY_INPUT, BALANCE, pour
from ejscode.schemes.score import TERMS, divergence
from ejscode.support.arrays import Table


def sed(runs: Table, total: float, model: Model, scratch: Scratch, gamma: Table) -> int:
    """No input outweighs another by more than its own lightest message."""
    if len(model.law) == 2:
        return algorithm_2(runs, total, model, scratch.drafts[0], gamma)
    if should_confirm(runs[0].weight / total, model.parameter, model, scratch):
        return confirm(runs, 0, model, gamma)
    shares = scratch.loads[1]
    for symbol in range(len(shares)):
        shares[symbol] = 1.0 / len(shares)
    return pour(runs, total, shares, ANY_INPUT, scratch.loads[0], gamma)


@inlined
def should_confirm(lead: float, threshold: float, model: Model, scratch: Scratch) -> bool:
    """The K-ary rule lets the rivals spread over many inputs, and EJS then falls below ρ̃·C1.

    So from ρ̃ on they share one input. That gives EJS ≥ lead·C1, which must also reach C.
    """
    if lead < threshold - BALANCE:
        return False
    c1 = divergence(model.matrix[model.yes], model.matrix[model.no], 1.0, scratch.mixtures[TERMS])
    return lead * c1 >= model.capacity


@kernel
def algorithm_2(runs: Table, total: float, model: Model, cuts: Table, gamma: Table) -> int:
    """Move the heavier set's lightest messages across, and swap the sets when it overshoots.

    After a swap the lightest messages of all are again in the heavier set. So each round moves
    a shorter tail of the list than the last, and the cuts fall further and further down it.
    """
    difference, rounds, overshot = total, 0, True
    while overshot:
        if rounds == len(cuts):
            return Need.ROOM.value
        run, offset, difference = _move_tail(runs, difference, BALANCE * total)
        cuts[rounds].run, cuts[rounds].offset = run, offset
        rounds += 1
        overshot = difference < -BALANCE * total
        difference = -difference
    # The heavier set says "yes". It holds the head of the list if the swaps were even in number.
    symbol = model.yes if rounds % 2 == 1 else model.no
    used = begin(gamma, symbol)
    for cut in cuts[:rounds]:
        symbol = 1 - symbol
        used = switch(gamma, used, runs, cut.run, cut.offset, symbol)
    return used


@inlined
def _move_tail(runs: Table, difference: float, tolerance: float) -> tuple[int, float, float]:
    """Move messages while the next is lighter than the difference. Returns where that ends."""
    for run in range(len(runs) - 1, -1, -1):
        weight, units = runs[run].weight, runs[run].units
        if difference <= weight + tolerance:
            return run, units, difference
        if difference < 2.0 * weight * units:
            tie = min(tolerance / (2.0 * weight), 0.25)
            moved = min(np.ceil(difference / (2.0 * weight) - 0.5 - tie), units)
            return run, units - moved, difference - 2.0 * weight * moved
        difference -= 2.0 * weight * units
    return 0, 0.0, 0.0
