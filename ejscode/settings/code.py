"""The settings of a code, and of reading its channel's matrix."""

import re
from dataclasses import dataclass
from typing import Any

from ejscode.settings.record import Record, choice, group, read_later, setting, switch, whole
from ejscode.support import units
from ejscode.support.errors import InputError
from ejscode.support.limits import MAX_BITS, MAX_INPUTS, MAX_LENGTH, MIN_EPSILON

CHANNEL, SCHEME, EPSILON = "bsc:0.11", "maxejs", 1e-3
MAX_SMOOTH = MAX_COST = 1e12
SPEC_HELP = (
    "bsc:P, bec:P, z:P, bac:P01,P10, qsc:K,P, biawgn:SNR_DB,LEVELS, pam:M,SNR_DB, psk:M,SNR_DB, "
    'qam:M,SNR_DB, a matrix such as "[0.9 0.1; 0.2 0.8]", or a file.'
)
SCHEME_HELP = (
    "maxejs, lookahead, blocks, blocks:R, adaptive, adaptive:R, arq, pm, ghbz, sed, bz, "
    "lambda:L, sead, two-phase, maxejs-exact, sed-exhaustive, optimal, or "
    "your own as FILE.py:FUNCTION."
)


def _epsilon(option: str, value: object) -> float:
    expected = f"at least {MIN_EPSILON:g} and below 0.5"
    return units.real(option, value, units.SHARES, expected, lambda e: MIN_EPSILON <= e < 0.5)


def _smooth(option: str, value: object) -> float:
    expected = f"a number from 0 to {MAX_SMOOTH:g}"
    return units.real(option, value, units.MULTIPLES, expected, lambda alpha: alpha <= MAX_SMOOTH)


def _cost(option: str, value: object) -> float:
    expected, spellings = f"a number from 0 to {MAX_COST:g}", units.MULTIPLES | units.SHARES
    return units.real(option, value, spellings, expected, lambda cost: cost <= MAX_COST)


def _costs(option: str, value: Any) -> tuple[float, ...]:
    costs = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(costs, str):
        costs = re.split(r"\s*[,;]\s*|\s+", costs.strip().strip("[]()").strip())
    if not isinstance(costs, list | tuple | range) or not 2 <= len(costs) <= MAX_INPUTS:
        raise units.refusal(option, "one number for each input, such as 0,1", value)
    return tuple(_cost(f"each entry of {option}", cost) for cost in costs)


def _names(option: str, value: Any) -> tuple[str, ...]:
    names = value.split(",") if isinstance(value, str) else value
    if not hasattr(names, "__len__") or not len(names):
        raise units.refusal(option, "a list of names, such as sent,received", value)
    return tuple(str(name).strip() for name in names)


@dataclass(frozen=True)
class ReadOptions(Record):
    """How to read a matrix from a file or a literal."""

    transpose: bool = setting(
        False, switch, "", "The matrix has a column, not a row, for each input."
    )
    header: bool | None = setting(None, switch, "", "Whether a file's first line holds labels.")
    smooth: float = setting(0.0, _smooth, "ALPHA", "Add this to each entry of a matrix of counts.")
    columns: tuple[str, ...] | None = setting(
        None, _names, "NAMES", "Keep only these columns of a table, such as sent,received."
    )


@dataclass(frozen=True)
class CodeSettings(Record):
    """What a user chooses of a code. `ejscode.coding.code.build_code` completes it."""

    channel: Any = setting(CHANNEL, read_later, "SPEC", SPEC_HELP)
    scheme: Any = setting(SCHEME, read_later, "NAME", SCHEME_HELP)
    bits: int | None = setting(
        16, whole(1, MAX_BITS), "K", "Bits in a message, 1 to 8192.", rivals=("size", "prior")
    )
    size: int | None = setting(
        None, whole(2, 2**MAX_BITS), "M", "The number of messages, instead of --bits."
    )
    epsilon: float = setting(EPSILON, _epsilon, "E", "Stop when a posterior reaches 1−E.")
    max_length: int | None = setting(
        None,
        whole(1, MAX_LENGTH),
        "N",
        "End a message after N channel uses.",
        shown="far above the mean",
    )
    at_limit: str = setting(
        "fail",
        choice("fail", "guess"),
        "RULE",
        "What becomes of such a message: fail, or guess the likeliest.",
    )
    prior: Any = setting(
        None, read_later, "FILE", "Weights of the messages, up to 2^20.", shown="all equal"
    )
    cost: tuple[float, ...] | None = setting(
        None,
        _costs,
        "COSTS",
        "What each input costs, such as 0,1.",
        shown="energy in pam, psk, qam",
    )
    max_cost: float | None = setting(None, _cost, "X", "A limit on the mean cost of a use.")
    reading: ReadOptions = group(ReadOptions)

    def __post_init__(self) -> None:
        if self.bits is not None and self.size is not None:
            raise InputError("give --bits or --size, not both.")
        super().__post_init__()

    @property
    def messages(self) -> int:
        """M, unless it is left to the prior."""
        return self.size or 1 << (self.bits or 0)
