"""Files that a session reads and writes."""

import os
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from ejscode.support import system
from ejscode.support.errors import EjslinkError, InputError

COPY_BYTES = 2**16


def open_input(path: Path) -> IO[bytes]:
    """A seekable file. Standard input (`-`) and pipes are first copied to a temporary one."""
    try:
        if str(path) == "-":
            return _spooled(sys.stdin.buffer)
        file = path.open("rb")
        if stat.S_ISREG(mode := os.fstat(file.fileno()).st_mode):
            return file
        with file:
            if not stat.S_ISFIFO(mode):
                raise InputError(f"{path} is a device. Pipe the bytes that you want to `-`.")
            return _spooled(file)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def _spooled(stream: IO[bytes]) -> IO[bytes]:
    with in_temporary_folder():
        spool = tempfile.TemporaryFile()  # noqa: SIM115
    try:
        while data := stream.read(COPY_BYTES):
            with in_temporary_folder():
                spool.write(data)
                spool.flush()
    except BaseException:
        # Closing tries a failed write again.
        with suppress(OSError):
            spool.close()
        raise
    return spool


@contextmanager
def in_temporary_folder() -> Iterator[None]:
    """Blame the temporary folder for a write that fails within the block."""
    try:
        yield
    except OSError as error:
        folder = " ".join(filter(None, ["the temporary folder", tempfile.tempdir]))
        raise EjslinkError(
            f"{folder} cannot be written: {error.strerror}. Make room, or set TMPDIR to another."
        ) from None


def check_output(option: str, path: Path) -> Path:
    """Refuse now what could not be written at the end. Returns the path behind any link."""
    if str(path) == "-":
        raise InputError(f"{option} must name a file, since results go to standard output.")
    try:
        real = Path(os.path.realpath(path))
        if real.exists() and not real.is_file():
            kind = "a folder" if real.is_dir() else "not an ordinary file"
            raise InputError(f"{option} {path} is {kind}. Name a file.")
        system.probe_folder(real.parent)
    except OSError as error:
        raise _unwritable(option, path, error) from None
    return real


@contextmanager
def replacing(option: str, path: Path) -> Iterator[IO[bytes]]:
    """Write a file that takes the place of `path` atomically, or not at all."""
    real = check_output(option, path)
    draft = real.with_name(f".ejslink-{secrets.token_hex(8)}")
    try:
        with draft.open("xb") as file:
            with suppress(FileNotFoundError):
                shutil.copymode(real, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(real)
    except OSError as error:
        raise _unwritable(option, path, error) from None
    finally:
        draft.unlink(missing_ok=True)


def _unwritable(option: str, path: Path, error: OSError) -> InputError:
    return InputError(f"{option} {path} cannot be written: {error.strerror}.")
