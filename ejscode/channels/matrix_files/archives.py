"""Read the zip-based forms, Excel's .xlsx and NumPy's .npz, without trusting their sizes."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

from ejscode.channels.matrix_files.binary import npy_shape, read_npy, swollen
from ejscode.channels.matrix_files.found import (
    MAX_CELLS,
    MAX_UNPACKED_BYTES,
    Found,
    Hints,
    only,
    reading,
    too_large,
    unlabelled,
)
from ejscode.channels.matrix_files.table import read_table, table_lines
from ejscode.support.errors import InputError

_MAX_MEMBERS = 1000
_MAX_SHEET_ROWS = 2**20
# A formula has no value until a spreadsheet program has computed and saved it.
_NO_VALUE = re.compile(
    rb'<c (?![^<>]*t="str")[^<>]*+><f[^<>]*+>(?:[^<]*+</f>)?(?:<v ?/>|<v></v>)?</c>'
)


def read_archive(data: bytes, hints: Hints) -> Found:
    """Read a zip file as whichever of the two it is."""
    with reading("workbook or .npz file"):
        members = _unpack(data)
    if "xl/workbook.xml" in members:
        with reading("workbook"):
            return _read_workbook(members, hints)
    if not any(name.endswith(".npy") for name in members) or "indptr.npy" in members:
        raise InputError(
            "this zip file is neither an .xlsx workbook nor an .npz of dense arrays. "
            "Save the matrix as one of those, or as CSV."
        )
    arrays = [
        (name.removesuffix(".npy"), content)
        for name, content in members.items()
        if name.endswith(".npy") and len(shape := npy_shape(content)) == 2 and min(shape) > 1
    ]
    return unlabelled(Found(read_npy(only(arrays, "array"))), hints)


def _unpack(data: bytes) -> dict[str, bytes]:
    if data.count(b"PK\x01\x02") > _MAX_MEMBERS:
        raise InputError(f"the file has over {_MAX_MEMBERS} parts. Save the matrix by itself.")
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        entries = archive.infolist()
        if sum(entry.file_size for entry in entries) > MAX_UNPACKED_BYTES:
            raise swollen()
        members = {}
        for entry in entries:
            # Only for these methods, and only when given a size, does `read` bound its memory.
            if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("unusual compression")
            with archive.open(entry) as member:
                members[entry.filename] = member.read(entry.file_size + 1)
    return members


def _read_workbook(members: dict[str, bytes], hints: Hints) -> Found:
    import openpyxl

    _check_workbook(members)
    checked = io.BytesIO()
    with zipfile.ZipFile(checked, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(checked, read_only=True, data_only=True, keep_links=False)
        sheets = [
            (sheet.title, table_lines(_sheet_rows(sheet)))
            for sheet in book.worksheets
            if sheet.sheet_state == "visible"
        ]
    tables = [
        (title, lines) for title, lines in sheets if sum(len(x.columns) > 1 for x in lines) > 1
    ]
    return read_table(only(tables or sheets[:1], "sheet"), hints)


def _check_workbook(members: dict[str, bytes]) -> None:
    """openpyxl builds an object for every tag, so count the tags first."""
    sheets = b"".join(part for name, part in members.items() if "worksheets/" in name)
    tags = sum(part.count(b"<") for name, part in members.items() if name.endswith(("xml", "rels")))
    cells = sum(map(sheets.count, (b"<c ", b"<c>", b"<c/", b":c ")))
    if cells > MAX_CELLS or tags > 6 * cells + MAX_CELLS:
        raise too_large()
    if _NO_VALUE.search(sheets):
        raise InputError(
            "the workbook has formulas that were never computed. "
            "Open it in a spreadsheet program and save it."
        )


def _sheet_rows(sheet: Any) -> Iterator[tuple[int, Sequence[object]]]:
    # Some programs declare a wrong extent, and openpyxl would cut the table to it.
    sheet.reset_dimensions()
    size = 0
    for place, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        size += len(row)
        if place > _MAX_SHEET_ROWS or size > 2 * MAX_CELLS:
            raise too_large()
        if row:
            yield place, row
