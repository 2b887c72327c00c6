"""A damaged or unwritable cache costs a compilation, and nothing more."""

import os
import subprocess
import sys

# One tiny kernel, so that compiling is quick.
KERNEL = """
from ejscode.kernels.cache import cache_folder
from ejscode.kernels.jit import Entry

@Entry
def double(value):
    return 2 * value

import logging
logging.basicConfig(level=logging.INFO)
print(double(21), cache_folder())
"""


def run(folder, cache, **more):
    """The folder that the kernel was cached in, and whether it had to be compiled."""
    if not (script := folder / "tiny.py").exists():
        script.write_text(KERNEL)
    environment = os.environ | {"EJSLINK_CACHE_DIR": str(cache), "NUMBA_CACHE_DIR": "", **more}
    options = {"cwd": folder, "capture_output": True, "text": True, "timeout": 120}
    finished = subprocess.run([sys.executable, "-c", "import tiny"], env=environment, **options)
    assert finished.returncode == 0, finished.stderr
    value, used = finished.stdout.strip().split(" ", 1)
    assert value == "42"
    return used, "Compiling kernels" in finished.stderr


def test_an_emptied_index_is_rebuilt(tmp_path):
    cache = tmp_path / "cache"
    run(tmp_path, cache)
    (index,) = cache.rglob("*.nbi")
    index.write_bytes(b"")
    assert [run(tmp_path, cache)[1] for _ in range(2)] == [True, False]


def test_without_a_writable_folder_a_private_one_is_used_and_removed(tmp_path):
    # Nothing can be made inside a file, even by root.
    (blocked := tmp_path / "file").touch()
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(blocked))
    used, _ = run(tmp_path, blocked, TMPDIR=str(tmp_path), **homes)
    assert used.startswith(str(tmp_path / "ejslink-kernels-"))
    assert not list(tmp_path.glob("ejslink-kernels-*"))
