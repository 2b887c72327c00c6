"""Reading a recorded error pattern: a sequence in which 1 marks a flipped symbol."""

import io
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ejscode.errors import InputError
from ejscode.textfile import decode_text, read_bytes

MAX_PATTERN_BYTES = 2**26
SEPARATORS = " \t\n\xa0,;[]\"'"
COMMENT = re.compile(r"(#|%|//).*|\Asep=.\n")
TITLE = re.compile(r"\A\s*\"?[^\W\d][\w ]*\"?[,;\t ]*\n")
# What NumPy's `savetxt` and spreadsheets append to a whole number.
DECIMALS = re.compile(r"(?<=(?<![\d.])[01])\.0*(e[+-]0+)?(?![\d.])", re.IGNORECASE)


def read_pattern(path: str | Path) -> NDArray[np.uint8]:
    """Read 0s and 1s from text, with any separators and comments, or from a `.npy` vector."""
    data = read_bytes(Path(path).expanduser(), MAX_PATTERN_BYTES)
    pattern = _from_npy(data, path) if data.startswith(b"\x93NUMPY") else _from_text(data, path)
    if len(pattern) == 0:
        raise InputError(f"{path} holds no error pattern. It needs 0s and 1s, with 1 for an error.")
    return pattern


def _from_text(data: bytes, path: str | Path) -> NDArray[np.uint8]:
    text = COMMENT.sub(lambda found: "\n" * found[0].count("\n"), decode_text(data))
    text = TITLE.sub(lambda found: "\n" * found[0].count("\n"), text)
    text = DECIMALS.sub("", text)
    if stray := re.search(f"[^01{re.escape(SEPARATORS)}]", text):
        line = text.count("\n", 0, stray.start()) + 1
        raise InputError(
            f"{path}, line {line}: found {stray[0]!r}, but an error pattern holds only 0s and 1s."
        )
    digits = text.translate(dict.fromkeys(map(ord, SEPARATORS)))
    return np.frombuffer(digits.encode(), np.uint8) - np.uint8(ord("0"))


def _from_npy(data: bytes, path: str | Path) -> NDArray[np.uint8]:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, MemoryError, SyntaxError) as error:
        raise InputError(f"{path} is not a readable .npy file: {error}") from None
    if array.dtype.kind not in "biuf" or array.squeeze().ndim > 1:
        raise InputError(f"{path} must hold one vector of numbers, not shape {array.shape}.")
    if not np.isin(array, (0, 1)).all():
        raise InputError(f"{path} holds other values, but an error pattern has only 0s and 1s.")
    pattern: NDArray[np.uint8] = array.ravel().astype(np.uint8)
    return pattern
