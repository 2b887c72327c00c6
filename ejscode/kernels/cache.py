"""The files in which compiled kernels are kept. This module does not import numba."""

import atexit
import hashlib
import logging
import os
import re
import shutil
import tempfile
import time
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path

import platformdirs

from ejscode.support.system import file_lock, probe_folder

# The number is the version of the files' format: a SHA-256 of the contents, then the contents.
FOLDER = "kernels-1"
CHECKSUM_BYTES = 32
LOCK_SECONDS = 120
# Other installed versions share the cache, so a kernel is deleted only after this long unused.
UNUSED_SECONDS = 90 * 24 * 3600
# Tells child processes which temporary folder their parent had to use.
TEMPORARY_ROOT = "EJSLINK_TEMPORARY_CACHE"
PACKAGE = Path(__file__).parent.parent
IMPORT = re.compile(rb"^ *(?:from|import) ejscode([\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)

log = logging.getLogger("ejslink")


@cache
def cache_folders() -> tuple[Path, ...]:
    """Where kernels are looked for. New ones go in the last; the others cannot be written."""
    chosen = [os.environ.get(name) for name in ("EJSLINK_CACHE_DIR", "NUMBA_CACHE_DIR")]
    roots = [*chosen, platformdirs.user_cache_dir("ejslink"), os.environ.get(TEMPORARY_ROOT)]
    folders = []
    for root in filter(None, roots):
        folders.append(Path(root, FOLDER).absolute())
        with suppress(OSError):
            folders[-1].mkdir(parents=True, exist_ok=True)
            probe_folder(folders[-1])
            return tuple(folders)
    private = os.environ[TEMPORARY_ROOT] = tempfile.mkdtemp(prefix="ejslink-kernels-")
    atexit.register(shutil.rmtree, private, ignore_errors=True)
    Path(private, FOLDER).mkdir()
    return (*folders, Path(private, FOLDER))


def cache_folder() -> Path:
    """The folder in which new kernels are kept."""
    return cache_folders()[-1]


def cached_files(function: str, compiler: str | None = None) -> list[Path]:
    """The cache files for the current source of a function, which is named like `sed.sed`.

    `compiler` is `jit.describe_compiler()`. Without it, the files may have been made by any.
    """
    module, _, name = function.rpartition(".")
    sources = PACKAGE.rglob(f"{module.replace('.', '/')}.py")
    ending = "*.bin" if compiler is None else f"{_short_hash(compiler.encode())}-*.bin"
    patterns = [f"{source.stem}.{name}-{source_hash(source)}-{ending}" for source in sources]
    found: list[Path] = []
    for folder in cache_folders():
        with suppress(OSError):
            found += [path for pattern in patterns for path in folder.glob(pattern)]
    return found


def lasting_folder(function: str, compiler: str) -> Path | None:
    """The folder in which a later run will find this function, if there is one."""
    for path in cached_files(function, compiler):
        if str(path.parent.parent) != os.environ.get(TEMPORARY_ROOT) and _checked(path) is not None:
            return path.parent.parent
    return None


def file_name(source: Path, function: str, compiler: str, signature: str) -> str:
    """A name that changes with everything that shapes the machine code."""
    hashes = (source_hash(source), _short_hash(compiler.encode()), _short_hash(signature.encode()))
    return f"{source.stem}.{function}-{'-'.join(hashes)}.bin"


@cache
def source_hash(source: Path) -> str:
    """A hash of a file and of all that it imports from this package, directly or not.

    A kernel holds the code and constants of other files, and numba's own cache misses their edits.
    """
    return _short_hash(b"".join(sorted(_contents(path) for path in sources_of(source))))


def sources_of(source: Path) -> set[Path]:
    found, waiting = set(), [source]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            # jit.py's own imports only find and store kernels, so they do not affect the code.
            waiting += [] if path == PACKAGE / "kernels" / "jit.py" else _imported_by(path)
    return found


def read_kernel(name: str) -> bytes | None:
    for folder in cache_folders():
        if (contents := _checked(folder / name)) is not None:
            with suppress(OSError):
                os.utime(folder / name)  # Mark it as used, so that `_prune` keeps it.
            return contents
    return None


def _checked(path: Path) -> bytes | None:
    """None if the file is missing or damaged. Running damaged machine code would crash."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, contents = stored[:CHECKSUM_BYTES], stored[CHECKSUM_BYTES:]
    return contents if hashlib.sha256(contents).digest() == checksum else None


def write_kernel(name: str, contents: bytes) -> None:
    """Readers take no lock, so the file appears whole or not at all."""
    path = cache_folder() / name
    partial = path.with_suffix(f".{os.urandom(8).hex()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(hashlib.sha256(contents).digest() + contents)
        partial.replace(path)
    except OSError as error:
        _warn_once(path.parent, error.strerror or str(error))
    finally:
        with suppress(OSError):
            partial.unlink()
    _prune(path.parent)


def _prune(folder: Path) -> None:
    """Delete the kernels, locks and partial files that nobody has used for a long time.

    A process that has loaded a kernel no longer needs its file.
    """
    oldest = time.time() - UNUSED_SECONDS
    for path in folder.glob("*-*-*-*.*"):
        with suppress(OSError):
            status = path.stat()
            # Older versions do not mark what they read, so the time of access counts too.
            if max(status.st_mtime, status.st_atime) < oldest:
                path.unlink()


@cache
def _warn_once(folder: Path, reason: str) -> None:
    log.warning("A kernel could not be kept in %s (%s).", folder, reason)


def turn_to_compile(name: str, seconds: float = LOCK_SECONDS) -> AbstractContextManager[bool]:
    """Wait while another process compiles this kernel. Gives False if it still does.

    The lock only saves work. Where there are no locks, or the holder is frozen, both compile.
    """
    return file_lock((cache_folder() / name).with_suffix(".lock"), seconds)


def is_wanted(name: str) -> bool:
    """Whether a kernel is neither in the cache nor being compiled."""
    with turn_to_compile(name, seconds=0) as is_free:
        return is_free and read_kernel(name) is None


@cache
def _contents(path: Path) -> bytes:
    return path.read_bytes()


@cache
def _imported_by(path: Path) -> list[Path]:
    files = []
    for module, names in IMPORT.findall(_contents(path)):
        place = PACKAGE.joinpath(*module.decode().split("."))
        if place.is_dir():
            members = [place / name.decode() for name in re.findall(rb"\w+", names)]
            files += [member.with_suffix(".py") for member in members]
            files += [folder / "__init__.py" for folder in (place, *members)]
        else:
            files.append(place.with_suffix(".py"))
    return [file for file in files if file.is_file()]


def _short_hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]
