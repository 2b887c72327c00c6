"""Quantities as people type them: 5ms, 10kHz, 2%, 1e6 and 2^20."""

import math
import numbers
import re
from decimal import Decimal

from ejscode.support.errors import InputError
from ejscode.support.limits import MAX_BITS

SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600}
HERTZ = {
    prefix + unit: factor
    for prefix, factor in (("", 1), ("k", 1e3), ("M", 1e6), ("g", 1e9))
    for unit in ("", "hz", "bd", "baud", "/s")
}
QUANTITY = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*(\S*)\s*")
POWER = re.compile(r"(\d{1,6})(?:\^|\*\*)(\d{1,6})")
DIGITS = re.compile(r"[+-]?(\d[\d_]*\.?\d*)([eE]\+?\d{1,4})?")


def duration(option: str, value: str | float, bare_is_seconds: bool = False) -> float:
    """Seconds. Text needs a unit, unless it is 0 or the option is always about seconds.

    >>> duration("--delay", "5ms"), duration("--timeout", "30", bare_is_seconds=True)
    (0.005, 30.0)
    """
    units = {**SECONDS, "": 1} if bare_is_seconds or value == "0" else SECONDS
    return _quantity(option, value, units, "a time such as 5ms, 200us or 2s")


def timeout(value: str | float) -> float:
    """Seconds, with or without a unit."""
    if (seconds := duration("--timeout", value, bare_is_seconds=True)) == 0:
        raise InputError("--timeout must be above 0.")
    return seconds


def frequency(option: str, value: str | float) -> float:
    """Symbols a second.

    >>> frequency("--symbol-rate", "10kHz")
    10000.0
    """
    expected = "a rate above 0, such as 10kHz"
    if (rate := _quantity(option, value, HERTZ, expected)) == 0:
        raise InputError(f"{option} must be {expected}, not {value!r}.")
    return rate


def fraction(option: str, value: str | float) -> float:
    """A share below 1.

    >>> fraction("--loss", "2%"), fraction("--loss", "0.02")
    (0.02, 0.02)
    """
    expected = "a share below 1, such as 0.02 or 2%"
    if (share := _quantity(option, value, {"": 1, "%": 0.01}, expected)) >= 1:
        raise InputError(f"{option} must be {expected}, not {value!r}.")
    return share


def integer(option: str, text: str) -> int:
    """A whole number, read exactly.

    >>> integer("--count", "1e6"), integer("--size", "2^10")
    (1000000, 1024)
    """
    text = text.strip()
    if (power := POWER.fullmatch(text)) is not None:
        base, exponent = map(int, power.groups())
        if base < 2 or exponent * math.log2(base) <= 2 * MAX_BITS:
            return int(base**exponent)
        raise InputError(f"{option} {text} is too large.")
    if len(text) < 4000 and DIGITS.fullmatch(text) and (number := Decimal(text)) == int(number):
        return int(number)
    raise InputError(
        f"{option} must be a whole number such as 500, 1e6 or 2^20, not {text[:40]!r}."
    )


def _quantity(option: str, value: str | float, units: dict[str, float], expected: str) -> float:
    amount = math.nan
    if isinstance(value, numbers.Real):
        amount = float(value)
    elif (found := QUANTITY.fullmatch(str(value))) is not None:
        amount = float(found[1]) * units.get(_fold(found[2]), math.nan)
    if not 0 <= amount < math.inf:
        raise InputError(f"{option} must be {expected}, not {value!r}.")
    return amount


def _fold(unit: str) -> str:
    """Case matters only where it tells mega from milli."""
    return unit[:1] + unit[1:].lower() if unit.startswith("M") else unit.lower()


def microseconds(value: float | None) -> str:
    """A duration in the unit that suits it.

    >>> microseconds(250.4), microseconds(5250), microseconds(3e6)
    ('250 µs', '5.25 ms', '3.00 s')
    """
    if value is None:
        return "–"
    scale, unit = (1e6, "s") if value >= 1e6 else (1e3, "ms") if value >= 1e3 else (1, "µs")
    shown = value / scale
    return f"{shown:.{0 if shown >= 100 else 1 if shown >= 10 else 2}f} {unit}"
