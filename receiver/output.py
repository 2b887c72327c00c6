"""A received file, which appears under its name only whole and verified."""

import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

from ejscode.contents import IncomingFile
from ejscode.errors import LinkError
from ejscode.payloads import Mask
from protocol.files import check_output, replacing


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
