"""Where decoded messages go, in order and each once: to a count, a text or a file."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ejscode.kernels.state import IDLE
from ejscode.payloads.contents import Assembler, IncomingFile, IncomingText
from ejscode.payloads.sources import Mask
from ejscode.support.arrays import Limbs, Table
from ejscode.support.errors import LinkError
from ejscode.support.files import check_output, replacing
from ejscode.support.limits import MAX_COUNT
from protocol.settings import REPEATED_MESSAGES, Settings
from receiver.decoder import Decoder

REPEATED_BYTES = 2**15


class Destination:
    """A file at `output`, or else a text, or else `count` random messages."""

    def __init__(self, settings: Settings, count: int | None, output: Path | None) -> None:
        self._text: IncomingText | None = None
        self._file: OutputFile | None = None
        if output is not None:
            self._file = OutputFile(output, Mask(settings.code.size, settings.shared_key))
            self.delivery = Delivery(settings, None, self._file.incoming, self._file.commit)
        elif settings.payload == "text":
            self._text = IncomingText(Mask(settings.code.size, settings.shared_key))
            self.delivery = Delivery(settings, None, self._text)
        else:
            self.delivery = Delivery(settings, count)
        self.decoder = (LaneDecoder if settings.payload == "packets" else Decoder)(settings)

    def progress(self) -> tuple[int, int | None]:
        """Bytes of a file, or else messages, and how many there are if that is known."""
        if self._file is None:
            return self.delivery.done, self.delivery.count
        return self._file.incoming.received, self._file.incoming.length

    def contents(self) -> dict[str, Any]:
        if self._file is not None:
            return {"file": self._file.describe()} if self.delivery.complete else {}
        return {} if self._text is None else {"text": self._text.text}


class LaneDecoder(Decoder):
    """For packets: the caller chooses each lane's message, and messages end in any order."""

    def begin(self, messages: Mapping[int, int], now: float) -> None:
        """Give idle lanes these messages, and set `feedback` again."""
        for lane, number in messages.items():
            self._book.wanted[lane] = number
        self.decode(b"", b"", -1, now)

    def take_lanes(self, busy: Iterable[int]) -> tuple[list[int], Limbs, Table]:
        """Those of the lanes whose messages have just ended, and how they ended."""
        numbers = self.engine.state.lanes.heads["number"].tolist()
        lanes = [lane for lane in busy if numbers[lane] == IDLE]
        self._delivered += len(lanes)
        return lanes, self._book.decoded.take(lanes, 0), self._book.outcomes.take(lanes)

    def recall(self, number: int) -> None:
        """Nothing is kept by number."""

    def leave_out(self, seconds: float) -> None:
        """No message is timed."""


class OutputFile:
    """The bytes wait in a file with no name, so a crash leaves nothing behind."""

    def __init__(self, path: Path, mask: Mask) -> None:
        self._path = check_output("--output", path)
        self._spool = tempfile.TemporaryFile(dir=self._path.parent)  # noqa: SIM115
        self.incoming = IncomingFile(mask, self._write)
        self._name = os.fsencode(path).decode(errors="backslashreplace")

    def commit(self) -> None:
        self.incoming.verify()
        with replacing("--output", self._path) as file:
            self._spool.seek(0)
            shutil.copyfileobj(self._spool, file)
        self._spool.close()

    def describe(self) -> dict[str, Any]:
        return {"output": self._name, "bytes": self.incoming.length, "sha256": self.incoming.sha256}

    def _write(self, data: bytes) -> None:
        try:
            self._spool.write(data)
        except OSError as error:
            raise LinkError(f"--output {self._name} cannot be written: {error.strerror}.") from None


class Delivery:
    """It takes `count` messages, or as many as `assembler` wants, and then calls `finish`."""

    def __init__(
        self,
        settings: Settings,
        count: int | None,
        assembler: Assembler | None = None,
        finish: Callable[[], None] = lambda: None,
    ) -> None:
        self.settings, self.count, self.assembler, self.finish = settings, count, assembler, finish
        self.done = 0
        self.complete = False
        self._fresh: list[tuple[Limbs, Table]] = []
        self._most_repeated = min(REPEATED_MESSAGES, REPEATED_BYTES // (8 * settings.code.limbs))
        self._spans = _Span(), _Span()

    @property
    def limit(self) -> int:
        """No message from this number on is wanted."""
        known = self.count if self.assembler is None else self.assembler.blocks
        return self.done if self.complete else min(known or MAX_COUNT, MAX_COUNT)

    def add(self, decoded: Limbs, outcomes: Table) -> int:
        """Returns how many of the messages were wanted."""
        if self.assembler is None:
            wanted = min(len(decoded), self.limit - self.done)
            self.complete = self.done + wanted == self.count
        else:
            wanted = self.assembler.take(decoded)
            self.complete = self.assembler.complete
        self.done += wanted
        self._fresh.append((decoded[:wanted], outcomes[:wanted]))
        return wanted

    def take_fresh(self) -> tuple[Limbs, Table] | None:
        """The messages added since the last call."""
        if not self._fresh:
            return None
        decoded, outcomes = zip(*self._fresh, strict=True)
        self._fresh = []
        # Joining bytes is far quicker than concatenating structured arrays.
        joined = np.frombuffer(b"".join(part.tobytes() for part in outcomes), outcomes[0].dtype)
        rows = np.concatenate(decoded)
        if self.settings.payload != "packets":
            self._remember(rows, joined)
        return rows, joined

    def earlier(self) -> list[tuple[int, bytes, bytes]]:
        """The first and the latest decisions that were taken: a number, and the rows from it on."""
        return [(span.first, span.decoded, span.outcomes) for span in self._spans if span.outcomes]

    def _remember(self, decoded: Limbs, outcomes: Table) -> None:
        most, width = self._most_repeated, 8 * self.settings.code.limbs
        head, tail = self._spans
        room = most - len(head.outcomes) // outcomes.itemsize
        head.decoded += decoded[:room].tobytes()
        head.outcomes += outcomes[:room].tobytes()
        tail.decoded = (tail.decoded + decoded[room:][-most:].tobytes())[-most * width :]
        tail.outcomes += outcomes[room:][-most:].tobytes()
        tail.outcomes = tail.outcomes[-most * outcomes.itemsize :]
        tail.first = self.done - len(tail.decoded) // width


@dataclass
class _Span:
    first: int = 0
    decoded: bytes = b""
    outcomes: bytes = b""
