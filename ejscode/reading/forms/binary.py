"""Read NumPy's, MATLAB's and Excel's files, checking every declared size before it is used."""

import io
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ejscode.reading.cells import number
from ejscode.reading.guessing.lines import from_lines
from ejscode.reading.matrix import check_dimensions
from ejscode.reading.sheet import MAX_LINES, Hints, Sheet, as_text, from_array
from ejscode.support.errors import InputError
from ejscode.support.textfile import describe_size, printable

NPY = npy.MAGIC_PREFIX
MAX_UNPACKED_BYTES = 32 * 2**20
_SWOLLEN = f"it unpacks to more than {describe_size(MAX_UNPACKED_BYTES)}. Save the matrix alone."
# openpyxl is slow, so a workbook has room for the largest matrix and little more.
MAX_SHEET_CELLS = 350_000
_NOT_READ = {
    (b"MATLAB 7.3", b"\x89HDF"): "HDF5 and MAT-files of version 7.3 are not read. "
    "In MATLAB, use save -v7.",
    (b"Octave-1-",): "Octave's own binary form is not read. Use save -v7 or save -text.",
    (b"\xd0\xcf\x11\xe0",): "old .xls files and workbooks with a password are not read. "
    "Save it as .xlsx or CSV.",
    (b"\x1f\x8b", b"BZh", b"\xfd7zXZ"): "the file is compressed. Unpack it first.",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "pickles are never loaded, since they "
    "can run code. Save the numbers with numpy.save.",
}
_HEADER_BYTES = 128
_MAX_ELEMENTS = 10_000
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}
_SPARSE_CLASS = 5
_NUMBER_CLASSES = range(5, 16)
_COMPLEX_FLAG = 0x800
_MAX_MEMBERS = 1000
# A formula has no value until a spreadsheet program has computed and saved it.
_NO_VALUE = re.compile(
    rb'<c (?![^<>]*t="str")[^<>]*+><f[^<>]*+>(?:[^<]*+</f>)?(?:<v ?/>|<v></v>)?</c>'
)


