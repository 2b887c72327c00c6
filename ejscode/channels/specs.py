"""Turn whatever a user gives as a channel into a `Channel`."""

import os
import re

from ejscode.channels.channel import Channel
from ejscode.channels.families import FORMS, named_matrix, suggestion
from ejscode.reading import find_matrix, read_pasted, reading
from ejscode.reading.forms.structured import read_object
from ejscode.reading.matrix import transition_matrix
from ejscode.reading.sheet import Hints, Sheet
from ejscode.settings.code import ReadOptions
from ejscode.support.errors import InputError, blaming
from ejscode.support.textfile import exists, printable

# A longer literal is named by its shape.
MAX_NAME_LENGTH = 60
_ONLY_TRUE = re.compile(r"(?i)(burst|ge|gilbert-elliott|pattern|recording) *:.*|.+\.py:\w+")


def as_channel(
    source: object, options: ReadOptions | None = None, *, trusted: bool = True
) -> Channel:
    """Accept a `Channel`, a SPEC, a path, a matrix or an object with a `transition_matrix`.

    A source that is not `trusted`, such as a request's, is never looked up among the files.

    >>> as_channel("bec:0.3")
    Channel([[0.7, 0.0, 0.3], [0.0, 0.7, 0.3]])
    >>> as_channel("[90% 1/5; 10% 4/5]", ReadOptions(transpose=True))
    Channel([[0.9, 0.1], [0.2, 0.8]])
    """
    options = options or ReadOptions()
    hints = _hints(options)
    if isinstance(source, Channel) and options == ReadOptions():
        return source
    if not isinstance(source, str | os.PathLike):
        content = getattr(source, "transition_matrix", source)
        return _checked(read_object(content, hints), "", options)
    text = os.fsdecode(source)
    is_spec = isinstance(source, str)
    if is_spec and (channel := _named(text, options)):
        return channel
    if is_spec and not (trusted and exists(text)):
        if _looks_pasted(text):
            short = len(text) <= MAX_NAME_LENGTH and text.isprintable()
            return _checked(read_pasted(text, hints), text if short else "", options)
        _refuse_unknown(text, trusted)
    if not trusted:
        raise untrusted(text)
    with reading(text, hints) as sheet:
        return _checked(sheet, printable(text, 4096), options)


def untrusted(text: str) -> InputError:
    """The refusal of a file or a function from a source that is not trusted."""
    return InputError(
        f"'{printable(text, MAX_NAME_LENGTH)}' would open a file or load code, which is not "
        "allowed here. Give a named channel, such as bsc:0.11, or a matrix."
    )


def _named(spec: str, options: ReadOptions) -> Channel | None:
    with blaming(printable(spec, MAX_NAME_LENGTH)):
        matrix = named_matrix(spec)
    if matrix is None:
        return None
    unused = "--transpose, --header, --columns and --smooth have no effect on a named channel."
    notes = () if options == ReadOptions() else (unused,)
    return Channel(matrix, name=printable(spec.strip()), notes=notes)


def _looks_pasted(text: str) -> bool:
    """A matrix has two rows, so it has a line end, a semicolon or brackets between them."""
    return bool(re.search(r"^[\[{(]|\{.{1,80}:|\n|;|\\\\ |[\]})][, ]*+[\[{(]", text.strip()))


def _refuse_unknown(text: str, trusted: bool) -> None:
    """Refuse text that does not look like a path. The file reader reports a missing file itself."""
    shown = printable(text, MAX_NAME_LENGTH)
    if _ONLY_TRUE.fullmatch(text.strip()):
        raise InputError(
            f"'{shown}' has no transition matrix, so it cannot be the model that the two ends "
            "assume. Give it as --true-channel, with a model such as bsc:0.11 as --channel."
        )
    guess = suggestion(text) if text.strip() else None
    if guess or not re.search(r"[/\\]|\.[a-zA-Z]\w*$", text):
        others = ", a matrix or a file" if trusted else " or a matrix"
        advice = f"Did you mean {guess}?" if guess else f"Give {FORMS}{others}."
        fault = "neither a known channel nor a file" if trusted else "not a known channel"
        raise InputError(f"'{shown}' is {fault}. {advice}")


def _checked(sheet: Sheet, name: str, options: ReadOptions) -> Channel:
    found = find_matrix(sheet, _hints(options))
    matrix, notes = transition_matrix(
        found.values,
        transpose=found.transpose,
        smooth=options.smooth,
        lines=found.lines,
        is_oriented=found.is_oriented,
    )
    inputs, outputs = (found.row_labels, found.column_labels)[:: -1 if found.transpose else 1]
    notes = (*found.notes, *notes)
    return Channel(matrix, name=name, notes=notes, input_labels=inputs, output_labels=outputs)


def _hints(options: ReadOptions) -> Hints:
    return Hints(options.header, options.transpose, options.columns)
