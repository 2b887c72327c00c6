"""Lists and ranges of numbers, alone or inside a SPEC."""

import itertools
import re
from decimal import Decimal, localcontext

from ejscode.support.errors import InputError
from ejscode.support.textfile import printable
from ejscode.support.units import EXACT, NUMBER, exact

MAX_VALUES = 10_000
FORMS = "A..B, A..B:STEP, A..B:xFACTOR or A..B:/DIVISOR"
RANGE = re.compile(rf"({NUMBER}) *\.\. *({NUMBER})(?: *: *([x*/]?) *({NUMBER}))?")
GROUP = re.compile(rf"\{{(?P<listed>[^{{}}]*)\}}|(?<=[:,]){RANGE.pattern}")
MATLAB_RANGE = re.compile(rf"(?:^|(?<=[:,]))\[?({NUMBER}) *: *({NUMBER}) *: *({NUMBER})\]?(?=,|$)")


def expand_numbers(option: str, text: str, decades: bool = False) -> list[Decimal]:
    """The numbers in a list of values and ranges. With `decades`, a bare range steps by 10×.

    >>> [int(number) for number in expand_numbers("--bits", "1..3,8..32:x2,100")]
    [1, 2, 3, 8, 16, 32, 100]
    >>> [float(number) for number in expand_numbers("--epsilon", "1e-2..1e-4", decades=True)]
    [0.01, 0.001, 0.0001]
    """
    _refuse_matlab_range(option, text)
    numbers = []
    for item in map(str.strip, text.split(",")):
        if re.fullmatch(NUMBER, item):
            numbers.append(_number(option, item))
        elif found := RANGE.fullmatch(item):
            numbers += _range(option, found, decades)
        else:
            raise InputError(
                f"{option} '{printable(item, 40)}' is not a number or a range. "
                f"Write a range as {FORMS}."
            )
    return numbers


def expand_spec(option: str, spec: str) -> list[str]:
    """One SPEC for each choice from the ranges, and the lists in braces, that `spec` holds.

    >>> expand_spec("--channel", "bac:{0.01,0.02},0.1..0.2:0.1")
    ['bac:0.01,0.1', 'bac:0.01,0.2', 'bac:0.02,0.1', 'bac:0.02,0.2']
    """
    if not re.match(r"\s*(?!pattern:|recording:)[\w-]+:(?![\\/])", spec):
        return [spec]
    _refuse_matlab_range(option, spec)
    parts, end, choices = [], 0, 1
    for group in GROUP.finditer(spec):
        numbers = expand_numbers(option, group[0] if group["listed"] is None else group["listed"])
        parts += [[spec[end : group.start()]], [f"{float(number):.15g}" for number in numbers]]
        end, choices = group.end(), choices * len(numbers)
    if choices > MAX_VALUES:
        raise _too_many(option, spec)
    return ["".join(chosen) + spec[end:] for chosen in itertools.product(*parts)]


def _refuse_matlab_range(option: str, text: str) -> None:
    """MATLAB's A:STEP:B cannot be accepted, since NumPy's A:B:STEP looks the same."""
    if MATLAB_RANGE.search(text):
        ours = MATLAB_RANGE.sub(r"\1..\3:\2", text)
        raise InputError(
            f"{option} {printable(text, 60)} looks like MATLAB's A:STEP:B. "
            f"Write a range as A..B:STEP, as in {printable(ours, 60)}."
        )


def _number(option: str, text: str) -> Decimal:
    if (number := exact(text)) is None or not number.is_finite():
        raise InputError(f"{option} {printable(text, 40)} is out of range.")
    return number


def _range(option: str, found: re.Match[str], decades: bool) -> list[Decimal]:
    start, stop, kind = _number(option, found[1]), _number(option, found[2]), found[3]
    if found[4] is None:
        kind, step = ("x", Decimal(10)) if decades else ("", Decimal(1))
    else:
        step = abs(_number(option, found[4]))
    if step == 0 or (kind and (step == 1 or min(start, stop) <= 0)):
        raise InputError(f"{option} {printable(found[0], 40)} never reaches its end.")
    numbers, rising = [], stop >= start
    # Decimals keep 0.1 + 0.2 at 0.3, so a range hits its end and names no value 0.30000000004.
    with localcontext(EXACT):
        while start == stop or (start < stop) == rising:
            numbers.append(start)
            if len(numbers) > MAX_VALUES:
                raise _too_many(option, found[0])
            if not kind:
                start += step if rising else -step
            else:
                start = start * step if (step > 1) == rising else start / step
    if len(numbers) == 1 and numbers[0] != stop:
        raise InputError(
            f"{option} {printable(found[0], 40)} passes its end in one step. "
            "Give a smaller step, as in 0.01..0.1:0.01."
        )
    return numbers


def _too_many(option: str, text: str) -> InputError:
    return InputError(
        f"{option} {printable(text, 40)} has more than {MAX_VALUES:,} values. Take a larger step."
    )
