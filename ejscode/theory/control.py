"""The control problem of section III-C on a BSC, solved by value iteration.

A state lists how many errors each message is behind the leader, in rising order. Messages more
than `depth` errors behind the runner-up are taken to be `depth` behind it, which keeps the states
finite. Only basic arithmetic is used, so both ends of a link find the same policy.
"""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ejscode.kernels.state import is_sure
from ejscode.support.arrays import Floats, Integers, ordered_sums

MAX_SIZE = 8
MAX_STATE_ACTIONS = 2**22
MAX_LEAD = 1000
# The likelihood ratio at `depth`: the first is aimed for, and the second is the least accepted.
FINE_RATIO, COARSE_RATIO = 1e-10, 1e-3
VALUE_TOLERANCE = 1e-11
SWEEPS = 50


class Grid(NamedTuple):
    """The extent of the state space."""

    lead: int  # a leader this far ahead has always stopped
    depth: int


class Solution(NamedTuple):
    mean_length: float
    # The first column holds (size, depth). Each other holds a state's key, and a bit for each
    # message that is to be told apart from the leader.
    policy: Integers


def choose_grid(crossover: float, size: int, epsilon: float) -> Grid | None:
    """The finest grid within the limits, or None if even a coarse one is too large."""
    ratio = crossover / (1 - crossover)
    lead = _errors_for(ratio, epsilon / (size - 1))
    if size > MAX_SIZE or lead > MAX_LEAD:
        return None
    for depth in range(_errors_for(ratio, FINE_RATIO), _errors_for(ratio, COARSE_RATIO) - 1, -1):
        if (lead + 1) * math.comb(depth + size - 2, size - 2) << (size - 1) <= MAX_STATE_ACTIONS:
            return Grid(lead, depth)
    return None


def _errors_for(ratio: float, target: float) -> int:
    errors, power = 1, ratio
    while power > target and errors <= MAX_LEAD:
        errors, power = errors + 1, power * ratio
    return errors


@lru_cache(maxsize=4)
def solve(crossover: float, size: int, epsilon: float, grid: Grid) -> Solution:
    """The least E[τ] under the rule that stops at 1 − ε, and a policy that has it.

    >>> round(solve(0.11, 3, 1e-3, choose_grid(0.11, 3, 1e-3)).mean_length, 6)
    6.158201
    """
    states = _states(size, grid)
    keys = _keys(states, grid)
    ratio = crossover / (1 - crossover)
    odds = np.cumprod([1.0] + [ratio] * (grid.lead + grid.depth), dtype=np.float64)[states]
    others = ordered_sums(odds[:, 1:])
    posterior = odds / (1 + others)[:, None]
    going = np.flatnonzero(~is_sure(others / (1 + others), epsilon))
    # The first action, which isolates the leader, wins ties and serves states that have stopped.
    actions = np.arange(2**size - 2, 0, -2)
    agree = np.empty((len(actions), len(going)))
    after = np.empty((2, len(actions), len(going)), dtype=np.int32)
    for row, action in enumerate(actions):
        apart = (action >> np.arange(size)) & 1
        opposed = ordered_sums(posterior[going] * apart)
        agree[row] = (1 - crossover) * (1 - opposed) + crossover * opposed
        for output, errors in enumerate((apart, 1 - apart)):
            after[output, row] = np.searchsorted(keys, _keys(states[going] + errors, grid))
    values, best = _iterate(len(states), going, agree, after)
    policy = np.full(len(states), actions[0])
    policy[going] = actions[best]
    return Solution(float(values[0]), np.c_[[size, grid.depth], [keys, policy]].astype(np.int64))


def _states(size: int, grid: Grid) -> Integers:
    """Every state, in the order of its key."""
    tails = itertools.combinations_with_replacement(range(grid.depth + 1), size - 2)
    patterns = np.array([(0, *tail) for tail in tails], dtype=np.int64)
    behind = (np.arange(grid.lead + 1)[:, None, None] + patterns).reshape(-1, size - 1)
    return np.pad(behind, ((0, 0), (1, 0)))


def _keys(errors: Integers, grid: Grid) -> Integers:
    ordered = np.sort(errors, axis=1)
    keys: Integers = np.minimum(ordered[:, 1] - ordered[:, 0], grid.lead)
    for column in ordered.T[2:]:
        keys = keys * (grid.depth + 1) + np.minimum(column - ordered[:, 1], grid.depth)
    return keys


def _iterate(
    states: int, going: Integers, agree: Floats, after: np.ndarray
) -> tuple[Floats, Integers]:
    """Alternate one greedy step with cheap sweeps under the chosen actions, until none gains."""
    values, columns = np.zeros(states), np.arange(len(going))
    while True:
        costs = 1 + agree * values[after[0]] + (1 - agree) * values[after[1]]
        least = costs.min(axis=0)
        best = (costs <= least * (1 + 1e-14)).argmax(axis=0)
        if (np.abs(least - values[going]) <= VALUE_TOLERANCE * least).all():
            return values, best
        chance, (agreed, denied) = agree[best, columns], after[:, best, columns]
        for _ in range(SWEEPS):
            values[going] = 1 + chance * values[agreed] + (1 - chance) * values[denied]
