"""Noticing that a transmitter has restarted with other messages than its session began with.

The receiver repeats some of its earlier decisions when it announces an epoch. A few may differ from
this transmitter's messages through honest decoding errors. So they must differ more often than the
receiver's own posteriors allow. The model may be wrong as well, so they must also differ more
often than the decisions that this transmitter has seen since.
"""

import logging
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ejscode.coding.tally import Batch
from ejscode.kernels.state import OUTCOME, Status
from ejscode.payloads.kinds import PayloadKind
from ejscode.payloads.sources import Source
from ejscode.support.arrays import Floats
from ejscode.support.errors import VerificationError
from protocol.settings import REPEATED_MESSAGES, Settings

# The chance that honest errors explain the differences: below these, we suspect and we are sure.
UNLIKELY, IMPOSSIBLE = 1e-2, 1e-5
# So many wrong decisions in a row need no comparison: no channel that is of use gives them.
DECISIVE_RUN = 12
# Comparing with more of the later decisions would add little.
MOST_LATER = 4096
log = logging.getLogger("ejslink")


class Suspicion:
    """Earlier decisions that differ from this transmitter's messages unusually often."""

    def __init__(self, payload: PayloadKind, is_wrong: NDArray[np.bool_], chance: float) -> None:
        self._payload, self._chance = payload, chance
        self._wrong, self._count = int(is_wrong.sum()), len(is_wrong)
        self._later_wrong = self._later = self._compared_at = 0
        ends_wrong = self._count >= DECISIVE_RUN and bool(is_wrong[-DECISIVE_RUN:].all())
        # A file with one wrong block cannot be verified, whatever the cause.
        self.is_certain = payload.is_verified or (ends_wrong and chance < IMPOSSIBLE)

    @classmethod
    def of(cls, spans: Any, settings: Settings, source: Source) -> "Suspicion | None":
        """None if the repeated decisions look honest, or are absent or malformed."""
        if settings.kind.is_live:
            return None
        try:
            batches = [_read_span(settings, source, *span) for span in spans[:2]]
            is_wrong, residuals = map(np.concatenate, zip(*map(_judge, batches), strict=True))
        except (TypeError, ValueError, KeyError):
            return None
        wrong, expected = int(is_wrong.sum()), max(float(residuals.sum()), 1e-300)
        if not wrong > expected:
            return None
        # Chernoff's bound for independent errors.
        chance = math.exp(wrong - expected + wrong * math.log(expected / wrong))
        return cls(settings.kind, is_wrong, chance) if chance < UNLIKELY else None

    @property
    def error(self) -> VerificationError:
        return VerificationError(
            f"{self._finding()} Start it with the session's own, or start all three roles afresh, "
            "without the receiver's journal. If nothing has changed, the receiver's --channel is "
            "far from the true channel."
        )

    def weigh(self, later: Batch, is_last: bool) -> bool:
        """Take in decisions on this transmitter's own messages. True if the matter is settled."""
        is_wrong, _ = _judge(later)
        self._later_wrong += int(is_wrong.sum())
        self._later += len(is_wrong)
        is_last |= self._later >= MOST_LATER
        # Compare only when the count has doubled, since many tests would give false alarms.
        if not (is_last or self._later > 2 * self._compared_at):
            return False
        self._compared_at, is_flawless = self._later, is_last and self._later_wrong == 0
        if self._chance < IMPOSSIBLE:
            differ = self._chance_of_equal_rates() < (UNLIKELY if is_flawless else IMPOSSIBLE)
            self.is_certain = differ or (is_flawless and self._wrong == self._count)
        if is_flawless and not self.is_certain:
            log.warning("warning: %s They may also be decoding errors.", self._finding())
        return is_last or self.is_certain

    def _chance_of_equal_rates(self) -> float:
        """Fisher's exact test: the chance that so many of all errors fall among the earlier."""
        wrong, earlier, later = self._wrong + self._later_wrong, self._count, self._later
        ways = sum(
            math.comb(earlier, among) * math.comb(later, wrong - among)
            for among in range(self._wrong, min(wrong, earlier) + 1)
        )
        return ways / math.comb(earlier + later, wrong)

    def _finding(self) -> str:
        return (
            f"{self._wrong} of {self._count} messages that the receiver decoded earlier are not "
            "this transmitter's, as if it had restarted with another "
            f"{self._payload.transmitter_option}."
        )


def _read_span(
    settings: Settings, source: Source, first: int, decoded: bytes, ends: bytes
) -> Batch:
    outcomes = np.frombuffer(ends, OUTCOME)
    if not (type(first) is int and 0 <= first < 2**62 and len(outcomes) <= REPEATED_MESSAGES):
        raise ValueError
    rows = np.frombuffer(decoded, np.uint64).reshape(len(outcomes), settings.code.limbs)
    return Batch(first, source.messages(first, len(outcomes)), rows, outcomes)


def _judge(batch: Batch) -> tuple[NDArray[np.bool_], Floats]:
    """Of the messages that were decided: which are wrong, and the receiver's chance of that."""
    decided = batch.outcomes["status"] == Status.DECODED
    return (batch.sent != batch.decoded).any(axis=1)[decided], batch.outcomes["residual"][decided]
