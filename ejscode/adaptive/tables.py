"""Builds the tables that both ends share. They have the same bits on every CPU."""

import itertools
from functools import cache

import numpy as np

from ejscode.adaptive.layout import (
    BRANCHES,
    CODED,
    LABELLINGS,
    LEVELS,
    MESSAGE_WORDS,
    MOST_KINDS,
    MOST_NEIGHBOURS,
    PATTERNS,
    SETTINGS,
    SETTINGS_WORDS,
    STATES,
)
from ejscode.kernels.family import Terms
from ejscode.support.arrays import Floats, Integers, ordered_sums
from ejscode.support.messages import to_limbs

# How often the likeliest input is wrong at each level, from never (0) to as often as a guess (1).
NOISE = np.array([1, 6, 20, 45, 80, 125, 180, 240, 310, 390, 480, 570, 660, 750, 840, 920]) / 1000
# A pattern of bursts has the mean uses between them, their mean length, and their depth. It is
# named by its place in each of these. Pattern 0 has no bursts.
GAPS, LENGTHS, DEPTHS = (1024, 256, 64, 16), (2, 8, 32, 128), (1.0, 0.5, 0.2)
BURSTS = list(itertools.product(range(len(GAPS)), range(len(LENGTHS)), range(len(DEPTHS))))
# The search's steps from a model with bursts, in its level, gap, length and depth.
STEPS = [
    *np.eye(4, dtype=int)[1:],
    *-np.eye(4, dtype=int)[1:],
    (-1, 1, 0, 0),
    (0, -1, 1, 0),
    (0, 0, 1, 1),
]
# No level rules an input out, since the model's zeros may be wrong too.
LEAST_RATIO, UNIFORM_SHARE = 1e-9, 1e-4
# The taps of good convolutional codes with a window of 6. The first 2, 3 or 4 form one too.
TAPS = (0o53, 0o75, 0o47, 0o71, 0o67, 0o55, 0o73, 0o65)
# Logarithms differ between CPUs in their last bits, so their results are rounded to this.
RATE_GRID = 2.0**-16
# Each coded kind has this share of the bits of the kind before it.
KIND_RATIO = 0.8
# In the prior over models: the weight of a needless detail, of the user's own level, and of steady
# noise against all patterns of bursts together.
DETAIL, OWN_LEVEL, STEADY = 0.2, 4.0, 1.5


def used_inputs(matrix: Floats, law: Floats) -> Integers:
    """All inputs, equally often, unless the favourites of π* alone carry a tenth more."""

    def rate(inputs: Integers) -> float:
        return float(_rates(matrix[inputs], _rows(matrix[inputs].T + 1e-300)[None])[0])

    everything = np.arange(len(matrix))
    favourites = np.flatnonzero(law >= min(law.max() / 4, np.sort(law)[-2]))
    return favourites if rate(favourites) > 1.1 * rate(everything) else everything


