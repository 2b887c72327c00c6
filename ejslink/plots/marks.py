"""What the pictures of a sweep share: series with their intervals, and axes fitted to them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter
from matplotlib.transforms import offset_copy

from ejslink.plots import figure as look
from ejslink.plots.abscissa import BITS, RELIABILITY, Abscissa
from ejslink.plots.panels import Series, real_es_n0
from ejslink.sweeps.measured import Measured
from ejslink.sweeps.series import CHANNEL, delivered
from ejslink.sweeps.statistics import length_interval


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
        on_axis: dict[str, Any] = {
            "transform": axes.get_xaxis_transform(),
            "clip_on": False,
            "zorder": 3,
        }
        axes.plot(failed, [0] * len(failed), color=line.style["color"], **cross, **on_axis)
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
    if abscissa.along is CHANNEL and label.startswith("Es/N0") and (excess := real_es_n0(points)):
        label += f", nominal.\nThe real Es/N0 is {excess} from it"
    axes.set_xlabel(label)


def log_axis(axes: Axes, places: list[float]) -> None:
    """Fitted to the points, since the bounds reach further."""
    span = max(places) / min(places)
    room = 1.3 if span > 4 else 2.5
    axes.set(xscale="log", xlim=(min(places) / room, max(places) * room))
    axes.xaxis.set_major_locator(LogLocator(subs=(1,) if span > 3e3 else (1, 3)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
