"""The pictures of a sweep. Every bar is a 95% interval."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ejscode.coding.catalogue import family_of
from ejscode.support.errors import InputError
from ejscode.support.limits import one_of
from ejscode.theory import bounds
from ejslink.plots import figure as look
from ejslink.plots.panels import (
    BITS,
    RELIABILITY,
    TARGET,
    Abscissa,
    Layout,
    Series,
    choose_abscissa,
    draw_bars,
    draw_series,
    fit_axis,
    lay_out,
    log_axis,
    points_of,
)
from ejslink.sweeps.measured import Measured
from ejslink.sweeps.problem import canonical_scheme
from ejslink.sweeps.series import (
    AXES,
    CHANNEL,
    EPSILON,
    MAX_COST,
    PRIOR,
    SIZE,
    Axis,
    delivered,
    fit_slope,
    held_to_epsilon,
    in_fixed_order,
    reliability_bits,
    varies,
)
from ejslink.sweeps.statistics import clopper_pearson, digits

LENGTH = "Mean length (channel uses)"
BOUND_STEPS, MAX_BARS = 60, 120
LABEL_ROOM = 0.03  # of a plot's width or height
GUIDE: dict[str, Any] = {"color": look.GREY, "linewidth": 1.0, "zorder": 1.5}
CONVERSE, NO_FEEDBACK = "converse", "no feedback (approximation)"
BOUNDS: dict[str, tuple[bounds.Bound, str]] = {
    CONVERSE: (bounds.best_converse, ":"),
    "stop feedback (achievable)": (bounds.stop_feedback, "--"),
    NO_FEEDBACK: (partial(bounds.no_feedback, whole=False), "-."),
}
# A panel has bounds only if it has one value of each of these, or runs along it.
OF_BOUNDS = (CHANNEL, MAX_COST, SIZE, EPSILON, PRIOR)


def check_kind(kind: str) -> None:
    one_of("--kind", kind, tuple(KINDS))


@look.style()
def draw(points: Sequence[Measured], kind: str | None) -> Figure:
    kind = "rate" if kind is None else kind
    check_kind(kind)
    return KINDS[kind](sorted(in_fixed_order(points), key=_place_in_legend))


def _place_in_legend(point: Measured) -> int:
    return look.scheme_rank(canonical_scheme(point.scheme)[0])


# Rate


def _rate_figure(points: Sequence[Measured]) -> Figure:
    """Good schemes have nearly the same rate, so a second plot shows what each needs above k/C."""
    abscissa = choose_abscissa(points, BITS, RELIABILITY)
    painters = [partial(paint, abscissa=abscissa) for paint in (_rate, _excess)]
    layout = Layout(abscissa.along, abscissa.apart, painters, notes=_lacking_bounds(points))
    return lay_out([*map(held_to_epsilon, points)] if abscissa is RELIABILITY else points, layout)


def _rate(axes: Axes, series: list[Series], abscissa: Abscissa) -> None:
    """Over several sizes this is the classic plot, against the mean length."""

    def place(point: Measured, length: float) -> float:
        return length if abscissa is BITS else abscissa.place(point)

    for line in series:
        draw_series(axes, line, lambda p: place(p, p.mean_length), lambda p, n: p.information / n)
    points = points_of(series)
    if abscissa is BITS:
        log_axis(axes, [point.mean_length for point in points])
        axes.set_xlabel(LENGTH)
    else:
        fit_axis(axes, abscissa, points)
    if around := _problems_around(points, abscissa.along):
        curves = {"capacity": ([each.information / each.capacity for each in around], "-")}
        for label, (lengths, dashes) in (curves | _bounds(around)).items():
            pairs = zip(around, lengths, strict=True)
            curve = sorted((place(each, n), each.information / n) for each, n in pairs if n > 0)
            axes.plot(*np.reshape(curve, (-1, 2)).T, label=label, linestyle=dashes, **GUIDE)
    rates = [point.information / point.mean_length for point in delivered(points)]
    highest = max([*rates, *(point.capacity for point in points)])
    axes.set(ylabel="Rate (bits per channel use)", ylim=(0, 1.08 * highest))


def _excess(axes: Axes, series: list[Series], abscissa: Abscissa) -> None:
    def above(point: Measured, length: float) -> float:
        return length - point.information / point.capacity

    for number, line in enumerate(series):
        # Series whose intervals overlap stay apart if each is moved sideways by a hair.
        shift = min(1.6, 10 / len(series)) * (number - (len(series) - 1) / 2)
        draw_series(axes, line, abscissa.place, above, shift)
    fit_axis(axes, abscissa, points_of(series))
    axes.axhline(0, **GUIDE)
    axes.set_ylabel("Channel uses above k/C")


def _problems_around(points: list[Measured], along: Axis | None) -> list[Measured]:
    """Where to evaluate the bounds: closely over the sizes or the ε, or else at the points."""
    if any(varies(points, axis) for axis in OF_BOUNDS if axis is not along):
        return []
    if along is SIZE:
        sizes = [max(point.information, 1) for point in points]
        steps = np.geomspace(max(min(sizes) / 8, 1), 3 * max(sizes), BOUND_STEPS)
        # The shortest codes are known only for whole bits, and would draw a saw between them.
        return [replace(points[0], information=bits) for bits in np.unique(steps.round()).tolist()]
    if along is EPSILON:
        targets = [point.epsilon for point in points]
        steps = np.geomspace(min(targets), max(targets), BOUND_STEPS)
        return [replace(points[0], epsilon=epsilon) for epsilon in steps.tolist()]
    return list({along and along.value(point): point for point in points}.values())


def _bounds(problems: list[Measured]) -> dict[str, tuple[list[float], str]]:
    """Each bound's lengths and dashes, or nothing if the bounds do not apply."""
    if _lacking_bounds(problems):
        return {}
    arguments = [(p.channel, p.information, p.epsilon) for p in problems if p.channel is not None]
    return {
        label: ([bound(*each) for each in arguments], dashes)
        for label, (bound, dashes) in BOUNDS.items()
    }


