"""A source that is not trusted opens no file and loads no code."""

import builtins
import io
import os

import pytest

from ejscode.channels.specs import as_channel
from ejscode.channels.true_channel import TrueChannel, as_true_channel
from ejscode.support.errors import InputError

NAMING_FILES = [
    *("matrix", "./matrix", "m.csv", "pattern:errors", " Recording:errors", "noise.py:flip"),
    *("burst:0.1,0.1|m.csv|bsc:0.1", "burst:0.1,0.1|bsc:0.1|matrix", "errors", "~/m.csv"),
]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("matrix", "m.csv"):
        (tmp_path / name).write_text("0.9 0.1\n0.2 0.8\n")
    (tmp_path / "errors").write_text("0001000")
    (tmp_path / "noise.py").write_text("def flip(inputs, rng):\n    return 1 - inputs\n")
    return tmp_path


@pytest.mark.parametrize("read", [as_channel, as_true_channel])
@pytest.mark.parametrize("source", NAMING_FILES)
def test_no_file_is_even_looked_for(folder, monkeypatch, read, source):
    touched = []
    with monkeypatch.context() as patch:
        for module, name in ((os, "stat"), (os, "lstat"), (io, "open"), (builtins, "open")):
            patch.setattr(module, name, lambda path, *_, **__: touched.append(path))
        with pytest.raises(InputError):
            read(source, trusted=False)
    assert not touched


@pytest.mark.parametrize(
    "source", ["bsc:0.2", "[0.9 0.1; 0.2 0.8]", [[9, 1], [2, 8]], "burst:.1,.2|bsc:0|[0 1; 1 0]"]
)
def test_all_else_is_read_as_ever(source):
    assert as_true_channel(source, trusted=False).fingerprint == as_true_channel(source).fingerprint


def test_a_role_finds_a_function_from_another_folder(folder, monkeypatch):
    true = as_true_channel("noise.py:flip")
    monkeypatch.chdir(folder.parent)
    again = TrueChannel.from_fields(true.to_fields())
    assert (again.name, again.function(1, None)) == ("noise.py:flip", 0)
