"""The picture of one message of a trace."""

import logging
import math
import os
from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ejscode.coding.code import Code
from ejscode.coding.custom import SchemeFunction
from ejscode.coding.report_fields import counted, describe_code
from ejscode.kernels.state import Status
from ejscode.support.arrays import Floats
from ejscode.support.errors import InputError
from ejscode.support.units import microseconds
from ejscode.traces.history import LAST_STEPS, History, follow
from ejscode.traces.reader import TracedMessage, TraceReader, read_trace
from ejscode.traces.replay import differences, stepper_for
from ejscode.traces.writer import TraceSettings
from ejslink.plots import figure as look

# Up to this many uses, each has its own mark. A longer message gets a close view of its end.
MARKED_USES = 150
WINDOWS = 50
UNFINISHED = {
    Status.MAX_LENGTH: "unfinished at the length limit",
    Status.IMPOSSIBLE_OUTPUT: "unfinished at an impossible output",
}

log = logging.getLogger("ejslink")


@look.style()
def draw(
    path: str | os.PathLike[str], number: int | None, scheme: str | SchemeFunction | None
) -> Figure:
    """Draw message `number`, or else the first error, or else the first message."""
    with read_trace(path, scheme) as trace:
        message = _choose(trace, number)
    settings, stepper = trace.settings, stepper_for(trace.settings)
    title = _title(settings, message)
    for note in trace.notes:
        log.warning("warning: %s", note)
    if found := differences(stepper, message):
        warning = f"the record differs from this replay at step {found[0].step}"
        log.warning("warning: %s. See `ejslink replay`.", warning)
        title += f"\nWarning: {warning}"
    history = follow(stepper, message)
    if len(history.uses) == 0:
        raise InputError(f"{trace.name}: message {message.number} has no valid outputs to draw.")
    return _compose(history, settings.code, title)


def _choose(trace: TraceReader, number: int | None) -> TracedMessage:
    first = last = None
    for last in trace:
        if last.failed if number is None else last.number == number:
            return last
        first = first or last
    if first is None or last is None:
        raise InputError(" ".join([f"{trace.name} holds no messages.", *trace.notes]))
    if number is None:
        return first
    missing = f"{trace.name} has no message {number}: it runs from {first.number} to {last.number}."
    raise InputError(" ".join([missing, *trace.notes]))


def _title(settings: TraceSettings, message: TracedMessage) -> str:
    code, times = settings.code, message.symbols.time_us
    outcome = "decoded wrongly" if message.failed else "decoded correctly"
    uses = counted(message.length, "channel use")
    title = f"Message {message.number}: {UNFINISHED.get(message.status, outcome)} after {uses}"
    if times is not None and len(times) > 1:
        title += f" in {microseconds(times[-1] - times[0])}"
    scheme, channel = look.literal(code.scheme, 24), look.literal(code.channel.name, 32)
    title += "\n" + describe_code(scheme, channel, code.size, code.epsilon)
    if settings.shared_epsilon:
        title += " for the file"
    if settings.true_channel != code.channel.name:
        title += f"\nTrue channel: {look.literal(settings.true_channel, 64)}"
    return title


def _compose(history: History, code: Code, title: str) -> Figure:
    if not code.family.has_posterior:
        return _without_posterior(history, title)
    length = len(history.corrupted)
    in_blocks = bool(np.isnan(history.ejs).any())
    starts = [0] if length <= MARKED_USES or in_blocks else [0, length - LAST_STEPS]
    figure = look.new_figure(*((6.4, 5.6) if len(starts) == 1 else (8.0, 6.0)))
    grid = figure.subplots(
        3,
        len(starts),
        sharex="col",
        squeeze=False,
        height_ratios=(5, 0.6 * len(starts), 2.6),
        width_ratios=(3, 2)[: len(starts)],
    )
    for start, (odds, symbols, gains) in zip(starts, grid.T, strict=True):
        _log_odds(odds, history, start)
        _symbols(symbols, history, start)
        if in_blocks:
            _rounds(gains, history)
        else:
            _ejs(gains, history, code, start)
        margin = max(0.02 * (length - start), 0.6)
        gains.set(xlim=(start - margin, length + margin), xlabel="Time (channel uses)")
        ticks = 10 if len(starts) == 1 else 4 if start else 6
        gains.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, steps=[1, 2, 5, 10]))
    grid[0, 0].set_ylabel("Log-odds, log₂ ρ/(1−ρ) (bits)")
    grid[1, 0].set_ylabel("Noise")
    grid[2, 0].set_ylabel("Block (symbols)" if in_blocks else "EJS (bits)")
    if len(starts) > 1:
        grid[0, 0].set_title("The whole message")
        grid[0, 1].set_title(f"Its last {LAST_STEPS} uses")
    lines = [line for axes in grid[:, -1] for line in axes.get_legend_handles_labels()[0]]
    figure.legend(handles=lines, loc="outside lower center", ncols=4, handlelength=2.6)
    figure.suptitle(title)
    figure.align_ylabels()
    return figure


