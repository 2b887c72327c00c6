"""What a picture of a sweep draws its points against: the setting that the sweep varies."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

from ejscode.channels.families import parameters_of
from ejslink.plots.panels import MAX_PANELS
from ejslink.sweeps.measured import Measured
from ejslink.sweeps.series import (
    AXES,
    CHANNEL,
    EPSILON,
    MAX_COST,
    MAX_LENGTH,
    PRIOR,
    SEED,
    SIZE,
    TRUE_CHANNEL,
    Axis,
    count_values,
    grouped_by,
    reliability_bits,
    varies,
)

_parameters = lru_cache(maxsize=1024)(parameters_of)


class Abscissa(NamedTuple):
    """The horizontal axis. Its label can differ between panels, so it is asked of a point."""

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


def choose(points: Sequence[Measured], *preferred: Abscissa) -> Abscissa:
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
