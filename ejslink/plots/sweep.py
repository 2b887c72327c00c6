"""The pictures of a sweep. Every bar is a 95% interval."""

import math
import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ejscode.channels.channel import Channel
from ejscode.coding.catalogue import SCHEMES
from ejscode.support.limits import one_of
from ejscode.theory import bounds
from ejslink.plots import figure as look
from ejslink.plots.sweep_series import Series, lay_out
from ejslink.sweeps.results_reader import Measured, read_results
from ejslink.sweeps.series import CHANNEL, EPSILON, SIZE, Axis, fit_slope, reliability_bits, varies
from ejslink.sweeps.statistics import clopper_pearson, length_interval

LENGTH, RELIABILITY = "Mean length (channel uses)", "Reliability, log₂ 1/ε (bits)"
BOUND_STEPS = 60
GUIDE: dict[str, Any] = {"color": look.GREY, "linewidth": 1.0, "zorder": 1.5}
RATE_BOUNDS: dict[str, tuple[bounds.Bound, dict[str, Any]]] = {
    "capacity": (lambda channel, bits, _: bits / channel.capacity, {"linestyle": "-"}),
    "converse": (bounds.converse, {"linestyle": ":", "color": look.BLACK}),
    "stop feedback (achievable)": (bounds.stop_feedback, {"linestyle": "--"}),
    "no feedback (approximation)": (bounds.no_feedback, {"linestyle": "-."}),
}


class Problem(NamedTuple):
    """What a bound depends on."""

    channel: Channel
    bits: float
    epsilon: float


def draw(path: str | os.PathLike[str], kind: str) -> Figure:
    check_kind(kind)
    return draw_points(sorted(read_results(path), key=_rank), kind)


def _rank(point: Measured) -> tuple[Any, ...]:
    """Rows stand in the order in which batches ended, and that must not change the picture."""
    settings, code = point.problem, point.problem.code
    scheme = len(SCHEMES) if code.builtin is None else list(SCHEMES).index(code.builtin.name)
    names = code.scheme, code.channel.name, settings.true_channel
    return scheme, *names, code.size, -code.epsilon, settings.key


def check_kind(kind: str) -> None:
    one_of("--kind", kind, tuple(KINDS))


@look.style()
def draw_points(points: Sequence[Measured], kind: str) -> Figure:
    return KINDS[kind](points)


def _rate_figure(points: Sequence[Measured]) -> Figure:
    """At one size, rate against length is a single hyperbola, so draw against what does vary."""
    along = next((axis for axis in (SIZE, EPSILON, CHANNEL) if varies(points, axis)), SIZE)
    apart = [axis for axis in (CHANNEL, EPSILON, SIZE) if axis is not along]
    return lay_out(points, along, apart, partial(_rate, along=along, apart=apart))


def _rate(axes: Axes, series: list[Series], along: Axis, apart: list[Axis]) -> None:
    def place(problem: Problem, length: float) -> float:
        if along is CHANNEL:
            return problem.channel.capacity
        return length if along is SIZE else -math.log2(problem.epsilon)

    for line in series:
        rows = []
        for point in line.points:
            problem, lengths = _problem(point), _lengths_of(point)
            rows.append((place(problem, lengths[0]), *(problem.bits / each for each in lengths)))
        _with_bars(axes, rows, line)
    points = [point for line in series for point in line.points]
    if along is SIZE:
        _length_axis(axes, [_lengths_of(point)[0] for point in points])
    if not any(varies(points, axis) for axis in apart):
        problems = _problems_around(points, along)
        for label, (bound, style) in RATE_BOUNDS.items():
            lengths_at = ((each, bound(*each)) for each in problems)
            curve = [(place(each, n), each.bits / n) for each, n in lengths_at if n > 0]
            axes.plot(*np.reshape(curve, (-1, 2)).T, label=label, **(GUIDE | style))
    highest = max(max(_problem(p).channel.capacity, _rate_of(p)) for p in points)
    label = LENGTH if along is SIZE else RELIABILITY if along is EPSILON else "Capacity (bits/use)"
    axes.set(xlabel=label, ylabel="Rate (bits per channel use)", ylim=(0, 1.08 * highest))


def _length_axis(axes: Axes, lengths: list[float]) -> None:
    """Fitted to the points, since the bounds reach to other lengths."""
    room = 1.3 if max(lengths) > 4 * min(lengths) else 2.5
    axes.set(xscale="log", xlim=(min(lengths) / room, max(lengths) * room))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())


def _problems_around(points: list[Measured], along: Axis) -> list[Problem]:
    """Where to evaluate the bounds: at each channel, or closely over the sizes or the ε."""
    problems = [_problem(point) for point in points]
    if along is CHANNEL:
        return sorted(problems, key=lambda problem: problem.channel.capacity)
    if along is SIZE:
        sizes = [problem.bits for problem in problems]
        steps = np.geomspace(max(min(sizes) / 8, 1), 3 * max(sizes), BOUND_STEPS)
        return [problems[0]._replace(bits=bits) for bits in steps.tolist()]
    targets = [problem.epsilon for problem in problems]
    steps = np.geomspace(min(targets), max(targets), BOUND_STEPS)
    return [problems[0]._replace(epsilon=epsilon) for epsilon in steps.tolist()]


