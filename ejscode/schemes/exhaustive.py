"""Searches over every encoding function: `maxejs-exact` and `sed-exhaustive`.

Equally likely messages are interchangeable, so among them only rising inputs are tried.
"""

import numpy as np

from ejscode.kernels.gamma import copy_gamma, switch
from ejscode.kernels.jit import inlined, kernel
from ejscode.kernels.state import Model, Need, Scratch
from ejscode.schemes.matching import confirm
from ejscode.schemes.score import score
from ejscode.support.arrays import Integers, Table

TIE = 1e-12
# A guard on the time of one step; `ejscode.coding.catalogue` refuses sizes that come near it.
MAX_ASSIGNMENTS = 2**22


def maxejs_exact(runs: Table, total: float, model: Model, scratch: Scratch, gamma: Table) -> int:
    """Section IV-C: the argmax of EJS."""
    if must_confirm(runs, total, model):
        return confirm(runs, 0, model, gamma)
    return best_of_all(runs, model, scratch, gamma)


def sed_exhaustive(runs: Table, total: float, model: Model, scratch: Scratch, gamma: Table) -> int:
    """Algorithm 1: the least difference that is not negative, with the heavier set on "yes"."""
    if runs[0].weight >= 0.5 * total:
        return confirm(runs, 0, model, gamma)
    inputs, tied = first_assignment(runs, scratch)
    if _assignments(tied, 2) > MAX_ASSIGNMENTS:
        return Need.SMALLER_SEARCH.value
    used, least, more = 0, np.inf, True
    while more:
        difference, message = 0.0, 0
        for run in runs:
            for _ in range(int(run.units)):
                difference += run.weight if inputs[message] == model.yes else -run.weight
                message += 1
        if -TIE * total <= difference < least - TIE * total:
            used, least = spell_out(inputs, runs, gamma), difference
        more = next_assignment(inputs, tied, 2)
    return used


@inlined
def must_confirm(runs: Table, total: float, model: Model) -> bool:
    """Where C1 is infinite, a message that passes ½ is confirmed."""
    return not model.finite_c1 and bool(runs[0].weight > (0.5 + TIE) * total)


@kernel
def best_of_all(runs: Table, model: Model, scratch: Scratch, gamma: Table) -> int:
    inputs, tied = first_assignment(runs, scratch)
    if _assignments(tied, len(model.law)) > MAX_ASSIGNMENTS:
        return Need.SMALLER_SEARCH.value
    draft = scratch.drafts[0]
    used, best, more = 0, -np.inf, True
    while more:
        segments = spell_out(inputs, runs, draft)
        value = score(runs, draft[:segments], model, scratch)
        if value > best:
            used, best = copy_gamma(draft, segments, gamma), value * (1.0 + TIE)
        more = next_assignment(inputs, tied, len(model.law))
    return used


@inlined
def first_assignment(runs: Table, scratch: Scratch) -> tuple[Integers, Integers]:
    """Each message's input, all 0, and whether it is as likely as the message before it."""
    inputs, tied = scratch.search[0], scratch.search[1]
    messages, previous = 0, np.inf
    for run in runs:
        for _ in range(int(run.units)):
            inputs[messages] = 0
            tied[messages] = previous - run.weight <= TIE * run.weight
            messages, previous = messages + 1, run.weight
    return inputs[:messages], tied[:messages]


@inlined
def _assignments(tied: Integers, symbols: int) -> float:
    count, alike = 1.0, 0
    for message in range(len(tied)):
        alike = alike + 1 if tied[message] else 1
        count *= (alike + symbols - 1) / alike
    return count


@inlined
def next_assignment(inputs: Integers, tied: Integers, symbols: int) -> bool:
    """Step to the next assignment, like an odometer. False after the last."""
    for message in range(len(inputs) - 1, -1, -1):
        if inputs[message] < symbols - 1:
            inputs[message] += 1
            for later in range(message + 1, len(inputs)):
                inputs[later] = inputs[later - 1] if tied[later] else 0
            return True
    return False


@kernel
def spell_out(inputs: Integers, runs: Table, gamma: Table) -> int:
    """Write the γ that gives each message its entry of `inputs`."""
    used, message = 0, 0
    for run in range(len(runs)):
        for unit in range(int(runs[run].units)):
            used = switch(gamma, used, runs, run, float(unit), inputs[message])
            message += 1
    return used
