"""Tell the text forms of a matrix apart."""

import re

from ejscode.channels.matrix_files.brackets import read_brackets
from ejscode.channels.matrix_files.cells import SPREADSHEET_ERROR, plain
from ejscode.channels.matrix_files.delimited import read_delimited
from ejscode.channels.matrix_files.found import (
    MAX_CELLS,
    MAX_FILE_BYTES,
    Found,
    Hints,
    only,
    too_large,
    unlabelled,
)
from ejscode.channels.matrix_files.structured import read_json
from ejscode.support.errors import InputError
from ejscode.support.textfile import printable

_BLOCK_COMMENT = re.compile(r"^ *+[%#]\{ *$(?s:.*?)(?:^ *+[%#]\} *$|\Z)", re.MULTILINE)
_COMMENT_MARKS = (
    rf"(?<![^\s;\]\[)])(?!{SPREADSHEET_ERROR})(?:#|//)",
    # % begins a comment when no number comes before it, or when words follow.
    r"(?<!\d)(?<!\d[ \\])(?<![(,\t\"])%",
    r"(?<=[\d ,\t])%(?= *+[^\W\d])",
)
_COMMENT = re.compile(f"(?=[#%/])(?:{'|'.join(_COMMENT_MARKS)}).*", re.MULTILINE)
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*+m")
_OCTAVE_VARIABLE = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)", re.MULTILINE)
_OCTAVE_DENSE = ("matrix", "float matrix", "bool matrix")


def read_text_matrix(text: str, hints: Hints) -> Found:
    """Read a matrix from any text form."""
    _check_size(text)
    if re.match(r"\s*+(%%MatrixMarket|<\?xml|<!doctype|<html)", text, re.IGNORECASE):
        raise InputError("Matrix Market, XML and HTML are not read. Save the matrix as CSV.")
    text = plain(_COLOUR_CODE.sub("", text))
    if found := read_json(text, hints):
        return found
    if _OCTAVE_VARIABLE.search(text):
        text, hints = _octave_matrix(text), hints._replace(header=bool(hints.header))
    text = _BLOCK_COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    text = _COMMENT.sub("", text)
    if found := read_json(text, hints):
        return found
    if found := read_brackets(text):
        return unlabelled(found, hints)
    return read_delimited(text, hints)


def _check_size(text: str) -> None:
    """Refuse at a glance what is far too much, before any slower look."""
    most = 2 * MAX_CELLS
    # Normalising can swell what is not ASCII many times over.
    foreign = 0 if text.isascii() else len(text) - len(text.encode("ascii", "ignore"))
    if len(text) > MAX_FILE_BYTES or max(foreign, *map(text.count, "#%.")) > most:
        raise too_large()
    words = len(text.split(maxsplit=most))
    if words > most:
        raise too_large()
    if not words:
        raise InputError("there is nothing in it. Give one row of numbers for each input.")


def _octave_matrix(text: str) -> str:
    """The lines of the one matrix among the variables that Octave's `save` wrote."""
    parts = _OCTAVE_VARIABLE.split(text)
    matrices = [
        (name.strip(), (kind.strip(), content))
        for name, kind, content in zip(parts[1::3], parts[2::3], parts[3::3], strict=True)
        if "matrix" in kind and not re.search(r"(rows|columns): [01]\b", content)
    ]
    kind, content = only(matrices, "variable")
    rows = re.search(r"rows: (\d{1,9})", content)
    if kind not in _OCTAVE_DENSE or not rows:
        raise InputError(
            f"Octave's type '{printable(kind, 30)}' is not read as text. Save it with save -v7."
        )
    if len(re.findall(r"^ *+[^\s#%]", content, re.MULTILINE)) != int(rows[1]):
        raise InputError(f"the matrix should have {rows[1]} rows, but has not. Save it again.")
    return content
