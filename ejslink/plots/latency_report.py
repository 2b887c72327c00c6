"""Reading the report that `ejslink latency` saves."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ejscode.support.arrays import Floats
from ejscode.support.errors import InputError, blaming
from ejscode.support.json_files import check_version, typed, whole_numbers
from ejscode.support.limits import MAX_BITS, whole_number
from ejslink.reports.latency import FORMAT_VERSION, NAMES, PACKET_NAMES

LARGEST_FIGURE = 1e18
OFFERED = ("packet_rate", "packet_bytes", "load", "fixed_length_us")


class Distribution(NamedTuple):
    """`counts[i]` durations were `us[i]` microseconds. No count is 0."""

    us: Floats
    counts: Floats

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    @property
    def mean(self) -> float:
        return float(self.us @ self.counts / self.counts.sum())


@dataclass(frozen=True)
class LatencyReport:
    scheme: str
    channel: str
    size: int
    epsilon: float
    transport: str
    encryption: str
    cores: int
    lanes: int
    feedback: str
    emulated: dict[str, float]
    ratio_to_bare_ring: float | None
    goodput_bits_per_s: float | None
    offered: dict[str, float | None]  # the figures of a measurement under a load
    distributions: dict[str, Distribution]  # only those that are not empty


def checked_report(fields: dict[str, Any]) -> LatencyReport:
    check_version(fields, FORMAT_VERSION)
    with blaming("the report is damaged"):
        report = _report(fields)
    if not report.distributions:
        raise InputError("the report holds no timings. Measure again, with a larger --count.")
    return report


def _report(fields: dict[str, Any]) -> LatencyReport:
    words = ("scheme", "channel", "transport", "encryption", "feedback")
    stored, distributions = typed(fields, "distributions", (dict,), "an object"), {}
    for name in (*NAMES, *PACKET_NAMES):
        if stored.get(name):
            entry = typed(stored, name, (dict,), "an object")
            with blaming(f'in "{name}"'):
                distributions[name] = _distribution(entry)
    return LatencyReport(
        **{key: typed(fields, key, (str,), "text") for key in words},
        size=_size(fields),
        epsilon=_figure(fields, "epsilon"),
        cores=int(_figure(fields, "cores")),
        lanes=int(_figure(fields, "lanes")),
        emulated=emulated_in(fields.get("link")),
        ratio_to_bare_ring=_optional(fields, "ratio_to_bare_ring"),
        goodput_bits_per_s=_optional(fields, "goodput_bits_per_s"),
        offered={key: _optional(fields, key) for key in OFFERED},
        distributions={name: each for name, each in distributions.items() if each.total},
    )


def emulated_in(link: Any) -> dict[str, float]:
    stored = link.get("emulated") if isinstance(link, dict) else None
    return {key: _figure(stored, key) for key in stored} if isinstance(stored, dict) else {}


def _size(fields: dict[str, Any]) -> int:
    # Tools that hold JSON numbers as doubles round a large "size", but not "bits".
    bits = _figure(fields, "bits")
    if bits.is_integer():
        return 1 << whole_number('"bits"', bits, 1, MAX_BITS)
    return whole_number('"size"', typed(fields, "size", (int, float), "a number"), 2, 2**MAX_BITS)


def _distribution(fields: dict[str, Any]) -> Distribution:
    values = typed(fields, "us", (list,), "a list")
    counts = np.array(whole_numbers(fields, "counts"), float)
    if not all(map(_is_figure, values)) or (np.diff(us := np.array(values, float)) < 0).any():
        raise InputError('"us" must hold rising numbers that are not negative.')
    if len(us) != len(counts) or (counts < 0).any():
        raise InputError('"counts" must hold a count for each entry of "us".')
    return Distribution(us[counts > 0], counts[counts > 0])


def _is_figure(value: Any) -> bool:
    return type(value) in (int, float) and 0 <= value <= LARGEST_FIGURE


def _figure(fields: dict[str, Any], key: str) -> float:
    if not _is_figure(typed(fields, key, (int, float), "a number")):
        raise InputError(f'"{key}" is out of range.')
    return float(fields[key])


def _optional(fields: dict[str, Any], key: str) -> float | None:
    return None if fields.get(key) is None else _figure(fields, key)
