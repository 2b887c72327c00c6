"""Sharing a sweep's points out among panels, with one style for each series in all of them."""

import logging
import math
import textwrap
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ejscode.coding.report_fields import KEEP_THE_LABEL, counted
from ejscode.support.errors import InputError
from ejslink.plots import figure as look
from ejslink.sweeps.measured import Measured
from ejslink.sweeps.problem import canonical_scheme
from ejslink.sweeps.series import (
    AXES,
    MAX_LENGTH,
    SCHEME,
    SEED,
    VERSION,
    Axis,
    grouped_by,
    series_along,
    varies,
)

MAX_PANELS, MAX_SERIES, SHOWN_REASONS = 12, 56, 4
# Inches: one plot alone, one of several, a row of the legend, and one of its characters.
ALONE, SHARED, LEGEND_ROW, CHARACTER = (6.4, 3.9), (4.2, 3.4), 0.19, 0.07

log = logging.getLogger("ejslink")


class Series(NamedTuple):
    points: list[Measured]
    label: str
    style: dict[str, Any]


Painter = Callable[[Axes, list[Series]], None]


class Layout(NamedTuple):
    """A series runs `along` one axis, and a panel holds one value of each axis in `apart`."""

    along: Axis | None
    apart: Sequence[Axis]
    painters: Sequence[Painter]  # each draws one plot of every panel
    axes: Sequence[Axis] = AXES
    notes: Sequence[str] = ()
    claims_length: bool = True  # so the figure must explain the points that have no rate


def lay_out(points: Sequence[Measured], layout: Layout) -> Figure:
    along, apart = layout.along, layout.apart
    points = _with_neighbours(points, along, apart)
    while len(panels := grouped_by(points, apart)) > MAX_PANELS:
        apart = apart[:-1]
    others = [axis for axis in layout.axes if axis is not along]
    named = [axis for axis in others if axis not in apart and varies(points, axis)] or [SCHEME]
    titled = [axis for axis in apart if axis not in others] + [a for a in others if a not in named]
    styles = _Styles()
    contents = [_series(panel, layout, named, styles) for panel in panels]
    if len(styles.by_label) > MAX_SERIES:
        raise InputError(
            f"the picture would have {len(styles.by_label):,} series, and {MAX_SERIES} can be told "
            "apart. Put the ones you want in a grid file with a `figure`, and sweep that."
        )
    figure, plots = _empty_panels(len(panels), len(layout.painters))
    for panel, series, its_plots in zip(panels, contents, plots, strict=True):
        its_plots[0].set_title(_label(panel[0], titled), wrap=True)
        for paint, axes in zip(layout.painters, its_plots, strict=True):
            paint(axes, series)
    reasons = _reasons(points, layout.axes) if layout.claims_length else []
    if excess := real_es_n0(points):
        words = f"The real Es/N0 is {excess} from the channel's. To keep to that, {KEEP_THE_LABEL}."
        reasons.append(words)
    _legend(figure, list(styles.by_label), [*layout.notes, *reasons])
    return figure


def real_es_n0(points: Sequence[Measured]) -> str:
    """How far the Es/N0 that was sent is from the one in the channel's name, if it differs."""
    if not (excess := [point.excess_db for point in points if point.excess_db is not None]):
        return ""
    return " to ".join(dict.fromkeys(f"{db:+.1f}" for db in (min(excess), max(excess)))) + " dB"


def _empty_panels(panels: int, plots: int) -> tuple[Figure, list[list[Axes]]]:
    """A lone panel has its plots side by side. Otherwise they stand one above the other."""
    columns = plots if panels == 1 else panels if panels <= 3 else 2 if panels == 4 else 3
    rows = 1 if panels == 1 else plots * math.ceil(panels / columns)
    width, height = ALONE if rows == columns == 1 else SHARED
    figure = look.new_figure(width * columns, height * rows)

    def add(panel: int, plot: int) -> Axes:
        row, column = divmod(panel, columns)
        place = plot if panels == 1 else (row * plots + plot) * columns + column
        return figure.add_subplot(rows, columns, place + 1)

    return figure, [[add(panel, plot) for plot in range(plots)] for panel in range(panels)]


