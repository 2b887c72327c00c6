"""Turn a file, pasted text or a Python object into a `Sheet`, by content and never by extension.

`text`, `brackets`, `structured` and `binary` parse the forms. `layout` then finds the matrix.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from ejscode.reading.forms.binary import read_binary
from ejscode.reading.forms.structured import read_object
from ejscode.reading.forms.text import max_bytes, read_text
from ejscode.reading.sheet import Hints, Sheet
from ejscode.support.errors import blaming
from ejscode.support.textfile import decode_text, printable, read_bytes

__all__ = ["Hints", "Sheet", "read_object", "read_pasted", "reading"]


@contextmanager
def reading(path: str, hints: Hints) -> Iterator[Sheet]:
    """The table in a file. A refusal of it, here or in the `with` block, names the file."""
    data = read_bytes(path, max_bytes(hints))
    with blaming(printable(path)):
        yield read_binary(data, hints) or read_text(decode_text(data), hints)


def read_pasted(text: str, hints: Hints) -> Sheet:
    return read_text(decode_text(text.encode(errors="replace")), hints)
