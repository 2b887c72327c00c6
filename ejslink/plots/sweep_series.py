"""Sharing a sweep's points out among panels, with one style for each series in all of them."""

import logging
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ejscode.coding.report_fields import counted
from ejscode.support.errors import InputError
from ejslink.plots import figure as look
from ejslink.sweeps.results_reader import Measured
from ejslink.sweeps.series import AXES, MAX_LENGTH, SEED, Axis, grouped_by, series_along, varies

MAX_PANELS = 12
# Beyond this, two series would have the same colour and marker.
MAX_SERIES = len(look.COLOURS) * len(look.MARKERS)
# Inches: a panel alone, one of several, a row of the legend, and one of its characters.
ALONE, SHARED, LEGEND_ROW, CHARACTER = (6.4, 3.9), (4.0, 3.3), 0.19, 0.07

log = logging.getLogger("ejslink")


class Series(NamedTuple):
    points: list[Measured]
    label: str
    style: dict[str, Any]


Painter = Callable[[Axes, list[Series]], None]


def lay_out(
    points: Sequence[Measured], along: Axis | None, apart: Sequence[Axis], paint: Painter
) -> Figure:
    """A series runs `along` one axis, and a panel holds one value of each axis in `apart`."""
    points = _with_neighbours(points, along, apart)
    while len(panels := grouped_by(points, apart)) > MAX_PANELS:
        apart = apart[:-1]
    others = [axis for axis in AXES if axis is not along]
    named = [axis for axis in others if axis not in apart and varies(points, axis)] or [AXES[0]]
    styles: dict[str, dict[str, Any]] = {}
    contents = [_series(panel, along, named, styles) for panel in panels]
    if len(styles) > MAX_SERIES:
        raise InputError(
            f"the picture would have {len(styles):,} series, and {MAX_SERIES} can be told apart. "
            "Put the ones you want in a grid file with a `figure`, and sweep that."
        )
    columns = len(panels) if len(panels) <= 3 else 2 if len(panels) == 4 else 3
    rows = math.ceil(len(panels) / columns)
    width, height = ALONE if len(panels) == 1 else SHARED
    figure = look.new_figure(width * columns, height * rows)
    for place, (panel, series) in enumerate(zip(panels, contents, strict=True), 1):
        axes = figure.add_subplot(rows, columns, place)
        axes.set_title(_label(panel[0], [axis for axis in others if axis not in named]), wrap=True)
        paint(axes, series)
    _legend(figure, list(styles))
    return figure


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


def _series(
    panel: list[Measured], along: Axis | None, named: list[Axis], styles: dict[str, dict[str, Any]]
) -> list[Series]:
    """The panel's series. Each new label adds its style to `styles`."""
    lines = series_along(panel, along)
    series: list[Series] = []
    for line in lines:
        label = _label(line[0], named)
        twins = [other[0] for other in lines if _label(other[0], named) == label]
        label = _label(line[0], [*named, *(a for a in (SEED, MAX_LENGTH) if varies(twins, a))])
        # A scheme that was edited keeps its name.
        while any(label == earlier.label for earlier in series):
            label += "′"
        series.append(Series(line, label, styles.setdefault(label, look.series(len(styles)))))
    return series


def _label(point: Measured, axes: Sequence[Axis]) -> str:
    words = filter(None, (axis.label(point.problem) for axis in axes))
    return ", ".join(look.literal(word, 48) for word in words) or "true channel as modelled"


def _legend(figure: Figure, series: list[str]) -> None:
    """One legend under all panels, the series first. The figure grows to hold it."""
    handles: dict[str, Any] = {}
    for axes in figure.axes:
        found, labels = axes.get_legend_handles_labels()
        handles |= dict(zip(labels, found, strict=True))
    labels = [*series, *(label for label in handles if label not in series)]
    width, height = figure.get_size_inches()
    entry = CHARACTER * max(map(len, labels)) + 0.5
    columns = min(max(int(width / entry), 1), len(labels))
    figure.set_size_inches(
        max(width, entry), height + LEGEND_ROW * (math.ceil(len(labels) / columns) + 0.5)
    )
    shown = [handles[label] for label in labels]
    figure.legend(shown, labels, loc="outside lower center", ncols=columns, handlelength=3)