def _without_posterior(history: History, title: str) -> Figure:
    """Only the noise and the rounds, since a scheme without a posterior has no log-odds."""
    figure = look.new_figure(6.4, 3.8)
    symbols, rounds = figure.subplots(2, sharex=True)
    _symbols(symbols, history, 0)
    _rounds(rounds, history)
    symbols.set_ylabel("Noise")
    rounds.set(xlabel="Time (channel uses)", ylabel="Block (symbols)")
    figure.legend(loc="outside lower center", ncols=3)
    figure.suptitle(title)
    figure.align_ylabels()
    return figure


def _log_odds(axes: Axes, history: History, start: int) -> None:
    uses = np.r_[0, history.uses]
    shown = uses >= start
    uses, own, rival = uses[shown], history.own[shown], history.rival[shown]
    scale = _Scale(axes, (own, rival, history.threshold))
    marked = uses[-1] - start <= MARKED_USES
    for index, (label, values) in enumerate((("true message", own), ("strongest rival", rival))):
        line = look.series(index)
        if not marked and len(uses) > MARKED_USES:
            line["marker"] = ""
        # The rival is wider and beneath, so that both show where they are equal.
        line |= {"linewidth": 1.1 + 0.7 * index, "markersize": 2.8 + 0.8 * index}
        axes.plot(uses, scale(values), label=label, zorder=4 - index, **line)
    axes.axhline(history.threshold, color=look.BLACK, ls=":", lw=1, label="stop threshold")
    if marked:
        for use in (start + 1 + np.flatnonzero(history.corrupted[start:])).tolist():
            axes.axvspan(use - 1, use, color=look.PURPLE, alpha=0.15, linewidth=0)


def _symbols(axes: Axes, history: History, start: int) -> None:
    kinds = (
        ("corrupted", history.corrupted[start:], look.PURPLE, "X"),
        ("erased", history.erased[start:], look.GREY, "s"),
    )
    count = len(history.corrupted) - start
    if count > MARKED_USES:
        edges = np.linspace(0, count, min(WINDOWS, count // 20) + 1).round().astype(int)
        base = np.zeros(len(edges) - 1)
        for _, flags, colour, _ in kinds:
            top = base + np.add.reduceat(flags.astype(int), edges[:-1]) / np.diff(edges)
            axes.stairs(top, edges, baseline=base, fill=True, color=colour, linewidth=0)
            base = top
        axes.set_ylim(0, max(1.1 * base.max(), 0.01))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
        return
    size = 4 if start or count > 60 else 6
    for label, flags, colour, marker in kinds:
        total = int(getattr(history, label).sum())
        if total or label == "corrupted":
            uses, name = start + 1 + np.flatnonzero(flags), f"{label} ({total:,} in all)"
            axes.plot(uses, 0 * uses, marker, color=colour, markersize=size, mew=0, label=name)
    axes.set(ylim=(-1, 1), yticks=[])


def _rounds(axes: Axes, history: History) -> None:
    sizes = np.diff(history.uses, prepend=0)
    label = counted(len(sizes), "round")
    starts = history.uses - sizes
    axes.bar(starts, sizes, sizes, align="edge", label=label, color=look.GREEN, ec="white", lw=0.5)


def _ejs(axes: Axes, history: History, code: Code, start: int) -> None:
    shown = history.uses > start
    uses, gains = history.uses[shown], history.ejs[shown]
    capacity, c1 = code.derived.capacity, code.channel.c1
    scale = _Scale(axes, (gains, 0, capacity, c1, min(c1, 2 * capacity)))
    marker = "o" if uses[-1] - start <= MARKED_USES else ""
    axes.plot(uses, scale(gains), color=look.GREEN, marker=marker, ms=3, zorder=3, label="EJS")
    for name, value, dashes in (("C", capacity, "--"), ("C1", c1, "-.")):
        label = f"{name} = {value:#.3g}".replace("inf", "∞")
        axes.axhline(float(scale(value)), color=look.BLACK, ls=dashes, lw=0.9, label=label)


class _Scale:
    """Fits a y axis to some values, with a shaded band at either end for infinite ones."""

    def __init__(self, axes: Axes, parts: Iterable[Floats | float]) -> None:
        values = np.hstack(list(parts))
        finite = values[np.isfinite(values)]
        low, high = float(finite.min()), float(finite.max())
        pad = 0.07 * (high - low or 1)
        self._ends = low - 3 * pad, high + 3 * pad
        locator = MaxNLocator(8 if low < 0 else 4, steps=[1, 2, 5, 10])
        candidates = locator.tick_values(low, high + pad)
        ticks = {at: f"{at:g}" for at in candidates if low - pad <= at <= high + pad}
        limits = [low - pad, high + pad]
        for side, (sign, label) in enumerate(((-1, "−∞"), (1, "∞"))):
            if (values == sign * math.inf).any():
                end = self._ends[side]
                ticks[end], limits[side] = label, end + sign * pad
                axes.axhspan(end - pad, end + pad, color=look.GREY, alpha=0.15, linewidth=0)
        axes.set_yticks(list(ticks), [label.replace("-", "−") for label in ticks.values()])
        axes.set_ylim(*limits)

    def __call__(self, values: Floats | float) -> Floats:
        return np.clip(values, *self._ends)
