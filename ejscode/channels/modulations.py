"""Pulse-amplitude, phase-shift and quadrature-amplitude modulation over Gaussian noise.

The noise has unit variance on each axis, so a mean Es/N0 of γ is a mean symbol energy of 2γ.
A sweep's keys hash the matrix, so its entries come from +, −, ×, ÷ and √ alone. Those round alike
on every CPU, and a library's exp and sin do not.
"""

import math
from decimal import Context, Decimal, localcontext

import numpy as np

from ejscode.channels.soft import biawgn_matrix
from ejscode.support.arrays import Floats
from ejscode.support.errors import InputError

# ln 2 in two parts. The first has few enough bits that its whole multiples are exact.
LN2_HIGH, LN2_LOW = 0.693359375, -2.1219444005469058e-4
# In heavier noise than at this outermost amplitude, a quantiser's best step no longer moves.
LEAST_DESIGN_AMPLITUDE = 0.1


def pam_matrix(size: int, snr_db: float, levels: int | None = None) -> Floats:
    """Equally spaced amplitudes in rising order, and the nearest one or one of `levels` cells.

    >>> pam_matrix(3, 3).round(4).tolist()
    [[0.8894, 0.1105, 0.0001], [0.1106, 0.7788, 0.1106], [0.0001, 0.1105, 0.8894]]
    """
    if size == 2:
        return biawgn_matrix(snr_db, levels or 2)
    spacing = _spacing(size, _ratio(snr_db))
    step = spacing if levels is None else _best_step(size, spacing, levels)
    return _quantised(size, spacing, levels or size, step)


def qam_matrix(size: int, snr_db: float) -> Floats:
    """A square grid, where symbol √M·i + q has in-phase level i and quadrature level q."""
    side = math.isqrt(size)
    if side * side != size:
        raise InputError(
            f"M must be a square, such as 4, 16, 64 or 256, not {size}. Other sizes have several "
            "constellations in use, so give the matrix of yours."
        )
    # Each axis carries half of the energy, and has noise of its own.
    spacing = _spacing(side, _ratio(snr_db) / 2)
    axis = _quantised(side, spacing, side, spacing)
    return np.asarray(np.kron(axis, axis), dtype=np.float64)


def psk_matrix(size: int, snr_db: float) -> Floats:
    """Symbol k at the angle 2πk/M, and the symbol at the nearest angle as the output."""
    if size == 2:
        return biawgn_matrix(snr_db, 2)
    snr = _ratio(snr_db)
    beyond = [_phase_tail(snr, edge, size) for edge in range(1, size, 2)]
    # With an even M, the opposite symbol's sector lies half on each side.
    beyond.append(0.0 if size % 2 else -beyond[-1])
    by_distance = np.array([1 - 2 * beyond[0], *-np.diff(beyond)])
    turns = (np.arange(size) - np.arange(size)[:, None]) % size
    return np.asarray(np.abs(by_distance)[np.minimum(turns, size - turns)])


def energies(family: str, size: int) -> Floats:
    """The energy of each input of `pam`, `psk` or `qam`, scaled to a mean of 1.

    >>> energies("pam", 4).tolist()
    [1.8, 0.2, 0.2, 1.8]
    """
    if family == "psk":
        return np.ones(size)
    squares = _centred(size if family == "pam" else math.isqrt(size)) ** 2
    if family == "qam":
        squares = (squares[:, None] + squares).ravel()
    return squares * size / math.fsum(squares)


def _ratio(decibels: float) -> float:
    with localcontext(Context(prec=40)):
        return float(Decimal(10) ** (Decimal(decibels) / 10))


def _spacing(size: int, snr: float) -> float:
    """The distance between neighbouring amplitudes whose mean square is 2·snr."""
    return math.sqrt(24 * snr / (size * size - 1))


def _centred(count: int) -> Floats:
    return np.arange(count, dtype=np.float64) - (count - 1) / 2


