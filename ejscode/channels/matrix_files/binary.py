"""Read NumPy's .npy and MATLAB's .mat, checking every declared size before it is used."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator

import numpy as np
from numpy.lib import format as npy

from ejscode.channels.matrix import as_array, check_shape
from ejscode.channels.matrix_files.found import MAX_UNPACKED_BYTES, only, reading
from ejscode.support.arrays import Floats
from ejscode.support.errors import InputError
from ejscode.support.textfile import describe_size

_HEADER_BYTES = 128
_MAX_ELEMENTS = 10_000
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}
_SPARSE_CLASS = 5
_NUMBER_CLASSES = range(5, 16)
_COMPLEX_FLAG = 0x800


def swollen() -> InputError:
    return InputError(
        f"the file unpacks to more than the limit of {describe_size(MAX_UNPACKED_BYTES)}. "
        "Save the matrix by itself."
    )


def npy_shape(data: bytes) -> tuple[int, ...]:
    """The shape that an .npy file declares."""
    return _npy_header(data)[0]


def read_npy(data: bytes) -> Floats:
    shape, kind = _npy_header(data)
    if kind not in "biuf":
        raise InputError(
            "the array does not hold real numbers, and pickled objects are never loaded. "
            "Save it with numpy.save(path, numpy.array(matrix, dtype=float))."
        )
    check_shape(shape)
    stream = io.BytesIO(data)
    with reading(".npy file"), warnings.catch_warnings(action="ignore"):
        array = np.load(stream, allow_pickle=False)
    if stream.read(len(npy.MAGIC_PREFIX)) == npy.MAGIC_PREFIX:
        raise InputError("the file holds several arrays. Save the matrix by itself.")
    return as_array(array)


def _npy_header(data: bytes) -> tuple[tuple[int, ...], str]:
    stream = io.BytesIO(data)
    with reading(".npy file"), warnings.catch_warnings(action="ignore"):
        is_first = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
    return shape, dtype.kind


def is_mat(data: bytes) -> bool:
    """Whether this is a MAT-file of version 4 to 7."""
    return _is_level_5(data) or any(_is_level_4(data, order) for order in "<>")


def read_mat(data: bytes) -> Floats:
    from scipy.io import loadmat, whosmat

    with reading(".mat file"), warnings.catch_warnings(action="ignore"):
        stream = io.BytesIO(_numeric_variables(data) if _is_level_5(data) else data)
        matrices = [
            (name, (name, shape))
            for name, shape, kind in whosmat(stream)
            if name and kind != "char" and len(shape) == 2 and min(shape) > 1
        ]
        name, shape = only(matrices, "top-level variable")
        check_shape(shape)
        matrix = loadmat(stream, variable_names=[name])[name]
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        return as_array(matrix)


def _is_level_5(data: bytes) -> bool:
    return data[_HEADER_BYTES - 4 : _HEADER_BYTES] in (b"\x00\x01IM", b"\x01\x00MI")


def _is_level_4(data: bytes, order: str) -> bool:
    """Version 4 has no signature, but no text begins with these five integers."""
    if len(data) < 20:
        return False
    kind, _, _, imaginary, name_length = struct.unpack_from(order + "5I", data)
    return bool(kind % 1000 <= 52 and kind < 2000 and imaginary <= 1 and 1 < name_length <= 64)


def _numeric_variables(data: bytes) -> bytes:
    """The file with its numeric variables only, unpacked and with their tags checked.

    SciPy's compiled reader trusts the sizes and types that a file declares.
    """
    order = "<" if data[_HEADER_BYTES - 2] == ord("I") else ">"
    kept = [data[:_HEADER_BYTES]]
    room = MAX_UNPACKED_BYTES
    for kind, content in _elements(data[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(content, room + 1)
            room -= len(unpacked)
            if room < 0:
                raise swollen()
            kind, content = next(_elements(unpacked, order))
        flags = struct.unpack_from(order + "I", content, 8)[0] if content else 0
        if kind == _MATRIX and flags & 0xFF in _NUMBER_CLASSES:
            parts = [part for part, _ in _elements(content, order)]
            wanted = (6 if flags & 0xFF == _SPARSE_CLASS else 4) + bool(flags & _COMPLEX_FLAG)
            if len(parts) != wanted or not _NUMBER_TYPES.issuperset(parts):
                raise ValueError("a variable has unknown parts")
            kept += [struct.pack(order + "2I", _MATRIX, len(content)), content]
    return b"".join(kept)


def _elements(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    """The type and content of each tagged element."""
    start = 0
    for _ in range(_MAX_ELEMENTS):
        if start >= len(data):
            return
        kind, size = struct.unpack_from(order + "2I", data, start)
        start += 8
        if kind >> 16:
            # Up to four bytes are kept within the tag itself.
            yield kind & 0xFFFF, b""
        elif start + size > len(data):
            raise ValueError("it is cut short")
        else:
            yield kind, data[start : start + size]
            start += size if kind == _COMPRESSED else size + -size % 8
    raise InputError(f"the file has over {_MAX_ELEMENTS} variables. Save the matrix by itself.")
