"""Posterior matching (section IV-B), and the two-phase baseline built on it.

The messages are laid along [0, 1) and cut at the cumulative π*. The cuts are segments whose
offsets need not be whole: a fraction means that the cut falls inside a message, a straddler.
"""

import numpy as np

from ejscode.kernels.gamma import begin, switch
from ejscode.kernels.jit import inlined, kernel
from ejscode.kernels.ordering import leading_run
from ejscode.kernels.random import flip
from ejscode.kernels.state import Model, Scratch
from ejscode.support.arrays import Table


def pm(runs: Table, total: float, model: Model, scratch: Scratch, gamma: Table) -> int:
    """Each straddler draws an input, with odds equal to its share in that input's interval."""
    cuts = scratch.drafts[0]
    cuts = cuts[: lay_out(runs, total, model, False, cuts)]
    first, last = next_straddler(cuts, 1)
    while first < len(cuts):
        chosen, left = first - 1, 1.0
        while chosen < last:
            share = overlap(cuts, first, last, chosen)
            if share >= left or flip(scratch.dice[0], share / left):
                break
            chosen, left = chosen + 1, left - share
        settle(cuts, first, last, chosen, np.floor(cuts[first].offset))
        first, last = next_straddler(cuts, last + 1)
    return to_gamma(cuts, runs, gamma)


# `pm`, for other kernels to call.
draw_matching = kernel(pm)


def two_phase(runs: Table, total: float, model: Model, scratch: Scratch, gamma: Table) -> int:
    """`pm` while no message has reached the threshold; otherwise confirm or deny the leader."""
    leader = leading_run(runs)
    if runs[leader].weight >= model.parameter * total:
        return confirm(runs, leader, model, gamma)
    return draw_matching(runs, total, model, scratch, gamma)


@kernel
def confirm(runs: Table, leader: int, model: Model, gamma: Table) -> int:
    """The first message of run `leader` sends "yes", and all others "no"."""
    used = switch(gamma, begin(gamma, model.no), runs, leader, 0.0, model.yes)
    return switch(gamma, used, runs, leader, 1.0, model.no)


@kernel
def lay_out(runs: Table, total: float, model: Model, backward: bool, cuts: Table) -> int:
    """Write a cut for each input that π* uses, in rising or falling order. Returns how many."""
    inputs = len(model.law)
    used = run = 0
    target = before = 0.0
    for place in range(inputs):
        symbol = inputs - 1 - place if backward else place
        if model.law[symbol] == 0.0:
            continue
        while run < len(runs) - 1 and before + runs[run].weight * runs[run].units <= target:
            before += runs[run].weight * runs[run].units
            run += 1
        cuts[used].run, cuts[used].input = run, symbol
        cuts[used].offset = min((target - before) / runs[run].weight, runs[run].units)
        target += model.law[symbol] * total
        used += 1
    return used


@inlined
def next_straddler(cuts: Table, start: int) -> tuple[int, int]:
    """The first and last cut inside the next straddler; the first is len(cuts) if none is left."""
    first = start
    while first < len(cuts) and cuts[first].offset == np.floor(cuts[first].offset):
        first += 1
    last = first
    while (
        last + 1 < len(cuts)
        and cuts[last + 1].run == cuts[first].run
        and cuts[last + 1].offset < np.floor(cuts[first].offset) + 1.0
    ):
        last += 1
    return first, last


@inlined
def overlap(cuts: Table, first: int, last: int, cut: int) -> float:
    """The share of a straddler that lies in the stretch that `cut` begins."""
    unit = np.floor(cuts[first].offset)
    low = cuts[cut].offset if cut >= first else unit
    high = cuts[cut + 1].offset if cut < last else unit + 1.0
    return float(high - low)


@inlined
def settle(cuts: Table, first: int, last: int, chosen: int, unit: float) -> None:
    """Give the straddler, number `unit` of its run, wholly to the input of cut `chosen`."""
    for cut in range(first, last + 1):
        cuts[cut].offset = unit if cut <= chosen else unit + 1.0


@kernel
def to_gamma(cuts: Table, runs: Table, gamma: Table) -> int:
    """Turn cuts into γ, moving any that is inside a message to the nearer edge."""
    used = begin(gamma, cuts[0].input)
    for cut in cuts[1:]:
        unit = np.floor(cut.offset)
        offset = unit + 1.0 if cut.offset - unit > 0.5 else unit
        used = switch(gamma, used, runs, cut.run, offset, cut.input)
    return used
