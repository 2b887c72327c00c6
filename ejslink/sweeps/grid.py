"""From the values on each axis to the points that can run, and those that cannot."""

import copy
import itertools
import math
import numbers
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ejscode.channels.specs import as_channel
from ejscode.channels.true_channel import TrueChannel, as_true_channel
from ejscode.coding.catalogue import look_up
from ejscode.coding.code import build_code
from ejscode.coding.custom import SchemeFunction, load_custom, names_custom
from ejscode.reading.priors import read_weights
from ejscode.settings.code import CodeSettings, ReadOptions
from ejscode.settings.record import as_flags, flag, without
from ejscode.support.errors import InputError, blaming
from ejslink.settings import AXES, GRID, StoppingSettings
from ejslink.sweeps.batches import Rules, make_rules, ordinary_batch
from ejslink.sweeps.fingerprint import function_fingerprint
from ejslink.sweeps.problem import Prior, Problem
from ejslink.sweeps.ranges import MAX_VALUES, expand_numbers, expand_spec

SAME = "same"  # as a true channel: the model itself
# A comma inside braces belongs to a scheme's parameter.
SCHEME_COMMA = re.compile(r",(?![^{]*\})")
# The settings that name a point, and the others that `simulate` needs to run it again.
NAMING = ("channel", "true_channel", "scheme", "bits", "size", "epsilon")
RERUN = without(GRID, *StoppingSettings.table(), "scheme", "bits", "size", "epsilon")


@dataclass(frozen=True, eq=False)
class Point:
    """A problem, with all that it takes to run it."""

    problem: Problem
    true_channel: TrueChannel
    rules: Rules
    flags: tuple[str, ...]  # what `ejslink simulate` needs besides the scheme, the size and ε
    notes: tuple[str, ...] = ()  # from reading the prior

    @property
    def runs_own_code(self) -> bool:
        """Whether the scheme or the true channel is a function of the user's."""
        return self.problem.code.custom is not None or self.true_channel.function is not None

    @property
    def ordinary_batch(self) -> int:
        return ordinary_batch(self.problem.code, self.runs_own_code)


@dataclass
class Grid:
    points: list[Point] = field(default_factory=list)
    skipped: list[dict[str, Any]] = field(default_factory=list)


class _Choice(NamedTuple):
    """A value on an axis: what it is called, what was read, and what the user gave."""

    name: str
    value: Any
    given: Any
    fingerprint: str = ""  # of the code of a user's function


def make_grid(options: Mapping[str, Any]) -> Grid:
    """Every combination. A value that is wrong in itself is refused, not skipped."""
    given = {name: value for name, value in options.items() if value is not None}
    rules = make_rules(StoppingSettings.of(given))
    common = CodeSettings.of({name: given[name] for name in given.keys() - AXES})
    with blaming("--prior"):
        weights, notes = (None, ()) if common.prior is None else read_weights(common.prior)
    axes: tuple[list[Any], ...] = (
        _channels(given.get("channel", common.channel), common.reading),
        _true_channels(given.get("true_channel", SAME), common.reading),
        _schemes(given.get("scheme", common.scheme)),
        _sizes(given.get("bits"), given.get("size"))
        or [common.messages if weights is None else len(weights)],
        _numbers("epsilon", given.get("epsilon", common.epsilon)),
        _numbers("max_length", given.get("max_length")) or [None],
        _numbers("max_cost", given.get("max_cost")) or [None],
    )
    if (points := math.prod(map(len, axes))) > MAX_VALUES:
        raise InputError(f"the grid has {points:,} points, over the limit of {MAX_VALUES:,}.")
    grid = Grid()
    for channel, true, scheme, size, epsilon, max_length, max_cost in itertools.product(*axes):
        limits = {"max_length": max_length, "max_cost": max_cost}
        try:
            own = {
                "channel": channel.value,
                "scheme": scheme.given,
                "epsilon": epsilon,
                "prior": weights,
                **limits,
            }
            code = build_code(replace(common, **own, bits=None, size=size, reading=ReadOptions()))
            applied = (true.value or as_true_channel(code.channel)).for_model(code.channel)
        except InputError as error:
            names = channel.name, true.name or channel.name, scheme.name
            grid.skipped.append(skip(names, size, epsilon, str(error)))
            continue
        # The seed is chosen later, once the results file has been read.
        noise = true.fingerprint or applied.fingerprint
        problem = Problem(code, applied.name, noise, scheme.fingerprint, 0, Prior.of(code))
        named = {"channel": str(channel.given), "true_channel": true.value and str(true.given)}
        words = as_flags(RERUN, given | named | limits | {"cost": code.cost})
        grid.points.append(Point(problem, applied, rules, tuple(words), notes))
    return grid


