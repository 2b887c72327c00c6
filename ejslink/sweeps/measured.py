"""What slopes and pictures need of a point, read from the row that reports it.

A row may have been through JSON, CSV or pandas, which turn None into NaN or empty text, and whole
numbers into floats or text.
"""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

from ejscode.channels.channel import Channel
from ejscode.channels.families import named_matrix, parameters_of
from ejscode.coding.report_fields import differs_from_label, why_no_rate
from ejscode.settings.code import CodeSettings
from ejscode.support.errors import InputError
from ejscode.support.limits import MAX_BITS
from ejscode.support.textfile import printable

T = TypeVar("T")
Row = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Measured:
    scheme: str
    scheme_version: str
    channel_name: str
    channel: Channel | None  # None if the row has neither its matrix nor a name that gives it
    capacity: float
    true_channel: str  # empty if it is the model
    true_identity: str  # equal for two names of one true channel, where that is known
    size: int
    prior: str  # tells priors apart, and is empty if the messages are equally likely
    information: float  # the bits that a message carries
    epsilon: float
    max_length: int
    at_limit: str
    cost: tuple[float, ...] | None
    max_cost: float | None
    excess_db: float | None  # the real Es/N0 less the one in the channel's name, if they differ
    seed: str
    count: int
    errors: int
    predicted_error: float
    predicted_error_high: float | None
    mean_length: float
    mean_length_stderr: float | None
    mean_rounds: float
    lengths: dict[int, int]  # empty if the row has no such column
    why_no_rate: str | None

    @classmethod
    def of(cls, row: Row) -> "Measured":
        """Raises `InputError` if a key is missing or its value is impossible."""
        name, mean = _needed(row, "channel", str), _needed(row, "mean_length", _positive)
        true = "" if (true := _optional(row, "true_channel", str, name)) == name else true
        size, entropy = _size(row), _optional(row, "prior_entropy", _positive, None)
        counts = {key: _needed(row, key, _whole) for key in ("errors", "unfinished")}
        figures: dict[str, Any] = {
            "count": _needed(row, "count", lambda value: _whole(_positive(value))),
            "epsilon": _needed(row, "epsilon", _epsilon),
            "max_length": _optional(row, "max_length", _whole, 0),
            "at_limit": _optional(row, "at_limit", _at_limit, "fail"),
            "predicted_error": _optional(row, "predicted_error", _finite, 0.0),
            "predicted_error_high": _optional(row, "predicted_error_high", _finite, None),
            "mean_length": mean,
            "cost": _optional(row, "cost", lambda value: CodeSettings(cost=value).cost, None),
            "max_cost": _optional(row, "max_cost", _finite, None),
        }
        channel = _optional(row, "channel_matrix", _matrix_channel, None) or named_channel(name)
        if channel is not None and figures["max_cost"] is not None:
            channel = _limited(channel, name, figures["cost"], figures["max_cost"])
        return cls(
            scheme=_needed(row, "scheme", str),
            scheme_version=_optional(row, "scheme_version", str, "1").removesuffix(".0"),
            channel_name=name,
            channel=channel,
            capacity=channel.capacity if channel else _needed(row, "capacity", _positive),
            true_channel=true,
            true_identity=true,
            size=size,
            prior="" if entropy is None else f"{entropy:.6g}",
            information=entropy or math.log2(size),
            excess_db=_excess_db(name, _optional(row, "es_n0_db", float, None)),
            seed=_optional(row, "seed", str, "").removesuffix(".0"),
            errors=counts["errors"],
            mean_length_stderr=_optional(row, "mean_length_stderr", _finite, None),
            mean_rounds=_optional(row, "mean_rounds", _positive, mean),
            lengths=_optional(row, "lengths", _lengths, {}),
            why_no_rate=why_no_rate(figures | counts),
            **figures,
        )


@lru_cache(maxsize=1024)
def named_channel(name: str) -> Channel | None:
    """The channel that a name such as bsc:0.11 stands for. No file is read."""
    try:
        return Channel(named_matrix(name), name=name) if parameters_of(name) else None
    except InputError:
        return None


@lru_cache(maxsize=64)
def _matrix_channel(text: str) -> Channel:
    return Channel(json.loads(text))


@lru_cache(maxsize=1024)
def _limited(channel: Channel, name: str, cost: tuple[float, ...] | None, most: float) -> Channel:
    """The channel under a limit on cost. Its name gives `pam`, `psk` and `qam` their energies."""
    return Channel(channel.matrix, name=name).with_cost(cost, most)


def _excess_db(name: str, real: float | None) -> float | None:
    if real is None or not (named := parameters_of(name)):
        return None
    return real - named[1][1] if differs_from_label({"channel": name, "es_n0_db": real}) else None


def _is_blank(value: Any) -> bool:
    is_nan = isinstance(value, float) and math.isnan(value)
    is_pandas_na = type(value).__name__ == "NAType"
    return value is None or is_nan or is_pandas_na or (isinstance(value, str) and not value)


def _needed(row: Row, key: str, parse: Callable[[Any], T]) -> T:
    if _is_blank(value := row.get(key)):
        raise InputError(f'"{key}" is missing. Keep all the columns that `sweep` gave.')
    try:
        return parse(value)
    except (TypeError, ValueError, OverflowError, AttributeError, RecursionError) as error:
        reason = f": {error}" if isinstance(error, InputError) else "."
        raise InputError(f'"{key}" cannot be {printable(repr(value), 40)}{reason}') from None


def _optional(row: Row, key: str, parse: Callable[[Any], T], default: T) -> T:
    return default if _is_blank(row.get(key)) else _needed(row, key, parse)


def _finite(value: Any) -> float:
    if not 0 <= (number := float(value)) < 1e30:
        raise ValueError(value)
    return number


def _positive(value: Any) -> float:
    if (number := _finite(value)) == 0:
        raise ValueError(value)
    return number


def _whole(value: Any) -> int:
    if not (number := _finite(value)).is_integer():
        raise ValueError(value)
    return int(number)


def _epsilon(value: Any) -> float:
    if not 0 < (epsilon := float(value)) < 0.5:
        raise InputError("it is above 0 and below 0.5. If it was rounded, save more digits.")
    return epsilon


def _at_limit(value: Any) -> str:
    return CodeSettings(at_limit=value).at_limit


def _size(row: Row) -> int:
    """Tools that hold numbers as doubles round a large size, but not its bits."""
    bits = _needed(row, "bits", _positive)
    if not 1 <= bits <= MAX_BITS:
        raise InputError(f'"bits" must be from 1 to {MAX_BITS}.')
    if bits.is_integer():
        return 1 << int(bits)
    return max(_needed(row, "size", int), 2)


def _lengths(value: Any) -> dict[int, int]:
    stored = json.loads(value) if isinstance(value, str) else value
    return {_whole(length): _whole(_positive(count)) for length, count in stored.items()}
