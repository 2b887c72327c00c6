"""Results to stdout, and everything else to stderr. A user's text is always shown as text."""

import errno
import html
import json
import logging
import math
import os
import sys
import time
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, fields
from typing import Any, ClassVar, TextIO

from ejscode.support import system
from ejscode.support.errors import EjslinkError

# A run this short needs no progress bar, and a log needs a line only this often.
BAR_AFTER_SECONDS, LINE_EVERY_SECONDS = 0.5, 10.0
BIDIRECTIONAL_CONTROLS = {*map(chr, range(0x202A, 0x202F)), *map(chr, range(0x2066, 0x206A))}

# Takes the work done so far, and the total if it is known.
Progress = Callable[[float, float | None], None]


def plain(text: str) -> str:
    r"""Spell out what a terminal would obey, except line ends and tabs.

    >>> print(plain("\x1b[31m[bold]é"))
    \x1b[31m[bold]é
    """
    return "".join(
        ascii(character)[1:-1] if _is_control(character) else character for character in text
    )


def _is_control(character: str) -> bool:
    if character in BIDIRECTIONAL_CONTROLS:
        return True
    return unicodedata.category(character) in ("Cc", "Cs") and character not in "\n\t"


def warn(text: str) -> None:
    write(sys.stderr, plain(text) + "\n")


def show(text: str) -> None:
    write(sys.stdout, plain(text) + "\n")


def show_json(fields: dict[str, Any]) -> None:
    write(sys.stdout, json.dumps(strict(fields), allow_nan=False) + "\n")


def write(stream: TextIO, text: str) -> None:
    """One write, so that roles which share a terminal do not mix their lines.

    A result that cannot be written is an error. A note that cannot be written stops no work.
    """
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        if stream is sys.stderr:
            return
        if system.is_closed_pipe(error):
            raise BrokenPipeError(errno.EPIPE, error.strerror) from None
        raise EjslinkError(f"standard output cannot be written: {error.strerror}.") from None


def drop_unwritten(stream: TextIO) -> None:
    """Python would try a failed write again as it exits, complain, and change the exit status."""
    try:
        stream.flush()
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def strict(value: Any) -> Any:
    """Plain JSON values, with None for what is infinite or undefined.

    >>> strict({"c1": float("inf"), "law": (0.5, 0.5)})
    {'c1': None, 'law': [0.5, 0.5]}
    """
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass(frozen=True)
class JsonReport:
    """A dataclass whose fields are the keys of a command's JSON."""

    _omitted_if_none: ClassVar[tuple[str, ...]] = ()

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints, with None for what is infinite or undefined."""
        return {
            item.name: strict(value)
            for item in fields(self)
            if (value := getattr(self, item.name)) is not None
            or item.name not in self._omitted_if_none
        }


def labelled(rows: Iterable[tuple[str, str]]) -> str:
    """Two columns; a value may span lines."""
    listed = list(rows)
    width = max(len(label) for label, _ in listed) + 2
    lines = (label.ljust(width) + text.replace("\n", "\n" + " " * width) for label, text in listed)
    return "\n".join(lines)


def html_table(rows: Iterable[tuple[str, str]]) -> str:
    """`labelled` for a notebook. Its text stays text, for the browser and for MathJax."""
    cell = '<{0} style="text-align: left; vertical-align: top">{1}</{0}>'
    verbatim = '<pre style="margin: 0; white-space: pre-wrap">{}</pre>'
    lines = (
        cell.format("th", html.escape(plain(label)))
        + cell.format("td", verbatim.format(html.escape(plain(text))))
        for label, text in rows
    )
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def columns(rows: Iterable[Iterable[object]], left: int = 1) -> str:
    """A table whose first `left` columns align left, and the others right."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    aligns = "<" * left + ">" * len(widths)
    return "\n".join(
        "  ".join(f"{cell:{aligns[at]}{widths[at]}}" for at, cell in enumerate(row)).rstrip()
        for row in cells
    )


class StderrHandler(logging.Handler):
    """Looks up stderr for each line, since a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


@contextmanager
def progress(unit: str) -> Iterator[Progress]:
    """A bar on a terminal, and otherwise a rare plain line. Each estimates the time left."""
    if sys.stderr.isatty():
        with closing(_Bar(unit)) as bar:
            yield bar.update
    else:
        yield _Lines(unit).update


class _Lines:
    def __init__(self, unit: str) -> None:
        self._unit = unit
        self._start: tuple[float, float] | None = None
        self._shown = 0.0

    def update(self, done: float, total: float | None) -> None:
        now = time.monotonic()
        if self._start is None:
            self._start, self._shown = (now, done), now
        elif now - self._shown >= LINE_EVERY_SECONDS and done > self._start[1]:
            self._shown, speed = now, (done - self._start[1]) / (now - self._start[0])
            if total is None:
                warn(f"{done:,.0f} {self._unit}")
            else:
                left = (total - done) / speed
                warn(f"{done:,.0f} of {total:,.0f} {self._unit}, about {left:,.0f} s left")


class _Bar:
    def __init__(self, unit: str) -> None:
        self._unit, self._due = unit, time.monotonic() + BAR_AFTER_SECONDS
        self._bar: Any = None

    def update(self, done: float, total: float | None) -> None:
        if self._bar is None and time.monotonic() >= self._due:
            self._bar = self._open()
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], completed=done, total=total)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()

    def _open(self) -> Any:
        from rich import progress as parts
        from rich.console import Console

        bar = parts.Progress(
            parts.BarColumn(),
            parts.MofNCompleteColumn(),
            self._unit,
            parts.TimeRemainingColumn(),
            "left",
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            refresh_per_second=4,
        )
        bar.add_task("")
        bar.start()
        return bar