def _quantised(size: int, spacing: float, levels: int, step: float) -> Floats:
    """The chance of each cell for each amplitude, with thresholds `step` apart round zero."""
    # Counting in spacings first makes equal distances equal to the last bit.
    edges = (_centred(levels - 1) * (step / spacing) - _centred(size)[:, None]) * spacing
    # Each cell is measured from the nearer tail, so that far cells keep their digits.
    tails = np.pad(_normal_tail(np.abs(edges)), ((0, 0), (1, 1)))
    edges = np.pad(edges, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    low, high = tails[:, :-1], tails[:, 1:]
    holds_the_mean = (edges[:, :-1] < 0) & (edges[:, 1:] > 0)
    return np.where(holds_the_mean, 1 - (low + high), np.abs(low - high))


def _best_step(size: int, spacing: float, levels: int) -> float:
    """The step, among some fifty, that leaves the least doubt about equally likely inputs."""
    from scipy.special import entr, ndtr

    design = max(spacing, 2 * LEAST_DESIGN_AMPLITUDE / size)
    steps = [(size * design + 8) * share / 64 / levels for share in range(16, 65)]
    if levels >= size and design == spacing:
        # These two can put a threshold midway between every two amplitudes.
        steps = [spacing / (levels // size), spacing, *steps]
    doubts = []
    for step in steps:
        below = ndtr(_centred(levels - 1) * step - _centred(size)[:, None] * design)
        cells = np.abs(np.diff(below, prepend=0.0, append=1.0))
        doubts.append((entr(cells).sum() - entr(cells.sum(axis=0)).sum()) / size)
    # Near ties go to the first, whatever the last bits of this CPU's logarithm.
    return steps[int(np.argmax(np.array(doubts) <= min(doubts) + 1e-10))]


def _phase_tail(snr: float, edge: int, size: int) -> float:
    """The chance that noise turns the phase anticlockwise by between ψ = π·edge/size and π.

    Pawula's formula, with t = cot θ: the integral of exp(−snr·sin²ψ·(1 + t²)) / (2π(1 + t²))
    over t > −cot ψ.
    """
    sine = _sine(math.pi * min(edge, size - edge) / size)
    start = _sine(math.pi * abs(size - 2 * edge) / (2 * size)) / sine
    # In the logarithm of t − start, the trapezoid rule is exact to the last digits.
    widths = _exp(np.arange(-384, 352) / 8)
    squares = 1 + (start + widths) * (start + widths)
    far = math.fsum(_exp(-snr * sine * sine * squares) / squares * widths) / (16 * math.pi)
    if 2 * edge >= size:
        return far
    # Over all t, the integral is the normal tail beyond the edge's line.
    return float(_normal_tail(np.array([math.sqrt(2 * snr) * sine]))[0]) - far


def _normal_tail(x: Floats) -> Floats:
    """Q(x) for x ≥ 0. It is `soft`'s series and continued fraction, in doubles for speed."""
    density = _exp(-x * x / 2) / math.sqrt(2 * math.pi)
    near, far = np.minimum(x, 2.0), np.maximum(x, 2.0)
    series, fraction = near, far
    for k in range(55, 1, -2):
        series = near + series * near * near / k
    for k in range(110, 0, -1):
        fraction = far + k / fraction
    return np.where(x < 2, 0.5 - density * series, density / fraction)


def _exp(x: Floats) -> Floats:
    x = np.maximum(x, -800.0)
    twos = np.rint(x / (LN2_HIGH + LN2_LOW))
    rest = x - twos * LN2_HIGH - twos * LN2_LOW
    series = np.ones_like(x)
    for k in range(14, 0, -1):
        series = 1 + series * rest / k
    return np.asarray(np.ldexp(series, twos.astype(np.int32)))


def _sine(angle: float) -> float:
    """sin of an angle from 0 to π/2."""
    series = 1.0
    for k in range(24, 0, -2):
        series = 1 - series * angle * angle / (k * (k + 1))
    return angle * series
