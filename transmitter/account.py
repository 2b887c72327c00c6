"""What a transmitter on its own can report: it alone knows both the message and the decision."""

from typing import Any

from ejscode.coding.report_fields import code_fields, record_fields, tally_fields
from ejscode.coding.tally import Tally
from transmitter.machine import Transmitter


class Account:
    """Covers the messages since this process, or the receiver's session, began."""

    def __init__(self, transmitter: Transmitter, per_message: bool) -> None:
        self._transmitter, self._per_message = transmitter, per_message
        self._tally, self._first, self._next = Tally(), 0, -1
        self._records: list[dict[str, Any]] = []

    def update(self) -> int:
        """Returns the number of messages that the receiver has."""
        for batch in self._transmitter.take_batches():
            if batch.first < self._next or self._next < 0:
                self._tally, self._first, self._records = Tally(), batch.first, []
            self._tally.add(batch)
            self._next = batch.first + len(batch.sent)
            if self._per_message and (encoder := self._transmitter.encoder) is not None:
                size = encoder.settings.code.size
                self._records += record_fields(size, batch.decoded, batch.outcomes, batch.sent)
        return max(self._next, 0)

    def fields(self) -> dict[str, Any]:
        transmitter = self._transmitter
        fields: dict[str, Any] = {"link": {"dropped_frames": transmitter.dropped}}
        if transmitter.encoder is not None:
            code = transmitter.encoder.settings.code
            fields |= code_fields(code) | tally_fields(self._tally, code)
            fields |= {"first_message": self._first, "elapsed_s": transmitter.elapsed}
        return {**fields, "records": self._records} if self._per_message else fields
