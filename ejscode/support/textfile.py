"""Read users' files in bounded time and memory, whatever their encoding and line ends."""

import codecs
import os
import re
import stat
from pathlib import Path

from ejscode.support.errors import InputError, blaming

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Without a mark, wide encodings show by which bytes of each four are zero in ASCII text.
_ZERO_PATTERNS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
# \r\r\n is what a CSV writer leaves in a file opened in text mode on Windows.
_LINE_END = re.compile("\r\r?\n|[\r\x85\u2028\u2029]")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1a\x1c-\x1f]")


def read_bytes(path: str | os.PathLike[str], max_bytes: int) -> bytes:
    """Return the content of an ordinary file of at most `max_bytes`."""
    name = printable(os.fspath(path))
    try:
        file = Path(os.path.expanduser(path))  # noqa: PTH111 (Path's raises for unknown users)
        # Opening a pipe can wait for ever, so look before opening.
        status = file.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{name} is a folder. Name a file in it.")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{name} is a pipe or a device. Save its content to a file first.")
        if status.st_size <= max_bytes:
            with file.open("rb") as stream:
                # The size can be stale, or 0 for a file that the system makes up as it is read.
                data = stream.read(status.st_size + 1)
                if len(data) > status.st_size:
                    data += stream.read(max_bytes + 1 - len(data))
            if len(data) <= max_bytes:
                return data
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"there is no file {name}. Check the path.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {name}: {getattr(error, 'strerror', error)}.") from None
    raise InputError(f"{name} is larger than the limit of {describe_size(max_bytes)}.")


def exists(text: str) -> bool:
    """Whether any text, however long or odd, is the path of something."""
    return os.path.lexists(os.path.expanduser(text[:4096].replace("\0", " ")))  # noqa: PTH111


def decode_text(data: bytes) -> str:
    r"""Decode UTF-8, UTF-16, UTF-32 or a Windows code page, and end every line with \n.

    A file does not say which code page it uses. All share ASCII; the rest is read as Western.

    >>> decode_text("0,7\r\n".encode("utf-16")), decode_text(b"caf\xe9\r")
    ('0,7\n', 'café\n')
    """
    encoding = _wide_encoding(data)
    if encoding:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            raise InputError(
                f"the text is not valid {encoding[:6].upper()}. Save it again as UTF-8."
            ) from None
    else:
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    # Joined files have marks in the middle, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if _CONTROL.search(text):
        raise InputError("the content is binary, not text. Save it as UTF-8 text.")
    return text if text.isascii() and "\r" not in text else _LINE_END.sub("\n", text)


def read_text(path: str | os.PathLike[str], max_bytes: int) -> str:
    """Return the text of an ordinary file of at most `max_bytes`, as `decode_text` gives it."""
    data = read_bytes(path, max_bytes)
    with blaming(printable(os.fspath(path))):
        return decode_text(data)


def printable(text: str, width: int = 200) -> str:
    r"""Make users' text fit for a one-line message: short, and with no control codes.

    >>> print(printable("a\x1b[0m\n"), printable("0123456789", 5))
    a\x1b[0m\n 0123…
    """
    if len(text) > width:
        text = text[: width - 1] + "…"
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def describe_size(size: int) -> str:
    """Write a number of bytes in the largest binary unit that divides it.

    >>> describe_size(16 * 2**20), describe_size(1000)
    ('16 MiB', '1000 bytes')
    """
    for unit, power in (("GiB", 30), ("MiB", 20), ("KiB", 10)):
        if size and size % 2**power == 0:
            return f"{size >> power} {unit}"
    return f"{size} bytes"


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    lanes = [data[start:4096:4] for start in range(4)]
    first, second, third, fourth = (2 * lane.count(0) > len(lane) for lane in lanes)
    return _ZERO_PATTERNS.get((first, second, third, fourth))
