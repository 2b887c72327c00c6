"""Reading a results file, even one that a spreadsheet saved again, and adding to it."""

import csv
import io
import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ejscode.support.errors import InputError, blaming
from ejscode.support.files import check_output
from ejscode.support.system import file_lock
from ejscode.support.textfile import decode_text, printable, read_bytes
from ejslink.sweeps.batches import Counts
from ejslink.sweeps.problem import Problem
from ejslink.sweeps.records import (
    COLUMNS,
    CONTINUED,
    FAMILY,
    FIRST_COLUMNS,
    FORMATS,
    Entry,
    Record,
    Row,
    checksum,
    to_rows,
    without_overlaps,
)

MAX_BYTES = 2**30
SEPARATORS = ",;\t|"
NEEDED = ("format", "key", "data", "check")
# A title may stand above the header.
HEADER_WITHIN = 20
PART = re.compile(r"(\d{1,6}) of (\d{1,6})")

log = logging.getLogger("ejslink")
LOCK_SECONDS = 1.0
WIDE_ENCODINGS = {"utf-32-le": 4, "utf-32-be": 4, "utf-16-le": 2, "utf-16-be": 2}


@dataclass
class Contents:
    """What a results file holds, and the form that further rows must take."""

    records: dict[str, list[Record]] = field(default_factory=dict)  # the latest key is last
    columns: tuple[str, ...] = COLUMNS
    separator: str = ","
    torn_lines: int = 0  # the last lines, if a write of them was cut short


class Totals(NamedTuple):
    """A point, and the sum of its batches."""

    problem: Problem
    counts: Counts


def read_results(path: str | os.PathLike[str]) -> list[Totals]:
    """Every point in a results file, with all of its batches added up."""
    name = printable(os.fspath(path))
    points = []
    for key, records in _parse(read_bytes(path, MAX_BYTES), name).records.items():
        if (introduction := next((each for each in records if each.has_settings), None)) is None:
            raise InputError(
                f"{name} has lost the first row of {printable(key)}, which held its settings. "
                "Run the sweep again to restore it, or delete that key's other rows."
            )
        with blaming(name):
            problem = introduction.problem()
        total = sum((record.counts() for record in without_overlaps(records)), Counts())
        points.append(Totals(problem, total))
    if not points:
        raise InputError(f"{name} holds no batches yet. Run the sweep again.")
    return points


def _parse(content: bytes, name: str) -> Contents:
    """Raises `InputError` if the file is not ours, or is damaged anywhere but at its end."""
    if any(",".join(columns).encode().startswith(content) for columns in (COLUMNS, FIRST_COLUMNS)):
        return Contents(torn_lines=1 if content else 0)
    try:
        lines = _lines(content)
    except InputError as error:
        raise _foreign(name, str(error).partition(".")[0]) from None
    start, contents = _header(lines, name)
    reader = _Reader(contents, name, len(lines))
    for number, line in enumerate(lines[start:], start + 1):
        reader.take(number, line)
    reader.close()
    return contents


def _lines(content: bytes) -> list[str]:
    if content.startswith(b"PK"):
        raise InputError("it is a workbook or an archive, and results are read from CSV")
    # A power cut can leave zeros where the last rows were to go.
    plain = content.rstrip(b"\0")
    return decode_text(content if b"\0" in plain else plain).rstrip().split("\n")


def _foreign(name: str, reason: str) -> InputError:
    return InputError(f"{name} is not a sweep's results file ({reason}), so it was left as it is.")


def _cells(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip().removeprefix("'") for cell in cells]


def _header(lines: list[str], name: str) -> tuple[int, Contents]:
    """The number of the header's line, and its columns."""
    for number, line in enumerate(lines[:HEADER_WITHIN], 1):
        for separator in SEPARATORS:
            columns = tuple(cell.lower().replace(" ", "_") for cell in _cells(line, separator))
            if all(needed in columns for needed in NEEDED) and "true_channel" in columns:
                return number, Contents(columns=columns, separator=separator)
            if any(FAMILY in later or "crc-" in later for later in lines[number : number + 3]):
                lost = [needed for needed in NEEDED if needed not in columns]
                if not lost:
                    return number, Contents(columns=columns, separator=separator)
                if len(set(columns) & set(COLUMNS)) > len(NEEDED):
                    raise InputError(
                        f"{name} has lost the column {' and '.join(lost)}, which its counts "
                        "cannot be read without. Use the file as the sweep wrote it."
                    )
    for line in lines[:HEADER_WITHIN]:
        if FAMILY in line:
            header = FIRST_COLUMNS if len(_cells(line, ",")) == len(FIRST_COLUMNS) else COLUMNS
            raise InputError(
                f"{name} has lost its header. Make this its first line:\n{','.join(header)}"
            )
    raise _foreign(name, "it has no such header")


