"""`ejslink compile` leaves nothing to compile. It fills the cache that the other tests share."""

import logging
import os
import shutil

import pytest

from ejscode.coding import compiling
from ejscode.coding.catalogue import SCHEMES
from ejscode.kernels import cache
from ejscode.support.errors import EjslinkError
from ejslink.cli import compile as command
from tests.commands import ejslink


@pytest.fixture
def compile_all(capsys, caplog):
    caplog.set_level(logging.INFO, "ejslink")  # This also undoes the command's own level.

    def compile_all():
        command.compile()
        return capsys.readouterr()

    return compile_all


def test_a_copy_of_the_cache_is_all_that_commands_need(compile_all, tmp_path):
    assert str(cache.cache_folder().parent) in compile_all().out
    assert compile_all().err == ""
    names = compiling.kept_kernels()
    assert len(names) > len(SCHEMES)
    (copy := tmp_path / cache.FOLDER).mkdir()
    for name in names:
        for path in cache.cached_files(name):
            shutil.copy(path, copy)
    before, environment = set(copy.iterdir()), os.environ | {"EJSLINK_CACHE_DIR": str(tmp_path)}
    trace = tmp_path / "trace.jsonl"
    for line in (
        "simulate --scheme lookahead --text hi",
        "run --scheme lambda:0.7 --count 1 --feedback posterior",
        f"run --scheme blocks --count 1 --trace {trace}",
        f"plot {trace} -o {tmp_path / 'message.png'}",
    ):
        assert "Compiling" not in ejslink(*line.split(), env=environment).stderr
    assert set(copy.iterdir()) == before


def test_kernels_that_would_be_lost_are_an_error(compile_all, monkeypatch):
    monkeypatch.setenv(cache.TEMPORARY_ROOT, str(cache.cache_folder().parent))
    monkeypatch.setattr(compiling, "usable_cores", lambda: 1)
    with pytest.raises(EjslinkError, match=r"could not be kept.*Set EJSLINK_CACHE_DIR"):
        compile_all()
