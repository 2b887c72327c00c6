"""Matches what the transmitter sent with what the receiver decoded and what the relay saw."""

from collections import defaultdict

import numpy as np

from ejscode.coding.tally import Batch
from ejscode.kernels.state import OUTCOME
from ejscode.support.arrays import Limbs
from ejscode.traces.writer import Symbols
from ejslink.experiments.collector import Collector
from protocol import pipe


class Matcher:
    """The roles report at their own pace. A message is collected once all have reported it."""

    def __init__(self, collector: Collector) -> None:
        self._collector, self._width = collector, 8 * collector.experiment.code.limbs
        self._sent, self._decoded, self._outcomes = bytearray(), bytearray(), bytearray()
        self._uses: dict[int, list[tuple[int, int, int]]] = defaultdict(list)
        self._origin: float | None = None

    def add(self, report: pipe.Sent | pipe.Decoded | pipe.Traced) -> None:
        match report:
            case pipe.Sent(messages):
                self._sent += messages
            case pipe.Decoded(messages, outcomes):
                self._decoded += messages
                self._outcomes += outcomes
            case pipe.Traced():
                self._add_rounds(report)
        self._collect()

    def _add_rounds(self, report: pipe.Traced) -> None:
        for time, uses in report.rounds:
            self._origin = time if self._origin is None else self._origin
            time_us = round(1e6 * (time - self._origin))
            for number, step, inputs, outputs in uses:
                self._uses[number][step:] = [
                    (*use, time_us) for use in zip(inputs, outputs, strict=True)
                ]

    def _collect(self) -> None:
        first = self._collector.tally.count
        outcomes = np.frombuffer(bytes(self._outcomes), OUTCOME)
        outcomes = outcomes[: len(self._sent) // self._width]
        symbols = []
        if self._collector.experiment.trace is not None:
            for number, length in enumerate(outcomes["length"].tolist(), first):
                if len(self._uses[number]) < length:
                    break
                symbols.append(Symbols(*zip(*self._uses.pop(number), strict=True)))
            outcomes = outcomes[: len(symbols)]
        if count := len(outcomes):
            del self._outcomes[: outcomes.nbytes]
            sent, decoded = self._take(self._sent, count), self._take(self._decoded, count)
            self._collector.add(Batch(first, sent, decoded, outcomes), symbols)

    def _take(self, stream: bytearray, count: int) -> Limbs:
        """Remove the first `count` messages from a stream."""
        taken = stream[: count * self._width]
        del stream[: len(taken)]
        return np.frombuffer(taken, np.uint64).reshape(count, -1)
