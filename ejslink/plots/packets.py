"""The picture of a packet log."""

import math
import os
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ejscode.coding.report_fields import counted
from ejscode.support.errors import InputError
from ejscode.support.textfile import printable
from ejscode.support.units import microseconds
from ejslink.experiments.packet_log import read_log
from ejslink.plots import figure as look
from ejslink.plots.latency import emulated_in
from ejslink.reports.latency import describe_emulation

OUTCOMES = {
    "delivered": (look.BLUE, "o"),
    "damaged": (look.VERMILION, "X"),
    "timed_out": (look.BLACK, "^"),
    "withdrawn": (look.GREY, "v"),
    "failed": (look.PURPLE, "s"),
}
# With more packets than this, marks are small, and a vector file holds them as one image.
MANY = 2000


@look.style()
def draw(path: str | os.PathLike[str]) -> Figure:
    about, packets = read_log(path)
    kinds = list(OUTCOMES)
    rows = ((kinds.index(p.outcome), p.time_s, p.latency_s, p.wait_s, p.uses) for p in packets)
    outcomes, times, latencies, waits, uses = np.fromiter(rows, (float, 5)).T  # None becomes NaN.
    if not len(times):
        raise InputError(f"{printable(os.fspath(path))} holds no packets yet.")
    scale, unit = (1, "s") if latencies.max() >= 10 else (1e3, "ms")
    plots = {f"Latency ({unit})": scale * latencies, f"Wait ({unit})": scale * waits}
    figure, is_many = look.new_figure(7.2, 6.0), len(times) > MANY
    column = figure.subplots(3, sharex=True)
    for axes, (label, values) in zip(column, (plots | {"Channel uses": uses}).items(), strict=True):
        for index, (outcome, (colour, marker)) in enumerate(OUTCOMES.items()):
            if (chosen := outcomes == index).any():
                name = f"{outcome.replace('_', ' ')} ({chosen.sum():,})"
                size = 5 if index else 1 if is_many else 3
                style = {"color": colour, "ms": size, "rasterized": is_many, "clip_on": False}
                axes.plot(times[chosen], values[chosen], marker, label=name, **style)
        axes.set(ylabel=label, ylim=(0, 1.08 * np.fmax.reduce(values, initial=0) or 1))
    column[-1].set_xlabel("When the packet was sent (seconds since the link was started)")
    handles = column[0].get_legend_handles_labels()[0]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    figure.suptitle(_title(about, len(times), np.sort(latencies[outcomes == 0]).tolist()))
    figure.align_ylabels()
    return figure


def _title(about: dict[str, Any], count: int, delivered: list[float]) -> str:
    scheme, channel, true = (
        look.literal(str(about.get(key, "?")), 40) for key in ("scheme", "channel", "true_channel")
    )
    lines = [f"{counted(count, 'packet')}, {scheme} on {channel}"]
    if true not in (channel, "?"):
        lines.append(f"true channel at the start: {true}")
    if emulated := describe_emulation(emulated_in(about)):
        lines.append(f"emulated at the start: {emulated}")
    if delivered:
        ranks = (math.ceil(share * len(delivered)) - 1 for share in (0.5, 0.99))
        median, tail = (microseconds(1e6 * delivered[rank]) for rank in ranks)
        lines.append(f"latency of those delivered: median {median}, p99 {tail}")
    return "\n".join(lines)
