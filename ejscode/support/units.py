"""Values as people type them: 1e6, 2^20, 10^-3, 1k, 2%, 5ms and 10kHz.

Each parser takes the name to blame and a value, which may be text or already a number. Flags,
keywords, grid files and ranges all go through these.
"""

import math
import numbers
import re
from collections.abc import Callable
from contextlib import suppress
from decimal import Context, Decimal

from ejscode.support.errors import InputError
from ejscode.support.limits import MAX_BITS, whole_number

# Enough digits for any number of messages.
EXACT = Context(prec=3000)
_DECIMAL = r"(?:\d[\d_]*(?:\.(?!\.)\d*)?|\.\d+)"
_PLAIN = rf"[+-]?{_DECIMAL}(?:(?:\^|\*\*)[+-]?\d{{1,6}}|[eE][+-]?\d{{1,4}})?"
NUMBER = rf"{_PLAIN}(?: ?[%kKMG])?"
QUANTITY = re.compile(rf"\s*({_PLAIN})\s*(\S*)\s*")

Check = Callable[[float], bool]
Units = dict[str, float]
MULTIPLES: Units = {"": 1, "k": 1e3, "M": 1e6, "g": 1e9}
SHARES: Units = {"": 1, "%": 0.01}
SECONDS: Units = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1}
SECONDS |= {"min": 60, "h": 3600}
HERTZ: Units = {
    prefix + unit: factor
    for prefix, factor in MULTIPLES.items()
    for unit in ("", "hz", "bd", "baud", "/s")
}


def exact(text: str, units: Units = MULTIPLES | SHARES) -> Decimal | None:
    """The number that `text` spells with one of `units`, or None.

    >>> [float(exact(text)) for text in ("10^-3", "2**10", "1.5k", "2%")], exact("5ms")
    ([0.001, 1024.0, 1500.0, 0.02], None)
    """
    found = QUANTITY.fullmatch(text) if len(text) < 4000 else None
    if found is None:
        return None
    # Case matters only where it tells mega from milli.
    unit = found[2]
    factor = units.get("M" + unit[1:].lower() if unit.startswith("M") else unit.lower())
    base, _, power = found[1].replace("_", "").replace("**", "^").partition("^")
    value = Decimal(base)
    if factor is None or (power and value <= 0):
        return None
    if power:
        if abs(int(power) * float(value.log10())) > MAX_BITS:
            return Decimal(math.inf if (value > 1) == (int(power) > 0) else 0)
        value = EXACT.power(value, int(power))
    return EXACT.multiply(value, Decimal(repr(factor)))


def integer(option: str, value: object, least: int, most: int) -> int:
    """A whole number within limits, read exactly.

    >>> integer("--count", "1e6", 1, 2**62), integer("--size", "2^10", 2, 2**62)
    (1000000, 1024)
    """
    number = exact(value, MULTIPLES) if isinstance(value, str) else value
    if isinstance(number, Decimal) and number.is_finite() and number == int(number):
        value = int(number)
    return whole_number(option, float(value) if isinstance(value, Decimal) else value, least, most)


def real(
    option: str, value: object, units: Units, expected: str, fits: Check = lambda _: True
) -> float:
    """A finite number, not negative, that `fits`. `expected` describes it, for the refusal."""
    number = exact(value, units) if isinstance(value, str) else value
    with suppress(OverflowError):
        amount = float(number) if isinstance(number, numbers.Real | Decimal) else math.nan
        if 0 <= amount < math.inf and fits(amount):
            return amount
    raise refusal(option, expected, value)


def refusal(option: str, expected: str, value: object) -> InputError:
    shown = float(value) if isinstance(value, Decimal) else value
    return InputError(f"{option} must be {expected}, not {shown!r:.60}.")


def duration(option: str, value: object) -> float:
    """Seconds. Text needs a unit, unless it is 0.

    >>> duration("--delay", "5ms"), duration("--delay", 2)
    (0.005, 2.0)
    """
    return real(option, 0 if value == "0" else value, SECONDS, "a time such as 5ms, 200us or 2s")


def time_limit(option: str, value: object) -> float:
    """Seconds above 0, with or without a unit."""
    if (seconds := real(option, value, {**SECONDS, "": 1}, "a time such as 30s or 5min")) == 0:
        raise InputError(f"{option} must be above 0.")
    return seconds


def frequency(option: str, value: object) -> float:
    """Symbols a second.

    >>> frequency("--symbol-rate", "10kHz")
    10000.0
    """
    expected = "a rate above 0, such as 10kHz"
    return real(option, value, HERTZ, expected, lambda rate: rate > 0)


def fraction(option: str, value: object) -> float:
    """A share below 1.

    >>> fraction("--loss", "2%"), fraction("--loss", "0.02")
    (0.02, 0.02)
    """
    expected = "a share below 1, such as 0.02 or 2%"
    return real(option, value, SHARES, expected, lambda share: share < 1)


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
