"""Reading the report that `ejslink latency` saves, and its picture."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ejscode.coding.report_fields import counted, describe_code
from ejscode.support.arrays import Floats
from ejscode.support.errors import InputError, blaming
from ejscode.support.json_files import check_version, typed, whole_numbers
from ejscode.support.limits import MAX_BITS, whole_number
from ejscode.support.units import microseconds
from ejslink.plots import figure as look
from ejslink.reports.latency import FORMAT_VERSION, NAMES, PACKET_NAMES, PARTS, describe_emulation

LARGEST_FIGURE = 1e18
OFFERED = ("packet_rate", "packet_bytes", "load", "fixed_length_us")
# A logarithmic axis has no zero, so shorter durations are drawn here.
LEAST_US = 0.1
# The ticks in each decade of an axis whose ends differ by more than this factor.
TICKS = ((1000, (1,)), (15, (1, 2, 5)), (4, (1, 2, 3, 5, 7)), (1, (1, 1.5, *range(2, 10))))
ROUNDS = ("round_trip", "bare_ring", "warm_up", "resent")
LABELS = {"bare_ring": "bare ZeroMQ ring", "warm_up": "warm-up", "resent": "resent"}
LABELS |= {"packet": "packet, from when due", "wait": "waiting to start"}


class Distribution(NamedTuple):
    """`counts[i]` durations were `us[i]` microseconds. No count is 0."""

    us: Floats
    counts: Floats

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    @property
    def mean(self) -> float:
        return float(self.us @ self.counts / self.counts.sum())


@dataclass(frozen=True)
class LatencyReport:
    scheme: str
    channel: str
    size: int
    epsilon: float
    transport: str
    encryption: str
    cores: int
    lanes: int
    feedback: str
    emulated: dict[str, float]
    ratio_to_bare_ring: float | None
    goodput_bits_per_s: float | None
    offered: dict[str, float | None]  # the figures of a measurement under a load
    distributions: dict[str, Distribution]  # only those that are not empty

    def among(self, names: tuple[str, ...]) -> dict[str, Distribution]:
        return {name: self.distributions[name] for name in names if name in self.distributions}


def _checked_report(fields: dict[str, Any]) -> LatencyReport:
    check_version(fields, FORMAT_VERSION)
    with blaming("the report is damaged"):
        report = _report(fields)
    if not report.distributions:
        raise InputError("the report holds no timings. Measure again, with a larger --count.")
    return report


def _report(fields: dict[str, Any]) -> LatencyReport:
    words = ("scheme", "channel", "transport", "encryption", "feedback")
    stored, distributions = typed(fields, "distributions", (dict,), "an object"), {}
    for name in (*NAMES, *PACKET_NAMES):
        if stored.get(name):
            entry = typed(stored, name, (dict,), "an object")
            with blaming(f'in "{name}"'):
                distributions[name] = _distribution(entry)
    return LatencyReport(
        **{key: typed(fields, key, (str,), "text") for key in words},
        size=_size(fields),
        epsilon=_figure(fields, "epsilon"),
        cores=int(_figure(fields, "cores")),
        lanes=int(_figure(fields, "lanes")),
        emulated=emulated_in(fields.get("link")),
        ratio_to_bare_ring=_optional(fields, "ratio_to_bare_ring"),
        goodput_bits_per_s=_optional(fields, "goodput_bits_per_s"),
        offered={key: _optional(fields, key) for key in OFFERED},
        distributions={name: each for name, each in distributions.items() if each.total},
    )


def emulated_in(link: Any) -> dict[str, float]:
    stored = link.get("emulated") if isinstance(link, dict) else None
    return {key: _figure(stored, key) for key in stored} if isinstance(stored, dict) else {}


def _size(fields: dict[str, Any]) -> int:
    # Tools that hold JSON numbers as doubles round a large "size", but not "bits".
    bits = _figure(fields, "bits")
    if bits.is_integer():
        return 1 << whole_number('"bits"', bits, 1, MAX_BITS)
    return whole_number('"size"', typed(fields, "size", (int, float), "a number"), 2, 2**MAX_BITS)


def _distribution(fields: dict[str, Any]) -> Distribution:
    values = typed(fields, "us", (list,), "a list")
    counts = np.array(whole_numbers(fields, "counts"), float)
    if not all(map(_is_figure, values)) or (np.diff(us := np.array(values, float)) < 0).any():
        raise InputError('"us" must hold rising numbers that are not negative.')
    if len(us) != len(counts) or (counts < 0).any():
        raise InputError('"counts" must hold a count for each entry of "us".')
    return Distribution(us[counts > 0], counts[counts > 0])


def _is_figure(value: Any) -> bool:
    return type(value) in (int, float) and 0 <= value <= LARGEST_FIGURE


def _figure(fields: dict[str, Any], key: str) -> float:
    if not _is_figure(typed(fields, key, (int, float), "a number")):
        raise InputError(f'"{key}" is out of range.')
    return float(fields[key])


def _optional(fields: dict[str, Any], key: str) -> float | None:
    return None if fields.get(key) is None else _figure(fields, key)


@look.style()
def draw(fields: dict[str, Any]) -> Figure:
    report = _checked_report(fields)
    if "packet" in report.distributions:
        return _under_load(report)
    figure = look.new_figure(8.6, 6.6)
    (rounds, messages), (parts, split) = figure.subplots(2, 2)
    _percentiles(rounds, "Round trip per symbol", report, ROUNDS)
    _percentiles(messages, "Time per message", report, ("message",))
    _percentiles(parts, "Parts of the round trip", report, PARTS)
    _split(split, report)
    figure.suptitle(_title(report))
    return figure


def _under_load(report: LatencyReport) -> Figure:
    figure = look.new_figure(6.4, 5.0)
    axes, offered = figure.subplots(), report.offered
    rate, size = (offered[key] or 0 for key in ("packet_rate", "packet_bytes"))
    title = f"{rate:g} packets a second of {size:,.0f} bytes"
    if offered["load"] is not None:
        title += f", {offered['load']:,.0%} of the symbol rate"
    _percentiles(axes, title, report, PACKET_NAMES, offered["fixed_length_us"])
    figure.suptitle(_title(report))
    return figure


def percentile_curve(distribution: Distribution) -> tuple[Floats, Floats]:
    """The corners of the quantile function: nines, which is −log₁₀(1−q), and microseconds.

    The largest of n values starts at log₁₀ n nines. It is drawn on to half a sample's share.

    >>> nines, us = percentile_curve(Distribution(np.array([5.0, 80.0]), np.array([99.0, 1.0])))
    >>> nines.round(2).tolist(), us.tolist()
    ([0.0, 2.0, 2.3], [5.0, 80.0, 80.0])
    """
    at_least = np.cumsum(distribution.counts[::-1])[::-1]
    nines = np.log10(at_least[0] / np.r_[at_least, 0.5])
    return nines, np.r_[distribution.us, distribution.us[-1]]


def _title(report: LatencyReport) -> str:
    scheme, channel = look.literal(report.scheme, 24), look.literal(report.channel, 40)
    encryption = "no" if report.encryption == "none" else look.literal(report.encryption, 12)
    link = [
        look.literal(report.transport, 12),
        f"{encryption} encryption",
        f"{look.literal(report.feedback, 12)} feedback",
        counted(report.lanes, "lane"),
        counted(report.cores, "core"),
    ]
    figures = []
    if report.ratio_to_bare_ring is not None:
        figures.append(f"median round trip {report.ratio_to_bare_ring:.2f}× the bare ring")
    if (goodput := report.goodput_bits_per_s) is not None:
        figures.append(f"goodput {goodput:,.{0 if goodput >= 100 else 2}f} bits/s")
    code = describe_code(scheme, channel, report.size, report.epsilon)
    emulated = describe_emulation(report.emulated)
    lines = code, ", ".join(link), emulated and f"emulated: {emulated}", ", ".join(figures)
    return "\n".join(filter(None, lines))


def _percentiles(
    axes: Axes,
    title: str,
    report: LatencyReport,
    names: tuple[str, ...],
    fixed_us: float | None = None,
) -> None:
    axes.set_title(title)
    present = report.among(names)
    if not present:
        _nothing(axes)
        return
    for name, distribution in present.items():
        nines, us = percentile_curve(distribution)
        label = f"{LABELS.get(name, name.replace('_', ' '))} (n = {distribution.total:,})"
        line = {**look.series(names.index(name)), "markevery": [-1], "drawstyle": "steps-post"}
        axes.plot(nines, np.maximum(us, LEAST_US), label=label, **line)
    _percentile_axis(axes, max(each.total for each in present.values()))
    times = [each.us for each in present.values()]
    if fixed_us:
        axes.axhline(fixed_us, color=look.GREY, ls="-.", lw=1, label="no feedback, idle (estimate)")
        times.append(np.array([fixed_us]))
    _time_axis(axes, np.maximum(np.hstack(times), LEAST_US))
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, handlelength=3)


def _percentile_axis(axes: Axes, samples: int) -> None:
    end = max(math.log10(2 * samples), 3) + 0.15
    ticks = {math.log10(2): "50", 1: "90", 2: "99"}
    ticks |= {nines: f"99.{'9' * (nines - 2)}" for nines in range(3, int(end) + 1)}
    axes.set_xticks(list(ticks), list(ticks.values()), rotation=0 if end < 7 else 45)
    axes.set(xlim=(0, end), xlabel="Percentile (a mark shows the maximum)")


def _time_axis(axes: Axes, values: Floats) -> None:
    low, high = values.min() / 1.3, values.max() * 1.3
    steps = next(steps for span, steps in TICKS if high > span * low)
    axes.set(yscale="log", ylim=(low, high), ylabel="Time")
    axes.yaxis.set_major_locator(LogLocator(subs=steps))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda us, _: _round_time(us)))
    axes.yaxis.set_minor_formatter(NullFormatter())


def _round_time(us: float) -> str:
    number, unit = microseconds(us).split()
    return f"{float(number):g} {unit}"


def _split(axes: Axes, report: LatencyReport) -> None:
    """A bar for each part's mean. The means add up to the round trip's, which medians do not."""
    axes.set_title("Split of the mean round trip")
    means = {name: each.mean for name, each in report.among(PARTS).items()}
    if not (whole := sum(means.values())):
        _nothing(axes)
        return
    colours = [look.COLOURS[PARTS.index(name)] for name in means]
    shares = [100 * mean / whole for mean in means.values()]
    bars = axes.barh(list(means), shares, 0.6, color=colours)
    axes.bar_label(bars, [microseconds(mean) for mean in means.values()], padding=3)
    axes.set(xlim=(0, 118), xticks=range(0, 101, 25), xlabel=f"Share of {microseconds(whole)} (%)")
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)


def _nothing(axes: Axes) -> None:
    axes.text(0.5, 0.5, "not measured", color=look.GREY, ha="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])
