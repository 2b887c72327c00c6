"""Small kernels that use every part of `jit`, and a way to run them as if in a new process."""

import importlib
import os
import subprocess
import sys

from numba.core import event

from ejscode.kernels import cache

SOURCE = """
import numpy as np

from ejscode.kernels.jit import Entry, address_of, call_address, kernel, rows_in, side_by_side

PAIR = np.dtype([("first", "i1"), ("second", "i1")])

@kernel
def pick(values, place):
    return values[place]

def triple(values, place):
    return 3 * pick(values, place)

@Entry
def total(address, values, place, packed):
    rows = rows_in(packed, PAIR)
    return call_address(address, (values, place)) + rows[len(rows) - 1].second

def answer(place=1):
    values = np.array([5, 12, 7])[:2]
    with side_by_side():
        address = address_of(triple, values, place)
        total.load(address, values, place, b"")
    return total(address, values, place, bytes([1, 2, 3, 6, 9]))
"""


class Tiny:
    """The module `tiny_kernels`, in a folder of its own. Its `answer()` is 3 · 12 + 6."""

    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "cache"
        self.source = folder / "tiny_kernels.py"
        self.source.write_text(SOURCE)

    def fresh(self):
        forget_files()
        sys.modules.pop("tiny_kernels", None)
        importlib.invalidate_caches()
        return importlib.import_module("tiny_kernels")

    def compiled(self):
        """The functions that this process has to compile for a right answer."""
        with event.install_recorder("numba:compile") as recorder:
            assert self.fresh().answer() == 42
        functions = (found.data["dispatcher"].py_func for _, found in recorder.buffer)
        return {found.__name__ for found in functions if found.__module__ == "tiny_kernels"}

    def run(self, before="", after="", **variables):
        """What a new process prints after the right answer, and what it logs."""
        program = (
            f"import logging; logging.basicConfig(level=logging.INFO)\n{before}\n"
            f"import tiny_kernels; print(tiny_kernels.answer())\n{after}"
        )
        options = {"cwd": self.folder, "capture_output": True, "text": True, "timeout": 120}
        ended = subprocess.run(
            [sys.executable, "-c", program], env=os.environ | variables, **options
        )
        assert ended.returncode == 0, ended.stderr
        answer, _, rest = ended.stdout.partition("\n")
        assert answer == "42"
        return rest.strip(), ended.stderr


def forget_files():
    for remembering in (cache.cache_folders, cache.source_hash, cache._contents):
        remembering.cache_clear()
    cache._imported_by.cache_clear()
