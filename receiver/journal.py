"""What a receiver has durably decoded, so that it can resume after a crash.

The file is a line that names the format, and then records: a length, a CRC-32 and that many bytes.
The first record holds the settings as JSON, and each later one a batch of messages.
"""

import json
import logging
import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ejscode.coding.report_fields import describe_code
from ejscode.kernels.state import OUTCOME
from ejscode.support import system
from ejscode.support.arrays import Limbs, Table
from ejscode.support.errors import InputError, LinkError
from ejscode.support.files import check_output, replacing
from protocol.settings import Settings

FORMAT, FORMAT_VERSION = b"ejslink-journal", 1
SUFFIX = ".ejspart"
FRAME = struct.Struct("<II")
MAX_RECORD_BYTES = 2**28
LOCK_SECONDS = 0.5
# The settings on which the messages already decoded depend.
BINDING = ("matrix", "scheme", "size", "epsilon", "prior")

log = logging.getLogger("ejslink")


class Journal:
    """Opens or creates the file. `settings` are those to go on with: a journal keeps its key."""

    def __init__(self, path: Path, settings: Settings) -> None:
        self._path, self.is_empty = check_output("the journal", path), not path.exists()
        self._has_failed, lock = False, Path(f"{self._path}.lock")
        with ExitStack() as held:
            if not held.enter_context(system.file_lock(lock, LOCK_SECONDS)):
                raise LinkError(f"another receiver is writing {path}. Stop it first.")
            held.callback(_remove, lock)
            self.settings = self._open(settings)
            self._lock = held.pop_all()

    def replay(self) -> Iterator[tuple[Limbs, Table]]:
        """Yield the batches on disk. A torn or damaged tail is cut off, to be decoded again."""
        width = 8 * self.settings.code.limbs
        while (record := self._read_record()) is not None:
            count = len(record) // (width + OUTCOME.itemsize)
            decoded = np.frombuffer(record[: count * width], np.uint64).reshape(count, -1)
            yield decoded, np.frombuffer(record, OUTCOME, count, count * width)
        if self._file.tell() < self._path.stat().st_size:
            log.warning("receiver: the end of %s was damaged, and is received again.", self._path)
        self._file.truncate()

    def append(self, decoded: Limbs, outcomes: Table) -> None:
        """After a failure nothing more is written, since it would follow a gap."""
        if self._has_failed:
            return
        whole = self._file.tell()
        try:
            self._file.write(_record(decoded.tobytes() + outcomes.tobytes()))
            self._file.flush()
            os.fsync(self._file.fileno())
        except OSError as error:
            self._has_failed = True
            # Closing tries the same write again.
            with suppress(OSError):
                self._file.close()
            with suppress(OSError):
                os.truncate(self._path, whole)
            raise LinkError(
                f"the journal {self._path} cannot be written: {error.strerror}. "
                "Make room, and start the three roles again to resume."
            ) from None
        self.is_empty = False

    def close(self, keep: bool) -> None:
        with self._lock:
            self._file.close()
            if not keep:
                _remove(self._path)

    def _open(self, settings: Settings) -> Settings:
        title = b"%s %d\n" % (FORMAT, FORMAT_VERSION)
        if not self._path.exists():
            with replacing("the journal", self._path) as file:
                file.write(title + _record(json.dumps(settings.to_fields()).encode()))
        try:
            self._file = self._path.open("r+b")
        except OSError as error:
            raise InputError(f"{self._path} cannot be opened: {error.strerror}.") from None
        try:
            return self._resumed(settings, self._read_settings(title))
        except InputError:
            self._file.close()
            raise

    def _read_settings(self, title: bytes) -> Settings:
        if (found := self._file.readline(64)) != title:
            if found.startswith(FORMAT + b" ") and found[len(FORMAT) : -1].strip().isdigit():
                raise InputError(f"{self._path} comes from a later release. Upgrade ejslink.")
            raise InputError(f"{self._path} is not a journal of ejslink. Move it away.")
        try:
            return Settings.from_fields(json.loads(self._read_record() or b""))
        except ValueError:
            raise InputError(f"{self._path} is damaged. Delete it to start again.") from None

    def _resumed(self, wanted: Settings, stored: Settings) -> Settings:
        ours, theirs = wanted.code.to_fields(), stored.code.to_fields()
        differing = [name for name in BINDING if ours.get(name) != theirs.get(name)]
        if differing or wanted.payload != stored.payload:
            code = stored.code
            words = describe_code(code.scheme, code.channel.name, code.size, code.epsilon)
            raise InputError(
                f"{self._path} holds a session with another {(differing or ['payload'])[0]}: "
                f"{stored.payload}, {words}.\n"
                "Give those options to resume it, or delete it to start again."
            )
        return replace(wanted, shared_key=stored.shared_key)

    def _read_record(self) -> bytes | None:
        start = self._file.tell()
        if len(frame := self._file.read(FRAME.size)) == FRAME.size:
            length, checksum = FRAME.unpack(frame)
            data = self._file.read(min(length, MAX_RECORD_BYTES))
            if data and len(data) == length and zlib.crc32(data) == checksum:
                return data
        self._file.seek(start)
        return None


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _record(data: bytes) -> bytes:
    return FRAME.pack(len(data), zlib.crc32(data)) + data
