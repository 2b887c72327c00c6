"""What the pictures of a sweep share: panels, the horizontal axis, and series with their bars."""

import logging
import math
import textwrap
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from matplotlib.transforms import offset_copy

from ejscode.channels.families import parameters_of
from ejscode.coding.report_fields import KEEP_THE_LABEL, counted
from ejscode.support.errors import InputError
from ejslink.plots import figure as look
from ejslink.sweeps.measured import Measured
from ejslink.sweeps.problem import canonical_scheme
from ejslink.sweeps.series import (
    AXES,
    CHANNEL,
    EPSILON,
    MAX_COST,
    MAX_LENGTH,
    PRIOR,
    SCHEME,
    SEED,
    SIZE,
    TRUE_CHANNEL,
    VERSION,
    Axis,
    count_values,
    delivered,
    grouped_by,
    reliability_bits,
    series_along,
    varies,
)
from ejslink.sweeps.statistics import length_interval

MAX_PANELS, MAX_SERIES, SHOWN_REASONS = 12, 56, 4
# Inches: one plot alone, one of several, a row of the legend, and one of its characters.
ALONE, SHARED, LEGEND_ROW, CHARACTER = (6.4, 3.9), (4.2, 3.4), 0.19, 0.07

log = logging.getLogger("ejslink")
_parameters = lru_cache(maxsize=1024)(parameters_of)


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
    if excess := _real_es_n0(points):
        words = f"The real Es/N0 is {excess} from the channel's. To keep to that, {KEEP_THE_LABEL}."
        reasons.append(words)
    _legend(figure, list(styles.by_label), [*layout.notes, *reasons])
    return figure


def _real_es_n0(points: Sequence[Measured]) -> str:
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
    """Leave out the points of a file's other grids, which do not vary `along` this axis."""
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
        # An edited file keeps its name, so two series can still have one label.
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


class Abscissa(NamedTuple):
    """The horizontal axis. Its label takes a point, since it can differ between panels."""

    along: Axis
    place: Callable[[Measured], float]
    label: Callable[[Measured], str]
    families: tuple[Axis, ...] = ()  # channels that differ in another parameter get other panels

    @property
    def apart(self) -> list[Axis]:
        """The axes of which a panel holds one value."""
        usual = (CHANNEL, MAX_COST, EPSILON, SIZE, PRIOR)
        return [*self.families, *(axis for axis in usual if axis is not self.along)]


BITS = Abscissa(SIZE, lambda point: point.information, lambda _: "Message size k (bits)")
RELIABILITY = Abscissa(EPSILON, reliability_bits, lambda _: "Reliability, log₂ 1/ε (bits)")
TARGET = Abscissa(EPSILON, lambda point: point.epsilon, lambda _: "Target ε")
DEADLINE = Abscissa(MAX_LENGTH, lambda point: point.max_length, lambda _: "Length limit (uses)")
BUDGET = Abscissa(MAX_COST, lambda point: point.max_cost or 0, lambda _: "Limit on the mean cost")
CAPACITY = Abscissa(CHANNEL, lambda point: point.capacity, lambda _: "Capacity (bits per use)")


def choose_abscissa(points: Sequence[Measured], *preferred: Abscissa) -> Abscissa:
    """The first of `preferred` that varies, unless a limit or a channel takes more values."""
    first = [each for each in preferred if varies(points, each.along)][:1]
    parameters = (
        _parameter(points, CHANNEL, lambda point: point.channel_name),
        _parameter(points, TRUE_CHANNEL, lambda point: point.true_channel or point.channel_name),
    )

    def values(abscissa: Abscissa) -> int:
        # The default length limit follows from the other settings, and is then no axis.
        panels = grouped_by(points, [*AXES, SEED] if abscissa is DEADLINE else abscissa.apart)
        return max(count_values(panel, abscissa.along) for panel in panels)

    fallback = CAPACITY if varies(points, CHANNEL) else preferred[0]
    all_limited = all(point.max_cost is not None for point in points)
    limits = [each for each in (DEADLINE, BUDGET)[: 1 + all_limited] if values(each) > 1]
    return max([*first, *filter(None, parameters), *limits], key=values, default=fallback)


