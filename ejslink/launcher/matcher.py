"""Sets what the transmitter sent beside what the receiver decoded, and what the relay saw."""

from collections import defaultdict
from typing import Any

import numpy as np

from ejscode.coding.tally import Batch
from ejscode.kernels.state import IDLE, OUTCOME, SYMBOL
from ejscode.traces.writer import Symbols
from ejslink.experiments.collector import Collector


class Matcher:
    """The three report at their own pace. A message is collected once all have told of it."""

    def __init__(self, collector: Collector) -> None:
        self._collector, self._limbs = collector, collector.experiment.code.limbs
        self._streams = {name: bytearray() for name in ("sent", "decoded", "outcomes")}
        self._uses: dict[int, list[tuple[int, int, int]]] = defaultdict(list)
        self._origin: float | None = None

    def add(self, report: dict[str, Any]) -> None:
        for name, stream in self._streams.items():
            stream += report.get(name, b"")
        for time, inputs, outputs in report.get("rounds", ()):
            self._add_round(time, inputs, outputs)
        self._collect()

    def _add_round(self, time: float, inputs: bytes, outputs: bytes) -> None:
        self._origin = time if self._origin is None else self._origin
        time_us = round(1e6 * (time - self._origin))
        rows = (np.frombuffer(data, SYMBOL).tolist() for data in (inputs, outputs))
        for (number, step, x), (_, _, y) in zip(*rows, strict=True):
            if number != IDLE:
                self._uses[number][step:] = [(x, y, time_us)]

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
