"""Channel capacity, by an interior-point method that stops on a certified gap."""

from typing import NamedTuple

import numpy as np

from ejscode.support.arrays import Floats
from ejscode.support.errors import InputError

RELATIVE_GAP = 1e-11
# Rounding in the divergences of nearly equal rows is about this times √C.
ROUNDING = 1e-15
MAX_ROUNDS = 400


class Capacity(NamedTuple):
    """The capacity lies in [bits, bits + gap], and `input_distribution` reaches `bits`."""

    bits: float
    gap: float
    input_distribution: Floats


def solve_capacity(matrix: Floats) -> Capacity:
    """Maximise I(π) = Σ π_x D(P_x ‖ πP), which max_x D(P_x ‖ πP) bounds from above.

    Blahut–Arimoto needs millions of rounds when rows are nearly alike; Newton steps do not.

    >>> round(solve_capacity(np.array([[1, 0], [0.5, 0.5]])).bits, 10)
    0.3219280949
    """
    matrix = matrix[:, matrix.any(axis=0)]
    law = np.full(len(matrix), 1 / len(matrix))
    if (matrix == matrix[0]).all():
        return Capacity(0.0, 0.0, law)
    found = _bounds(matrix, law)
    slack = np.full(len(matrix), found.bits + found.gap)
    for _ in range(MAX_ROUNDS):
        if _is_tight(found):
            return _without_unused_inputs(matrix, found)
        law, slack = _newton_step(matrix, law, slack, found.gap)
        found = _bounds(matrix, law)
    raise InputError(
        f"the capacity of this channel did not converge: it lies between {found.bits:.12g} and "
        f"{found.bits + found.gap:.12g} bits. Round the matrix's smallest entries to 0."
    )


def _is_tight(found: Capacity) -> bool:
    return bool(found.gap <= RELATIVE_GAP * found.bits + ROUNDING * np.sqrt(found.bits))


def _divergences(matrix: Floats, law: Floats) -> Floats:
    """D(P_x ‖ πP) in nats, summed as p·ln(p/q) − p + q so that no term is negative."""
    output = law @ matrix
    excess = matrix - output
    with np.errstate(divide="ignore", invalid="ignore"):
        log_ratio = np.where(
            np.abs(excess) < output / 2, np.log1p(excess / output), np.log(matrix) - np.log(output)
        )
        terms = np.where(matrix > 0, matrix * log_ratio, 0.0) - excess
    divergences: Floats = terms.sum(axis=1)
    return divergences


def _bounds(matrix: Floats, law: Floats) -> Capacity:
    divergences = _divergences(matrix, law) / np.log(2)
    lower = max(float(law[law > 0] @ divergences[law > 0]), 0.0)
    return Capacity(lower, max(float(divergences.max()) - lower, 0.0), law)


def _newton_step(matrix: Floats, law: Floats, slack: Floats, gap: float) -> tuple[Floats, Floats]:
    """One primal–dual step toward D_x + slack_x = C with π_x·slack_x = barrier."""
    barrier = 0.2 * max(float(law @ slack), 0.1 * gap) / len(law)
    divergences = _divergences(matrix, law)
    # Centred rows keep the curvature's small differences from cancelling.
    output = np.maximum(law @ matrix, np.finfo(float).tiny)
    centred = (matrix - output) / np.sqrt(output)
    curvature = centred @ centred.T + np.diag(slack / law)
    scale = 1 / np.sqrt(np.diag(curvature))
    balanced = curvature * np.outer(scale, scale) + 1e-14 * np.eye(len(law))
    border = scale / np.linalg.norm(scale)
    system = np.block([[balanced, border[:, None]], [border[None, :], np.zeros((1, 1))]])
    gradient = divergences - law @ divergences + barrier / law
    step = scale * np.linalg.solve(system, np.append(scale * gradient, 0.0))[:-1]
    slack_step = (barrier - slack * step) / law - slack
    shrink = max(float((-step / law).max()), float((-slack_step / slack).max()))
    length = 0.9 / max(shrink, 0.9)
    law = law + length * step
    return law / law.sum(), slack + length * slack_step


def _without_unused_inputs(matrix: Floats, found: Capacity) -> Capacity:
    """Interior points give every input a sliver; drop those if the bounds still meet."""
    law = np.where(found.input_distribution < 1e-7, 0.0, found.input_distribution)
    if law.all():
        return found
    polished = solve_capacity(matrix[law > 0])
    law[law > 0] = polished.input_distribution
    cleaned = _bounds(matrix, law)
    return cleaned if _is_tight(cleaned) else found


def row_divergences(p: Floats, q: Floats) -> Floats:
    """D(P‖Q) along the last axis, with broadcasting and no validation."""
    with np.errstate(divide="ignore", invalid="ignore"):
        terms = np.where(p > 0, p * (np.log2(p) - np.log2(q)), 0.0)
    return np.asarray(np.maximum(terms.sum(axis=-1), 0.0))
