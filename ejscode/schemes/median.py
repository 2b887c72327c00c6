"""Schemes that cut the list of messages in two at its median: `ghbz`, `bz` and `sead`."""

from typing import NamedTuple

import numpy as np

from ejscode.kernels.arithmetic import TINY, log2
from ejscode.kernels.gamma import begin, switch
from ejscode.kernels.jit import inlined
from ejscode.kernels.random import flip
from ejscode.kernels.state import Model, Scratch
from ejscode.support.arrays import Table

TIE = 1e-12


class Median(NamedTuple):
    """The message that straddles ½, and the mass on each side of it."""

    run: int
    unit: float
    weight: float
    before: float
    after: float


def ghbz(runs: Table, total: float, model: Model, scratch: Scratch, gamma: Table) -> int:
    """Section V-A: cut where the cumulative posterior is nearest ½."""
    median = find_median(runs, total)
    return _cut(gamma, runs, median, _lower_cut_is_nearer(median), 0)


def sead(runs: Table, total: float, model: Model, scratch: Scratch, gamma: Table) -> int:
    """The cut of `ghbz`, on messages sorted by posterior."""
    median = find_median(runs, total)
    return _cut(gamma, runs, median, _lower_cut_is_nearer(median), model.yes)


def bz(runs: Table, total: float, model: Model, scratch: Scratch, gamma: Table) -> int:
    """Burnashev–Zigangirov: draw each of the two nearest cuts with weight ν(the other's δ)."""
    median = find_median(runs, total)
    lower, upper = _distances(median)
    bias = abs(model.matrix[0, 0] - model.matrix[0, 1])
    chance = _share(_nu(bias * upper), _nu(bias * lower))
    return _cut(gamma, runs, median, flip(scratch.dice[0], chance), 0)


def lambda_family(runs: Table, total: float, model: Model, scratch: Scratch, gamma: Table) -> int:
    """Corollary 2: take the nearer cut with probability λ, or δ2/(δ1 + δ2) if that is more."""
    median = find_median(runs, total)
    lower, upper = _distances(median)
    chance = max(model.parameter, _share(max(lower, upper), min(lower, upper)))
    nearer = flip(scratch.dice[0], chance)
    return _cut(gamma, runs, median, nearer == _lower_cut_is_nearer(median), 0)


@inlined
def find_median(runs: Table, total: float) -> Median:
    """Both sides are summed: beside a leader at 1 − 1e-100, a difference would lose them."""
    half, before, run = 0.5 * total, 0.0, 0
    while run < len(runs) - 1 and before + runs[run].weight * runs[run].units <= half:
        before += runs[run].weight * runs[run].units
        run += 1
    after = 0.0
    for later in runs[run + 1 :]:
        after += later.weight * later.units
    weight, units = runs[run].weight, runs[run].units
    unit = np.floor(min((half - before) / weight, units - 1.0))
    return Median(run, unit, weight, before + unit * weight, after + (units - 1.0 - unit) * weight)


@inlined
def _lower_cut_is_nearer(median: Median) -> bool:
    """A tie goes to the lower cut."""
    return median.before >= median.after - min(TIE * median.after, 0.25 * median.weight)


@inlined
def _distances(median: Median) -> tuple[float, float]:
    """How far from ½ the cuts below and above the median message lie."""
    lean = median.after - median.before
    twice_total = 2.0 * (median.before + median.weight + median.after)
    lower, upper = median.weight + lean, median.weight - lean
    return max(lower, 0.0) / twice_total, max(upper, 0.0) / twice_total


@inlined
def _nu(scaled_distance: float) -> float:
    return log2((0.5 + scaled_distance) / max(0.5 - scaled_distance, TINY))


@inlined
def _share(part: float, other: float) -> float:
    return part / (part + other) if other > 0.0 else 1.0


@inlined
def _cut(gamma: Table, runs: Table, median: Median, lower: bool, first_input: int) -> int:
    offset = median.unit if lower else median.unit + 1.0
    return switch(gamma, begin(gamma, first_input), runs, median.run, offset, 1 - first_input)
