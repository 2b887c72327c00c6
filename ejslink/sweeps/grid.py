"""From the values on each axis to the points that can run, and those that cannot."""

import itertools
import math
import numbers
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, NamedTuple

from ejscode import defaults
from ejscode.channels.channel import Channel
from ejscode.channels.specs import ReadOptions, as_channel
from ejscode.channels.true_channel import TrueChannel, as_true_channel
from ejscode.coding.catalogue import look_up
from ejscode.coding.code import check_epsilon, check_size, make_code
from ejscode.coding.custom import SchemeFunction, load_custom, names_custom
from ejscode.support import limits
from ejscode.support.errors import InputError, blaming
from ejslink.sweeps.fingerprint import scheme_fingerprint
from ejslink.sweeps.problem import Problem
from ejslink.sweeps.ranges import MAX_VALUES, expand_numbers, expand_spec
from ejslink.sweeps.stopping import Rules, make_rules, whole

AXES = ("channel", "true_channel", "scheme", "bits", "size", "epsilon")
RULES = ("count", "max_errors", "precision", "max_time")
SAME = "same"  # as a true channel: the model itself
# A comma inside braces belongs to a scheme's parameter.
SCHEME_COMMA = re.compile(r",(?![^{]*\})")


@dataclass(frozen=True, eq=False)
class Point:
    """Settings, with all that it takes to run them."""

    settings: Problem
    true_channel: TrueChannel
    rules: Rules
    channel_options: tuple[str, ...]  # what gives `ejslink simulate` the same channels


@dataclass
class Grid:
    points: list[Point] = field(default_factory=list)
    skipped: list[dict[str, Any]] = field(default_factory=list)


class _Choice(NamedTuple):
    """A value on an axis: what it is called, what was read, and what the user gave."""

    name: str
    value: Any
    given: Any


def make_grid(options: Mapping[str, Any]) -> Grid:
    """Every combination. A value that is wrong in itself is refused, not skipped."""
    given = {name: value for name, value in options.items() if value is not None}
    rules = make_rules(*(given.get(name) for name in RULES))
    reading = ReadOptions(
        given.get("transpose", False), given.get("header"), given.get("smooth", 0)
    )
    longest = given.get("max_length")
    longest = None if longest is None else whole("--max-length", longest, 1, limits.MAX_LENGTH)
    axes: tuple[list[Any], ...] = (
        _channels(given.get("channel", defaults.CHANNEL), reading),
        _true_channels(given.get("true_channel", SAME), reading),
        _schemes(given.get("scheme", defaults.SCHEME)),
        _sizes(given.get("bits"), given.get("size")),
        _epsilons(given.get("epsilon", defaults.EPSILON)),
    )
    if (points := math.prod(map(len, axes))) > MAX_VALUES:
        raise InputError(f"the grid has {points:,} points, over the limit of {MAX_VALUES:,}.")
    grid = Grid()
    for channel, true, scheme, size, epsilon in itertools.product(*axes):
        try:
            code = make_code(
                channel.value, scheme.given, size=size, epsilon=epsilon, max_length=longest
            )
            applied = true.value or as_true_channel(code.channel)
            applied.check_alphabets(code.channel.inputs, code.channel.outputs)
        except InputError as error:
            names = channel.name, true.name or channel.name, scheme.name
            grid.skipped.append(skip(names, size, epsilon, str(error)))
            continue
        # The seed is chosen later, once the results file has been read.
        settings = Problem(code, applied.name, applied.fingerprint, scheme.value, seed=0)
        grid.points.append(
            Point(settings, applied, rules, _channel_options(channel, true, reading))
        )
    return grid


def skip(names: Sequence[str], size: int, epsilon: float, reason: str) -> dict[str, Any]:
    """The report of a combination that cannot run, given its two channels' and scheme's names."""
    values = (*names, math.log2(size), size, epsilon)
    return {**dict(zip(AXES, values, strict=True)), "reason": reason}


def _channel_options(channel: _Choice, true: _Choice, reading: ReadOptions) -> tuple[str, ...]:
    words = ["--channel", str(channel.given)]
    words += [] if true.value is None else ["--true-channel", str(true.given)]
    words += ["--transpose"] if reading.transpose else []
    words += [] if reading.header is None else ["--header" if reading.header else "--no-header"]
    return (*words, *(["--smooth", str(reading.smooth)] if reading.smooth else []))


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
            channel = Channel(channel.matrix, name=name, notes=channel.notes)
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
        name = _unused(true.name, choices)
        choices.append(_Choice(name, replace(true, name=name), source))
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
        return _Choice(scheme, "", scheme)
    custom = load_custom(scheme)
    return _Choice(custom.name, scheme_fingerprint(custom, isinstance(scheme, str)), scheme)


def _numbers(option: str, values: Any) -> list[Any]:
    found: list[Any] = []
    for value in _listed(option, values):
        decades = option == "--epsilon"
        found += expand_numbers(option, value, decades) if isinstance(value, str) else [value]
    return [_plain(number) if isinstance(number, Decimal) else number for number in found]


def _plain(number: Decimal) -> int | float:
    is_whole = number == number.to_integral_value() and number.adjusted() < limits.MAX_BITS // 3
    return int(number) if is_whole else float(number)


def _sizes(bits: Any, size: Any) -> list[int]:
    """The numbers of messages, each checked as `simulate` checks it."""
    if bits is None and size is None:
        bits = defaults.BITS
    by_bits = [] if bits is None else _numbers("--bits", bits)
    by_size = [] if size is None else _numbers("--size", size)
    return [
        *(check_size(value, None) for value in by_bits),
        *(check_size(None, value) for value in by_size),
    ]


def _epsilons(values: Any) -> list[float]:
    return [check_epsilon(value) for value in _numbers("--epsilon", values)]
