"""Posteriors on which schemes tend to fail the rate–reliability test.

Each has a few heavy messages among equally likely ones, so that the exact searches stay quick.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ejscode.arrays import Floats

LEADS = (0.1, 0.25, 1 / 3, 0.4, 0.499, 0.5, 0.501, 0.6, 2 / 3, 0.75)
TIED = (2, 3, 4, 5, 7)
NEAR = 1e-6
RANDOM_POSTERIORS, MOST_HEAVY = 60, 6


def hard_posteriors(
    size: int, threshold: float, epsilon: float, random: np.random.Generator
) -> Iterator[tuple[str, Floats]]:
    """Each posterior with the name of its kind. Some always have a leader above `threshold`.

    >>> sorted({kind for kind, _ in hard_posteriors(8, 0.9, 1e-3, np.random.default_rng(1))})
    ['a few leaders', 'near ties', 'one leader', 'uniform']
    """
    yield "uniform", np.full(size, 1 / size)
    doubt = 1 - threshold
    doubts = (doubt * (1 - NEAR), doubt / 2, doubt / 10, min(2 * epsilon, doubt / 20))
    for rest in (*(1 - lead for lead in LEADS), *doubts):
        if 1 - rest > 1 / size:
            for place in sorted({0, size // 3, size // 2, size - 1}):
                yield "one leader", _posterior(size, [place], np.ones(1), rest)
    for tied in (count for count in TIED if count <= size):
        for spread in (0.0, NEAR, 0.01):
            weights = 1 + spread * random.permutation(tied)
            for rest in (NEAR, 0.1):
                yield "near ties", _posterior(size, _places(size, tied, random), weights, rest)
    for _ in range(RANDOM_POSTERIORS):
        heavy = int(random.integers(2, min(size, MOST_HEAVY) + 1))
        weights, rest = 10 ** random.uniform(-2.5, 0, heavy), 10 ** random.uniform(-3, -0.3)
        yield "a few leaders", _posterior(size, _places(size, heavy, random), weights, rest)


def _places(size: int, count: int, random: np.random.Generator) -> list[int]:
    return [int(place) for place in random.choice(size, count, replace=False)]


def _posterior(size: int, places: Sequence[int], weights: Floats, rest: float) -> Floats:
    """The other messages, if there are any, share the mass `rest`."""
    others = size - len(places)
    rho = np.full(size, rest / max(others, 1))
    rho[places] = weights / weights.sum() * (1 - rest if others else 1)
    return rho
