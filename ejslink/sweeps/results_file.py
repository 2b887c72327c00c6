"""Adding to a results file, with one writer at a time."""

import csv
import io
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ejscode.support.errors import InputError
from ejscode.support.files import check_output
from ejscode.support.system import file_lock
from ejscode.support.textfile import printable, read_bytes
from ejslink.sweeps.ledger import Entry
from ejslink.sweeps.problem import Problem
from ejslink.sweeps.records import COLUMNS, to_rows
from ejslink.sweeps.results_reader import MAX_BYTES, parse

LOCK_SECONDS = 1.0
WIDE_ENCODINGS = {"utf-32-le": 4, "utf-32-be": 4, "utf-16-le": 2, "utf-16-be": 2}


class ResultsFile:
    """Rows are only ever appended, in the encoding and the column order that the file has."""

    def __init__(self, path: Path, name: str) -> None:
        self._path, self._name = path, name
        content = read_bytes(path, MAX_BYTES) if path.exists() else b""
        contents = parse(content, name)
        self.records = contents.records
        self._columns, self._separator = contents.columns, contents.separator
        self._encoding = _encoding_of(content)
        self._introduced = {
            key for key, records in self.records.items() if any(r.has_settings for r in records)
        }
        self._size = _sound_length(content, contents.torn_lines, self._encoding)
        with path.open("ab") as file:
            if self._size < len(content):
                file.truncate(self._size)
        if self._size == 0:
            self._write(",".join(COLUMNS) + "\n")
        elif not content.endswith(_line_ends(self._encoding), 0, self._size):
            self._write("\n")

    def append(self, problem: Problem, entries: Iterable[Entry]) -> None:
        text = io.StringIO()
        writer = csv.writer(text, delimiter=self._separator, lineterminator="\n")
        for counts, stopped_by in entries:
            introduce = problem.key not in self._introduced
            self._introduced.add(problem.key)
            for row in to_rows(problem, counts, stopped_by or "", introduce):
                writer.writerow(row.get(column, "") for column in self._columns)
        if text.tell():
            with _writing(self._name):
                self._write(text.getvalue())

    def _write(self, text: str) -> None:
        # Opened anew each time, since a spreadsheet saves by putting another file in its place.
        with self._path.open("ab") as file:
            if file.tell() != self._size:
                raise InputError(
                    f"another program changed {self._name} during the sweep. Run again to go on."
                )
            self._size += file.write(text.encode(self._encoding))


@contextmanager
def open_results(path: Path) -> Iterator[ResultsFile]:
    """Lock the file, and create it or check that it is ours.

    Where there are no locks, a second writer is noticed when the file's size changes.
    """
    name = printable(str(path))
    with ExitStack() as stack:
        with _writing(name):
            target = check_output("--output", path)
            lock = target.with_name(f".{target.name}.lock")
            if not stack.enter_context(file_lock(lock, LOCK_SECONDS)):
                raise InputError(
                    f"another sweep is writing {name}. Wait for it, or choose another --output."
                )
            results = ResultsFile(target, name)
        yield results


@contextmanager
def _writing(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"--output {name} cannot be written: {reason}.") from None


def _encoding_of(content: bytes) -> str:
    """Our rows read the same in UTF-8 and in any code page, but not among wider characters."""
    for encoding, width in WIDE_ENCODINGS.items():
        if content[: 2**16].lower().find("check".encode(encoding)) % width == 0:
            return encoding
    return "utf-8"


def _line_ends(encoding: str) -> tuple[bytes, bytes]:
    return "\n".encode(encoding), "\r".encode(encoding)


def _sound_length(content: bytes, torn_lines: int, encoding: str) -> int:
    """The number of bytes before the torn lines."""
    ends = _line_ends(encoding)
    length = len(content.rstrip(b"\0")) if encoding == "utf-8" else len(content)
    blanks = (*ends, " ".encode(encoding), "\t".encode(encoding))
    for _ in range(torn_lines):
        while content.endswith(blanks, 0, length):
            length -= len(ends[0])
        last = max(content.rfind(end, 0, length) for end in ends)
        length = 0 if last < 0 else last + len(ends[0])
    return length
