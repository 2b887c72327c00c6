"""The table behind `lookahead`: the uses that will be wasted on a message's way to the goal.

A use that carries I(X; Y) bits wastes 1 − I/C of itself. Nothing is wasted while all messages are
light, since the inputs can then follow π*; confirming a leader wastes nearly all of each use.

For one message of probability ρ among countless light ones, the least waste is a control problem
in ρ alone. A plan gives that message an input x, and shares the others out by an input law:

    waste(ρ) = min over plans of (1 − I/C)/ρ + Σ_y P(y|x)·waste(ρ after y), and 0 from 1 − ε on.

Value iteration solves it on a grid of log-odds. Each end of a link does so for itself, and both
must get the same bits. So there is no matrix product here, and no logarithm from a library.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ejscode.kernels.arithmetic import TINY, log2
from ejscode.kernels.jit import Entry
from ejscode.kernels.state import LEAST_ODDS, LEAST_OVERSPEND, Model, Outlook
from ejscode.support.arrays import Floats, Integers

# The grid has 2^n cells to a bit of log-odds, as many as MAX_TERMS terms in a sweep allow.
FINEST, COARSEST = 6, 2
MAX_TERMS = 2**18
# A noisy channel would take far more sweeps, but there the first guess is already close.
FEWEST_SWEEPS, MOST_SWEEPS, SETTLED = 8, 200, 1e-3
WORK = 2**22
LEADER_INPUTS = 8


class _Moves(NamedTuple):
    """Where some plans lead from some cells."""

    waste: Floats  # [plan, cell], in this use
    overspends: NDArray[np.bool_]  # [plan, cell]: whether this use breaks a limit on cost
    cells: Integers  # [output, plan, cell]: the odds land between this cell and the next
    upper: Floats  # the chance of the output, split between those two cells
    lower: Floats

    def total_waste(self, ahead: Floats) -> Floats:
        landed = self.upper * ahead[self.cells] + self.lower * ahead[1:][self.cells]
        return self.waste + _add_up(landed)


def solve(model: Model) -> tuple[Outlook, Integers]:
    """The outlook, and for each cell its best plans as pairs (the leader's input, a law's row).

    From ρ = `model.parameter` on, the only plan is to confirm.
    """
    epsilon, threshold = model.epsilon, model.parameter
    entropies = _entropy(model.matrix.T)
    laws, plans = _plans(model, entropies)
    cells_a_bit, odds = _grid(epsilon, threshold, len(plans), model.matrix.shape[1])
    sure = int(np.count_nonzero(odds * (1 - threshold) >= threshold))
    confirming = _moves(model, entropies, laws, plans[:1], odds[:sure], odds, cells_a_bit)
    searching = _moves(model, entropies, laws, plans, odds[sure:], odds, cells_a_bit)
    # The first guess: from even odds on, every use is wasted, and adds C1 to the log-odds.
    c1 = _divergences(model.matrix, entropies, model.yes)[model.no]
    waste = 0.5 + _log2(odds[0] / np.maximum(odds, 1.0)) / max(c1, model.capacity)
    affordable = WORK // (confirming.cells.size + searching.cells.size)
    for _ in range(min(max(affordable, FEWEST_SWEEPS), MOST_SWEEPS)):
        before = waste
        choices = np.where(searching.overspends, np.inf, searching.total_waste(waste))
        waste = np.r_[confirming.total_waste(waste)[0], choices.min(axis=0)]
        if np.abs(waste - before).max() < SETTLED:
            break
    # With many inputs a second plan costs much and gains little.
    kept = 2 if len(model.law) <= LEADER_INPUTS else 1
    best = np.zeros((len(odds), kept), np.int64)
    best[sure:] = np.argsort(choices, axis=0, kind="stable")[:kept].T
    base = float(waste[-1])
    outlook = Outlook(waste - base, -base, cells_a_bit, _leak(model), laws, entropies)
    return outlook, plans[best].reshape(len(odds), -1)


def _plans(model: Model, entropies: Floats) -> tuple[Floats, Integers]:
    """The laws, with π* first, and the plans, with confirmation first.

    The leader takes one of a few inputs. The others follow π*, or all take the farthest input.
    """
    by_share = np.argsort(-model.law, kind="stable").tolist()
    leaders = list(dict.fromkeys([model.yes, model.no, *by_share]))[:LEADER_INPUTS]
    laws = np.zeros((1 + len(leaders), len(model.law)))
    laws[0], plans = model.law, []
    for row, leader in enumerate(leaders, start=1):
        distances = _divergences(model.matrix, entropies, leader)
        distances[leader] = -np.inf
        laws[row, model.no if leader == model.yes else distances.argmax()] = 1.0
        plans += [(leader, row), (leader, 0)]
    return laws, np.array(plans, np.int64)


def _grid(epsilon: float, threshold: float, plans: int, outputs: int) -> tuple[float, Floats]:
    """How many cells make a bit, and each cell's odds, from the goal down to `LEAST_ODDS`."""
    goal = (1 - epsilon) / epsilon
    searched = min(goal, threshold / max(1 - threshold, TINY))
    span, searched_span = _log2(np.array([goal, searched]) / LEAST_ODDS).tolist()
    cells_a_bit, step = 1, 0.5
    terms = (span + searched_span * plans) * outputs
    for halvings in range(FINEST):
        if halvings < COARSEST or 2 * cells_a_bit * terms <= MAX_TERMS:
            cells_a_bit, step = 2 * cells_a_bit, math.sqrt(step)
    steps: Floats = np.r_[goal, np.full(int(span * cells_a_bit), step)]
    return float(cells_a_bit), np.cumprod(steps, dtype=np.float64)