def make_tables(terms: Terms) -> Integers:
    inputs = used_inputs(terms.matrix, terms.law)
    matrix, base = terms.matrix[inputs], len(inputs)
    levels, own_level = _levels(matrix)
    fits = base * levels.transpose(1, 2, 0)
    edges = np.pad(levels.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
    tables = np.zeros(SETTINGS_WORDS + fits.size + edges.size, np.int64)
    tables[SETTINGS_WORDS:].view(np.float64)[:] = np.r_[fits.ravel(), edges.ravel()]
    settings = tables[:SETTINGS_WORDS].view(SETTINGS)[0]
    settings["fits_at"], settings["edges_at"] = SETTINGS_WORDS, SETTINGS_WORDS + fits.size
    settings["base"], settings["outputs"] = matrix.shape
    settings["bits"] = 0 if terms.is_sized else (terms.size - 1).bit_length()
    settings["largest"] = to_limbs([terms.size - 1], MESSAGE_WORDS)[0]
    settings["worth"], settings["own_level"] = terms.parameter, own_level
    settings["inputs"][:base], settings["rates"] = inputs, _rates(matrix, levels)
    patterns = [(1 / GAPS[g], 1 / LENGTHS[n], DEPTHS[d]) for g, n, d in BURSTS]
    settings["starts"], settings["ends"], settings["depths"] = np.array([(0, 1, 0), *patterns]).T
    settings["short_prior"][1:] = _prior(own_level, is_short=True).cumsum()
    settings["long_prior"][1:] = _prior(own_level, is_short=False).cumsum()
    settings["neighbours"] = _neighbours().ravel()
    settings["shares"][CODED:] = np.r_[1.0, np.full(MOST_KINDS - CODED - 1, KIND_RATIO).cumprod()]
    settings["labels"], settings["states"] = _labels(base).ravel(), STATES
    return tables


def _levels(matrix: Floats) -> tuple[Floats, int]:
    """P(x | y) as [level, y, x], and which level is the model itself.

    Each level raises the model's likelihoods to a power. The power is found bit by bit, from
    squares and square roots, since NumPy's `power` differs between CPUs.
    """
    chances = ordered_sums(matrix.T) / len(matrix)
    ratios = np.maximum(matrix.T / np.maximum(matrix.max(axis=0), 1e-300)[:, None], LEAST_RATIO)
    ratios[chances == 0] = 1.0

    def doubt(powers: Floats) -> Floats:
        return ordered_sums(chances * (1 - 1 / ordered_sums(powers)))

    factors = [ratios]
    for _ in range(12):
        factors = [factors[0] * factors[0], *factors, np.sqrt(factors[-1])]
    for _ in range(8):
        factors.insert(0, factors[0] * factors[0])
    least, most = doubt(factors[0]), doubt(np.ones_like(ratios))
    wanted = least + NOISE * (most - least)
    powers = np.ones((LEVELS, *ratios.shape))
    for factor in factors:
        sharper = powers * factor
        is_allowed = doubt(sharper) >= wanted
        powers[is_allowed] = sharper[is_allowed]
    own_level = int(np.abs(wanted - doubt(ratios)).argmin())
    if 0 < own_level < LEVELS - 1:
        powers[own_level] = ratios
    return _rows(powers) * (1 - UNIFORM_SHARE) + UNIFORM_SHARE / len(matrix), own_level


def _rates(matrix: Floats, levels: Floats) -> Floats:
    """The mutual information that each level would have, if it were true."""
    information = (levels * np.log2(len(matrix) * levels)).sum(axis=2) @ matrix.mean(axis=0)
    return np.asarray(np.maximum(np.round(information / RATE_GRID), 1.0) * RATE_GRID)


def _prior(own_level: int, is_short: bool) -> Floats:
    """The models' weights. A short message cannot pay for naming a model finely."""
    levels, patterns = np.ones(LEVELS), np.ones(PATTERNS)
    # Brief bursts that are also shallow look like steady noise.
    patterns[1:] = [DETAIL if depth > length else 1.0 for _, length, depth in BURSTS]
    if is_short:
        levels[own_level % 2 ^ 1 :: 2] = DETAIL
        levels[:2] = 1.0
        patterns[1:] *= [
            DETAIL ** ((gap < 2) + (length > 2) + (depth > 0)) for gap, length, depth in BURSTS
        ]
    levels[own_level] = OWN_LEVEL
    patterns[0] = STEADY * ordered_sums(patterns[1:])
    weights = levels[:, None] * patterns
    # Bursts on top of noise that is already heavy are rare.
    weights[LEVELS // 3 :, 1:] *= DETAIL
    return np.asarray(weights.ravel() / ordered_sums(weights.ravel()))


@cache
def _neighbours() -> Integers:
    """For each model, itself and those a small step away. A row is filled up with itself."""
    pattern_of: dict[tuple[int, ...], int] = {burst: at for at, burst in enumerate(BURSTS, 1)}
    rows = []
    for level, pattern in itertools.product(range(LEVELS), range(PATTERNS)):
        found = [(level + step, pattern) for step in (0, -1, 1)]
        if pattern == 0:
            # Bursts explain some of the errors, which leaves a cleaner level between them.
            found += [(level - 2, 0), (level + 2, 0)]
            seeds = [(level // 3, 3, 0, 0), (level // 3, 2, 1, 0), (level // 2, 1, 2, 1)]
        else:
            found += [(level + 2, 0), (level + 5, 0)]
            seeds = [np.add((level, *BURSTS[pattern - 1]), step).tolist() for step in STEPS]
        found += [(at, pattern_of[(*burst,)]) for at, *burst in seeds if (*burst,) in pattern_of]
        models = [at * PATTERNS + burst for at, burst in found if 0 <= at < LEVELS]
        rows.append(models + models[:1] * (MOST_NEIGHBOURS - len(models)))
    return np.array(rows)


def _labels(base: int) -> Integers:
    """Each binary digit of a window's label is the parity of some of its bits."""
    digits, labels = (base - 1).bit_length(), np.zeros((LABELLINGS, BRANCHES), np.int64)
    for row, digit in itertools.product(range(LABELLINGS), range(digits)):
        taps = TAPS[(row * digits + digit) % len(TAPS)]
        labels[row] += (np.bitwise_count(np.arange(BRANCHES) & taps).astype(np.int64) & 1) << digit
    return labels % base


def _rows(weights: Floats) -> Floats:
    return weights / ordered_sums(weights)[..., None]
