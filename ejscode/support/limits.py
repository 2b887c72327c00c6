"""The stated limits, and the checks that refuse what lies beyond them."""

import numbers

from ejscode.support.errors import InputError

MAX_BITS = 8192
MAX_INPUTS = 256
MAX_OUTPUTS = 1024
MAX_LANES = 1024
MAX_LENGTH = 2**31 - 1
MAX_COUNT = 2**62
MIN_EPSILON = 1e-100


def whole_number(option: str, value: object, least: int, most: int) -> int:
    """Return `value` as an int, or refuse it in the name of `option`.

    >>> whole_number("--bits", 0, 1, 8192)
    Traceback (most recent call last):
    ejscode.support.errors.InputError: bits must be a whole number from 1 to 8192, not 0.
    """
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        if least <= int(value) <= most:
            return int(value)
        shown = describe_number(int(value))
    else:
        shown = f"{value!r:.60}"
    raise InputError(
        f"{option} must be a whole number from {least} to {describe_number(most)}, not {shown}."
    )


def describe_number(value: int) -> str:
    """Write an integer briefly, however large it is.

    >>> describe_number(1000), describe_number(2**100), describe_number(2**100 + 1)
    ('1000', '2^100', 'a 101-bit number')
    """
    if abs(value) < 10**12:
        return str(value)
    bits = value.bit_length()
    return f"2^{bits - 1}" if value == 1 << (bits - 1) else f"a {bits}-bit number"


def one_of(option: str, value: object, choices: tuple[str, ...]) -> str:
    """Return `value` if it is one of `choices`, or refuse it in the name of `option`."""
    if isinstance(value, str) and value in choices:
        return value
    raise InputError(f"{option} must be {' or '.join(choices)}, not {value!r:.60}.")
