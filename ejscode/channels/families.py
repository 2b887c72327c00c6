"""Channels by name, such as bsc:0.11."""

import difflib
import re
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ejscode.channels.modulations import pam_matrix, psk_matrix, qam_matrix
from ejscode.channels.soft import biawgn_matrix
from ejscode.reading.cells import number, plain
from ejscode.support.errors import InputError
from ejscode.support.limits import MAX_INPUTS, MAX_OUTPUTS, whole_number
from ejscode.support.textfile import printable
from ejscode.support.units import exact

MAX_SNR_DB = 100


def _complement(p: float) -> float:
    """1 − p as one would write it: 1 − 0.7 in doubles is not 0.3."""
    return float(1 - Fraction(repr(p)))


def _asymmetric(p01: float, p10: float) -> ArrayLike:
    return [[_complement(p01), p01], [p10, _complement(p10)]]


def _erasure(p: float) -> ArrayLike:
    return [[_complement(p), 0.0, p], [0.0, _complement(p), p]]


def _kary(size: int, p: float) -> ArrayLike:
    return np.where(np.eye(size, dtype=bool), _complement(p), float(Fraction(repr(p)) / (size - 1)))


class _Parameter(NamedTuple):
    name: str
    label: str  # for the axis of a plot
    least: int = 0
    most: int = 1
    is_whole: bool = False


class _Family(NamedTuple):
    build: Callable[..., ArrayLike]
    example: str
    parameters: tuple[_Parameter, ...]
    optional: tuple[_Parameter, ...] = ()

    @property
    def form(self) -> str:
        names = ",".join(parameter.name for parameter in self.parameters)
        return names + "".join(f"[,{parameter.name}]" for parameter in self.optional)

    def takes(self, count: int) -> bool:
        return 0 <= count - len(self.parameters) <= len(self.optional)


_SNR = _Parameter("SNR_DB", "Es/N0 (dB)", -MAX_SNR_DB, MAX_SNR_DB)
_LEVELS = _Parameter("LEVELS", "output levels", 2, MAX_OUTPUTS, is_whole=True)
_POINTS = _Parameter("M", "constellation points", 2, MAX_INPUTS, is_whole=True)
_SYMBOLS = _Parameter("K", "alphabet size", 2, MAX_INPUTS, is_whole=True)
_UP = _Parameter("P01", "probability that 0 turns into 1")
_DOWN = _Parameter("P10", "probability that 1 turns into 0")
_FAMILIES = {
    "bsc": _Family(
        lambda p: _asymmetric(p, p), "0.11", (_Parameter("P", "crossover probability"),)
    ),
    "bec": _Family(_erasure, "0.3", (_Parameter("P", "erasure probability"),)),
    "z": _Family(lambda p: _asymmetric(0.0, p), "0.2", (_DOWN._replace(name="P"),)),
    "bac": _Family(_asymmetric, "0.1,0.2", (_UP, _DOWN)),
    "qsc": _Family(_kary, "4,0.1", (_SYMBOLS, _Parameter("P", "symbol error probability"))),
    "biawgn": _Family(biawgn_matrix, "0,8", (_SNR, _LEVELS)),
    "pam": _Family(pam_matrix, "4,9", (_POINTS, _SNR), (_LEVELS,)),
    "psk": _Family(psk_matrix, "8,10", (_POINTS, _SNR)),
    "qam": _Family(qam_matrix, "16,12", (_POINTS, _SNR)),
}
# Other names of a family, each with the first parameter that the name implies.
_OTHER_NAMES = {
    "awgn": "biawgn",
    "gaussian": "biawgn",
    "bpsk": "biawgn",
    "qpsk": "psk:4",
    "ask": "pam",
    "erasure": "bec",
    "zchannel": "z",
    "zc": "z",
}
FORMS = ", ".join(f"{name}:{family.form}" for name, family in _FAMILIES.items())