def _lacking_bounds(points: Sequence[Measured]) -> list[str]:
    notes = []
    if any(point.prior for point in points):
        notes.append("With a prior, k is its entropy, and only capacity applies as a bound.")
    if any(point.channel is None for point in points):
        notes.append("Bounds are left out where a row lacks its channel's matrix.")
    return notes


# Reliability and errors


def _reliability_figure(points: Sequence[Measured]) -> Figure:
    layout = Layout(EPSILON, RELIABILITY.apart, [_reliability])
    return lay_out([*map(held_to_epsilon, points)], layout)


def _reliability(axes: Axes, series: list[Series]) -> None:
    fitted = []
    for line in series:
        draw_series(axes, line, reliability_bits, lambda _, length: length)
        if (fit := fit_slope(line.points)) is not None:
            fitted.append(f"{line.label}: {digits(fit.slope)}")
    points = points_of(series)
    if not (varies(points, CHANNEL) or varies(points, MAX_COST)):
        fitted += _slope_guides(axes, points)
    if 0 < len(fitted) <= 10:
        text = "\n".join(["Slope (uses per bit)", *fitted])
        axes.text(0.03, 0.97, text, va="top", fontsize=8, transform=axes.transAxes)
    axes.set(xlabel=RELIABILITY.label(points[0]), ylabel=LENGTH, ylim=(0, None))


def _slope_guides(axes: Axes, points: list[Measured]) -> list[str]:
    """Lines of slope 1/C and 1/C1, from the k/C uses that the message itself takes."""
    least = min(points, key=lambda point: point.information)
    ends = np.array([0, 1.04 * max(map(reliability_bits, points))])
    guides = [("1/C", least.capacity, ":")]
    if least.channel is not None:
        guides.append(("1/C1", least.channel.c1, "-"))
    for name, divergence, dashes in guides:
        lengths = least.information / least.capacity + ends / divergence
        axes.plot(ends, lengths, label=f"slope {name}", linestyle=dashes, **GUIDE)
    return [f"{name} = {digits(1 / divergence)}" for name, divergence, _ in guides]


def _errors_figure(points: Sequence[Measured]) -> Figure:
    abscissa = choose_abscissa(points, TARGET, BITS)
    painters = [partial(_errors, abscissa=abscissa)]
    return lay_out(points, Layout(abscissa.along, abscissa.apart, painters, claims_length=False))


