import datetime
import io
import pickle
import struct
import tracemalloc
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from ejscode.channels.specs import as_channel
from ejscode.support.errors import InputError
from tests.ejscode.reading.writing import workbook
from tests.saving import saved

MATRIX = np.array([[0.5, 0.4, 0.1], [0.05, 0.15, 0.8]])
ROWS = MATRIX.tolist()
SHEET = "xl/worksheets/sheet1.xml"


def mat(variables, **keywords):
    return saved(scipy.io.savemat, variables, **keywords)


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def edited_workbook(old, new):
    with zipfile.ZipFile(io.BytesIO(workbook(a=ROWS))) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert old in members[SHEET]
    return zipped(members | {SHEET: members[SHEET].replace(old, new)})


def npy_header(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, header)


def patched(data, offset, *words):
    return data[:offset] + struct.pack(f"<{len(words)}I", *words) + data[offset + 4 * len(words) :]


def mat_bomb():
    packed = zlib.compress(bytes(33 * 2**20), 1)
    return mat({})[:128] + struct.pack("<2I", 15, len(packed)) + packed


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "channel.csv").write_bytes(data)
        return as_channel(tmp_path / "channel.csv")

    return read


FORMS = {
    "npy": lambda: saved(np.save, MATRIX),
    "npy, single precision": lambda: saved(np.save, MATRIX.astype(np.float32)),
    "npy, half precision": lambda: saved(np.save, MATRIX.astype(np.float16)),
    "npy, big-endian columns": lambda: saved(np.save, np.asfortranarray(MATRIX, ">f8")),
    "npy, counts": lambda: saved(np.save, (MATRIX * 200).astype(np.uint8)),
    "npz": lambda: saved(np.savez_compressed, law=[0.5, 0.5], P=MATRIX),
    "mat 4": lambda: mat({"W": MATRIX}, format="4"),
    "mat 6": lambda: mat({"W": MATRIX}),
    "mat 7, workspace": lambda: mat(
        {"n": 2, "law": [0.5, 0.5], "title": ["ab", "cd"], "s": {"a": 1}, "channel": MATRIX},
        do_compression=True,
    ),
    "mat, sparse": lambda: mat({"W": scipy.sparse.csc_array(MATRIX)}),
    "mat, the named one": lambda: mat({"A": np.eye(2), "transition_matrix": MATRIX}),
    "xlsx": lambda: workbook(a=ROWS),
    "xlsx, text cells": lambda: workbook(a=[["0,5", " 40%", "1/10"], ROWS[1]]),
    "xlsx, cover and labels": lambda: workbook(
        cover=[["Link report", 2031]],
        data=[
            ["Measured", datetime.date(2031, 5, 6)],
            [],
            [None, None, 0, 1, 2],
            [None, 0, *ROWS[0]],
            [None, 1, *ROWS[1]],
        ],
    ),
    "xlsx, wrong extent": lambda: edited_workbook(b'ref="A1:C2"', b'ref="A1:A1"'),
    "xlsx, computed formula": lambda: edited_workbook(b"<v>0.5</v>", b"<f>1/2</f><v>0.5</v>"),
}
REFUSED = {
    "pickle": (lambda: pickle.dumps(ROWS), "never loaded"),
    "npy of objects": (lambda: saved(np.save, MATRIX.astype(object)), "never loaded"),
    "npy, complex": (lambda: saved(np.save, MATRIX + 0j), "real numbers"),
    "npy, vector": (lambda: saved(np.save, MATRIX[0]), "2 dimensions"),
    "npy, twice": (lambda: saved(np.save, MATRIX) * 2, "several arrays"),
    "npy, cut short": (lambda: saved(np.save, MATRIX)[:-4], "damaged"),
    "npz, two": (lambda: saved(np.savez, a=MATRIX, b=MATRIX), r"2 matrices \(a, b\)"),
    "mat, two": (lambda: mat({"A": MATRIX, "B": MATRIX}), r"2 matrices \(A, B\)"),
    "mat, struct": (lambda: mat({"s": {"W": MATRIX}}), "no top-level variable"),
    "mat, complex": (lambda: mat({"W": MATRIX + 1j}), "row 1 holds complex"),
    "mat, cut short": (lambda: mat({"W": MATRIX})[:-4], "damaged"),
    "mat, unknown type": (lambda: patched(mat({"W": MATRIX}), 176, 200), "damaged"),
    "mat 7.3": (lambda: b"MATLAB 7.3 MAT-file".ljust(512), "save -v7"),
    "xls": (lambda: b"\xd0\xcf\x11\xe0" + bytes(100), r"\.xlsx or CSV"),
    "other zip": (lambda: zipped({"content.xml": "<a/>"}), "neither"),
    "xlsx, cut short": (lambda: workbook(a=ROWS)[:-100], "damaged"),
    "xlsx, two": (lambda: workbook(a=ROWS, b=ROWS), r"2 matrices \(a, b\)"),
    "xlsx, empty": (lambda: workbook(a=[]), "no line holds"),
    "xlsx, formula": (lambda: workbook(a=[[9, 1, "=A1"], [2, 8, "=A2"]]), "never computed"),
    "xlsx, fractions turned into dates": (
        lambda: workbook(a=[[datetime.date(2031, 1, 3)] * 3, *ROWS]),
        "line 1 holds '2031",
    ),
    "picture": (lambda: b"\x89PNG\r\n\x1a\n" + bytes(100), "binary"),
}
HUGE = {
    "file": (lambda: bytes(16 * 2**20 + 1), "16 MiB"),
    "npy": (lambda: npy_header((10**6, 10**6)), "256 inputs"),
    "npz": (lambda: zipped({"a.npy": npy_header((10**6, 10**6))}), "256 inputs"),
    "zip bomb": (lambda: zipped({"xl/workbook.xml": bytes(33 * 2**20)}), "32 MiB"),
    "mat": (lambda: patched(mat({"W": MATRIX}), 160, 10**6, 10**6), "256 inputs"),
    "mat 4": (lambda: patched(mat({"W": MATRIX}, format="4"), 4, 10**5, 10**5), "256 inputs"),
    "mat data": (lambda: patched(mat({"W": MATRIX}), 180, 2**31), "damaged"),
    "mat bomb": (mat_bomb, "32 MiB"),
    "xlsx cells": (lambda: edited_workbook(b"</row>", b"<c/>" * 10**6 + b"</row>"), "256 inputs"),
}


@pytest.mark.parametrize("kind", FORMS)
def test_a_form_is_found_by_its_content(read, kind):
    np.testing.assert_array_equal(read(FORMS[kind]()).matrix, MATRIX)


@pytest.mark.parametrize("kind", REFUSED)
def test_a_fault_is_refused(read, kind):
    make, cause = REFUSED[kind]
    with pytest.raises(InputError, match=cause):
        read(make())


@pytest.mark.parametrize("kind", HUGE)
def test_what_is_past_the_limits_is_refused_in_bounded_memory(read, kind):
    make, cause = HUGE[kind]
    data = make()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            read(data)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 100 * 2**20
