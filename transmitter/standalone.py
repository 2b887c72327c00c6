"""The transmitter on its own. It reports the errors, since it knows both message and decision."""

import time
from typing import Any

from ejscode.coding.custom import CustomScheme
from ejscode.coding.report_fields import code_fields, record_fields, tally_fields
from ejscode.coding.tally import Tally
from ejslink.roles.command import stopping_on_signals
from ejslink.terminal.output import Progress, progress
from protocol.transport.service import Service, Wiring
from transmitter.encoder import Payload
from transmitter.machine import Transmitter


class CountingService(Service):
    """Counts the messages since this process, or the receiver's session, began."""

    machine: Transmitter

    def __init__(
        self, machine: Transmitter, wiring: Wiring, per_message: bool, advance: Progress
    ) -> None:
        super().__init__(machine, wiring)
        self._per_message, self._advance = per_message, advance
        self._tally, self._first, self._next = Tally(), 0, -1
        self._records: list[dict[str, Any]] = []

    def on_chores(self, now: float) -> None:
        for batch in self.machine.take_batches():
            if batch.first < self._next or self._next < 0:
                self._tally, self._first, self._records = Tally(), batch.first, []
            self._tally.add(batch)
            self._next = batch.first + len(batch.sent)
            if self._per_message and (encoder := self.machine.encoder) is not None:
                size = encoder.settings.code.size
                self._records += record_fields(size, batch.decoded, batch.outcomes, batch.sent)
        self._advance(max(self._next, 0), None)

    def report(self) -> dict[str, Any]:
        transmitter = self.machine
        fields: dict[str, Any] = {"link": {"dropped_frames": transmitter.dropped}}
        if transmitter.encoder is not None:
            code = transmitter.encoder.settings.code
            fields |= code_fields(code) | tally_fields(self._tally, code)
            fields |= {"first_message": self._first, "elapsed_s": transmitter.elapsed}
        return {**fields, "records": self._records} if self._per_message else fields


def transmit(
    payload: Payload, custom: CustomScheme | None, wiring: Wiring, timeout: float, per_message: bool
) -> dict[str, Any]:
    """Run a session, and return its report."""
    machine = Transmitter(payload, custom, timeout, time.perf_counter)
    with progress("messages") as advance, stopping_on_signals(wiring):
        (service := CountingService(machine, wiring, per_message, advance)).run()
    fields = {**service.report(), "interrupted": not machine.completed}
    if payload.file is not None and machine.completed:
        fields["file"] = {"bytes": payload.file.length, "sha256": payload.file.sha256}
    return fields