def read_binary(data: bytes, hints: Hints) -> Sheet | None:
    """The table in a binary file, or None if the file is of no known binary form."""
    for signatures, refusal in _NOT_READ.items():
        if data.startswith(signatures):
            raise InputError(refusal)
    if data.startswith(b"PK\x03\x04"):
        return _read_archive(data, hints)
    if data.startswith(NPY):
        return _read_npy(data, hints)
    if _is_level_5(data) or any(_is_level_4(data, order) for order in "<>"):
        return _read_mat(data, hints)
    return None


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    """Libraries raise all sorts of things on a damaged file; users get one sentence."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        cause = printable(str(error), 80) or type(error).__name__
        raise InputError(f"this {kind} is damaged ({cause}). Save it again.") from None


def _read_npy(data: bytes, hints: Hints) -> Sheet:
    shape = _npy_header(data)[0]
    check_dimensions((1, *shape) if hints.vector and len(shape) == 1 else shape)
    hints.check_size(shape)
    return from_array(np.atleast_2d(load_npy(data)), hints)


def load_npy(data: bytes) -> Any:
    """The one array of real numbers in a `.npy` file."""
    if _npy_header(data)[1] not in "biuf":
        raise InputError(
            "the array does not hold real numbers, and pickled objects are never loaded."
        )
    stream = io.BytesIO(data)
    with _reading(".npy file"):
        array = np.load(stream, allow_pickle=False)
    if stream.read(len(NPY)) == NPY:
        raise InputError("the file holds several arrays. Save each by itself.")
    return array


def _npy_header(data: bytes) -> tuple[tuple[int, ...], str]:
    stream = io.BytesIO(data)
    with _reading(".npy file"):
        is_first = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
    return shape, dtype.kind


def _read_mat(data: bytes, hints: Hints) -> Sheet:
    from scipy.io import loadmat, whosmat

    with _reading(".mat file"):
        stream = io.BytesIO(_numeric_variables(data) if _is_level_5(data) else data)
        matrices = [
            (name, (name, shape))
            for name, shape, kind in whosmat(stream)
            if name and kind != "char" and hints.wants(shape)
        ]
        name, shape = hints.only(matrices, "top-level variable")
        hints.check_size(shape)
        matrix = loadmat(stream, variable_names=[name])[name]
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        return from_array(matrix, hints)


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
                raise InputError(_SWOLLEN)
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


def _read_archive(data: bytes, hints: Hints) -> Sheet:
    """Read a zip file, which may be an .xlsx workbook or an .npz file."""
    with _reading("workbook or .npz file"):
        members = _unpack(data)
    if "xl/workbook.xml" in members:
        return _read_workbook(members, hints)
    if not any(name.endswith(".npy") for name in members) or "indptr.npy" in members:
        raise InputError("this zip file is neither an .xlsx workbook nor an .npz of dense arrays.")
    arrays = [
        (name.removesuffix(".npy"), content)
        for name, content in members.items()
        if name.endswith(".npy") and hints.wants(_npy_header(content)[0])
    ]
    return _read_npy(hints.only(arrays, "array"), hints)


def _unpack(data: bytes) -> dict[str, bytes]:
    if data.count(b"PK\x01\x02") > _MAX_MEMBERS:
        raise InputError(f"the file has over {_MAX_MEMBERS} parts. Save the matrix by itself.")
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        entries = archive.infolist()
        if sum(entry.file_size for entry in entries) > MAX_UNPACKED_BYTES:
            raise InputError(_SWOLLEN)
        members = {}
        for entry in entries:
            # Only for these methods, and only when given a size, does `read` bound its memory.
            if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("unusual compression")
            with archive.open(entry) as member:
                members[entry.filename] = member.read(entry.file_size + 1)
    return members


def _read_workbook(members: dict[str, bytes], hints: Hints) -> Sheet:
    import openpyxl

    _check_workbook(members, hints)
    checked = io.BytesIO()
    with zipfile.ZipFile(checked, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    with _reading("workbook"):
        book = openpyxl.load_workbook(checked, read_only=True, data_only=True, keep_links=False)
        visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        sheets = [(sheet.title, list(_sheet_rows(sheet, hints))) for sheet in visible]
    filled = [sheet for sheet in sheets if sheet[1]]
    tables = []
    for title, rows in filled:
        counts = [sum(number(cell) is not None for cell in cells) for _, cells in rows]
        if (sum(counts) if hints.vector else sum(count > 1 for count in counts)) > 1:
            tables.append((title, rows))
    return from_lines(hints.only(tables or filled or sheets[:1], "sheet"), hints)


def _check_workbook(members: dict[str, bytes], hints: Hints) -> None:
    """openpyxl builds an object for every tag, so count the tags first."""
    sheets = b"".join(part for name, part in members.items() if "worksheets/" in name)
    tags = sum(part.count(b"<") for name, part in members.items() if name.endswith(("xml", "rels")))
    cells = sum(map(sheets.count, (b"<c ", b"<c>", b"<c/", b":c ")))
    if cells > MAX_SHEET_CELLS or tags > 6 * cells + MAX_SHEET_CELLS:
        raise InputError(f"{hints.too_large()} Save over {MAX_SHEET_CELLS:,} cells as CSV.")
    if _NO_VALUE.search(sheets):
        raise InputError("its formulas were never computed. Save it from a spreadsheet program.")


def _sheet_rows(sheet: Any, hints: Hints) -> Iterator[tuple[int, list[str]]]:
    # Some programs declare a wrong extent, and openpyxl would cut the table to it.
    sheet.reset_dimensions()
    size = 0
    for place, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        size += len(row)
        if place > MAX_LINES or size > 2 * MAX_SHEET_CELLS:
            raise hints.too_large()
        if row:
            yield place, list(map(as_text, row))