class _Reader:
    """Takes the lines below the header in turn."""

    def __init__(self, contents: Contents, name: str, last: int) -> None:
        self._contents, self._name, self._last = contents, name, last
        # The rows of batches that need several, by key and checksum and then by number.
        self._parts: dict[tuple[str, str], dict[int, tuple[int, Row]]] = defaultdict(dict)

    def take(self, number: int, line: str) -> None:
        cells = _cells(line, self._contents.separator)
        row = dict(reversed([*zip(self._contents.columns, cells, strict=False)]))
        version = row.get("format", "")
        if version.lower() == "format" or (cells and not any(cells)) or not line.strip():
            return
        if version.startswith(FAMILY) and version not in (*FORMATS, FAMILY):
            raise InputError(
                f"{self._name}, line {number} has the format {printable(version, 30)}, and this "
                f"ejslink reads up to {FORMATS[-1]}. Upgrade ejslink."
            )
        is_begun = any(each.startswith(line) or each in line for each in FORMATS)
        if number == self._last and is_begun and len(row.get("check", "")) < len(checksum("", "")):
            self._contents.torn_lines = 1
        elif is_begun or row.get("data", "").startswith(("{", CONTINUED)):
            self._take_row(number, row)
        else:
            torn = "torn or " if number == self._last else ""
            log.warning("%s, line %d is %snot a batch, and is ignored.", self._name, number, torn)

    def close(self) -> None:
        """Batches that lack a part are torn if they end the file, and otherwise damaged."""
        contents = self._contents
        numbers = sorted(number for parts in self._parts.values() for number, _ in parts.values())
        while numbers and numbers[-1] == self._last - contents.torn_lines:
            contents.torn_lines += 1
            numbers.pop()
        if numbers:
            raise self._damaged(numbers[0], "its batch has lost one of its other rows")
        if contents.torn_lines:
            log.warning(
                "%s ends in a torn row at line %d. That batch is left out, and a sweep redoes it.",
                self._name,
                self._last - contents.torn_lines + 1,
            )

    def _take_row(self, number: int, row: Row) -> None:
        key, data, check = (row.get(name, "") for name in ("key", "data", "check"))
        if part := PART.fullmatch(row.get("part", "")):
            parts = self._parts[key, check]
            parts[int(part[1])] = number, row
            if len(parts) < int(part[2]):
                return
            ordered = [parts[place] for place in sorted(self._parts.pop((key, check)))]
            data = "".join(each.get("data", "").removeprefix(CONTINUED) for _, each in ordered)
            number, row = ordered[-1]
        if checksum(key, data) != check:
            raise self._damaged(number, "its key, data or check was cut short or changed")
        try:
            record = Record.parse(key, data)
        except InputError as error:
            raise self._damaged(number, str(error)) from None
        tally = record.counts().tally
        for column in ("count", "errors", "unfinished"):
            shown, stored = row.get(column, ""), getattr(tally, column)
            # Plain digits that differ were edited by hand. Other text was only formatted.
            if re.fullmatch(r"[0-9]{1,11}", shown) and int(shown) != stored:
                reason = f"its {column} says {int(shown)}, but its data says {stored}"
                raise self._damaged(number, reason)
        earlier = self._contents.records.pop(key, [])
        earlier.append(record)
        self._contents.records[key] = earlier

    def _damaged(self, number: int, reason: str) -> InputError:
        return InputError(
            f"{self._name}, line {number}: {reason}. "
            "Delete that row, and a sweep will redo its batch."
        )


class ResultsFile:
    """Rows are only ever appended, in the encoding and the column order that the file has."""

    def __init__(self, path: Path, name: str) -> None:
        self._path, self._name = path, name
        content = read_bytes(path, MAX_BYTES) if path.exists() else b""
        contents = _parse(content, name)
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