def _with_neighbours(
    points: Sequence[Measured], along: Axis | None, apart: Sequence[Axis]
) -> Sequence[Measured]:
    """A file can hold several grids. Those that do not run `along` this axis would only clutter."""
    groups = grouped_by(points, apart)
    kept = [point for group in groups if along and varies(group, along) for point in group]
    if 0 < len(kept) < len(points):
        lone = counted(len(points) - len(kept), "point")
        log.info("Left out %s with no neighbour along this picture's axis.", lone)
    return kept or points


class _Styles:
    """The colour says which scheme a series has. Markers and dashes tell its series apart."""

    def __init__(self) -> None:
        self.by_label: dict[str, dict[str, Any]] = {}
        self._of_colour: Counter[str] = Counter()

    def of(self, label: str, scheme: str) -> dict[str, Any]:
        if label not in self.by_label:
            family = canonical_scheme(scheme)[0]
            colour = look.scheme_style(family)["color"]
            self.by_label[label] = look.scheme_style(family, self._of_colour[colour])
            self._of_colour[colour] += 1
        return self.by_label[label]


def _series(
    panel: list[Measured], layout: Layout, named: list[Axis], styles: _Styles
) -> list[Series]:
    lines = series_along(panel, layout.along, layout.axes)
    twins = defaultdict(list)
    for line in lines:
        twins[_label(line[0], named)].append(line[0])
    series: list[Series] = []
    for line in lines:
        alike = twins[_label(line[0], named)]
        spares = [axis for axis in (VERSION, SEED, MAX_LENGTH) if axis is not layout.along]
        spares = [axis for axis in spares if varies(alike, axis)]
        label = _label(line[0], [*named, *spares]) or "as modelled"
        # A file that was edited keeps its name.
        while any(label == earlier.label for earlier in series):
            label += "′"
        series.append(Series(line, label, styles.of(label, line[0].scheme)))
    return series


def _label(point: Measured, axes: Sequence[Axis]) -> str:
    return ", ".join(look.literal(word, 48) for axis in axes if (word := axis.label(point)))


def _reasons(points: Sequence[Measured], axes: Sequence[Axis]) -> list[str]:
    """Why each of the first few points that have no rate has none."""
    differing = [axis for axis in axes if varies(points, axis)]
    if any(varies(group, MAX_LENGTH) for group in grouped_by(points, axes)):
        differing.append(MAX_LENGTH)
    differing = differing or [SCHEME]
    failed = [point for point in points if point.why_no_rate is not None]
    lines = [f"No rate for {_label(p, differing)}: {p.why_no_rate}" for p in failed[:SHOWN_REASONS]]
    if len(failed) > SHOWN_REASONS:
        lines.append(f"No rate for {counted(len(failed) - SHOWN_REASONS, 'more point')}")
    return [line.removesuffix(".") + "." for line in lines]


def _legend(figure: Figure, series: list[str], notes: list[str]) -> None:
    """The notes and one legend under all panels, the series first. The figure grows to fit."""
    handles: dict[str, Any] = {}
    for axes in figure.axes:
        found, labels = axes.get_legend_handles_labels()
        handles = dict(zip(labels, found, strict=True)) | handles
    labels = [*series, *(label for label in handles if label not in series)]
    width, height = figure.get_size_inches()
    entry = CHARACTER * max(map(len, labels)) + 0.5
    columns = min(max(int(width / entry), 1), len(labels))
    lines = [line for note in notes for line in textwrap.wrap(note, int(width / CHARACTER))]
    rows = math.ceil(len(labels) / columns) + len(lines) + 0.5
    figure.set_size_inches(max(width, entry), height + LEGEND_ROW * rows)
    figure.legend(
        [handles[label] for label in labels],
        labels,
        loc="outside lower center",
        ncols=columns,
        handlelength=3,
        title="\n".join(lines),
        title_fontsize=8,
    )
