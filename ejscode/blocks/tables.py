"""Builds the tables that both ends of `blocks` share. They have the same bits on every CPU."""

import decimal
import math

import numpy as np

from ejscode.blocks.layout import (
    LABEL_BITS,
    LEAST_LIKELIHOOD,
    PADDING,
    SETTINGS,
    SETTINGS_WORDS,
    WHOLE,
    most_limbs,
)
from ejscode.kernels.family import Terms
from ejscode.support.arrays import Floats, Integers, ordered_sums
from ejscode.support.messages import to_limbs


def make_tables(terms: Terms) -> Integers:
    matrix, law, capacity, confirming, worth, size, _, version = terms
    shares = np.array(law, np.float64) / math.fsum(law)
    likelihoods = _relative(np.ascontiguousarray(matrix.T, np.float64))
    prior = _cumulative(shares[None])[0]
    middles = (2 * np.arange(1 << LABEL_BITS, dtype=np.int64) + 1) * (WHOLE >> LABEL_BITS + 1)
    message_limbs = size.bit_length() // 64 + 1
    fraction_limbs = most_limbs(size.bit_length()) + message_limbs
    reciprocal = (1 << 64 * fraction_limbs) // size
    size_and_reciprocal = reciprocal << 64 * message_limbs | size
    floored = np.where(likelihoods > 0, np.maximum(likelihoods, LEAST_LIKELIHOOD), 0.0)
    arrays = {
        "size_at": to_limbs([size_and_reciprocal], message_limbs + fraction_limbs),
        "prior_at": prior,
        "posteriors_at": _cumulative(_relative(likelihoods * (shares > 0)) * shares),
        "labels_at": np.searchsorted(prior, middles, side="right").astype(np.int64) - 1,
        "likelihoods_at": floored,
        "faintest_at": np.where(floored > 0, floored, 1.0).min(axis=1),
        "answers_at": np.array(matrix[list(confirming)], np.float64),
    }
    settings, start = np.zeros(1, SETTINGS), SETTINGS_WORDS
    for name, array in arrays.items():
        settings[name], start = start, start + array.size
    used = shares[shares > 0]
    overlap = math.fsum(np.square(ordered_sums(np.sqrt(matrix.T) * shares)))
    settings["inputs"], settings["outputs"] = matrix.shape
    settings["yes"], settings["no"] = confirming
    settings["bits"], settings["message_limbs"] = (size - 1).bit_length(), message_limbs
    settings["is_power_of_two"] = size.bit_count() == 1
    settings["has_binary_cells"] = len(set(used)) == 1 and len(used).bit_count() == 1
    settings["worth"], settings["capacity"], settings["version"] = worth, capacity, version
    settings["cutoff_rate"] = min(max(-_log2(overlap), capacity / 16), capacity)
    settings["entropy"] = max(-math.fsum(share * _log2(share) for share in used), capacity)
    return np.concatenate([part.ravel().view(np.int64) for part in (settings, *arrays.values())])


def _cumulative(weights: Floats) -> Integers:
    """Each row as a distribution function from 0 to WHOLE. A row of zeros stays zero."""
    totals = ordered_sums(weights)[:, None]
    scaled = weights / np.where(totals > 0, totals, 1.0) * WHOLE
    # Halves and quarters stay exact, so that on an erasure channel messages keep to whole bits.
    is_exact = (scaled >= WHOLE >> 8) & (np.frexp(scaled)[0] == 0.5)
    units = scaled.astype(np.int64) + PADDING * ((weights > 0) & ~is_exact)
    rows = np.flatnonzero(totals)
    units[rows, units[rows].argmax(axis=1)] += WHOLE - units[rows].sum(axis=1)
    return np.pad(units.cumsum(axis=1), ((0, 0), (1, 0)))


def _relative(rows: Floats) -> Floats:
    """Each row over its largest entry. What is not zero stays well clear of underflow."""
    largest = rows.max(axis=1, keepdims=True)
    return np.where(rows > 0, np.maximum(rows / np.where(largest > 0, largest, 1.0), 1e-280), 0.0)


def _log2(value: float) -> float:
    """By decimal arithmetic, since the last bit of libm's logarithm differs between CPUs."""
    context = decimal.Context(prec=20, rounding=decimal.ROUND_HALF_EVEN)
    return float(context.divide(context.ln(decimal.Decimal(value)), context.ln(2)))
