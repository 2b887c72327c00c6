"""Find the numbers of a matrix in a file or in pasted text, by content and never by extension."""

from pathlib import Path

from ejscode.channels.matrix_files.archives import read_archive
from ejscode.channels.matrix_files.binary import is_mat, read_mat, read_npy
from ejscode.channels.matrix_files.found import MAX_FILE_BYTES, Found, Hints, unlabelled
from ejscode.channels.matrix_files.structured import read_object
from ejscode.channels.matrix_files.text import read_text_matrix
from ejscode.support.errors import InputError
from ejscode.support.textfile import decode_text, read_bytes

__all__ = ["Found", "Hints", "read_file", "read_object", "read_pasted"]

_NOT_READ = {
    (b"MATLAB 7.3", b"\x89HDF"): "HDF5 and MAT-files of version 7.3 are not read. "
    "In MATLAB, use save -v7.",
    (b"Octave-1-",): "Octave's own binary form is not read. Use save -v7 or save -text.",
    (b"\xd0\xcf\x11\xe0",): "old .xls files and workbooks with a password are not read. "
    "Save it as .xlsx or CSV.",
    (b"\x1f\x8b", b"BZh", b"\xfd7zXZ"): "the file is compressed. Unpack it first.",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "pickles are never loaded, since they "
    "can run code. Save the matrix with numpy.save.",
}


def read_file(path: str | Path, hints: Hints) -> Found:
    """Read a matrix from a file in any form."""
    data = read_bytes(path, MAX_FILE_BYTES)
    for signatures, refusal in _NOT_READ.items():
        if data.startswith(signatures):
            raise InputError(refusal)
    if data.startswith(b"PK\x03\x04"):
        return read_archive(data, hints)
    if data.startswith(b"\x93NUMPY"):
        return unlabelled(Found(read_npy(data)), hints)
    if is_mat(data):
        return unlabelled(Found(read_mat(data)), hints)
    return read_text_matrix(decode_text(data), hints)


def read_pasted(text: str, hints: Hints) -> Found:
    """Read a matrix from a string in any text form."""
    return read_text_matrix(decode_text(text.encode(errors="replace")), hints)