def _errors(axes: Axes, series: list[Series], abscissa: Abscissa) -> None:
    axes.set(yscale="log", ylabel="Error rate (per message)")
    for line in series:
        counted, limits, predicted = [], [], []
        for point in line.points:
            x, (low, high) = abscissa.place(point), clopper_pearson(point.errors, point.count)
            if point.errors:
                counted.append((x, point.errors / point.count, low, high))
            else:
                limits.append((x, high))
            predicted.append((x, point.predicted_error or math.nan, point.predicted_error_high))
        draw_bars(axes, counted, line._replace(style=line.style | {"linestyle": ""}))
        colour = line.style["color"]
        places, estimates, highs = np.array(sorted(predicted, key=lambda row: row[0]), float).T
        axes.plot(places, estimates, color=colour, linewidth=0.8, marker="_")
        axes.fill_between(places, estimates, highs, color=colour, alpha=0.12, linewidth=0)
        axes.plot(places, highs, color=colour, linewidth=0.8, ls=":", marker="1", gid="high")
        for limit in limits:
            axes.plot(*limit, **line.style, markerfacecolor="none", gid="upper-limit")
            arrow = {"arrowstyle": "<-", "color": colour, "shrinkA": 0, "shrinkB": 2}
            axes.annotate("", limit, (0, -15), textcoords="offset points", arrowprops=arrow)
    points = points_of(series)
    targets = [point.epsilon for point in points]
    guide = {"label": "error rate = ε", "linestyle": "--", **GUIDE}
    if abscissa is TARGET:
        axes.set(xscale="log", xlabel=TARGET.label(points[0]))
        axes.plot(*[[min(targets) / 2, 2 * max(targets)]] * 2, **guide)
    else:
        fit_axis(axes, abscissa, points)
        for epsilon in set(targets):
            axes.plot(axes.get_xlim(), [epsilon] * 2, **guide)
    axes.plot([], [], label="predicted", color=look.BLACK, linewidth=0.8)
    axes.plot([], [], "k1:", label="predicted, 95% upper end", linewidth=0.8)
    axes.plot([], [], "ko", label="↓ no errors: upper limit", markerfacecolor="none")
    axes.set_ylim(top=min(axes.get_ylim()[1], 1.5))


# Lengths


def _lengths_figure(points: Sequence[Measured]) -> Figure:
    """Several histograms would hide each other, so only a lone point gets one."""
    if not all(point.lengths for point in points):
        raise InputError(
            '"lengths" is missing, so there is no distribution to draw. Keep all the columns that '
            "`sweep` gave, or plot the results file."
        )
    painters = [_histogram, _tail] if len(points) == 1 else [_tail]
    return lay_out(points, Layout(None, OF_BOUNDS, painters))


def _histogram(axes: Axes, series: list[Series]) -> None:
    (point,) = points_of(series)
    shortest, longest = min(point.lengths), max(point.lengths)
    width = (longest - shortest) // MAX_BARS + 1
    edges = np.arange(shortest, longest + width + 1, width) - 0.5
    shares = np.array(list(point.lengths.values())) / point.count
    heights, _ = np.histogram(list(point.lengths), edges, weights=shares)
    axes.stairs(heights, edges, fill=True, color=series[0].style["color"], alpha=0.8)
    axes.axvline(point.mean_length, label=f"mean {point.mean_length:,.2f}", ls="--", **GUIDE)
    axes.set_ylabel("Share of messages" + (f" in a bar of {width:,} uses" if width > 1 else ""))
    _length_axis(axes)


def _tail(axes: Axes, series: list[Series]) -> None:
    for line in series:
        point = max(line.points, key=lambda point: point.count)
        lengths = sorted(point.lengths)
        at_least = np.cumsum([point.lengths[length] for length in reversed(lengths)])[::-1]
        steps: dict[str, Any] = {"drawstyle": "steps-pre", "markevery": [len(lengths) - 1]}
        axes.plot(lengths, at_least / at_least[0], label=line.label, **line.style, **steps)
        low, high = np.transpose([clopper_pearson(int(n), int(at_least[0])) for n in at_least])
        colour = line.style["color"]
        axes.fill_between(lengths, low, high, step="pre", color=colour, alpha=0.15, lw=0)
    most = max(point.count for point in points_of(series))
    axes.set(yscale="log", ylim=(0.5 / most, 1.5), ylabel="Share of messages with length ≥ n")
    _length_axis(axes)


