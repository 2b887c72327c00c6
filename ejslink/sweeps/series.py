"""Points that differ along one axis, and the slope of their mean length against log 1/ε."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ejscode.channels.true_channel import as_true_channel
from ejscode.support.limits import describe_number
from ejslink.sweeps.problem import Problem
from ejslink.sweeps.results_reader import Measured

LEAST_FOR_SLOPE = 3


class Axis(NamedTuple):
    """One way in which points differ: by what they are told apart, and what they are called."""

    value: Callable[[Problem], Hashable]
    label: Callable[[Problem], str]


def _mismatch(problem: Problem) -> str:
    """What the true channel is, or nothing if it is the model."""
    model = as_true_channel(problem.code.channel).fingerprint
    return "" if problem.true_fingerprint == model else problem.true_fingerprint


def _size_label(problem: Problem) -> str:
    size = problem.code.size
    if size.bit_count() > 1:
        return f"M = {describe_number(size)}"
    return "1 bit" if size == 2 else f"{size.bit_length() - 1} bits"


SCHEME = Axis(lambda each: each.scheme_identity, lambda each: each.code.scheme)
CHANNEL = Axis(lambda each: each.channel_fingerprint, lambda each: each.code.channel.name)
TRUE_CHANNEL = Axis(_mismatch, lambda each: f"true {each.true_channel}" if _mismatch(each) else "")
SIZE = Axis(lambda each: each.code.size, _size_label)
EPSILON = Axis(lambda each: each.code.epsilon, lambda each: f"ε = {each.code.epsilon:g}")
AXES = (SCHEME, CHANNEL, TRUE_CHANNEL, SIZE, EPSILON)
# These matter only where two points agree on all of the above.
SEED = Axis(lambda each: each.seed, lambda each: f"seed {each.seed}")
MAX_LENGTH = Axis(lambda each: each.code.max_length, lambda each: f"max {each.code.max_length}")


def grouped_by(points: Iterable[Measured], axes: Sequence[Axis]) -> list[list[Measured]]:
    """The points that agree on `axes`, in order of first appearance."""
    groups = defaultdict(list)
    for point in points:
        groups[tuple(axis.value(point.problem) for axis in axes)].append(point)
    return list(groups.values())


def varies(points: Iterable[Measured], axis: Axis) -> bool:
    return len(grouped_by(points, [axis])) > 1


def series_along(points: Sequence[Measured], along: Axis | None) -> list[list[Measured]]:
    """Sets of points that differ only on `along`, with no value of it twice."""
    series = grouped_by(points, [axis for axis in AXES if axis is not along])
    for spare in (SEED, MAX_LENGTH):
        series = [
            part
            for line in series
            for part in grouped_by(line, [spare] if len(grouped_by(line, AXES)) < len(line) else [])
        ]
    return series


def reliability_bits(point: Measured) -> float:
    """log₂ 1/ε."""
    return -math.log2(point.problem.code.epsilon)


class Slope(NamedTuple):
    """A least-squares line, in channel uses for each bit of reliability."""

    slope: float
    stderr: float


def fit_slope(line: Sequence[Measured]) -> Slope | None:
    """The line through a series along ε, if it has enough points.

    The points share their noise, so their scatter about the line can be far too small a measure of
    the error. Σ |weight|·stderr bounds it whatever their correlation, and the larger is taken.
    """
    if len(line) < LEAST_FOR_SLOPE:
        return None
    bits = np.array([reliability_bits(point) for point in line])
    tallies = [point.counts.tally for point in line]
    (slope, _), spread = np.polyfit(bits, [t.mean_length or 0.0 for t in tallies], 1, cov=True)
    weights = (bits - bits.mean()) / (len(bits) * bits.var())
    bound = np.abs(weights) @ [tally.mean_length_stderr or 0.0 for tally in tallies]
    return Slope(float(slope), max(math.sqrt(spread[0, 0]), float(bound)))
