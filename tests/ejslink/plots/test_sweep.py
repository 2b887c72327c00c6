"""The pictures of a sweep, and of a result."""

import csv
import io
import json
import math
import random
import re

import numpy as np
import pytest
from matplotlib.lines import Line2D

from ejscode.coding.catalogue import SCHEMES
from ejscode.support.errors import InputError
from ejslink import plot, simulate, sweep
from ejslink.plots.figure import SCHEME_COLOURS
from ejslink.sweeps.measured import Measured
from ejslink.sweeps.series import fit_slope
from tests.ejslink.sweeps.support import FIXTURE, ROOT, THREE_INPUTS, file_rows

pytestmark = pytest.mark.filterwarnings("error")
# Where the random-coding union bound falls to 1e-3, for 16 bits on bsc:0.11.
FIXED = 71.73


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    path = tmp_path_factory.mktemp("pictures") / "results.csv"
    rows = sweep("bsc:0.11", "sed,pm", bits=[4, 16], epsilon=[0.1, 1e-3, 1e-9], **_run(path))
    return path, {(row["scheme"], row["bits"], row["epsilon"]): row for row in rows}


def _run(path, count=400):
    return {"count": count, "seed": 1, "workers": 1, "output": path}


def panel(figure, title):
    (axes,) = [axes for axes in figure.axes if axes.get_title("left") == title]
    return axes, parts_of(axes)


def parts_of(axes):
    handles, labels = axes.get_legend_handles_labels()
    return dict(zip(labels, handles, strict=True))


def notes_of(figure):
    return figure.legends[0].get_title().get_text().replace("\n", " ")


def content(figure):
    """All the words and curves of a figure."""
    words = [text.get_text() for text in figure.legends[0].texts] + [notes_of(figure)]
    words += [axes.get_title("left") + axes.get_xlabel() for axes in figure.axes]
    return words, np.vstack([line.get_xydata() for axes in figure.axes for line in axes.lines])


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
    lengths_at_16_bits = {"capacity": 31.995, "converse": 31.940, "stop": 53.586, "no": FIXED}
    for name, length in lengths_at_16_bits.items():
        ((lengths, rates),) = [part.get_data() for k, part in parts.items() if k.split()[0] == name]
        assert np.interp(16, lengths * rates, lengths) == pytest.approx(length, rel=1e-3)
    # Whole lengths would make the uses of each further bit jump about. Other codes win below 4.
    assert (np.diff(np.diff(lengths[3:]) / np.diff((lengths * rates)[3:])) < 0.4).all()


def test_the_second_plot_has_the_uses_above_k_over_c():
    rows = sweep("bec:0.5", "sed", bits=[2, 8], **_run(None))
    axes = plot(rows).axes[1]
    expected = [[row["bits"], row["mean_length"] - 2 * row["bits"]] for row in rows]
    np.testing.assert_allclose(drawn(parts_of(axes)["sed"])[:, :2], expected)


def test_a_scheme_has_one_colour_in_every_figure(swept):
    _, rows = swept
    assert len({SCHEME_COLOURS[name] for name in SCHEMES}) == len(SCHEMES)
    row = rows["sed", 4, 0.1]
    names = {"pm": "pm", "horstein": "pm", "blocks": "blocks", "blocks:64": "blocks"}
    for name, family in names.items():
        for kind, others in (("rate", []), ("errors", [row]), ("lengths", [row | {"bits": 5}])):
            legend = plot([*others, row | {"scheme": name}], kind=kind).legends[0]
            lines = [handle.get_color() for handle in legend.findobj(Line2D)]
            assert SCHEME_COLOURS[family] in lines
            assert (SCHEME_COLOURS["sed"] in lines) == bool(others)


@pytest.mark.parametrize(
    ("options", "label", "places"),
    [
        ({"channel": "biawgn:-3..3:3,4"}, "Es/N0 (dB)", [-3, 0, 3]),
        ({"channel": "bsc:1%..3%:1%", "bits": [2, 3]}, "Crossover probability", [0.01, 0.02, 0.03]),
        ({"channel": "bac:{0.1,0.2},{0,0.1,0.3}"}, "Probability that 1 turns", [0, 0.1, 0.3]),
        ({"true_channel": ["bsc:0.05", "same"]}, "True channel's crossover", [0.05, 0.11]),
        ({"channel": ["bec:0.5", "bsc:0"]}, "Capacity (bits per use)", [0.5, 1]),
    ],
)
def test_a_channels_parameter_names_the_axis(options, label, places):
    for axes in plot(sweep(scheme="sed", **{"bits": 2, **options}, **_run(None, 20))).axes:
        assert axes.get_xlabel().startswith(label)
        np.testing.assert_allclose(drawn(parts_of(axes)["sed"])[:, 0], places)


