"""Points that differ along one axis, and the slope of their mean length against log 1/ε."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ejscode.support.limits import describe_number
from ejslink.sweeps.measured import Measured
from ejslink.sweeps.problem import canonical_scheme

LEAST_FOR_SLOPE = 3
ROUNDED_UP = 1.001


class Axis(NamedTuple):
    """A setting in which points can differ: its value at a point, and that value in words."""

    value: Callable[[Measured], Hashable]
    label: Callable[[Measured], str]


def _size_label(point: Measured) -> str:
    if point.size.bit_count() > 1:
        return f"M = {describe_number(point.size)}"
    return "1 bit" if point.size == 2 else f"{point.size.bit_length() - 1} bits"


def _channel_identity(point: Measured) -> Hashable:
    if point.channel is None:
        return point.channel_name, point.capacity
    return point.channel.inputs, hash(point.channel.matrix.tobytes())


SCHEME = Axis(lambda p: (canonical_scheme(p.scheme), p.scheme_version), lambda p: p.scheme)
CHANNEL = Axis(_channel_identity, lambda p: p.channel_name)
TRUE_CHANNEL = Axis(
    lambda p: p.true_identity, lambda p: p.true_channel and f"true {p.true_channel}"
)
SIZE = Axis(lambda p: p.size, _size_label)
PRIOR = Axis(lambda p: p.prior, lambda p: p.prior and f"prior of {p.information:.4g} bits")
EPSILON = Axis(lambda p: p.epsilon, lambda p: f"ε = {p.epsilon:g}")
AT_LIMIT = Axis(
    lambda p: p.at_limit, lambda p: "" if p.at_limit == "fail" else f"{p.at_limit} at the limit"
)
MAX_COST = Axis(
    lambda p: None if p.max_cost is None else (p.max_cost, p.cost),
    lambda p: "" if p.max_cost is None else f"mean cost ≤ {p.max_cost:g}",
)
AXES = (SCHEME, CHANNEL, MAX_COST, TRUE_CHANNEL, SIZE, PRIOR, EPSILON, AT_LIMIT)
# These matter only where two points agree on all of the above, or have the same label.
SEED = Axis(lambda p: p.seed, lambda p: f"seed {p.seed}")
MAX_LENGTH = Axis(lambda p: p.max_length, lambda p: f"max {p.max_length}")
VERSION = Axis(lambda p: p.scheme_version, lambda p: f"version {p.scheme_version}")


def in_fixed_order(points: Iterable[Measured]) -> list[Measured]:
    """Rows stand in the order in which batches ended, and that must not change a picture."""

    def rank(p: Measured) -> tuple[object, ...]:
        family, number = canonical_scheme(p.scheme)
        names = family, number or 0, p.scheme_version, p.channel_name, p.true_channel, p.prior
        costs = p.max_cost or 0, p.cost or ()
        return *names, p.at_limit, p.size, -p.epsilon, p.seed, p.max_length, p.capacity, costs

    return sorted(points, key=rank)


def grouped_by(points: Iterable[Measured], axes: Sequence[Axis]) -> list[list[Measured]]:
    """The points that agree on `axes`, in order of first appearance."""
    groups = defaultdict(list)
    for point in points:
        groups[tuple(axis.value(point) for axis in axes)].append(point)
    return list(groups.values())


def count_values(points: Iterable[Measured], axis: Axis) -> int:
    return len(set(map(axis.value, points)))


def varies(points: Iterable[Measured], axis: Axis) -> bool:
    return count_values(points, axis) > 1


def series_along(
    points: Sequence[Measured], along: Axis | None, axes: Sequence[Axis] = AXES
) -> list[list[Measured]]:
    """Sets of points that differ only on `along`, with no value of it twice."""
    series = grouped_by(points, [axis for axis in axes if axis is not along])

    def has_twins(line: list[Measured]) -> bool:
        return len(grouped_by(line, [*axes, along] if along else axes)) < len(line)

    for spare in (axis for axis in (SEED, MAX_LENGTH) if axis is not along):
        series = [part for line in series for part in grouped_by(line, [spare] * has_twins(line))]
    return series


def delivered(points: Iterable[Measured]) -> list[Measured]:
    """The points whose mean length is the cost of getting a message across."""
    return [point for point in points if point.why_no_rate is None]


def held_to_epsilon(point: Measured) -> Measured:
    """Along ε, a point also has no rate if its messages ended before they were that sure."""
    if point.why_no_rate is None and point.predicted_error > point.epsilon * ROUNDED_UP:
        return replace(point, why_no_rate="messages ended before they reached 1−ε")
    return point


def reliability_bits(point: Measured) -> float:
    """log₂ 1/ε."""
    return -math.log2(point.epsilon)


class Slope(NamedTuple):
    """A least-squares line, in channel uses for each bit of reliability."""

    slope: float
    stderr: float
    points: int


def fit_slope(line: Sequence[Measured]) -> Slope | None:
    """The line through the delivered points of a series along ε, if there are enough.

    The points share their noise, so their scatter about the line can be far too small a measure of
    the error. Σ |weight|·stderr bounds it whatever their correlation, and the larger is taken.
    """
    line = delivered(map(held_to_epsilon, line))
    if count_values(line, EPSILON) < LEAST_FOR_SLOPE:
        return None
    bits = np.array([reliability_bits(point) for point in line])
    (slope, _), spread = np.polyfit(bits, [point.mean_length for point in line], 1, cov=True)
    weights = (bits - bits.mean()) / (len(bits) * bits.var())
    bound = np.abs(weights) @ [point.mean_length_stderr or 0.0 for point in line]
    return Slope(float(slope), max(math.sqrt(spread[0, 0]), float(bound)), len(line))
