"""`maxejs`: the best of a few candidates, at a cost linear in the number of runs.

Two of them carry the proof of Proposition 2. Rounded posterior matching has EJS ≥ C, and
confirming a leader of probability ρ has EJS ≥ ρ·C1. The others only shorten messages.
"""

import numpy as np

from ejscode.kernels.gamma import copy_gamma
from ejscode.kernels.jit import inlined, kernel
from ejscode.kernels.state import Model, Scratch
from ejscode.schemes.exhaustive import TIE, best_of_all, must_confirm
from ejscode.schemes.matching import confirm, lay_out, next_straddler, settle, to_gamma
from ejscode.schemes.pouring import ANY_INPUT, pour
from ejscode.schemes.score import score
from ejscode.schemes.sed import algorithm_2
from ejscode.support.arrays import Table

# With every message lighter than this, any rounding of π* has EJS = C to about 1e-14.
NEGLIGIBLE = 2.0**-23
TINY_SEARCH = 256
# `_round_by_score` is slow, so with more inputs than this it is used only for the PROVEN candidate.
FEW_INPUTS = 4
# Candidates, in the order tried. A tie goes to the earlier.
POURED, MATCHED, MATCHED_BACKWARD, CONFIRMED, PROVEN = range(5)


def maxejs(runs: Table, total: float, model: Model, scratch: Scratch, gamma: Table) -> int:
    lead = runs[0].weight / total
    if lead < NEGLIGIBLE:
        cuts = scratch.drafts[0]
        return to_gamma(cuts[: lay_out(runs, total, model, False, cuts)], runs, gamma)
    if lead > 1.0 - NEGLIGIBLE or must_confirm(runs, total, model):
        return confirm(runs, 0, model, gamma)
    if is_tiny(runs, len(model.law)):
        return best_of_all(runs, model, scratch, gamma)
    draft = scratch.drafts[1]
    used, best = 0, -np.inf
    for candidate in range(PROVEN + 1):
        if _is_worth_trying(candidate, lead, best, model):
            segments = _write(candidate, runs, total, model, scratch, draft)
            if segments < 0 or segments == len(draft):
                return segments
            if not same_gamma(draft[:segments], gamma[:used]):
                value = score(runs, draft[:segments], model, scratch)
                if value > best:
                    used, best = copy_gamma(draft, segments, gamma), value * (1.0 + TIE)
    return used


@inlined
def is_tiny(runs: Table, inputs: int) -> bool:
    functions = 1
    for run in runs:
        for _ in range(int(run.units)):
            functions *= inputs
            if functions > TINY_SEARCH:
                return False
    return True


@inlined
def _is_worth_trying(candidate: int, lead: float, best: float, model: Model) -> bool:
    if candidate == CONFIRMED:
        # Confirming a light leader says next to nothing.
        return model.finite_c1 and lead > 1 / 64
    if candidate == PROVEN:
        return model.finite_c1 and best < model.capacity
    return candidate != MATCHED_BACKWARD or not model.uniform_law


@inlined
def _write(
    candidate: int, runs: Table, total: float, model: Model, scratch: Scratch, draft: Table
) -> int:
    if candidate == CONFIRMED:
        return confirm(runs, 0, model, draft)
    if candidate == POURED:
        if len(model.law) == 2 and model.uniform_law:
            return algorithm_2(runs, total, model, scratch.drafts[0], draft)
        return pour(runs, total, model.law, ANY_INPUT, scratch.loads[0], draft)
    cuts = scratch.drafts[0]
    cuts = cuts[: lay_out(runs, total, model, candidate == MATCHED_BACKWARD, cuts)]
    if candidate == PROVEN or len(cuts) <= FEW_INPUTS:
        _round_by_score(runs, cuts, model, scratch)
    return to_gamma(cuts, runs, draft)


@kernel
def _round_by_score(runs: Table, cuts: Table, model: Model, scratch: Scratch) -> None:
    """Fix each straddler in turn to its best input. F is convex in its law, so F never falls."""
    first, last = next_straddler(cuts, 1)
    while first < len(cuts):
        unit = np.floor(cuts[first].offset)
        chosen, best = first - 1, -np.inf
        for option in range(first - 1, last + 1):
            settle(cuts, first, last, option, unit)
            value = score(runs, cuts, model, scratch)
            if value > best:
                chosen, best = option, value
        settle(cuts, first, last, chosen, unit)
        first, last = next_straddler(cuts, last + 1)


@inlined
def same_gamma(first: Table, second: Table) -> bool:
    if len(first) != len(second):
        return False
    for index in range(len(first)):
        one, other = first[index], second[index]
        if one.run != other.run or one.offset != other.offset or one.input != other.input:
            return False
    return True
