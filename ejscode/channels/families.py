"""Channels by name, such as bsc:0.11."""

import difflib
import re
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ejscode.channels.matrix_files.cells import number, plain
from ejscode.channels.soft import biawgn_matrix
from ejscode.support.errors import InputError
from ejscode.support.limits import MAX_INPUTS, MAX_OUTPUTS, whole_number
from ejscode.support.textfile import printable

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


class _Family(NamedTuple):
    parameters: str
    example: str
    build: Callable[..., ArrayLike]


_FAMILIES = {
    "bsc": _Family("P", "0.11", lambda p: _asymmetric(p, p)),
    "bec": _Family("P", "0.3", _erasure),
    "z": _Family("P", "0.2", lambda p: _asymmetric(0.0, p)),
    "bac": _Family("P01,P10", "0.1,0.2", _asymmetric),
    "qsc": _Family("K,P", "4,0.1", _kary),
    "biawgn": _Family("SNR_DB,LEVELS", "0,8", biawgn_matrix),
}
_OTHER_NAMES = {"awgn": "biawgn", "bpsk": "biawgn", "erasure": "bec", "zchannel": "z", "zc": "z"}
FORMS = ", ".join(f"{name}:{family.parameters}" for name, family in _FAMILIES.items())


def named_matrix(spec: str) -> ArrayLike | None:
    """The matrix of a named channel, or None if `spec` does not begin with such a name.

    >>> named_matrix("z:1/4")
    [[1.0, 0.0], [0.25, 0.75]]
    """
    name, colon, rest = spec.partition(":")
    name = name.strip().lower()
    # z:\data.csv is a path on Windows.
    if not colon or name not in _FAMILIES or rest.startswith(("\\", "/")):
        return None
    family = _FAMILIES[name]
    parameters = family.parameters.split(",")
    rest = plain(rest).strip()
    has_decimal_comma = len(parameters) == 1 and re.fullmatch(r"0,\d+", rest)
    texts = [rest] if has_decimal_comma else re.split(";" if ";" in rest else ",", rest)
    values = [number(text.strip().lower().removesuffix("db").strip()) for text in texts]
    if len(values) != len(parameters) or None in values:
        raise InputError(
            f"write {name}:{family.parameters} with numbers, as in {name}:{family.example}."
        )
    return family.build(*map(_checked, parameters, values))


def suggestion(spec: str) -> str | None:
    """The named channel that a mistyped `spec` most likely means.

    >>> suggestion("bcs:0.1"), suggestion("BEC(0.2)"), suggestion("awgn"), suggestion("bsc.csv")
    ('bsc:0.1', 'bec:0.2', 'biawgn:0,8', None)
    """
    match = re.fullmatch(r"([a-z_-]*?)[:=( ]*(-?\.?\d[-\d.,e%/ ]*)?\)?", spec.strip().lower()[:80])
    if not match:
        return None
    word, values = re.sub("[-_]", "", match[1]) or "bsc", match[2] or ""
    names = {**{name: name for name in _FAMILIES}, **_OTHER_NAMES}
    swapped = [name for name in names if sorted(name) == sorted(word)]
    close = swapped or difflib.get_close_matches(word, names, n=1)
    if not close:
        return None
    name = names[close[0]]
    fits = values and values.count(",") == _FAMILIES[name].parameters.count(",")
    return f"{name}:{printable(values) if fits else _FAMILIES[name].example}"


def _checked(parameter: str, value: float | None) -> float:
    if parameter in ("K", "LEVELS"):
        return whole_number(parameter, value, 2, MAX_INPUTS if parameter == "K" else MAX_OUTPUTS)
    least, most = (-MAX_SNR_DB, MAX_SNR_DB) if parameter == "SNR_DB" else (0, 1)
    if value is None or not least <= value <= most:
        raise InputError(f"{parameter} must be from {least} to {most}, not {value}.")
    return value