def _reliability(axes: Axes, series: list[Series]) -> None:
    fitted = []
    for line in series:
        _with_bars(axes, [(reliability_bits(p), *_lengths_of(p)) for p in line.points], line)
        if (fit := fit_slope(line.points)) is not None:
            fitted.append(f"{line.label}: {fit.slope:.4f}")
    points = [point for line in series for point in line.points]
    if not varies(points, CHANNEL):
        fitted += _slope_guides(axes, points)
    if 0 < len(fitted) <= 10:
        text = "\n".join(["Slope (uses per bit)", *fitted])
        axes.text(0.03, 0.97, text, va="top", fontsize=8, transform=axes.transAxes)
    axes.set(xlabel=RELIABILITY, ylabel=LENGTH, ylim=(0, None))


def _slope_guides(axes: Axes, points: list[Measured]) -> list[str]:
    """Lines of slope 1/C and 1/C1, from the log M/C uses that the message itself takes."""
    channel, bits, _ = min(map(_problem, points), key=lambda problem: problem.bits)
    ends = np.array([0, 1.04 * max(map(reliability_bits, points))])
    values = []
    for name, divergence, dashes in (("1/C", channel.capacity, ":"), ("1/C1", channel.c1, "-")):
        lengths = bits / channel.capacity + ends / divergence
        axes.plot(ends, lengths, label=f"slope {name}", linestyle=dashes, **GUIDE)
        values.append(f"{name} = {1 / divergence:.4f}")
    return values


def _errors(axes: Axes, series: list[Series]) -> None:
    axes.set(xscale="log", yscale="log", xlabel="Target ε", ylabel="Error rate (per message)")
    for line in series:
        counted, limits, predicted = [], [], []
        for settings, counts in line.points:
            epsilon, tally = settings.code.epsilon, counts.tally
            low, high = clopper_pearson(tally.errors, tally.count)
            if tally.errors:
                counted.append((epsilon, tally.errors / tally.count, low, high))
            else:
                limits.append((epsilon, high))
            predicted.append((epsilon, tally.predicted_error or math.nan))
        _with_bars(axes, counted, line._replace(style=line.style | {"linestyle": ""}))
        colour = line.style["color"]
        axes.plot(*np.transpose(sorted(predicted)), color=colour, linewidth=0.8, marker="_")
        for epsilon, high in limits:
            axes.plot(epsilon, high, **line.style, markerfacecolor="none", gid="upper-limit")
            arrow = {"arrowstyle": "<-", "color": colour, "shrinkA": 0, "shrinkB": 2}
            axes.annotate(
                "", (epsilon, high), (0, -15), textcoords="offset points", arrowprops=arrow
            )
    targets = [point.problem.code.epsilon for line in series for point in line.points]
    ends = [min(targets) / 2, 2 * max(targets)]
    axes.plot(ends, ends, label="error rate = ε", linestyle="--", **GUIDE)
    axes.plot([], [], label="predicted", color=look.BLACK, linewidth=0.8)
    axes.plot([], [], "ko", label="↓ no errors: upper limit", markerfacecolor="none")
    axes.set_ylim(top=min(axes.get_ylim()[1], 1.5))


def _lengths(axes: Axes, series: list[Series]) -> None:
    for line in series:
        tally = line.points[0].counts.tally
        lengths = sorted(tally.lengths)
        at_least = np.cumsum([tally.lengths[length] for length in reversed(lengths)])[::-1]
        shares = at_least / tally.count
        steps: dict[str, Any] = {"drawstyle": "steps-pre", "markevery": [len(lengths) - 1]}
        axes.plot(lengths, shares, label=line.label, **line.style, **steps)
        low, high = np.transpose([clopper_pearson(int(each), tally.count) for each in at_least])
        axes.fill_between(
            lengths, low, high, step="pre", color=line.style["color"], alpha=0.15, lw=0
        )
    most = max(line.points[0].counts.tally.count for line in series)
    axes.set(yscale="log", ylim=(0.5 / most, 1.5), xlabel="Length n (channel uses)")
    axes.set_ylabel("Share of messages with length ≥ n")
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def _with_bars(axes: Axes, rows: Sequence[Sequence[float]], line: Series) -> None:
    """Each row is x, y, and the two ends of y's interval in either order."""
    x, y, *ends = np.reshape(sorted(map(tuple, rows)), (-1, 4)).T
    bars = [y - np.minimum(*ends), np.maximum(*ends) - y]
    axes.errorbar(x, y, bars, label=line.label, elinewidth=0.9, **line.style)


def _problem(point: Measured) -> Problem:
    code = point.problem.code
    return Problem(code.channel, code.bits, code.epsilon)


def _lengths_of(point: Measured) -> tuple[float, float, float]:
    """The mean length and its interval. One message has no interval."""
    mean = point.counts.tally.mean_length or 1.0
    return mean, *(length_interval(point.counts.tally) or (mean, mean))


def _rate_of(point: Measured) -> float:
    return point.problem.code.bits / _lengths_of(point)[0]


KINDS: dict[str, Callable[[Sequence[Measured]], Figure]] = {
    "rate": _rate_figure,
    "reliability": partial(lay_out, along=EPSILON, apart=(CHANNEL, SIZE), paint=_reliability),
    "errors": partial(lay_out, along=EPSILON, apart=(CHANNEL, SIZE), paint=_errors),
    "lengths": partial(lay_out, along=None, apart=(CHANNEL, SIZE, EPSILON), paint=_lengths),
}
