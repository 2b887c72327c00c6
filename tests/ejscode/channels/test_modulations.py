import hashlib
import math
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, special

from ejscode.channels.specs import as_channel


def matrix(spec):
    channel = as_channel(spec)
    assert channel.notes == ()
    return channel.matrix


def tail(x):
    return special.ndtr(-x)


def amplitudes(size, snr_db):
    """Equally spaced, with a mean energy of Es against noise of variance N0/2 = 1."""
    points = np.linspace(-1, 1, size)
    return points * math.sqrt(2 * 10 ** (snr_db / 10) / np.mean(points**2))


def information(rows):
    return special.rel_entr(rows, rows.mean(axis=0)).sum() / len(rows) / math.log(2)


@pytest.mark.parametrize(("size", "snr_db"), [(3, -100), (4, 9), (8, 17), (5, 22), (256, 40)])
def test_pam_has_the_normal_mass_of_each_decision_region(size, snr_db):
    points = amplitudes(size, snr_db)
    edges = np.array([-np.inf, *(points[1:] + points[:-1]) / 2, np.inf]) - points[:, None]
    expected = np.where(edges[:, :-1] > 0, -np.diff(tail(edges)), np.diff(tail(-edges)))
    np.testing.assert_allclose(matrix(f"pam:{size},{snr_db}"), expected, rtol=1e-10, atol=1e-300)


@pytest.mark.parametrize(("size", "snr_db"), [(4, 0), (16, 12), (64, 20), (256, 30)])
def test_qam_has_the_textbook_symbol_error_rate(size, snr_db):
    axis = 2 * (1 - size**-0.5) * tail(math.sqrt(3 * 10 ** (snr_db / 10) / (size - 1)))
    errors = matrix(f"qam:{size},{snr_db}")[~np.eye(size, dtype=bool)].sum() / size
    assert errors == pytest.approx(axis * (2 - axis), rel=1e-12)


def test_qam_numbers_its_symbols_by_the_in_phase_level_first():
    axis = matrix(f"pam:4,{12 - 10 * math.log10(2)}")
    assert matrix("qam:16,12")[4 * 1 + 3, 4 * 2 + 0] == pytest.approx(axis[1, 2] * axis[3, 0])


@pytest.mark.parametrize("snr_db", [-100, -10, 0, 12, 28])
def test_four_phases_are_two_independent_bits(snr_db):
    p = tail(10 ** (snr_db / 20))
    expected = [(1 - p) ** 2, p * (1 - p), p * p, p * (1 - p)]
    np.testing.assert_allclose(matrix(f"psk:4,{snr_db}")[0], expected, rtol=1e-12)


@pytest.mark.parametrize(("size", "snr_db"), [(3, 2), (6, -30), (8, 10), (7, 24), (256, 26)])
def test_psk_has_the_mass_of_each_sector(size, snr_db):
    snr = 10 ** (snr_db / 10)

    def density(phase):
        along = math.sqrt(snr) * math.cos(phase)
        return math.exp(-snr) * (1 + math.sqrt(math.pi) * along * special.erfcx(-along))

    edges = np.pi * np.arange(-1, 2 * size, 2) / size
    row = [integrate.quad(density, *ends, epsabs=0, epsrel=1e-11)[0] for ends in pairwise(edges)]
    expected = [np.roll(row, x) / (2 * np.pi) for x in range(size)]
    np.testing.assert_allclose(matrix(f"psk:{size},{snr_db}"), expected, rtol=1e-10)


def test_two_points_are_biawgn():
    assert (matrix("pam:2,3") == matrix("biawgn:3,2")).all()
    assert (matrix("psk:2,3") == matrix("biawgn:3,2")).all()
    assert (matrix("pam:2,3,8") == matrix("biawgn:3,8")).all()


@pytest.mark.parametrize(("size", "snr_db"), [(4, -40), (4, 0), (4, 9), (3, 5), (8, 17)])
def test_soft_outputs_approach_the_unquantised_channel_from_below(size, snr_db):
    values = np.linspace(-30, 30, 6001)
    rows = np.exp(-((values - amplitudes(size, snr_db)[:, None]) ** 2) / 2)
    limit = information(rows / rows.sum(axis=1, keepdims=True))
    hard = information(matrix(f"pam:{size},{snr_db}"))
    soft = [information(matrix(f"pam:{size},{snr_db},{size * each}")) for each in (1, 2, 4, 128)]
    assert hard <= soft[0] * (1 + 1e-12)
    assert all(low < high for low, high in pairwise([*soft, limit]))
    assert soft[-1] == pytest.approx(limit, rel=1e-4)


@pytest.mark.parametrize("spec", ["pam:16,{}", "pam:16,{},40", "psk:16,{}", "qam:16,{}"])
def test_the_extremes_are_useless_and_noiseless(spec):
    assert information(matrix(spec.format(-100))) < 1e-9
    assert information(matrix(spec.format(100))) == pytest.approx(4)


def test_the_bits_do_not_depend_on_the_cpu():
    specs = ("pam:8,17", "pam:4,9,16", "psk:8,10", "qam:64,20")
    digest = hashlib.sha256(b"".join(matrix(spec).tobytes() for spec in specs)).hexdigest()
    assert digest[:16] == "c96965fa96524e2b"
