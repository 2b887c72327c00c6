"""Channel capacity, by an interior-point method that stops on a certified gap.

A limit on the mean cost is given as `overspend`: each input's cost minus the limit. An input law π
keeps the limit if π·overspend ≤ 0.
"""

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


def solve_capacity(matrix: Floats, overspend: Floats | None = None) -> Capacity:
    """Maximise I(π) = Σ π_x D(P_x ‖ πP), which max_x D(P_x ‖ πP) bounds from above.

    Blahut–Arimoto needs millions of rounds when rows are nearly alike; Newton steps do not.

    >>> round(solve_capacity(np.array([[1, 0], [0.5, 0.5]])).bits, 10)
    0.3219280949
    >>> solve_capacity(np.eye(2), np.array([0, 1]) - 0.25).input_distribution.round(10).tolist()
    [0.75, 0.25]
    """
    matrix = matrix[:, matrix.any(axis=0)]
    law = np.full(len(matrix), 1 / len(matrix))
    is_useless = (matrix == matrix[0]).all()
    found = Capacity(0.0, 0.0, law) if is_useless else _ascend(matrix, law, None)
    if overspend is None or found.input_distribution @ overspend <= 0:
        return found
    cheap, law = overspend < 0, np.zeros(len(matrix))
    if not cheap.any():
        found = solve_capacity(matrix[overspend == 0])
        law[overspend == 0] = found.input_distribution
        return found._replace(input_distribution=law)
    # I(π) is concave, so the best law now spends the limit exactly. Start from one that does.
    law = np.where(cheap, overspend[~cheap].sum(), -overspend[cheap].sum())
    law = law / law.sum()
    return Capacity(0.0, 0.0, law) if is_useless else _ascend(matrix, law, overspend)


def _ascend(matrix: Floats, law: Floats, overspend: Floats | None) -> Capacity:
    """Improve `law` until the bounds meet. Under a limit, every step spends it exactly."""
    found = _bounds(matrix, law, overspend)
    slack = np.full(len(matrix), found.bits + found.gap)
    for _ in range(MAX_ROUNDS):
        if _is_tight(found):
            return _without_unused_inputs(matrix, found, overspend)
        law, slack = _newton_step(matrix, law, slack, found.gap, overspend)
        found = _bounds(matrix, law, overspend)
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


def _bounds(matrix: Floats, law: Floats, overspend: Floats | None) -> Capacity:
    divergences = _divergences(matrix, law) / np.log(2)
    lower = max(float(law[law > 0] @ divergences[law > 0]), 0.0)
    upper = divergences.max() if overspend is None else _best_mean(divergences, overspend)
    return Capacity(lower, max(float(upper) - lower, 0.0), law)


def _best_mean(values: Floats, overspend: Floats) -> float:
    """The largest mean of `values` under a law that keeps the limit.

    It is a linear programme, so one input or a mixture of a cheap and a dear one reaches it.
    """
    cheap, dear = overspend < 0, overspend > 0
    saved, spent = -overspend[cheap, None], overspend[dear]
    mixed = (values[cheap, None] * spent + values[dear] * saved) / (spent + saved)
    return float(mixed.max(initial=values[~dear].max()))


def _newton_step(
    matrix: Floats, law: Floats, slack: Floats, gap: float, overspend: Floats | None
) -> tuple[Floats, Floats]:
    """One primal–dual step toward D_x + slack_x = C + λ·overspend_x, with π_x·slack_x = barrier."""
    barrier = 0.2 * max(float(law @ slack), 0.1 * gap) / len(law)
    divergences = _divergences(matrix, law)
    # Centred rows keep the curvature's small differences from cancelling.
    output = np.maximum(law @ matrix, np.finfo(float).tiny)
    centred = (matrix - output) / np.sqrt(output)
    curvature = centred @ centred.T + np.diag(slack / law)
    scale = 1 / np.sqrt(np.diag(curvature))
    balanced = curvature * np.outer(scale, scale) + 1e-14 * np.eye(len(law))
    gradient = divergences - law @ divergences + barrier / law
    # The step must keep the law's sum, and under a limit also its cost.
    border, drift = (scale / np.linalg.norm(scale))[:, None], [0.0]
    if overspend is not None:
        norm = np.linalg.norm(scale * overspend)
        border = np.c_[border, scale * overspend / norm]
        drift.append(-float(law @ overspend / norm))
        gradient -= overspend * (law @ (overspend * divergences)) / (law @ overspend**2)
    system = np.block([[balanced, border], [border.T, np.zeros((len(drift), len(drift)))]])
    step = scale * np.linalg.solve(system, np.append(scale * gradient, drift))[: len(law)]
    slack_step = (barrier - slack * step) / law - slack
    shrink = max(float((-step / law).max()), float((-slack_step / slack).max()))
    length = 0.9 / max(shrink, 0.9)
    law = law + length * step
    return law / law.sum(), slack + length * slack_step


def _without_unused_inputs(matrix: Floats, found: Capacity, overspend: Floats | None) -> Capacity:
    """Interior points give every input a sliver; drop those if the bounds still meet."""
    law = np.where(found.input_distribution < 1e-7, 0.0, found.input_distribution)
    kept = None if overspend is None else overspend[law > 0]
    if law.all() or (kept is not None and kept.min() > 0):
        return found
    polished = solve_capacity(matrix[law > 0], kept)
    law[law > 0] = polished.input_distribution
    cleaned = _bounds(matrix, law, overspend)
    return cleaned if _is_tight(cleaned) else found


def row_divergences(p: Floats, q: Floats) -> Floats:
    """D(P‖Q) along the last axis, with broadcasting and no validation."""
    with np.errstate(divide="ignore", invalid="ignore"):
        terms = np.where(p > 0, p * (np.log2(p) - np.log2(q)), 0.0)
    return np.asarray(np.maximum(terms.sum(axis=-1), 0.0))
