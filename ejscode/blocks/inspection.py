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
    number,
)
from ejscode.blocks.points import ONE, add_at, copy
from ejscode.blocks.posterior import lower_edge, message_at, quantile, search, surprise_between
from ejscode.kernels.family import Leader
from ejscode.kernels.jit import Entry
from ejscode.support.arrays import Floats, Integers, Limbs, Row
from ejscode.support.messages import to_integers, to_limbs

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
        leader = to_integers(self.memory[None, start : start + self._message_limbs])[0]
        return float(lane["entropy"]), [Leader(leader, 1, -float(lane["leader_surprise"]))]

    def leaders(self, most: int) -> list[tuple[int, float]]:
        """With up to 4,096 messages these are exactly the likeliest.

        With more, the probabilities are still exact, but the search is only sure to find the
        messages above 1/max(64, 4 × most).
        """
        if self.size <= ALL_UP_TO:
            found = dict(enumerate(self._surprises(0, self.size).tolist()))
        else:
            count = max(LEAST_QUANTILES, QUANTILES_A_LEADER * most)
            messages = np.zeros((count + 1, self._message_limbs), np.uint64)
            _find(self._working_copy(), self.tables, messages)
            # Where the posterior is flat, the first messages are as good as any.
            candidates = {*to_integers(messages), *range(min(most, self.size))}
            found = {one: -self.log_probability(one) for one in candidates}
        ranked = sorted((bits, message) for message, bits in found.items() if bits < math.inf)
        return [(message, -bits) for bits, message in ranked[:most]]

    def log_probability(self, message: int) -> float:
        """−∞ if the message is ruled out, or below about 2^−96 · ε / M."""
        return -float(self._surprises(message, 1)[0])

    def contest(self, sent: int) -> tuple[float, float]:
        own = self.log_probability(sent)
        rivals = [value for message, value in self.leaders(2) if message != sent]
        rival = max(rivals, default=-math.inf)
        # Beside a leader, the search is not sure to find a light rival, so none is claimed.
        is_unsure = rival < min(own, LEAST_SURE_RIVAL) and self.head["step"] > 0
        return own, math.nan if is_unsure else rival

    def rho(self) -> Floats:
        return np.exp2(-self._surprises(0, self.size))

    def _surprises(self, first: int, count: int) -> Floats:
        """log 1/ρ of `count` messages from `first`."""
        message, surprises = to_limbs([first], self._message_limbs)[0], np.zeros(count)
        _measure_from(self._working_copy(), self.tables, message, surprises)
        return surprises

    @property
    def _message_limbs(self) -> int:
        return self.size.bit_length() // 64 + 1

    def _working_copy(self) -> Limbs:
        """A search writes to the memory, and must not change the leader that both ends agree on."""
        return self.memory[: int(self.memory[0])].copy()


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