def named_matrix(spec: str) -> ArrayLike | None:
    """The matrix of a named channel, or None if `spec` does not begin with such a name.

    >>> named_matrix("z:1/4")
    [[1.0, 0.0], [0.25, 0.75]]
    """
    parsed = _parse(spec)
    return parsed[0].build(*parsed[1].values()) if parsed else None


def parameters_of(spec: str) -> list[tuple[str, float]] | None:
    """The axis label and value of each parameter, or None if `spec` is no named channel.

    >>> parameters_of("psk:8,10 dB"), parameters_of("bench.csv")
    ([('constellation points', 8), ('Es/N0 (dB)', 10.0)], None)
    """
    try:
        parsed = _parse(spec)
    except InputError:
        return None
    return [(each.label, value) for each, value in parsed[1].items()] if parsed else None


def suggestion(spec: str) -> str | None:
    """The named channel that a mistyped `spec` most likely means.

    >>> [suggestion(spec) for spec in ("bcs:0.1", "BEC(0.2)", "awgn:3", "16-QAM:9", "bsc.csv")]
    ['bsc:0.1', 'bec:0.2', 'biawgn:3,8', 'qam:16,9', None]
    """
    text = re.sub(r"(?<=\d) ?db\b", "", spec.strip().lower()[:80])
    # 16qam and qam16:9 both have their size beside the name.
    text = re.sub(r"^(\d+)-?([a-z]+)[:=( ]*", r"\2:\1,", text)
    text = re.sub(r"^([a-z]+)-?(\d+)[:=(]", r"\1:\2,", text)
    match = re.fullmatch(r"([a-z_-]*?)[:=( ]*(-?\.?\d[-\d.,e%/ ]*)?\)?", text)
    if not match:
        return None
    word = re.sub("[-_]", "", match[1]) or "bsc"
    names = {**{name: name for name in _FAMILIES}, **_OTHER_NAMES}
    swapped = [name for name in names if sorted(name) == sorted(word)]
    close = swapped or difflib.get_close_matches(word, names, n=1)
    if not close:
        return None
    name, *values = names[close[0]].split(":")
    values += filter(None, (match[2] or "").split(","))
    return f"{name}:{printable(_completed(_FAMILIES[name], values))}"


def _completed(family: _Family, values: list[str]) -> str:
    """The parameters that were given, with the example's for those that are missing."""
    example = family.example.split(",")
    if family.takes(len(values)):
        return ",".join(values)
    if len(values) == 1:
        for place, parameter in enumerate(family.parameters):
            with suppress(InputError):
                _checked(parameter, _value(values[0].strip()))
                example[place] = values[0].strip()
                break
    return ",".join(example)


def _parse(spec: str) -> tuple[_Family, dict[_Parameter, float]] | None:
    name, colon, rest = spec.partition(":")
    name = name.strip().lower()
    # z:\data.csv is a path on Windows.
    if not colon or name not in _FAMILIES or rest.startswith(("\\", "/")):
        return None
    family = _FAMILIES[name]
    rest = plain(rest).strip()
    has_decimal_comma = family.takes(1) and re.fullmatch(r"0,\d+", rest)
    texts = [rest] if has_decimal_comma else re.split(";" if ";" in rest else ",", rest)
    texts = [text.strip().lower().removesuffix("db").strip() for text in texts]
    values = list(map(_value, texts))
    if not family.takes(len(values)) or None in values:
        example = family.example if None in values else _completed(family, texts)
        raise InputError(f"write {name}:{family.form} with numbers, as in {name}:{example}.")
    given = zip(family.parameters + family.optional, values, strict=False)
    return family, {parameter: _checked(parameter, value) for parameter, value in given}


def _value(text: str) -> float | None:
    """A number as a matrix may spell it, such as 1/4, or as an option may, such as 10^-3."""
    value = number(text)
    if value is None and (spelled := exact(text)) is not None:
        return float(spelled)
    return value


def _checked(parameter: _Parameter, value: float | None) -> float:
    name, _, least, most, is_whole = parameter
    if is_whole:
        return whole_number(name, value, least, most)
    if value is None or not least <= value <= most:
        raise InputError(f"{name} must be from {least} to {most}, not {value}.")
    return value