@pytest.mark.parametrize("kind", ["rate", "reliability", "rounds"])
@pytest.mark.parametrize(
    ("fault", "word"), [({"max_length": 40}, "unfinished"), ({"true_channel": "bsc:1"}, "wrong")]
)
def test_what_was_not_delivered_is_marked_and_explained(kind, fault, word):
    rows = sweep("bsc:0.01", "sed", bits=256, **fault, **_run(None, 20))
    assert rows[0]["rate"] == 256 / rows[0]["mean_length"]
    figure = plot(rows, kind=kind)
    assert re.search(f"No rate for sed: .*{word}", notes_of(figure))
    for axes in figure.axes:
        assert len(parts_of(axes)["sed"].lines[0].get_xydata()) == 0
        assert [len(line.get_xdata()) for line in axes.lines if line.get_marker() == "x"] == [1, 0]
    assert kind != "rate" or figure.axes[0].get_ylim()[1] < 1


def test_rounds_shows_the_bounds_and_where_feedback_stops_paying():
    rows = sweep(scheme="sed,blocks:{1,8,64}", bits=16, **_run(None, 100))
    (axes,) = plot(rows, kind="rounds").axes
    parts = parts_of(axes)
    points = [[row["mean_rounds"], row["mean_length"]] for row in rows]
    np.testing.assert_allclose(drawn(parts["sed"])[:, :2], points[:1])
    np.testing.assert_allclose(drawn(parts["blocks"])[:, :2], sorted(points[1:]))
    assert parts["converse"].get_ydata()[0] == pytest.approx(31.940, abs=1e-3)
    ((one, fixed),) = parts["no feedback (approximation)"].get_xydata()
    assert (one, fixed) == pytest.approx((1, FIXED), abs=0.01)
    (cost,) = re.findall(r"pays up to R ≈ ([\d.]+)", " ".join(t.get_text() for t in axes.texts))
    for factor, pays in ((0.9, True), (1.1, False)):
        worth = factor * float(cost)
        assert any(uses + worth * rounds < fixed + worth for rounds, uses in points) == pays


def test_a_prior_is_drawn_at_its_entropy_and_without_the_bounds(tmp_path):
    """On a noiseless channel these weights take 1, 2, 3 and 3 uses, which is their entropy."""
    path = tmp_path / "results.csv"
    (row,) = sweep("bsc:0", "sed", prior=[4, 2, 1, 1], **_run(path, 4000))
    assert row["rate_low"] < row["rate"] == pytest.approx(1, abs=0.04)
    assert {each["format"] for each in file_rows(path)} == {"ejslink-sweep-2"}
    for figure in (plot(path), plot([row])):
        _, parts = panel(figure, "bsc:0, prior of 1.75 bits, ε = 0.001")
        assert drawn(parts["sed"])[0, 1] == row["rate"]
        assert parts.keys() == {"sed", "capacity"}
        assert "entropy" in notes_of(figure)


def as_pandas_would(rows):
    def changed(value):
        return math.nan if value is None else float(value) if isinstance(value, int) else value

    return [{key: changed(value) for key, value in row.items()} for row in rows]


def saved_as_csv(rows, path):
    writer = csv.DictWriter(text := io.StringIO(), rows[0])
    writer.writeheader()
    writer.writerows(rows)
    path.write_text(text.getvalue(), encoding="utf-8")
    return path


@pytest.mark.parametrize("kind", ["rate", "lengths"])
def test_rows_give_the_picture_that_their_file_gives(kind, tmp_path):
    path, matrix = tmp_path / "results.csv", np.array([[0.9, 0.1], [0.3, 0.7]])
    rows = sweep(matrix, "sed", size=[3, 2**70], **_run(path, 20))
    (tmp_path / "rows.json").write_text(json.dumps(rows))
    by_column = {key: dict(enumerate(row[key] for row in rows)) for key in rows[0]}
    words, curves = content(plot(path, kind=kind))
    assert kind != "rate" or "converse" in words
    forms = (
        rows[::-1],
        as_pandas_would(rows),
        saved_as_csv(rows, tmp_path / "rows.csv"),
        tmp_path / "rows.json",
        by_column,
    )
    for form in forms:
        found = content(plot(form, kind=kind))
        assert found[0] == words
        np.testing.assert_allclose(found[1], curves)


