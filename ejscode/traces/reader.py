"""Reading a trace, one message at a time.

The reader checks the form of each line. Whether the values agree with the code is for a replay.
"""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TextIO

from ejscode.coding.code import Code
from ejscode.coding.custom import SchemeFunction, load_custom
from ejscode.kernels.state import Status
from ejscode.support.errors import InputError, blaming
from ejscode.support.json_files import check_version, open_text, parse_object, typed, whole_numbers
from ejscode.support.limits import MAX_COUNT, MAX_LENGTH, whole_number
from ejscode.support.seeds import MAX_SEED
from ejscode.support.textfile import describe_size, printable
from ejscode.traces.writer import FORMAT, FORMAT_VERSION, Symbols, TraceSettings

MAX_LINE = 2**25
MARK = re.compile(rf'"format"\s*:\s*"{FORMAT}"')
ENDINGS = {status.name.lower(): status for status in Status if status != Status.OPEN}


@dataclass(frozen=True)
class TracedMessage:
    number: int
    sent: int
    decoded: int
    length: int
    status: Status
    residual: float
    symbols: Symbols

    @property
    def failed(self) -> bool:
        return self.status != Status.DECODED or self.sent != self.decoded


class TraceReader:
    """Iterate once for the messages. After that, `cut_short` and `notes` hold."""

    def __init__(self, file: TextIO, name: str, scheme: str | SchemeFunction | None) -> None:
        self.name, self.count, self.cut_short = name, 0, False
        self._file, self._line = file, 0
        self._recorded: int | None = None
        with blaming(name):
            settings = self._read_settings()
        self.settings = replace(settings, code=with_scheme(settings.code, scheme, name))

    def __iter__(self) -> Iterator[TracedMessage]:
        while text := self._next_line():
            fields = parse_object(text)
            line = self._line
            if fields is None and self._recorded is None and not self._next_line():
                break
            try:
                message = self._take(fields, text)
            except InputError as error:
                raise InputError(
                    f"{self.name}, line {line} is damaged: {error} "
                    "Mend or delete it to read the rest."
                ) from None
            if message is not None:
                self.count += 1
                yield message
        self.cut_short = self._recorded is None

    @property
    def notes(self) -> list[str]:
        if self.cut_short:
            return [f"The trace is cut short. Whole messages before the cut: {self.count:,}."]
        if self._recorded not in (None, self.count):
            counts = f"{self._recorded:,} recorded, {self.count:,} present"
            return [f"Messages were removed from the trace or added to it: {counts}."]
        return []

    def _next_line(self) -> str:
        """The next line that is not blank, or "" at the end of the file."""
        while text := self._file.readline(MAX_LINE + 1):
            self._line += 1
            if len(text) > MAX_LINE:
                raise InputError(
                    f"line {self._line} is longer than the limit of {describe_size(MAX_LINE)} "
                    "for a line of a trace."
                )
            if text := text.strip("\ufeff\x1a \t\n"):
                return text
        return ""

    def _read_settings(self) -> TraceSettings:
        text = self._next_line()
        fields = parse_object(text)
        if fields is None or fields.get("format") != FORMAT:
            raise InputError(self._why_no_settings(text))
        check_version(fields, FORMAT_VERSION)
        with blaming("its first line is damaged"):
            return TraceSettings(
                Code.from_fields(typed(fields, "code", (dict,), "an object")),
                _hexadecimal(fields, "shared_key", 2**64),
                typed(fields, "shared_epsilon", (bool,), "true or false"),
                typed(fields, "true_channel", (str,), "text"),
                _whole(fields, "seed", MAX_SEED),
            )

    def _why_no_settings(self, text: str) -> str:
        if not text:
            return "the file is empty. Record a trace with --trace FILE."
        rest = self._file.read(4096)
        if not rest.strip() and (MARK.search(text) or f'{{"format":"{FORMAT}"'.startswith(text)):
            return "the trace is cut short in its first line, so it holds no messages."
        if MARK.search(text + rest):
            return "its first line is damaged: it must hold all the settings, as one JSON object."
        return "this is not a trace. Record one with --trace FILE."

    def _take(self, fields: dict[str, Any] | None, text: str) -> TracedMessage | None:
        """The message on a line, or None for the end line."""
        if MARK.search(text):
            raise InputError("a second trace begins there, and each needs a file of its own.")
        if self._recorded is not None:
            raise InputError("it comes after the end line.")
        if fields is None:
            raise InputError("it is not a JSON object.")
        if fields.get("end") is True:
            self._recorded = _whole(fields, "count", MAX_COUNT)
            return None
        return _message(fields, self.settings.code.size)


def with_scheme(code: Code, scheme: str | SchemeFunction | None, name: str) -> Code:
    """The code that the file `name` holds, with the caller's own copy of its custom scheme."""
    recorded = printable(code.scheme)
    if code.builtin is not None:
        if scheme not in (None, code.scheme):
            raise InputError(f"{name} was recorded with {recorded}. Leave out --scheme.")
        return code
    if scheme is None or (isinstance(scheme, str) and ":" not in scheme):
        raise InputError(
            f"{name} was recorded with the custom scheme {recorded}, and code that a file "
            "names is never run. Give that function as --scheme FILE.py:FUNCTION."
        )
    return replace(code, custom=load_custom(scheme))


@contextmanager
def read_trace(
    path: str | os.PathLike[str], scheme: str | SchemeFunction | None = None
) -> Iterator[TraceReader]:
    """Open a trace. `scheme` is the caller's own copy of the custom scheme that it names."""
    with open_text(path) as file:
        yield TraceReader(file, printable(os.fspath(path)), scheme)


def _message(fields: dict[str, Any], size: int) -> TracedMessage:
    status = typed(fields, "status", (str,), "text")
    if status not in ENDINGS:
        raise InputError(f'"status" must be one of {", ".join(ENDINGS)}.')
    residual = typed(fields, "residual", (float, int), "a number")
    if not 0 <= residual <= sys.float_info.max:
        raise InputError('"residual" must be a probability.')
    times = None if fields.get("time_us") is None else whole_numbers(fields, "time_us")
    return TracedMessage(
        _whole(fields, "number", MAX_COUNT),
        _hexadecimal(fields, "sent", size),
        _hexadecimal(fields, "decoded", size),
        _whole(fields, "length", MAX_LENGTH),
        ENDINGS[status],
        float(residual),
        Symbols(whole_numbers(fields, "x"), whole_numbers(fields, "y"), times),
    )


def _whole(fields: dict[str, Any], key: str, most: int) -> int:
    return whole_number(f'"{key}"', typed(fields, key, (int, float), "a whole number"), 0, most)


def _hexadecimal(fields: dict[str, Any], key: str, limit: int) -> int:
    digits = typed(fields, key, (str,), "hexadecimal digits in quotes")
    if not re.fullmatch("[0-9a-fA-F]+", digits):
        raise InputError(f'"{key}" must be hexadecimal digits.')
    if (value := int(digits, 16)) >= limit:
        raise InputError(f'"{key}" is out of range.')
    return value
