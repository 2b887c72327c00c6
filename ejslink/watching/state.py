"""A view frame's state, checked: it may come from anywhere."""

import math
import re
from dataclasses import dataclass
from typing import Any

from ejscode.coding.catalogue import family_of
from ejscode.kernels.family import Family
from ejscode.support.limits import MAX_BITS, MAX_LANES, MAX_LENGTH
from protocol.frames import MAX_INTEGER, BadFrameError

STATUSES = ("running", "done", "failed")
MOST_ROWS, MOST_CHARACTERS = 64, 1000
HEX = re.compile(rf"(0x)?[0-9a-f]{{1,{MAX_BITS // 4 + 1}}}")
TINY = math.ulp(0.0)
# Sums of many terms may end a little beyond their exact bounds.
ROUNDING = 1e-6


@dataclass(frozen=True)
class Leader:
    """`count` consecutive messages, each of this probability."""

    first: int
    count: int
    log2_probability: float

    @property
    def mass(self) -> float:
        return math.exp2(min(self.log2_probability + math.log2(self.count), 0.0))


@dataclass(frozen=True)
class Message:
    number: int
    step: int
    rounds: int | None
    residual: float
    epsilon: float
    entropy: float
    leaders: tuple[Leader, ...]


@dataclass(frozen=True)
class Decision:
    number: int
    decoded: int | None
    length: int


@dataclass(frozen=True)
class State:
    status: str
    waiting: str | None
    scheme: str
    channel: str
    size: int
    prior_entropy: float | None
    epsilon: float
    capacity: float
    lanes: int
    count: int | None
    done: int
    mean_length: float | None
    message: Message | None
    decisions: tuple[Decision, ...]

    @property
    def bits(self) -> float:
        return math.log2(self.size)

    @property
    def family(self) -> Family:
        """The scheme's family, which says what the leaders and the entropy of a view mean.

        A family that keeps its own state gives one leader, and an estimate of the entropy. One with
        no posterior gives those of the prior, which must not be shown.
        """
        return family_of(self.scheme)

    @property
    def information(self) -> float:
        """The bits that a message carries."""
        return self.bits if self.prior_entropy is None else self.prior_entropy

    @property
    def rate(self) -> float | None:
        return None if self.mean_length is None else self.information / self.mean_length

    @property
    def progress(self) -> float | None:
        """How far the leader's log-odds have come, from 0 at a uniform prior to 1 at 1−ε.

        Log-odds grow at a steady pace, whereas the probability stays near 0 until the last steps.
        """
        if (message := self.message) is None or not self.family.has_posterior:
            return None
        odds = message.leaders[0].log2_probability - math.log2(max(message.residual, TINY))
        start = -math.log2(self.size - 1)
        goal = math.log2(1 - message.epsilon) - math.log2(message.epsilon)
        return min(max((odds - start) / max(goal - start, TINY), 0.0), 1.0)


class _Fields:
    """A map whose values are checked as they are taken. Keys that nobody asks for are ignored."""

    def __init__(self, fields: object) -> None:
        if type(fields) is not dict:
            raise BadFrameError("a view with something else in place of a map")
        self._fields: dict[str, Any] = fields

    def has(self, key: str) -> bool:
        return self._fields.get(key) is not None

    def real(self, key: str, least: float, most: float) -> float:
        value = self._fields.get(key)
        _require(key, isinstance(value, int | float) and type(value) is not bool)
        _require(key, least <= self._fields[key] <= most)
        return float(self._fields[key])

    def whole(self, key: str, least: int = 0, most: int = MAX_INTEGER) -> int:
        _require(key, type(value := self._fields.get(key)) is int and least <= value <= most)
        return int(self._fields[key])

    def large(self, key: str, least: int, most: int) -> int:
        _require(key, type(digits := self._fields.get(key)) is str and HEX.fullmatch(digits))
        _require(key, least <= (value := int(self._fields[key], 16)) <= most)
        return value

    def text(self, key: str) -> str:
        _require(key, type(self._fields.get(key)) is str)
        return str(self._fields[key][:MOST_CHARACTERS])

    def inner(self, key: str) -> "_Fields":
        return _Fields(self._fields[key])

    def rows(self, key: str, least: int) -> list["_Fields"]:
        _require(key, type(rows := self._fields.get(key)) is list and len(rows) >= least)
        return [_Fields(row) for row in self._fields[key][:MOST_ROWS]]


def _require(key: str, holds: object) -> None:
    if not holds:
        raise BadFrameError(f"a view whose {key} is missing or out of range")


def read_state(values: object) -> State:
    """Raises `BadFrameError`, whose text holds nothing from the frame."""
    fields = _Fields(values)
    size = fields.large("size", 2, 2**MAX_BITS)
    _require("status", (status := fields.text("status")) in STATUSES)
    has_mean, has_prior = fields.has("mean_length"), fields.has("prior_entropy")
    return State(
        status=status,
        waiting=fields.text("waiting") if fields.has("waiting") else None,
        scheme=fields.text("scheme"),
        channel=fields.text("channel"),
        size=size,
        prior_entropy=fields.real("prior_entropy", 0, MAX_BITS) if has_prior else None,
        epsilon=fields.real("epsilon", TINY, 0.5),
        capacity=fields.real("capacity", 1 / MAX_LENGTH, MAX_BITS),
        lanes=fields.whole("lanes", 1, MAX_LANES),
        count=fields.whole("count", 1) if fields.has("count") else None,
        done=fields.whole("done"),
        mean_length=fields.real("mean_length", ROUNDING, MAX_LENGTH) if has_mean else None,
        message=_read_message(fields.inner("message"), size) if fields.has("message") else None,
        decisions=tuple(_read_decision(row, size) for row in fields.rows("decisions", 0)),
    )


def _read_message(fields: _Fields, size: int) -> Message:
    leaders = tuple(
        Leader(
            row.large("first", 0, size - 1),
            row.large("count", 1, size),
            row.real("log2_probability", -MAX_LENGTH, ROUNDING),
        )
        for row in fields.rows("leaders", 1)
    )
    return Message(
        number=fields.whole("number"),
        step=fields.whole("step", 0, MAX_LENGTH),
        rounds=fields.whole("rounds", 0, MAX_LENGTH) if fields.has("rounds") else None,
        residual=fields.real("residual", 0, 1 + ROUNDING),
        epsilon=fields.real("epsilon", TINY, 0.5),
        # An estimate can be above log M, which no entropy is.
        entropy=min(fields.real("entropy", 0, MAX_LENGTH), math.log2(size)),
        leaders=leaders,
    )


def _read_decision(fields: _Fields, size: int) -> Decision:
    decoded = fields.large("decoded", 0, size - 1) if fields.has("decoded") else None
    return Decision(fields.whole("number"), decoded, fields.whole("length", 0, MAX_LENGTH))
