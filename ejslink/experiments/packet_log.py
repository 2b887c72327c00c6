"""The packet log of a live link: a line of JSON about the link, then one for each packet."""

import json
import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from ejscode.support.errors import InputError, blaming
from ejscode.support.files import check_output
from ejscode.support.json_files import check_version, open_text, parse_object
from ejscode.support.textfile import printable
from ejscode.support.units import microseconds

FORMAT, FORMAT_VERSION = "ejslink-packets", 1
MAX_LINE_CHARACTERS = 2**20

Outcome = Literal["delivered", "damaged", "timed_out", "withdrawn", "failed"]
Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
Seconds = Annotated[float, msgspec.Meta(ge=0, le=1e12)]


@dataclass(frozen=True, kw_only=True)
class EndedPacket:
    """One packet's fate, and its line in the log. What was never learnt of it is None."""

    number: Count
    time_s: Seconds  # when it was sent, since the link was started
    bytes: Count
    wait_s: Seconds | None = None  # from then until its first round began
    latency_s: Seconds  # from then until it ended, the wait included
    uses: Count | None = None
    rounds: Count | None = None
    risk: Annotated[float, msgspec.Meta(ge=0, le=1)] | None = None
    outcome: Outcome

    def __str__(self) -> str:
        """One line for a person.

        >>> print(EndedPacket(number=3, time_s=1.5, bytes=4, latency_s=2, outcome="timed_out"))
        packet 3 at 1.500 s, 4 bytes: timed out after 2.00 s
        """
        words = f"{self.outcome.replace('_', ' ')} after {microseconds(1e6 * self.latency_s)}"
        if self.wait_s is not None:
            words += f", {microseconds(1e6 * self.wait_s)} of it waiting"
        if self.uses is not None:
            words += f", {self.uses:,} uses in {self.rounds or 0:,} rounds"
        return f"packet {self.number} at {self.time_s:.3f} s, {self.bytes:,} bytes: {words}"


def first_line(about: Mapping[str, Any]) -> str:
    """The line that starts a log. `about` describes the link."""
    return json.dumps({"format": FORMAT, "version": FORMAT_VERSION, **about}) + "\n"


def packet_line(packet: EndedPacket) -> str:
    times = {
        key: round(value, 6) for key, value in vars(packet).items() if key.endswith("_s") and value
    }
    return json.dumps(vars(packet) | times) + "\n"


class PacketLog:
    """Writes each line at once, so the file can be followed, and outlives a crash.

    A write that fails ends the log with a warning, and the link goes on.
    """

    def __init__(self, path: Path, about: Mapping[str, Any]) -> None:
        self._path = path
        try:
            self._file = check_output("--log", path).open("wb")
        except OSError as error:
            raise InputError(f"--log {path} cannot be written: {error.strerror}.") from None
        self._put(first_line(about))

    def write(self, packet: EndedPacket) -> None:
        self._put(packet_line(packet))

    def close(self) -> None:
        with suppress(OSError):  # Closing tries a failed write again.
            self._file.close()

    def _put(self, line: str) -> None:
        if self._file.closed:
            return
        try:
            self._file.write(line.encode())
            self._file.flush()
        except OSError as error:
            words = "warning: the packet log %s cannot be written, and ends here: %s."
            logging.getLogger("ejslink").warning(words, self._path, error.strerror)
            self.close()


def read_log(path: str | os.PathLike[str]) -> tuple[dict[str, Any], Iterator[EndedPacket]]:
    """What a log says of its link, and its packets in the order in which they ended."""
    lines = _lines(path)
    about = parse_object(next(lines, (1, ""))[1])
    name = printable(os.fspath(path))
    with blaming(name):
        if about is None or about.get("format") != FORMAT:
            raise InputError("its first line is not that of a packet log. Use what --log wrote.")
        check_version(about, FORMAT_VERSION)

    def packets() -> Iterator[EndedPacket]:
        decoder = msgspec.json.Decoder(EndedPacket)
        for number, line in lines:
            try:
                yield decoder.decode(line)
            except (msgspec.DecodeError, RecursionError) as error:
                # A link that still runs, or was killed, may have written half of its last line.
                is_torn = not line.endswith("\n") and len(line) < MAX_LINE_CHARACTERS
                if not is_torn or isinstance(error, msgspec.ValidationError):
                    words = printable(str(error))
                    raise InputError(f"{name}: line {number} is not a packet: {words}.") from None

    return about, packets()


def _lines(path: str | os.PathLike[str]) -> Iterator[tuple[int, str]]:
    with open_text(path) as file:
        for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS), ""), 1):
            if line.strip():
                yield number, line
