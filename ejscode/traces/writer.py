"""Trace files: JSON Lines, with the settings first, a line for each message, and an end line.

Lines are written whole and in order, so a file that is cut short loses only its last message.
The end line is how a reader knows that it was not cut between two lines.
"""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ejscode.coding.code import NEWEST_FORMAT, Code
from ejscode.coding.tally import Batch
from ejscode.kernels.state import Status, rounds_of
from ejscode.support.errors import InputError
from ejscode.support.messages import to_hex, to_integers
from ejscode.version import __version__

FORMAT, FORMAT_VERSION = "ejslink-trace", NEWEST_FORMAT


@dataclass(frozen=True)
class TraceSettings:
    code: Code
    shared_key: int
    shared_epsilon: bool
    true_channel: str
    seed: int


@dataclass(frozen=True)
class Symbols:
    """One message's channel uses. Times are on the relay's clock; the simulator has none."""

    x: Sequence[int]
    y: Sequence[int]
    time_us: Sequence[int] | None = None


class TraceWriter:
    """Appends messages to a new trace file."""

    def __init__(self, path: Path, settings: TraceSettings) -> None:
        self._path, self._size, self._count = path, settings.code.size, 0
        _refuse_other_files(path)
        try:
            self._file = path.open("w", encoding="utf-8")
        except OSError as error:
            raise self._unwritable(error) from None
        header = {
            "format": FORMAT,
            "version": settings.code.format_version,
            "ejslink": __version__,
            "code": settings.code.to_fields(),
            "shared_key": f"{settings.shared_key:016x}",
            "shared_epsilon": settings.shared_epsilon,
            "true_channel": settings.true_channel,
            "seed": settings.seed,
        }
        self._write([header])

    def add(self, batch: Batch, symbols: Sequence[Symbols]) -> None:
        sent, decoded = to_integers(batch.sent), to_integers(batch.decoded)
        rounds = rounds_of(batch.outcomes)
        self._write(
            {
                "number": batch.first + row,
                "sent": to_hex(sent[row], self._size),
                "decoded": to_hex(decoded[row], self._size),
                "length": int(outcome["length"]),
                "rounds": int(rounds[row]),
                "status": Status(outcome["status"]).name.lower(),
                "residual": float(outcome["residual"]),
                **vars(symbols[row]),
            }
            for row, outcome in enumerate(batch.outcomes)
        )
        self._count += len(sent)

    def close(self) -> None:
        if not self._file.closed:
            self._write([{"end": True, "count": self._count}])
            self._file.close()

    def _write(self, lines: Iterable[dict[str, Any]]) -> None:
        try:
            self._file.writelines(json.dumps(line, separators=(",", ":")) + "\n" for line in lines)
            self._file.flush()
        except OSError as error:
            # Closing tries the same write again, and the file must get no end line.
            with suppress(OSError):
                self._file.close()
            raise self._unwritable(error) from None

    def _unwritable(self, error: OSError) -> InputError:
        return InputError(f"--trace {self._path} cannot be written: {error.strerror}.")


def _refuse_other_files(path: Path) -> None:
    start = b""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(64)
    if start and FORMAT.encode() not in start:
        raise InputError(f"--trace {path} exists and is not a trace. Choose another name.")
