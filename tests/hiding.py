"""Hides what Windows or macOS lacks, so that the ways that work without it can run here."""

import errno
import fcntl
import mmap
import os
import signal
import socket
import subprocess
from pathlib import Path
from types import SimpleNamespace

POSIX_ONLY = {
    os: "execve fork getsid getuid killpg sched_getaffinity sched_setaffinity set_blocking setsid",
    signal: "SIGKILL pthread_sigmask",
    socket: "AF_UNIX",
    mmap: "MADV_NOHUGEPAGE MAP_PRIVATE",
}


def starting_with(program, folder):
    """The environment in which every Python process first runs `program`."""
    (folder / "site").mkdir()
    (folder / "site" / "sitecustomize.py").write_text(program)
    return {"PYTHONPATH": os.pathsep.join(map(str, [folder / "site", Path(__file__).parents[1]]))}


def hide(remove=delattr, replace=setattr):
    """Give it a monkeypatch's two methods to have everything put back."""
    # On POSIX these use the features themselves, and on Windows they have ways of their own.
    import asyncio.unix_events

    import filelock  # noqa: F401
    import psutil

    start, pair, family = subprocess.Popen.__init__, socket.socketpair, socket.AF_UNIX

    def start_plainly(self, *arguments, **options):
        assert not options.get("pass_fds")
        assert not options.get("start_new_session")
        start(self, *arguments, **options)

    def no_locks(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    replace(asyncio.unix_events, "os", SimpleNamespace(**vars(os)))
    replace(psutil, "signal", SimpleNamespace(**vars(signal)))
    for module, names in POSIX_ONLY.items():
        for name in filter(lambda name: hasattr(module, name), names.split()):
            remove(module, name)
    replace(subprocess.Popen, "__init__", start_plainly)
    replace(socket, "socketpair", lambda: pair(family))
    replace(fcntl, "flock", no_locks)
