import os

import pytest

from ejscode.support.errors import InputError
from ejscode.support.textfile import decode_text, read_bytes, read_text

TEXT = "entrée,0.7\nzwei €,0.3\n"
WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", *WIDE])
def test_encodings_marks_and_line_ends_make_no_difference(encoding, mark, end):
    assert decode_text((mark + TEXT.replace("\n", end)).encode(encoding)) == TEXT


def test_code_pages_keep_their_ascii():
    assert decode_text(TEXT.encode("cp1252") + b"\x1a") == TEXT
    assert decode_text("Ѓвход;0,7".encode("cp1251")).endswith(";0,7")


@pytest.mark.parametrize("data", [b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", b"\xff\xfe1\x002"])
def test_what_is_not_text_is_refused_by_name(tmp_path, data):
    (tmp_path / "odd").write_bytes(data)
    with pytest.raises(InputError, match=r"odd: .*UTF-8"):
        read_text(tmp_path / "odd", 100)


def test_the_size_limit_is_exact(tmp_path):
    (tmp_path / "file").write_bytes(b"x" * 10)
    assert read_bytes(tmp_path / "file", 10) == b"x" * 10
    with pytest.raises(InputError, match="limit of 9 bytes"):
        read_bytes(tmp_path / "file", 9)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("absent", "no file"), (".", "folder"), ("a\0b", "cannot read"), ("x" * 999, "cannot read")],
    ids=["absent", "folder", "null", "long"],
)
def test_bad_paths_are_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        read_bytes(tmp_path / name, 10)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_refused_without_waiting_for_a_writer(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="pipe or a device"):
        read_bytes(tmp_path / "pipe", 10)
