"""`lookahead`: of a few candidates, the γ that leaves the fewest channel uses to go.

The uses to go are taken as H(ρ)/C + Σ ρ_i·waste(ρ_i): those that would remove the entropy at
capacity, and those that will carry less than C on the way to the goal (`ejscode.theory.outlook`).
One output lowers H(ρ) by I(X; Y) on average, so a γ costs its expected waste less I(X; Y)/C.

Both of the paper's tests hold wherever they hold for `maxejs`. From ρ̃ on the leader is confirmed.
Below it a candidate counts only if its EJS is shown to reach C, and if none does, `maxejs` chooses.

Under a limit on cost, a γ counts only if its mean cost under ρ keeps the limit. If none does, the
step is that of `pm`, whose mean cost is π*'s. So the limit holds for messages of any length.
"""

import numpy as np

from ejscode.kernels.arithmetic import LOG2_E, TINY, log2
from ejscode.kernels.gamma import copy_gamma, end_of
from ejscode.kernels.jit import inlined, kernel
from ejscode.kernels.state import LEAST_ODDS, LEAST_OVERSPEND, Model, Scratch, is_sure
from ejscode.schemes.exhaustive import first_assignment, next_assignment, spell_out
from ejscode.schemes.matching import confirm, draw_matching, lay_out, to_gamma
from ejscode.schemes.maxejs import NEGLIGIBLE, is_tiny, maxejs, same_gamma
from ejscode.schemes.pouring import ANY_INPUT, pour
from ejscode.schemes.score import ALL, LEADER, REST, mix
from ejscode.schemes.sed import should_confirm
from ejscode.support.arrays import Floats, Table

# Candidates: the sorted messages cut at the cumulative π*; the messages poured to π*; and from
# PLANNED on, the outlook's best plans for a leader of this probability. If there are very few γ,
# all of them take the place of the plans.
CUT, POURED, PLANNED = range(3)
# A later candidate must save this many uses; the estimate is not good for less.
MARGIN = 1e-3
ROUNDING = 1e-10
# An output of less probability than this is left out of the expected waste.
RARE = 2.0**-20

_is_sure = inlined(is_sure)
_maxejs = kernel(maxejs)


def lookahead(runs: Table, total: float, model: Model, scratch: Scratch, gamma: Table) -> int:
    lead = runs[0].weight / total
    # A message of a file has a smaller ε than the code's, so it may go on past 1 − ε.
    if should_confirm(lead, min(model.parameter, 1.0 - model.epsilon), model, scratch):
        overspend = lead * model.overspend[model.yes] + (1.0 - lead) * model.overspend[model.no]
        if overspend <= LEAST_OVERSPEND:
            return confirm(runs, 0, model, gamma)
    used = _best_candidate(runs, total, model, scratch, gamma) if lead >= NEGLIGIBLE else 0
    if used > 0:
        return used
    if model.is_limited:
        return draw_matching(runs, total, model, scratch, gamma)
    return _maxejs(runs, total, model, scratch, gamma)