def test_rows_of_the_first_release_are_drawn_with_what_they_hold():
    (row,) = sweep(THREE_INPUTS, "sed", bits=3, **_run(None, 20))
    old = {key: row[key] for key in row.keys() - {"channel_matrix", "lengths", "mean_rounds"}}
    assert "Bounds are left out" in notes_of(plot([old]))
    with pytest.raises(InputError, match='"lengths" is missing'):
        plot([old], kind="lengths")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda row: [], "no rows"),
        (lambda row: [row, 3], "row 2 must be a row of a sweep, not int"),
        (lambda row: None, "not NoneType"),
        (lambda row: [{"scheme": "sed"}], 'row 1: "channel" is missing'),
        (lambda row: [row | {"mean_length": -1}], '"mean_length" cannot be -1'),
        (lambda row: [row | {"epsilon": 0.0}], "save more digits"),
        (lambda row: [row | {"lengths": "[1]"}], '"lengths" cannot be'),
        (lambda row: [row | {"channel_matrix": "[[1,"}], '"channel_matrix" cannot be'),
    ],
)
def test_bad_rows_are_refused(swept, change, words):
    with pytest.raises(InputError, match=words):
        plot(change(swept[1]["sed", 4, 0.1]))


def test_a_result_is_drawn_as_the_distribution_of_its_lengths():
    """One bit on an erasure channel takes a geometric number of uses."""
    figure = plot(simulate("bec:0.5", "sed", bits=1, count=20_000, seed=1))
    histogram, tail = figure.axes
    shares, edges, _ = histogram.patches[0].get_data()
    assert edges[0] == 0.5
    np.testing.assert_allclose(shares[:4], [1 / 2, 1 / 4, 1 / 8, 1 / 16], atol=0.015)
    np.testing.assert_allclose(tail.lines[0].get_ydata()[:3], [1, 1 / 2, 1 / 4], atol=0.015)
    assert figure._repr_png_().startswith(b"\x89PNG")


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


@pytest.mark.parametrize("kind", ["rate", "reliability", "errors", "lengths", "rounds"])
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


def test_the_fitted_slope_of_two_messages_is_the_closed_form():
    """n net votes take n/(1−2p) uses, and each is worth log((1−p)/p) bits: the slope is 1/C1."""
    epsilons = [1.01 * 9.0**-votes for votes in (10, 20, 30, 40)]
    rows = sweep("bsc:0.1", "sed", size=2, epsilon=epsilons, **_run(None, 2000))
    fit = fit_slope([*map(Measured.of, rows)])
    assert abs(fit.slope - 1 / (0.8 * math.log2(9))) < 3 * fit.stderr < 0.01


def test_the_shipped_grid_draws_its_figures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = sweep(grid=ROOT / "examples" / "results.toml", scheme="sed", count=3)
    assert max(row["bits"] for row in rows) == 1000
    assert min(row["epsilon"] for row in rows) == 1e-60
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "rate.png",
        "reliability.png",
        "rounds.png",
    ]


def test_the_results_page_holds_what_the_shipped_grid_gives():
    page = (ROOT / "docs" / "results.md").read_text()
    for row in sweep(scheme="sed,pm", bits=4, count=40_000, seed=1, workers=1):
        assert re.search(rf"^\| 4 \|.* {row['mean_length']:.2f} \|", page, re.MULTILINE)
    (row,) = sweep(scheme="blocks", bits=16, count=2000, seed=1, workers=1)
    assert f"| {row['mean_length']:.1f} in {row['mean_rounds']:.1f} |" in page


def test_a_large_grid_merges_panels_and_then_is_refused(tmp_path):
    path = tmp_path / "results.csv"
    sweep(scheme="sed", bits="1..13", **_run(path, count=2))
    _, parts = panel(plot(path, kind="lengths"), "sed, bsc:0.11, ε = 0.001")
    assert list(parts) == ["1 bit", *(f"{bits} bits" for bits in range(2, 14))]
    sweep(scheme="sed", bits="1..57", **_run(path, count=2))
    with pytest.raises(InputError, match="57 series"):
        plot(path, kind="lengths")
