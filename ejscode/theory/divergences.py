"""The paper's divergences (section II), in bits, for plain vectors."""

import numpy as np
from numpy.typing import ArrayLike

from ejscode.channels.capacity import row_divergences
from ejscode.support.arrays import Floats
from ejscode.support.errors import InputError

SUM_TOLERANCE = 1e-6


def kl(p: ArrayLike, q: ArrayLike) -> float:
    """Kullback–Leibler divergence: D(P‖Q) = Σ P(y) log P(y)/Q(y), with 0 log 0/a = 0.

    >>> kl([1, 0], [0.5, 0.5]), kl([0.5, 0.5], [1, 0])
    (1.0, inf)
    """
    first, second = _pair(p, q)
    return float(row_divergences(first, second))


def j_divergence(p: ArrayLike, q: ArrayLike) -> float:
    """Jeffreys' divergence: J(P, Q) = D(P‖Q) + D(Q‖P).

    >>> round(j_divergence([0.8, 0.2], [0.2, 0.8]), 12)
    2.4
    """
    return kl(p, q) + kl(q, p)


def l_divergence(p: ArrayLike, q: ArrayLike) -> float:
    """Lin's divergence: L(P, Q) = D(P ‖ ½P + ½Q) + D(Q ‖ ½P + ½Q).

    >>> l_divergence([1, 0], [0, 1])
    2.0
    """
    return 2 * js([0.5, 0.5], _pair(p, q))


def js(rho: ArrayLike, distributions: ArrayLike) -> float:
    """Jensen–Shannon divergence: JS = Σ ρ_i D(P_i ‖ Σ_j ρ_j P_j), the mutual information.

    >>> js([0.5, 0.5], [[1, 0], [0, 1]])
    1.0
    """
    weights, rows = _weighted(rho, distributions)
    live = weights > 0
    return float(weights[live] @ row_divergences(rows[live], weights @ rows))


def ejs(rho: ArrayLike, distributions: ArrayLike) -> float:
    """Extrinsic Jensen–Shannon divergence: EJS = Σ ρ_i D(P_i ‖ Σ_{j≠i} ρ_j/(1−ρ_i) · P_j).

    When ρ_i = 1 it is max_{j≠i} D(P_i‖P_j).

    >>> zero, one = [0.89, 0.11], [0.11, 0.89]
    >>> round(ejs([0.5, 0.3, 0.2], [zero, one, one]), 12)
    1.619454126118
    >>> round(ejs([1, 0, 0], [zero, zero, one]), 6)
    2.352715
    """
    weights, rows = _weighted(rho, distributions)
    if len(weights) < 2:
        raise InputError("EJS needs at least two distributions.")
    live = weights > 0
    if live.sum() == 1:
        return float(row_divergences(rows[live], rows[~live]).max())
    return grouped_ejs(weights[live], np.ones(live.sum()), rows[live])


def grouped_ejs(weights: Floats, counts: Floats, rows: Floats) -> float:
    """EJS when `counts[i]` messages each have probability `weights[i]` and law `rows[i]`."""
    each = weights[:, None] * rows
    others = _sum_of_others(counts[:, None] * each) + (counts - 1)[:, None] * each
    mixtures = others / others.sum(axis=1, keepdims=True)
    return float((weights * counts) @ row_divergences(rows, mixtures))


def average_log_likelihood(rho: ArrayLike) -> float:
    """U(ρ) = Σ ρ_i log (1−ρ_i)/ρ_i, whose expected fall in one step is EJS (Lemma 2).

    >>> average_log_likelihood([0.5, 0.5, 0]), average_log_likelihood([1, 0])
    (0.0, -inf)
    """
    weights = probabilities("rho", rho, 1)
    weights = weights[weights > 0]
    with np.errstate(divide="ignore"):
        return float(weights @ (np.log2(_sum_of_others(weights)) - np.log2(weights)))


def probabilities(name: str, values: ArrayLike, dimensions: int) -> Floats:
    """Return `values` as an array whose last axis holds probabilities, or refuse it."""
    shape = "a list of numbers" if dimensions == 1 else "a list of equally long rows of numbers"
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be {shape}.") from None
    if array.ndim != dimensions or array.size == 0:
        raise InputError(f"{name} must be {shape}.")
    if not (np.isfinite(array) & (array >= 0)).all():
        raise InputError(f"{name} must hold finite numbers that are not negative.")
    sums = array.sum(axis=-1, keepdims=True)
    worst = float(sums.flat[np.abs(sums - 1).argmax()])
    if abs(worst - 1) > SUM_TOLERANCE:
        raise InputError(f"{name} must sum to 1, not {worst:.9g}.")
    normalised: Floats = array / sums
    return normalised


def _sum_of_others(terms: Floats) -> Floats:
    """Σ_{j≠i} along the first axis, by addition only: 1 − 1e-17 is 1 in doubles."""
    others = np.zeros_like(terms)
    others[1:] += np.cumsum(terms[:-1], axis=0)
    others[:-1] += np.cumsum(terms[:0:-1], axis=0)[::-1]
    return others


def _pair(p: ArrayLike, q: ArrayLike) -> tuple[Floats, Floats]:
    first, second = probabilities("p", p, 1), probabilities("q", q, 1)
    if len(first) != len(second):
        raise InputError(f"p has {len(first)} entries but q has {len(second)}.")
    return first, second


def _weighted(rho: ArrayLike, distributions: ArrayLike) -> tuple[Floats, Floats]:
    weights = probabilities("rho", rho, 1)
    rows = probabilities("distributions", distributions, 2)
    if len(weights) != len(rows):
        raise InputError(f"rho has {len(weights)} entries but there are {len(rows)} distributions.")
    return weights, rows
