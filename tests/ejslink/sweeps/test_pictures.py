import math
import random
import re

import numpy as np
import pytest

from ejscode.support.errors import InputError
from ejslink import plot, sweep
from ejslink.sweeps.results_reader import read_results
from ejslink.sweeps.series import fit_slope
from tests.ejslink.sweeps.support import FIXTURE, ROOT

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    path = tmp_path_factory.mktemp("pictures") / "results.csv"
    rows = sweep("bsc:0.11", "sed,pm", bits=[4, 16], epsilon=[0.1, 1e-3, 1e-9], **_run(path))
    return path, {(row["scheme"], row["bits"], row["epsilon"]): row for row in rows}


def _run(path, count=400):
    return {"count": count, "seed": 1, "workers": 1, "output": path}


def panel(figure, title):
    (axes,) = [axes for axes in figure.axes if axes.get_title("left") == title]
    handles, labels = axes.get_legend_handles_labels()
    return axes, dict(zip(labels, handles, strict=True))


def drawn(container):
    """Rows of x, y and the ends of the bar."""
    line, _, (bars,) = container
    return np.c_[line.get_xydata(), [segment[:, 1] for segment in bars.get_segments()]]


def test_rate_is_drawn_with_its_interval_and_the_bounds(swept):
    path, rows = swept
    _, parts = panel(plot(path), "bsc:0.11, ε = 0.001")
    keys = ("mean_length", "rate", "rate_low", "rate_high")
    expected = [[rows["sed", bits, 1e-3][key] for key in keys] for bits in (4, 16)]
    np.testing.assert_allclose(drawn(parts["sed"]), expected)
    lengths_at_16_bits = {"capacity": 31.995, "converse": 31.940, "stop": 53.586, "no": 77}
    for name, length in lengths_at_16_bits.items():
        ((lengths, rates),) = [part.get_data() for k, part in parts.items() if k.split()[0] == name]
        assert np.interp(16, lengths * rates, lengths) == pytest.approx(length, rel=0.01)


def test_reliability_is_drawn_with_both_slopes(swept):
    path, rows = swept
    _, parts = panel(plot(path, kind="reliability"), "bsc:0.11, 4 bits")
    expected = [[-math.log2(e), rows["pm", 4, e]["mean_length"]] for e in (0.1, 1e-3, 1e-9)]
    np.testing.assert_allclose(drawn(parts["pm"])[:, :2], expected)
    for name, divergence in (("slope 1/C", 0.500084), ("slope 1/C1", 2.352715)):
        assert np.polyfit(*parts[name].get_data(), 1)[0] == pytest.approx(1 / divergence)


def test_a_point_with_no_errors_is_an_upper_limit(swept):
    path, rows = swept
    axes, parts = panel(plot(path, kind="errors"), "bsc:0.11, 4 bits")
    keys = ("epsilon", "error_rate", "error_rate_low", "error_rate_high")
    np.testing.assert_allclose(drawn(parts["sed"])[-1], [rows["sed", 4, 0.1][key] for key in keys])
    limits = [line.get_xydata()[0] for line in axes.lines if line.get_gid() == "upper-limit"]
    assert len(limits) == sum(row["errors"] == 0 and row["bits"] == 4 for row in rows.values())
    np.testing.assert_allclose(min(map(tuple, limits)), [1e-9, 1 - 0.025 ** (1 / 400)])


def test_the_length_distribution_has_the_mean_length_as_its_area(swept):
    path, rows = swept
    _, parts = panel(plot(path, kind="lengths"), "bsc:0.11, 16 bits, ε = 0.1")
    lengths, shares = parts["sed"].get_data()
    area = np.diff(lengths, prepend=0) @ shares
    assert area == pytest.approx(rows["sed", 16, 0.1]["mean_length"])


def test_the_order_of_the_rows_does_not_change_the_picture(tmp_path):
    header, *rows = FIXTURE.read_text().splitlines(keepends=True)
    random.Random(1).shuffle(rows)
    (tmp_path / "shuffled.csv").write_text("".join([header, *rows]))
    plot(FIXTURE, tmp_path / "a.svg")
    plot(tmp_path / "shuffled.csv", tmp_path / "b.svg")
    assert (tmp_path / "a.svg").read_bytes() == (tmp_path / "b.svg").read_bytes()


@pytest.mark.parametrize("kind", ["rate", "reliability", "errors", "lengths"])
def test_extremes_and_awkward_names_are_drawn(kind, tmp_path):
    (matrix := tmp_path / r"$\x$.csv").write_text("1,0\n0.3,0.7\n")
    path = tmp_path / "results.csv"
    sweep(matrix, "sed", size=3, epsilon=[0.49, 1e-100], **_run(path, count=1))
    plot(path, tmp_path / "picture.pdf", kind=kind)
    assert (tmp_path / "picture.pdf").read_bytes().startswith(b"%PDF")


def test_two_seeds_are_two_series(tmp_path):
    for seed in (1, 2):
        sweep(scheme="sed", bits=[2, 3], count=10, seed=seed, output=tmp_path / "results.csv")
    _, parts = panel(plot(tmp_path / "results.csv"), "bsc:0.11, ε = 0.001")
    assert parts.keys() >= {"sed, seed 1", "sed, seed 2"}


def test_an_unknown_kind_lists_the_known_ones():
    with pytest.raises(InputError, match=r"kind must be rate.*lengths"):
        plot(FIXTURE, kind="pie")


def test_the_fitted_slope_of_two_messages_is_the_closed_form(tmp_path):
    """n net votes take n/(1−2p) uses, and each is worth log((1−p)/p) bits: the slope is 1/C1."""
    epsilons = [1.01 * 9.0**-votes for votes in (10, 20, 30, 40)]
    sweep("bsc:0.1", "sed", size=2, epsilon=epsilons, **_run(tmp_path / "results.csv", 2000))
    fit = fit_slope(read_results(tmp_path / "results.csv"))
    assert abs(fit.slope - 1 / (0.8 * math.log2(9))) < 3 * fit.stderr < 0.01


def test_the_shipped_grid_draws_both_figures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = sweep(grid=ROOT / "examples" / "results.toml", scheme="sed", count=3)
    assert max(row["bits"] for row in rows) == 1000
    assert min(row["epsilon"] for row in rows) == 1e-60
    assert sorted(path.name for path in tmp_path.iterdir()) == ["rate.png", "reliability.png"]


def test_the_results_page_holds_what_the_shipped_grid_gives():
    page = (ROOT / "docs" / "results.md").read_text()
    for row in sweep(scheme="sed,pm", bits=4, count=40_000, seed=1, workers=1):
        assert re.search(rf"^\| 4 \|.* {row['mean_length']:.2f} \|", page, re.MULTILINE)


def test_a_large_grid_merges_panels_and_then_is_refused(tmp_path):
    path = tmp_path / "results.csv"
    sweep(scheme="sed", bits="1..13", **_run(path, count=2))
    _, parts = panel(plot(path, kind="lengths"), "sed, bsc:0.11, ε = 0.001")
    assert list(parts) == ["1 bit", *(f"{bits} bits" for bits in range(2, 14))]
    sweep(scheme="sed", bits="1..57", **_run(path, count=2))
    with pytest.raises(InputError, match="57 series"):
        plot(path, kind="lengths")
