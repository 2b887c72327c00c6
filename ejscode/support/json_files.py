"""What the readers of our own JSON files share: opening one, and checking what it says it is."""

import io
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from ejscode.support.errors import InputError
from ejscode.support.textfile import printable, read_bytes


@contextmanager
def open_text(path: str | os.PathLike[str]) -> Iterator[TextIO]:
    """Stream an ordinary file of any size, in any of JSON's encodings and with any line ends."""
    file = os.path.expanduser(path)  # noqa: PTH111 (Path's raises for unknown users)
    if not os.path.isfile(file):  # noqa: PTH113 (Path's raises for names that are too long)
        read_bytes(path, 0)  # it says whether the file is missing, a folder or a pipe
    try:
        with Path(file).open("rb") as stream:
            encoding = json.detect_encoding(stream.peek(4)[:4])
            with io.TextIOWrapper(stream, encoding, errors="replace") as text:
                yield text
    except OSError as error:
        raise InputError(f"cannot read {printable(file)}: {error.strerror}.") from None


def parse_object(text: str) -> dict[str, Any] | None:
    """The JSON object in `text`, or None if it holds anything else.

    >>> parse_object('{"a": 1}'), parse_object("[1]"), parse_object('{"a": ')
    ({'a': 1}, None, None)
    """
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def check_version(fields: dict[str, Any], known: int) -> None:
    """Refuse a format version that this release cannot read."""
    version = fields.get("version")
    if type(version) is not int or version < 1:
        raise InputError("its format version is missing or damaged.")
    if version > known:
        raise InputError(
            f"it has format version {printable(str(version), 20)}, and this ejslink reads up to "
            f"{known}. Upgrade ejslink."
        )


def typed(fields: dict[str, Any], key: str, kinds: tuple[type, ...], words: str) -> Any:
    """`fields[key]`, which must be of one of these types. `words` describe them.

    >>> typed({"seed": True}, "seed", (int,), "a whole number")
    Traceback (most recent call last):
    ejscode.support.errors.InputError: "seed" must be a whole number.
    """
    if type(fields.get(key)) not in kinds:
        raise InputError(f'"{key}" must be {words}.' if key in fields else f'"{key}" is missing.')
    if float in kinds and type(fields.get(key)) is int and abs(fields[key]) > sys.float_info.max:
        raise InputError(f'"{key}" is too large.')
    return fields.get(key)


def whole_numbers(fields: dict[str, Any], key: str) -> list[int]:
    """`fields[key]`, which must be a list of whole numbers that fit in 64 bits."""
    values: list[int] = typed(fields, key, (list,), "a list of whole numbers")
    if not set(map(type, values)) <= {int} or max(map(abs, values), default=0) >> 63:
        raise InputError(f'"{key}" must be a list of whole numbers below 2^63.')
    return values