def _parameter(
    points: Sequence[Measured], along: Axis, name_of: Callable[[Measured], str]
) -> Abscissa | None:
    """The parameter with the most values in each family of channels, if every family has one."""
    if not varies(points, along):
        return None
    families = defaultdict(list)
    for name in dict.fromkeys(map(name_of, points)):
        if not (parameters := _parameters(name)):
            return None
        families[name.partition(":")[0].strip().lower(), len(parameters)].append((name, parameters))
    swept, panels = {}, {}
    for (family, count), members in families.items():
        index = max(range(count), key=lambda at: len({each[at] for _, each in members}))
        for name, parameters in members:
            swept[name] = parameters[index]
            shown = ("x" if at == index else f"{each[1]:g}" for at, each in enumerate(parameters))
            panels[name] = f"{'true ' if along is TRUE_CHANNEL else ''}{family}:{','.join(shown)}"
    family_axis = Axis(lambda point: panels[name_of(point)], lambda point: panels[name_of(point)])
    groups = grouped_by(points, [family_axis])
    if len(groups) > MAX_PANELS or not all(varies(group, along) for group in groups):
        return None

    def label(point: Measured) -> str:
        words = swept[name_of(point)][0]
        return f"True channel's {words}" if along is TRUE_CHANNEL else words[0].upper() + words[1:]

    return Abscissa(along, lambda point: swept[name_of(point)][1], label, (family_axis,))


def points_of(series: list[Series]) -> list[Measured]:
    return [point for line in series for point in line.points]


def draw_series(
    axes: Axes,
    line: Series,
    place: Callable[[Measured], float],
    height: Callable[[Measured, float], float],
    shift: float = 0.0,
) -> None:
    """Draw a `height` that follows from the mean length. A point with no rate gets a cross."""
    rows = []
    for point in delivered(line.points):
        lengths = point.mean_length, *(length_interval(point) or [point.mean_length] * 2)
        rows.append((place(point), *(height(point, length) for length in lengths)))
    parts = draw_bars(axes, rows, line)
    if shift:
        moved = offset_copy(axes.transData, axes.figure, shift, units="points")  # type: ignore[arg-type]
        for part in parts:
            part.set_transform(moved)
    if failed := [place(point) for point in line.points if point.why_no_rate is not None]:
        cross: dict[str, Any] = {"linestyle": "", "marker": "x", "markersize": 7, "mew": 1.5}
        colour, on_axis = line.style["color"], axes.get_xaxis_transform()
        zeros = [0] * len(failed)
        axes.plot(failed, zeros, color=colour, transform=on_axis, clip_on=False, zorder=3, **cross)
        axes.plot([], [], color=look.BLACK, label="no rate", **cross)


def draw_bars(axes: Axes, rows: Sequence[Sequence[float]], line: Series) -> list[Any]:
    """Each row is x, y, and the two ends of y's interval in either order."""
    x, y, *ends = np.reshape(sorted(map(tuple, rows)), (-1, 4)).T
    bars = [y - np.minimum(*ends), np.maximum(*ends) - y]
    return axes.errorbar(x, y, bars, label=line.label, elinewidth=0.9, **line.style).get_children()


def fit_axis(axes: Axes, abscissa: Abscissa, points: list[Measured]) -> None:
    places = [abscissa.place(point) for point in points]
    least, most = min(places), max(places)
    if least > 0 and (abscissa is BITS or (most >= 100 * least and abscissa is not RELIABILITY)):
        log_axis(axes, places)
    else:
        room = 0.05 * (most - least) or 0.5 * abs(most) or 1
        axes.set_xlim(least - room, most + room)
    label = abscissa.label(points[0])
    if abscissa.along is CHANNEL and label.startswith("Es/N0") and (excess := _real_es_n0(points)):
        label += f", nominal.\nThe real Es/N0 is {excess} from it"
    axes.set_xlabel(label)


def log_axis(axes: Axes, places: list[float]) -> None:
    """A logarithmic x axis that fits the points, and not the bounds, which reach further."""
    span = max(places) / min(places)
    room = 1.3 if span > 4 else 2.5
    axes.set(xscale="log", xlim=(min(places) / room, max(places) * room))
    axes.xaxis.set_major_locator(LogLocator(subs=(1,) if span > 3e3 else (1, 3)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
