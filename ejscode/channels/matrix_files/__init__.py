"""Turn a file, pasted text or a Python object into a `Table`, by content and never by extension.

`text`, `brackets`, `structured` and `binary` parse the forms. `layout` then finds the matrix.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from ejscode.channels.matrix_files.binary import read_binary
from ejscode.channels.matrix_files.structured import read_object
from ejscode.channels.matrix_files.table import Hints, Table
from ejscode.channels.matrix_files.text import max_bytes, read_text_table
from ejscode.support.errors import blaming
from ejscode.support.textfile import decode_text, printable, read_bytes

__all__ = ["Hints", "Table", "read_object", "read_pasted", "reading"]


@contextmanager
def reading(path: str, hints: Hints) -> Iterator[Table]:
    """The table in a file. A refusal of it, here or in the `with` block, names the file."""
    data = read_bytes(path, max_bytes(hints))
    with blaming(printable(path)):
        yield read_binary(data, hints) or read_text_table(decode_text(data), hints)


def read_pasted(text: str, hints: Hints) -> Table:
    return read_text_table(decode_text(text.encode(errors="replace")), hints)
