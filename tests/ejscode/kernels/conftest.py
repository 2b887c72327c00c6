import sys

import pytest

from ejscode.kernels import jit
from tests.ejscode.kernels.tiny import Tiny, forget_files


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    tiny = Tiny(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(jit, "usable_cores", lambda: 1)
    monkeypatch.setenv("EJSLINK_CACHE_DIR", str(tiny.cache))
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")
    yield tiny
    sys.modules.pop("tiny_kernels", None)
    forget_files()
