"""The picture of a decoder's posterior."""

import bisect
import itertools
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ejscode.coding.report_fields import counted
from ejscode.support.arrays import Floats
from ejscode.support.errors import InputError
from ejscode.support.limits import describe_number
from ejslink.plots import figure as look

MOST_BARS, SHOWN_LEADERS, SHOWN_DIGITS = 256, 5, 12
# Up to this many messages, the posterior is listed and the axis gives their numbers.
MOST_LISTED = 2**20


@look.style()
def draw(decoder: Any) -> Figure:
    """Every message's probability, beside the likeliest ones. `decoder` is a public `Decoder`."""
    leaders = decoder.leaders(SHOWN_LEADERS)
    figure = look.new_figure(8.0, 3.4)
    spread, best = figure.subplots(1, 2, width_ratios=(3, 1.2))
    _spread(spread, decoder)
    bars = best.barh(range(len(leaders)), [rho for _, rho in leaders], 0.6, color=look.BLUE)
    best.bar_label(bars, [f"{rho:.4g}" for _, rho in leaders], padding=3)
    best.set_yticks(range(len(leaders)), [_name(message) for message, _ in leaders])
    best.set(title="Likeliest messages", xlabel="Probability", xlim=(0, 1.4), xticks=(0, 0.5, 1))
    best.set_ylim(SHOWN_LEADERS - 0.5, -0.5)
    best.grid(axis="y", visible=False)
    uses, status = counted(decoder.length, "channel use"), decoder.status.replace("_", " ")
    figure.suptitle(f"Posterior of {describe_number(decoder.size)} messages after {uses}: {status}")
    return figure


def _spread(axes: Axes, decoder: Any) -> None:
    size = decoder.size
    width = -(-size // MOST_BARS)
    edges = [*range(0, size, width), size]
    if size <= MOST_LISTED:
        masses, places = np.add.reduceat(decoder.posterior(), edges[:-1]), np.subtract(edges, 0.5)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    else:
        try:
            masses = _masses(decoder.runs(), edges)
        except InputError:
            words = "This scheme lists its posterior\nfor up to 2²⁰ messages."
            axes.text(0.5, 0.5, words, color=look.GREY, ha="center", transform=axes.transAxes)
            axes.set_axis_off()
            return
        places = np.array([edge / size for edge in edges])
    axes.stairs(masses, places, fill=True, color=look.BLUE, linewidth=0.6, edgecolor=look.BLUE)
    axes.set_xlabel("Message" if size <= MOST_LISTED else "Message, as a share of their number")
    together = f" of {describe_number(width)} neighbours" if width > 1 else ""
    axes.set_ylabel(f"Probability{together}")


def _masses(runs: list[tuple[int, int, float]], edges: list[int]) -> Floats:
    """The probability between each two edges. Counts and probabilities may not fit in doubles."""

    def mass(count: int, logarithm: float) -> float:
        return float(2 ** (math.log2(count) + logarithm)) if count else 0.0

    before = [0.0, *itertools.accumulate(mass(count, log) for _, count, log in runs)]
    below = []
    for edge in edges:
        at = max(bisect.bisect_right(runs, edge, key=lambda run: run[0]) - 1, 0)
        first, count, log = runs[at]
        below.append(before[at] + mass(min(max(edge - first, 0), count), log))
    return np.diff(below)


def _name(message: int) -> str:
    if message < 10**SHOWN_DIGITS:
        return str(message)
    digits = hex(message)
    return f"{digits[:7]}…{digits[-5:]}"