@kernel
def _best_candidate(runs: Table, total: float, model: Model, scratch: Scratch, gamma: Table) -> int:
    """Returns 0 if no candidate passes the rate test."""
    lead, draft = runs[0].weight / total, scratch.drafts[1]
    plans = model.policy[int(_place(lead, 1.0 - lead, model))]
    first = POURED if _will_stay_a_tie(runs, total, model) else CUT
    tiny = model.finite_c1 and is_tiny(runs, len(model.law))
    used, least, poured_leader = 0, np.inf, ANY_INPUT
    for turn in range(PLANNED if tiny else PLANNED + len(plans) // 2):
        candidate = (first + turn) % PLANNED if turn < PLANNED else turn
        leader_input, law = ANY_INPUT, 0
        if candidate >= PLANNED:
            leader_input, law = plans[2 * (turn - PLANNED)], plans[2 * (turn - PLANNED) + 1]
            if law == 0 and leader_input == poured_leader:
                continue
        if candidate == CUT:
            cuts = scratch.drafts[0]
            segments = to_gamma(cuts[: lay_out(runs, total, model, False, cuts)], runs, draft)
        else:
            shares = model.outlook.laws[law]
            segments = pour(runs, total, shares, leader_input, scratch.loads[0], draft)
            poured_leader = draft[0].input if candidate == POURED else poured_leader
        if segments == len(draft):
            return segments
        if same_gamma(draft[:segments], gamma[:used]):
            continue
        cost = _cost_below(least - MARGIN, runs, total, draft[:segments], model, scratch)
        if cost < least:
            used, least = copy_gamma(draft, segments, gamma), cost
            if lead * len(model.law) < LEAST_ODDS:
                break  # Among messages this light, one γ that reaches C is as good as another.
    if tiny:
        inputs, tied = first_assignment(runs, scratch)
        while next_assignment(inputs, tied, len(model.law)):
            segments = spell_out(inputs, runs, draft)
            cost = _cost_below(least - MARGIN, runs, total, draft[:segments], model, scratch)
            if cost < least:
                used, least = copy_gamma(draft, segments, gamma), cost
    return used


@inlined
def _will_stay_a_tie(runs: Table, total: float, model: Model) -> bool:
    """Whether the messages that tie for the lead will hold all but ε until one of them is left.

    That happens on clean channels. Pouring, which spreads the other messages evenly, then ends
    every leader in time. Otherwise a cut is better: it puts those messages all on one input, so
    that the leaders on the other inputs are rid of them.
    """
    leaders = 0.0
    for run in runs:
        if run.weight < (1.0 - ROUNDING) * runs[0].weight:
            break
        leaders += run.weight * run.units
    to_lose = log2(leaders / ((1.0 - model.epsilon) * total))
    return to_lose >= model.outlook.leak * log2(leaders / runs[0].weight)


@kernel
def _cost_below(
    bar: float, runs: Table, total: float, gamma: Table, model: Model, scratch: Scratch
) -> float:
    """γ's cost in uses, or infinity if it reaches `bar`, overspends or fails the rate test."""
    information, waste = _foresee(runs, gamma, model, scratch)
    overspend = 0.0
    for symbol in range(len(model.overspend)):
        overspend += scratch.loads[0, symbol] * model.overspend[symbol]
    if overspend > LEAST_OVERSPEND * total:
        return np.inf
    cost = waste - information / model.capacity
    if cost < bar and _makes_up(model.capacity - information, runs, total, gamma, model, scratch):
        return cost
    return np.inf


@inlined
def _foresee(runs: Table, gamma: Table, model: Model, scratch: Scratch) -> tuple[float, float]:
    """I(X; Y), and the expected waste after the output. Leaves γ's output laws in `scratch`."""
    loads, mixtures = scratch.loads[0], scratch.mixtures
    lead, rest = mix(runs, gamma, model, loads, mixtures)
    loads[gamma[0].input] += lead
    total, information = lead + rest, 0.0
    for mass in mixtures[ALL]:
        information -= mass * log2(mass / total)
    for symbol in range(len(loads)):
        information -= loads[symbol] * model.outlook.entropies[symbol]
    waste = 0.0
    for segment in range(len(gamma)):
        symbol = gamma[segment].input
        last, stop = end_of(gamma, len(gamma), runs, segment)
        start, term, scored = gamma[segment].offset, 0.0, 0.0
        for run in range(gamma[segment].run, last + 1):
            weight, units = runs[run].weight, (stop if run == last else runs[run].units) - start
            if weight < LEAST_ODDS * loads[symbol] or units == 0.0:
                break
            # Runs that are equally likely on paper lie side by side, and share one term.
            if abs(weight - scored) > ROUNDING * weight:
                leads = segment == 0 and run == 0
                term = _waste_after(weight, leads, model.matrix[symbol], mixtures, model)
            waste += weight * units * term
            start, scored = 0.0, weight
    return information / total, waste / total


@inlined
def _waste_after(weight: float, leads: bool, row: Floats, mixtures: Floats, model: Model) -> float:
    """The waste that lies ahead of a message after the output, if it is the one being sent."""
    waste, table = 0.0, model.outlook.waste
    for output in range(len(row)):
        own, others = weight * row[output], mixtures[REST, output]
        if not leads:
            others = mixtures[LEADER, output] + max(others - own, 0.0)
        if row[output] < RARE or own < LEAST_ODDS * others:
            continue
        if _is_sure(others, model.epsilon * (own + others)):
            waste += row[output] * model.outlook.waste_at_goal
        else:
            place = _place(own, others, model)
            cell = min(int(place), len(table) - 2)
            waste += row[output] * (table[cell] + (place - cell) * (table[cell + 1] - table[cell]))
    return waste


@inlined
def _place(own: float, others: float, model: Model) -> float:
    """Where the odds `own` to `others` lie in the outlook's cells."""
    bits_to_go = log2(others * (1.0 - model.epsilon) / (own * model.epsilon))
    return min(max(model.outlook.cells_a_bit * bits_to_go, 0.0), len(model.outlook.waste) - 1.0)


@inlined
def _makes_up(
    lacking: float, runs: Table, total: float, gamma: Table, model: Model, scratch: Scratch
) -> bool:
    """Whether EJS − I(X; Y) is sure to reach `lacking`, for the γ that was last foreseen.

    The difference is Σ ρ_i·E[log (1 − ρ_i)/(1 − ρ_i′)], with ρ_i′ the next posterior when i is
    sent. The leader's term is exact. By Jensen's inequality, each other term is at least
    ρ_i²·χ²·log e, where χ² is the divergence of that message's output law from the overall one.
    """
    everyone, rivals = scratch.mixtures[ALL], scratch.mixtures[REST]
    lacking -= ROUNDING * model.capacity
    if lacking <= 0.0:
        return True
    lead, row, rest = runs[0].weight / total, model.matrix[gamma[0].input], 0.0
    for mass in rivals:
        rest += mass
    for output in range(len(row)):
        gain = everyone[output] * rest / max(rivals[output] * total, TINY)
        lacking -= lead * row[output] * log2(gain)
    for segment in range(len(gamma)):
        if lacking <= 0.0:
            break
        last, stop = end_of(gamma, len(gamma), runs, segment)
        start, squares = gamma[segment].offset if segment > 0 else 1.0, 0.0
        for run in range(gamma[segment].run, last + 1):
            weight = runs[run].weight
            squares += weight * weight * ((stop if run == last else runs[run].units) - start)
            start = 0.0
        row, chi_square = model.matrix[gamma[segment].input], -1.0
        for output in range(len(row)):
            chi_square += row[output] * row[output] * total / max(everyone[output], TINY)
        lacking -= LOG2_E * chi_square * squares / (total * total)
    return lacking <= 0.0
