"""Sets what the transmitter sent beside what the receiver decoded, and what the relay saw."""

from collections import defaultdict

import numpy as np

from ejscode.coding.tally import Batch
from ejscode.kernels.state import OUTCOME
from ejscode.traces.writer import Symbols
from ejslink.experiments.collector import Collector
from protocol import pipe


class Matcher:
    """The three report at their own pace. A message is collected once all have told of it."""

    def __init__(self, collector: Collector) -> None:
        self._collector, self._limbs = collector, collector.experiment.code.limbs
        self._streams = {name: bytearray() for name in ("sent", "decoded", "outcomes")}
        self._uses: dict[int, list[tuple[int, int, int]]] = defaultdict(list)
        self._origin: float | None = None

    def add(self, report: pipe.Sent | pipe.Decoded | pipe.Traced) -> None:
        match report:
            case pipe.Sent(messages):
                self._streams["sent"] += messages
            case pipe.Decoded(messages, outcomes):
                self._streams["decoded"] += messages
                self._streams["outcomes"] += outcomes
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
        first, width = self._collector.tally.count, 8 * self._limbs
        outcomes = np.frombuffer(bytes(self._streams["outcomes"]), OUTCOME)
        outcomes = outcomes[: len(self._streams["sent"]) // width]
        symbols = []
        if self._collector.experiment.trace is not None:
            for number, length in enumerate(outcomes["length"].tolist(), first):
                if len(self._uses[number]) < length:
                    break
                symbols.append(Symbols(*zip(*self._uses.pop(number), strict=True)))
            outcomes = outcomes[: len(symbols)]
        if count := len(outcomes):
            self._take("outcomes", outcomes.nbytes)
            sent, decoded = (
                np.frombuffer(self._take(name, count * width), np.uint64).reshape(count, -1)
                for name in ("sent", "decoded")
            )
            self._collector.add(Batch(first, sent, decoded, outcomes), symbols)

    def _take(self, name: str, size: int) -> bytearray:
        taken = self._streams[name][:size]
        del self._streams[name][:size]
        return taken
