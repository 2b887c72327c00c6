"""A live link has no report, so it logs its notes and its warnings of a wrong channel model."""

import logging

import numpy as np

from ejscode.channels.true_channel import TrueChannel
from ejscode.coding.code import Code
from ejscode.coding.mismatch import remedy, wrong_model
from ejscode.coding.tally import Tally
from ejscode.support.arrays import Integers
from protocol.pipe import Arrival

# The counts are compared with the model each time that they have grown by this factor.
GROWTH = 1.5
log = logging.getLogger("ejslink")


class Adviser:
    """Logs each note or warning once, even if the link returns to an earlier true channel."""

    def __init__(self, code: Code) -> None:
        self._code = code
        self._true_channel: TrueChannel | None = None
        self._counts = np.zeros(code.channel.matrix.shape, np.int64)  # since the noise last changed
        self._examined_uses = 0
        self._tally = Tally()  # of packets
        self._said: set[str] = set()

    def meet(self, true_channel: TrueChannel) -> None:
        """Call this when the relay has begun to apply a new true channel."""
        self.examine()
        self._true_channel, self._counts[:] = true_channel, 0
        for note in (*self._code.channel.notes, *true_channel.notes):
            level = logging.WARNING if note.startswith("Warning:") else logging.INFO
            self._say(note, level, f"note: {note}")
        self.examine()

    def count(self, transitions: Integers) -> None:
        self._counts += transitions
        if self._counts.sum() > GROWTH * self._examined_uses:
            self.examine()

    def examine(self) -> None:
        self._examined_uses = int(self._counts.sum())
        if (true := self._true_channel) is None or (subject := f"model {true.name}") in self._said:
            return
        for words in wrong_model(self._code, self._counts, true):
            if self._code.family.has_posterior:
                self._say(subject, logging.WARNING, f"warning: {words}")
            else:
                self._say(subject, logging.INFO, f"note: {words}")

    def compare(self, sent: bytes, arrival: Arrival) -> None:
        """Warn if undetected errors in packets are more frequent than their risks predict."""
        if arrival.is_damaged:
            return
        tally = self._tally
        tally.residual += arrival.risk
        tally.errors += (is_wrong := arrival.data != sent)
        if is_wrong and tally.contradicts_prediction:
            words = f"{tally.errors} packets were wrong, with a summed risk of {tally.residual:.2g}"
            self._say("errors", logging.WARNING, f"warning: {words}. {remedy(self._code)}")

    def _say(self, subject: str, level: int, words: str) -> None:
        if subject not in self._said:
            self._said.add(subject)
            log.log(level, "%s", words)
