"""Reading a results file, as we wrote it or as a spreadsheet saved it again."""

import csv
import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ejscode.support.errors import InputError, blaming
from ejscode.support.textfile import decode_text, printable, read_bytes
from ejslink.sweeps.batches import Counts
from ejslink.sweeps.problem import Problem
from ejslink.sweeps.records import (
    COLUMNS,
    CONTINUED,
    FAMILY,
    FIRST_COLUMNS,
    FORMATS,
    Record,
    Row,
    checksum,
    without_overlaps,
)

MAX_BYTES = 2**30
SEPARATORS = ",;\t|"
NEEDED = ("format", "key", "data", "check")
# A title may stand above the header.
HEADER_WITHIN = 20
PART = re.compile(r"(\d{1,6}) of (\d{1,6})")

log = logging.getLogger("ejslink")


@dataclass
class Contents:
    """What a results file holds, and the form that further rows must take."""

    records: dict[str, list[Record]] = field(default_factory=dict)  # the latest key is last
    columns: tuple[str, ...] = COLUMNS
    separator: str = ","
    torn_lines: int = 0  # at the end, and of no use


class Totals(NamedTuple):
    """A point, and the sum of its batches."""

    problem: Problem
    counts: Counts


def read_results(path: str | os.PathLike[str]) -> list[Totals]:
    """Every point in a results file, with all of its batches added up."""
    name = printable(os.fspath(path))
    points = []
    for key, records in parse(read_bytes(path, MAX_BYTES), name).records.items():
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


def parse(content: bytes, name: str) -> Contents:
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
        for column, shown, stored in _differences(row, record):
            raise self._damaged(number, f"its {column} says {shown}, but its data says {stored}")
        earlier = self._contents.records.pop(key, [])
        earlier.append(record)
        self._contents.records[key] = earlier

    def _damaged(self, number: int, reason: str) -> InputError:
        return InputError(
            f"{self._name}, line {number}: {reason}. "
            "Delete that row, and a sweep will redo its batch."
        )


def _differences(row: Row, record: Record) -> Iterator[tuple[str, int, int]]:
    """Counts that were edited by hand. Those that were only formatted are not plain digits."""
    tally = record.counts().tally
    for column in ("count", "errors", "unfinished"):
        shown, stored = row.get(column, ""), getattr(tally, column)
        if re.fullmatch(r"[0-9]{1,11}", shown) and int(shown) != stored:
            yield column, int(shown), stored