def skip(names: Sequence[str], size: int, epsilon: float, reason: str) -> dict[str, Any]:
    """The report of a combination that cannot run, given its two channels' and scheme's names."""
    values = (*names, math.log2(size), size, epsilon)
    return {**dict(zip(NAMING, values, strict=True)), "reason": reason}


def _listed(option: str, values: Any) -> list[Any]:
    is_many = isinstance(values, Iterable) and getattr(values, "ndim", 1) > 0
    single = isinstance(values, str | os.PathLike) or not is_many
    listed = [values] if single else list(itertools.islice(values, MAX_VALUES + 1))
    if not 0 < len(listed) <= MAX_VALUES:
        raise InputError(f"{option} needs from 1 to {MAX_VALUES:,} values.")
    return listed


def _is_matrix(value: Any) -> bool:
    """Whether this is one matrix, and not a list of channels."""
    if hasattr(value, "ndim"):
        return bool(value.ndim == 2)
    row = value[0] if isinstance(value, list | tuple) and value else None
    if isinstance(row, list | tuple) and row:
        return isinstance(row[0], numbers.Number | str)
    return isinstance(row, numbers.Number) or getattr(row, "ndim", None) == 1


def _sources(option: str, values: Any) -> list[Any]:
    sources: list[Any] = []
    for value in [values] if _is_matrix(values) else _listed(option, values):
        sources += expand_spec(option, value) if isinstance(value, str) else [value]
    return sources


def _channels(values: Any, reading: ReadOptions) -> list[_Choice]:
    choices: list[_Choice] = []
    for source in _sources("--channel", values):
        with blaming("--channel"):
            channel = as_channel(source, reading)
        if (name := _unused(channel.name, choices)) != channel.name:
            channel = copy.copy(channel)
            channel.name = name
        choices.append(_Choice(name, channel, source))
    return choices


def _true_channels(values: Any, reading: ReadOptions) -> list[_Choice]:
    choices: list[_Choice] = []
    for source in _sources("--true-channel", values):
        if source is None or (isinstance(source, str) and source == SAME):
            choices.append(_Choice("", None, None))
            continue
        with blaming("--true-channel"):
            true = as_true_channel(source, reading)
        if true.plays_on:
            raise InputError(
                "a sweep takes no recording, since its workers and its intervals need messages "
                "that are independent. Use pattern:FILE, or run `simulate` for each point."
            )
        name = _unused(true.name, choices)
        digest = "" if true.function is None else function_fingerprint(true.function, source)
        choices.append(_Choice(name, replace(true, name=name), source, digest))
    return choices


def _unused(name: str, earlier: list[_Choice]) -> str:
    """Matrices are named by their shape, so two of them need a number to tell them apart."""
    return f"{name} #{len(earlier) + 1}" if any(name == other.name for other in earlier) else name


def _schemes(values: Any) -> list[_Choice]:
    schemes: list[str | SchemeFunction] = []
    for value in _listed("--scheme", values):
        if isinstance(value, str):
            for name in SCHEME_COMMA.split(value):
                schemes += expand_spec("--scheme", name.strip())
        elif callable(value):
            schemes.append(value)
        else:
            raise InputError(f"--scheme must be a name or a function, not {type(value).__name__}.")
    return [_scheme(scheme) for scheme in schemes]


def _scheme(scheme: str | SchemeFunction) -> _Choice:
    if isinstance(scheme, str) and not names_custom(scheme):
        look_up(scheme)
        return _Choice(scheme, None, scheme)
    custom = load_custom(scheme)
    return _Choice(custom.name, None, scheme, function_fingerprint(custom.function, scheme))


def _numbers(name: str, values: Any) -> list[Any]:
    """The values of a numeric axis, each parsed as `simulate` parses it."""
    option = flag(name)
    found: list[Any] = []
    for value in [] if values is None else _listed(option, values):
        listed = isinstance(value, str)
        found += expand_numbers(option, value, name == "epsilon") if listed else [value]
    return [GRID[name].parse(option, value) for value in found]


def _sizes(bits: Any, size: Any) -> list[int]:
    return [*(1 << each for each in _numbers("bits", bits)), *_numbers("size", size)]
