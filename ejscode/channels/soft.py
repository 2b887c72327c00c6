"""BPSK over Gaussian noise, quantised at the thresholds that give the most capacity.

The noise has unit variance, and inputs 0 and 1 are sent as −a and +a, with a = √(2·Es/N0).
"""

import math
from decimal import Context, Decimal, localcontext
from itertools import pairwise

import numpy as np

from ejscode.support.arrays import Floats

# Below this range the best thresholds no longer move, and above it their likelihood ratios don't.
DESIGN_AMPLITUDES = (0.02, 25.0)
NEWTON_STEPS = 12
# Thresholds are rounded to this share of the narrowest cell, which hides the last bits of a
# CPU's logarithms and adds under a millionth to what quantising loses.
THRESHOLD_GRID = 2.0**-11
ROOT_TWO_PI = Decimal("2.506628274631000502415765284811045253006986740610")


def biawgn_matrix(snr_db: float, levels: int) -> Floats:
    """The 2 × `levels` matrix, with the outputs in rising order of the received value.

    >>> biawgn_matrix(0, 2).round(6).tolist()
    [[0.92135, 0.07865], [0.07865, 0.92135]]
    """
    # Decimal arithmetic gives the same digits on every CPU, and keeps narrow cells accurate.
    with localcontext(Context(prec=40)):
        amplitude = (2 * Decimal(10) ** (Decimal(snr_db) / 10)).sqrt()
        edges = [Decimal(edge) + amplitude for edge in best_thresholds(float(amplitude), levels)]
        # The mass below each edge, less 1 above the mean, so that far tails keep their digits.
        below = [(0, Decimal(0)), *map(_mass_below, edges), (1, Decimal(0))]
        row = [float(high[0] - low[0] + (high[1] - low[1])) for low, high in pairwise(below)]
    return np.array([row, row[::-1]])


def best_thresholds(amplitude: float, levels: int) -> Floats:
    """The `levels` − 1 thresholds, symmetric about 0, that maximise I(X; Y)."""
    design = min(max(amplitude, DESIGN_AMPLITUDES[0]), DESIGN_AMPLITUDES[1])
    upper = _first_guess(design, levels)
    if len(upper):
        for _ in range(NEWTON_STEPS):
            upper = upper + _newton_step(upper, design, levels)
        narrowest = np.diff(_mirrored(upper, levels)).min()
        grid = math.ldexp(THRESHOLD_GRID, math.frexp(min(narrowest, 2.0**-5))[1])
        upper = np.round(upper / grid) * grid * min(design / amplitude, 1.0)
    return _mirrored(upper, levels)


def _mirrored(upper: Floats, levels: int) -> Floats:
    return np.concatenate([-upper[::-1], [0.0] * (1 - levels % 2), upper])


def _first_guess(amplitude: float, levels: int) -> Floats:
    """Many thresholds are best spread with density (f₀f₁/(f₀ + f₁))^⅓."""
    values = np.linspace(0, min(12.0, 80 / amplitude), 20_001)
    density = (np.exp(-(values**2) / 2) / np.cosh(amplitude * values)) ** (1 / 3)
    mass = np.concatenate([[0.0], np.cumsum(density[1:] + density[:-1])])
    shares = 2 * np.arange(levels // 2 + 1, levels) / levels - 1
    return np.asarray(np.interp(shares * mass[-1], mass, values))


def _misplacement(upper: Floats, amplitude: float, levels: int) -> Floats:
    """How far each threshold is from the value whose posterior is as near, in divergence, to
    the posterior of the cell below as to that of the cell above. At the optimum this is 0."""
    edges = np.append(_mirrored(upper, levels), np.inf)[-len(upper) - 2 :]
    ratios = np.log(_cell_masses(edges - amplitude) / _cell_masses(edges + amplitude))
    low, high = ratios[:-1], ratios[1:]
    growth = np.expm1(high - low)
    balance = np.log1p(growth / (1 + np.exp(-low))) / np.log1p(growth / (1 + np.exp(high)))
    return np.asarray(np.log(balance) / (2 * amplitude) - upper)


def _cell_masses(edges: Floats) -> Floats:
    """The standard normal mass between neighbouring edges, from the nearer tail."""
    tails = np.array([math.erfc(abs(edge) / math.sqrt(2)) / 2 for edge in edges.tolist()])
    return np.diff(np.where(edges > 0, -tails, tails)) + np.diff((edges > 0).astype(float))


def _newton_step(upper: Floats, amplitude: float, levels: int) -> Floats:
    error = _misplacement(upper, amplitude, levels)
    widths = np.diff(upper, prepend=0.0)
    nudge = 1e-4 * widths.min()
    # A threshold feels only its two neighbours, so every third one can be nudged at once.
    index = np.arange(len(upper))
    slopes = [
        (_misplacement(upper + nudge * (index % 3 == third), amplitude, levels) - error) / nudge
        for third in range(3)
    ]
    jacobian = np.where(np.abs(index[:, None] - index) <= 1, np.array(slopes)[index % 3].T, 0.0)
    step = np.linalg.solve(jacobian, -error)
    squeeze = float((-np.diff(step, prepend=0.0) / widths).max())
    return np.asarray(step / max(2 * squeeze, 1.0))


def _mass_below(edge: Decimal) -> tuple[int, Decimal]:
    return (1, -_tail(edge)) if edge > 0 else (0, _tail(-edge))


def _tail(x: Decimal) -> Decimal:
    """Q(x) for x ≥ 0: by its power series near 0, and by Laplace's continued fraction beyond."""
    density = (-x * x / 2).exp() / ROOT_TWO_PI
    nested = x
    if x > 5:
        for k in range(60, 0, -1):
            nested = x + k / nested
        return density / nested
    square = x * x
    for k in range(161, 1, -2):
        nested = x + nested * square / k
    return Decimal("0.5") - density * nested
