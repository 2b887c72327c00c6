"""Where compiled kernels are kept."""

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
from functools import cache
from pathlib import Path

import platformdirs


@cache
def cache_folder() -> Path:
    """A writable folder for this exact source. numba itself misses edits to a callee's file."""
    for root in _roots():
        try:
            folder = root / _source_hash()
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    private = tempfile.mkdtemp(prefix="ejslink-kernels-")
    atexit.register(shutil.rmtree, private, ignore_errors=True)
    # Child processes then find what this one compiles.
    os.environ["EJSLINK_CACHE_DIR"] = private
    return Path(tempfile.mkdtemp(dir=private)).rename(Path(private, _source_hash()))


def cached_files(function: str) -> list[Path]:
    """What is kept for one compiled function, named as in `sed.sed`."""
    return list(cache_folder().rglob(f"{function}-*"))


def _roots() -> list[Path]:
    chosen = [os.environ.get(name) for name in ("EJSLINK_CACHE_DIR", "NUMBA_CACHE_DIR")]
    return [*(Path(root) for root in chosen if root), platformdirs.user_cache_path("ejslink")]


@cache
def _source_hash() -> str:
    package = Path(__file__).parent.parent
    sources = [*package.glob("kernels/*.py"), *package.glob("schemes/*.py")]
    digest = hashlib.sha256(f"{sys.version} {package}".encode())
    for source in sorted(sources):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]