def _length_axis(axes: Axes) -> None:
    axes.set_xlabel("Length n (channel uses)")
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


# Rounds


def _round_cost(point: Measured) -> float | None:
    """The R of a scheme such as `blocks:R`, or None for one that has none."""
    number = canonical_scheme(point.scheme)[1]
    return number if number is not None and family_of(point.scheme).sends_blocks else None


ROUND_COST = Axis(_round_cost, lambda p: "" if (r := _round_cost(p)) is None else f"R = {r:g}")


def _rounds_figure(points: Sequence[Measured]) -> Figure:
    """A scheme with an R is one series, with a point for each R."""

    def name(point: Measured) -> str:
        return point.scheme if _round_cost(point) is None else canonical_scheme(point.scheme)[0]

    scheme = Axis(lambda p: (canonical_scheme(name(p)), p.scheme_version), name)
    axes = [scheme, *AXES[1:], ROUND_COST]
    notes = _lacking_bounds(points)
    if any(_round_cost(point) is not None for point in points):
        notes.append("Beside a point is its R, the channel uses that a round is worth.")
    return lay_out(points, Layout(ROUND_COST, OF_BOUNDS, [_rounds], axes, notes))


def _rounds(axes: Axes, series: list[Series]) -> None:
    for line in series:
        draw_series(axes, line, lambda point: point.mean_rounds, lambda _, length: length)
    points = points_of(series)
    log_axis(axes, [1, *(point.mean_rounds for point in points)])
    axes.set(xlabel="Mean rounds of feedback", ylabel=LENGTH, ymargin=0.08)
    for line in series:
        _name_costs(axes, delivered(line.points))
    if not (problem := _problems_around(points, None)):
        return
    if not (lengths := _bounds(problem)):
        axes.axhline(problem[0].information / problem[0].capacity, label="k/C", **GUIDE)
        return
    (converse,), dashes = lengths[CONVERSE]
    axes.axhline(converse, label=CONVERSE, linestyle=dashes, **GUIDE)
    (fixed,), dashes = lengths[NO_FEEDBACK]
    axes.axhline(fixed, linestyle=dashes, **GUIDE)
    axes.plot(1, fixed, label=NO_FEEDBACK, linestyle=dashes, marker="*", markersize=9, **GUIDE)
    _break_even(axes, delivered(points), fixed)


def _name_costs(axes: Axes, points: list[Measured]) -> None:
    """Write each point's R beside it, unless that would cover the last one written."""
    if not points:
        return
    places = np.array([(math.log(point.mean_rounds), point.mean_length) for point in points])
    spans = math.log(axes.get_xlim()[1] / axes.get_xlim()[0]), np.ptp(places[:, 1]) or 1
    last = np.full(2, math.inf)
    for point, share in zip(points, places / spans, strict=True):
        if (cost := _round_cost(point)) is not None and np.abs(share - last).max() > LABEL_ROOM:
            last, place = share, (point.mean_rounds, point.mean_length)
            axes.annotate(f"{cost:g}", place, (4, 4), textcoords="offset points", fontsize=7.5)


def _break_even(axes: Axes, points: list[Measured], fixed: float) -> None:
    """The greatest R at which some point's uses + R × rounds is below the fixed length's."""
    costs = [(fixed - p.mean_length) / (p.mean_rounds - 1) for p in points if p.mean_rounds > 1]
    if (cost := max(costs, default=0)) <= 0:
        return
    limits = axes.get_ylim()
    rounds = np.geomspace(1, 1 + (fixed - limits[0]) / cost, BOUND_STEPS)
    label = "same uses + R × rounds as no feedback"
    axes.plot(rounds, fixed - cost * (rounds - 1), label=label, linestyle="--", **GUIDE)
    axes.set_ylim(limits)
    words = f"feedback pays up to R ≈ {float(f'{cost:.2g}'):g}"
    right = axes.get_xlim()[1], fixed
    axes.annotate(words, right, (-3, -4), textcoords="offset points", ha="right", va="top")


KINDS: dict[str, Callable[[Sequence[Measured]], Figure]] = {
    "rate": _rate_figure,
    "reliability": _reliability_figure,
    "errors": _errors_figure,
    "lengths": _lengths_figure,
    "rounds": _rounds_figure,
}
