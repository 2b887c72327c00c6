"""The schedule of messages in order, each delivered once: to a count, a text or a file."""

import os
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ejscode.coding.mismatch import remedy
from ejscode.payloads.contents import Assembler, IncomingFile, IncomingText
from ejscode.payloads.kinds import TEXT
from ejscode.payloads.sources import Mask
from ejscode.support.arrays import Limbs, Table
from ejscode.support.errors import LinkError
from ejscode.support.files import check_output, replacing
from ejscode.support.limits import MAX_COUNT
from protocol.settings import REPEATED_MESSAGES, Settings
from protocol.transport.emulation import Pace
from receiver.decoder import Ended
from receiver.schedule import Schedule, Track

REPEATED_BYTES = 2**15


class OutputFile:
    """A file being received. Its bytes wait in a nameless file, so a crash leaves nothing."""

    def __init__(self, path: Path, mask: Mask) -> None:
        self._path = check_output("--output", path)
        self._spool = tempfile.TemporaryFile(dir=self._path.parent)  # noqa: SIM115
        self.incoming = IncomingFile(mask, self._write)
        self._name = os.fsencode(path).decode(errors="backslashreplace")

    def commit(self, advice: str) -> None:
        self.incoming.verify(advice)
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


class InOrder(Schedule):
    """A file for `output`, or else a text, or else `count` random messages, on one track.

    Until a file's header has told its length, only the header's messages begin, or the first
    `early_messages`. More lanes might carry nothing but padding.
    """

    def __init__(
        self,
        settings: Settings,
        count: int | None,
        output: Path | None = None,
        early_messages: int = 0,
    ) -> None:
        self._file: OutputFile | None = None
        self.assembler: Assembler | None = None
        if output is not None:
            self._file = OutputFile(output, Mask(settings.code.size, settings.shared_key))
            self.assembler = self._file.incoming
            self._early = max(early_messages, self._file.incoming.header_blocks)
        elif settings.kind is TEXT:
            self.assembler = IncomingText(Mask(settings.code.size, settings.shared_key))
        super().__init__(settings, count if self.assembler is None else None)
        self._decoder, self.tracks[0].is_busy = self.tracks[0].decoder, True
        self._most_repeated = min(REPEATED_MESSAGES, REPEATED_BYTES // (8 * settings.code.limbs))
        self._spans = _Span(), _Span()

    @property
    def limit(self) -> int:
        """No message from this number on may begin yet."""
        known = self.count
        if self._file is not None:
            known = self._file.incoming.blocks or self._early
        return self.done if self.complete else min(known or MAX_COUNT, MAX_COUNT)

    def add(self, decoded: Limbs, outcomes: Table) -> int:
        """Take the next messages. Returns how many of them were wanted."""
        if self.assembler is None:
            wanted = min(len(decoded), self.limit - self.done)
            self.complete = self.done + wanted == self.count
        else:
            wanted = self.assembler.take(decoded)
            self.complete = self.assembler.complete
        self.done += wanted
        self._fresh.append((decoded[:wanted], outcomes[:wanted]))
        return wanted

    def restart(self, now: float) -> None:
        self._decoder.restart(self.done, self.limit, now)

    def advance(self, track: Track, pace: Pace, now: float) -> Ended:
        decoded, outcomes, seconds = self._decoder.take_ended()
        wanted = self.add(decoded, outcomes)
        self._decoder.allow(self.limit)
        if self.complete:
            self._decoder.restart(self.done, 0, now)
        return Ended(decoded[:wanted], outcomes[:wanted], seconds[:wanted])

    def finish(self) -> None:
        if self._file is not None:
            self._file.commit(remedy(self.settings.code))

    def progress(self) -> tuple[int, int | None]:
        """Bytes of a file, or else messages."""
        if self._file is None:
            return super().progress()
        return self._file.incoming.received, self._file.incoming.length

    def contents(self) -> dict[str, Any]:
        """The file or the text, under its JSON key."""
        if self._file is not None:
            return {"file": self._file.describe()} if self.complete else {}
        return {"text": self.assembler.text} if isinstance(self.assembler, IncomingText) else {}

    def recall(self, number: int) -> tuple[Limbs, Table] | None:
        return self._decoder.recall(number)

    def take_fresh(self) -> tuple[Limbs, Table] | None:
        if (fresh := super().take_fresh()) is not None:
            self._remember(*fresh)
        return fresh

    def earlier(self) -> list[tuple[int, bytes, bytes]]:
        """The first and the latest decisions that were taken."""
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
