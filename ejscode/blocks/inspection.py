"""Views of a lane's posterior, for the stepping API, live views and plots."""

import math
from dataclasses import dataclass

import numpy as np

from ejscode.blocks.layout import (
    HIGH,
    LANE,
    LANE_WORDS,
    LEADER,
    LOW,
    MESSAGE,
    POINT,
    SETTINGS,
    SETTINGS_WORDS,
    number,
)
from ejscode.blocks.points import ONE, add_at, copy
from ejscode.blocks.posterior import (
    lower_edge,
    message_at,
    quantile,
    search,
    surprise_between,
)
from ejscode.kernels.family import Leader
from ejscode.kernels.jit import Entry
from ejscode.support.arrays import Floats, Integers, Limbs, Row

# Up to this many messages, `leaders` simply measures them all.
ALL_UP_TO = 4096
LEAST_QUANTILES, QUANTILES_A_LEADER = 64, 4
LEAST_SURE_RIVAL = -math.log2(LEAST_QUANTILES)


@dataclass(frozen=True)
class BlocksView:
    """The `View` of one lane."""

    head: Row
    memory: Limbs
    tables: Integers
    size: int

    def glance(self, most: int) -> tuple[float, list[Leader]]:
        """An estimate of the entropy, and one leader.

        The estimate is the mean of log 1/ρ at a few quantiles. The leader is the likeliest message
        found so far, and is certainly the likeliest of all if any has ρ above 1/4.
        """
        lane = self.memory[:LANE_WORDS].view(LANE)[0]
        start = LANE_WORDS + LEADER * int(lane["limbs"])
        leader = _integer(self.memory[start : start + int(lane["message_limbs"])])
        return float(lane["entropy"]), [Leader(leader, 1, -float(lane["leader_surprise"]))]

    def leaders(self, most: int) -> list[tuple[int, float]]:
        """With up to 4,096 messages these are exactly the likeliest.

        With more, the probabilities are still exact, but the search is only sure to find the
        messages above 1/max(64, 4 × most).
        """
        memory, tables, size = self.memory, self.tables, self.size
        if size <= ALL_UP_TO:
            found = dict(enumerate(_surprises(memory, tables, 0, size).tolist()))
        else:
            count = max(LEAST_QUANTILES, QUANTILES_A_LEADER * most)
            messages = np.zeros((count + 1, size.bit_length() // 64 + 1), np.uint64)
            _find(_private(memory), tables, messages)
            # Where the posterior is flat, the first messages are as good as any.
            candidates = {*map(_integer, messages), *range(min(most, size))}
            found = {one: -self.log_probability(one) for one in candidates}
        ranked = sorted((bits, message) for message, bits in found.items() if bits < math.inf)
        return [(message, -bits) for bits, message in ranked[:most]]

    def log_probability(self, message: int) -> float:
        """−∞ if the message is ruled out, or below about 2^−96 · ε / M."""
        return -float(_surprises(self.memory, self.tables, message, 1)[0])

    def contest(self, sent: int) -> tuple[float, float]:
        own = self.log_probability(sent)
        rivals = [value for message, value in self.leaders(2) if message != sent]
        rival = max(rivals, default=-math.inf)
        # Beside a leader, the search is not sure to find a light rival, so none is claimed.
        is_unsure = rival < min(own, LEAST_SURE_RIVAL) and self.head["step"] > 0
        return own, math.nan if is_unsure else rival

    def rho(self) -> Floats:
        return np.exp2(-_surprises(self.memory, self.tables, 0, self.size))


def _surprises(memory: Limbs, tables: Integers, first: int, count: int) -> Floats:
    limbs = _size(tables).bit_length() // 64 + 1
    message = np.frombuffer(int(first).to_bytes(8 * limbs, "little"), "<u8").astype(np.uint64)
    surprises = np.zeros(count)
    _measure_from(_private(memory), tables, message, surprises)
    return surprises


def _private(memory: Limbs) -> Limbs:
    """A copy to work in, since looking must not change the leader that both ends agree on."""
    return memory[: int(memory[0])].copy()


def _size(tables: Integers) -> int:
    settings = tables[:SETTINGS_WORDS].view(SETTINGS)[0]
    return _integer(tables[settings["size_at"] :][: settings["message_limbs"]].view(np.uint64))


def _integer(limbs: Limbs) -> int:
    return int.from_bytes(limbs.astype("<u8").tobytes(), "little")


@Entry
def _measure_from(memory: Limbs, tables: Integers, first: Limbs, surprises: Floats) -> None:
    """log 1/ρ of consecutive messages."""
    message, low, high = number(memory, MESSAGE), number(memory, LOW), number(memory, HIGH)
    copy(first, message)
    lower_edge(memory, tables, message, high)
    for index in range(len(surprises)):
        copy(high, low)
        add_at(message, ONE, 0)
        lower_edge(memory, tables, message, high)
        surprises[index] = surprise_between(memory, low, high)


@Entry
def _find(memory: Limbs, tables: Integers, messages: Limbs) -> None:
    """The messages at evenly spaced quantiles, and last the best of a thorough search."""
    count, point = len(messages) - 1, number(memory, POINT)
    for index in range(count):
        quantile(index, count, point)
        message_at(memory, tables, point, messages[index])
    search(memory, tables)
    copy(number(memory, LEADER), messages[count])
