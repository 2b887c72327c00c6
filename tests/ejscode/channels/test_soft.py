import math
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, optimize, special

from ejscode.channels.soft import best_thresholds
from ejscode.channels.specs import as_channel


def amplitude(snr_db):
    return math.sqrt(2 * 10 ** (snr_db / 10))


def unquantised_capacity(snr_db):
    a = amplitude(snr_db)

    def loss(y):
        return math.exp(-((y - a) ** 2) / 2) * np.logaddexp(0, -2 * a * y)

    total = integrate.quad(loss, -12, a + 12, epsabs=1e-13, epsrel=1e-13)[0]
    return 1 - total / math.sqrt(2 * math.pi) / math.log(2)


def information(thresholds, a):
    row = np.diff(special.ndtr(np.concatenate([[-np.inf], np.sort(thresholds), [np.inf]]) + a))
    other = np.diff(special.ndtr(np.concatenate([[-np.inf], np.sort(thresholds), [np.inf]]) - a))
    return special.rel_entr([row, other], (row + other) / 2).sum() / 2 / math.log(2)


@pytest.mark.parametrize("snr_db", [-100, -10, 0, 3.5, 10.9, 11, 20, 28])
def test_two_levels_are_the_bsc(snr_db):
    channel = as_channel(f"biawgn:{snr_db},2")
    p = special.ndtr(-amplitude(snr_db))
    np.testing.assert_allclose(channel.matrix, [[1 - p, p], [p, 1 - p]], rtol=1e-12)
    assert channel.is_bsc


@pytest.mark.parametrize("snr_db", [-20, 0, 7])
def test_more_levels_approach_the_unquantised_capacity_from_below(snr_db):
    levels = [2, 3, 4, 5, 8, 64, 1024]
    capacities = [as_channel(f"biawgn:{snr_db},{count}").capacity for count in levels]
    limit = unquantised_capacity(snr_db)
    assert all(low < high for low, high in pairwise([*capacities, limit]))
    assert capacities[-1] == pytest.approx(limit, rel=3e-6)


@pytest.mark.parametrize(("snr_db", "levels"), [(-10, 3), (0, 3), (0, 4), (2, 5), (6, 6)])
def test_a_free_search_finds_no_better_thresholds(snr_db, levels):
    a = amplitude(snr_db)
    start = np.linspace(-1, 1.2, levels - 1)
    best = -optimize.minimize(lambda t: -information(t, a), start, tol=1e-12).fun
    assert as_channel(f"biawgn:{snr_db},{levels}").capacity == pytest.approx(best, rel=1e-9)


def test_in_heavy_noise_the_thresholds_are_those_of_lloyd_and_max():
    np.testing.assert_allclose(best_thresholds(1e-4, 8)[4:], [0.5006, 1.0500, 1.7479], atol=5e-4)


@pytest.mark.parametrize("snr_db", [-100, 15, 24, 28, 100])
@pytest.mark.parametrize("levels", [3, 1024])
def test_extremes_give_a_symmetric_channel_no_worse_than_hard_decisions(snr_db, levels):
    channel = as_channel(f"biawgn:{snr_db} dB,{levels}")
    assert (channel.outputs, channel.is_symmetric_binary, channel.notes) == (levels, True, ())
    assert channel.capacity >= as_channel(f"biawgn:{snr_db},2").capacity * (1 - 1e-14)
    assert (np.diff(best_thresholds(amplitude(snr_db), levels)) > 0).all()
