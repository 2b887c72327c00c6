"""Where decoded messages go, in order and each once: to a count, a text or a file."""

import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ejscode.payloads.contents import Assembler, IncomingFile, IncomingText
from ejscode.payloads.sources import Mask
from ejscode.support.arrays import Limbs, Table
from ejscode.support.errors import LinkError
from ejscode.support.files import check_output, replacing
from ejscode.support.limits import MAX_COUNT
from protocol.settings import Settings
from receiver.decoder import Decoder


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
        self.decoder = Decoder(settings)

    def progress(self) -> tuple[int, int | None]:
        """Bytes of a file, or else messages, and how many there are if that is known."""
        if self._file is None:
            return self.delivery.done, self.delivery.count
        return self._file.incoming.received, self._file.incoming.length

    def contents(self) -> dict[str, Any]:
        if self._file is not None:
            return {"file": self._file.describe()} if self.delivery.complete else {}
        return {} if self._text is None else {"text": self._text.text}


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
        return np.concatenate(decoded), joined