def _moves(
    model: Model,
    entropies: Floats,
    laws: Floats,
    plans: Integers,
    odds: Floats,
    grid: Floats,
    cells_a_bit: float,
) -> _Moves:
    rho, rest = odds / (1 + odds), 1 / (1 + odds)
    wastes, spent, places = [], [], []
    for leader, law in plans:
        row, shares = model.matrix[leader, :, None], laws[law].copy()
        # Light messages fill the leader's input up to its share, and the rest go elsewhere.
        beside = np.maximum(shares[leader] - rho, 0.0)
        elsewhere = np.minimum(rest, 1 - shares[leader])
        shares[leader] = 0.0
        shares /= _add_up(shares)
        others = beside * row + elsewhere * _add_up(shares[:, None] * model.matrix)[:, None]
        noise = (rho + beside) * entropies[leader] + elsewhere * _add_up(shares * entropies)
        information = _entropy(rho * row + others) - noise
        wastes.append((1 - information / model.capacity) / rho)
        dearness = _add_up(shares * model.overspend)
        spent.append((rho + beside) * model.overspend[leader] + elsewhere * dearness)
        places.append(cells_a_bit * (_log2(grid[0] * others) - _log2(rho * row)))
    place = np.stack(places, axis=1)
    chance = model.matrix[plans[:, 0]].T[:, :, None] * (place > 0)
    place = place.clip(0, len(grid) - 1)
    cells = np.minimum(place.astype(np.int64), len(grid) - 2)
    lower = chance * (place - cells)
    return _Moves(np.array(wastes), np.array(spent) > LEAST_OVERSPEND, cells, chance - lower, lower)


def _leak(model: Model) -> float:
    """−log P(x|y) for the likeliest pair (x, y), over the bits that an input stands for."""
    joint = model.law[:, None] * model.matrix
    column = joint[:, joint.max(axis=0).argmax()]
    return float(_log2(_add_up(column) / column.max()) / _entropy(model.law))


def _divergences(matrix: Floats, entropies: Floats, symbol: int) -> Floats:
    """D(P_symbol ‖ P_x) for each x, and very large where that is infinite."""
    return -_add_up((matrix[symbol] * _log2(matrix)).T) - float(entropies[symbol])


def _entropy(laws: Floats) -> Floats:
    return -_add_up(laws * _log2(laws))


def _add_up(terms: Floats) -> Floats:
    """The sum along the first axis, in an order that no library chooses."""
    return np.asarray(reduce(np.add, terms))


def _log2(values: Floats) -> Floats:
    logarithms = np.array(values, float, order="C")
    _take_logarithms(logarithms.reshape(-1))
    return logarithms


@Entry
def _take_logarithms(values: Floats) -> None:
    for index in range(len(values)):
        values[index] = log2(values[index])
