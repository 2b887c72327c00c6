"""The user's command, run so that it never outlives the check.

A small keeper process starts the command and watches a pipe from us. The pipe closes when we are
done and also when we are killed, and the keeper then ends the command with all of its children.
"""

import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from ejscode.support.errors import InputError
from ejscode.support.interrupts import uninterrupted
from ejscode.support.system import KILL_SECONDS, WINDOWS, detached_options, how_it_ended, on_signals

POLL_SECONDS, GRACE_SECONDS, KEEPER_SECONDS = 0.02, 1.0, 15.0
KEPT_BYTES = 1000
# The path is passed like this so that the command inherits the user's environment unchanged.
KEEPER = (
    f"import sys; sys.path.insert(0, sys.argv[1]); import {__name__} as m; m.keep(sys.argv[2:])"
)


class RelayProcess:
    """One run of the command, with its addresses filled in."""

    def __init__(self, command: Sequence[str], bind: str, connect: str) -> None:
        self._program = command[0]
        filled = [word.replace("{bind}", bind).replace("{connect}", connect) for word in command]
        self._keeper = start_detached(
            [sys.executable, "-P", "-c", KEEPER, str(Path(__file__).parents[2]), *filled],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            bufsize=0,
        )
        self._ending: str | None = None
        self._printed = b""
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def ending(self) -> str | None:
        """How the command ended, or None while it runs."""
        if self._ending is None and self._keeper.poll() is not None:
            assert self._keeper.stdout is not None
            news = json.loads(self._keeper.stdout.read() or "{}")
            if "error" in news:
                raise InputError(f"{self._program} cannot be started: {news['error']}.")
            self._ending = how_it_ended(news.get("status", self._keeper.returncode))
        return self._ending

    def printed(self) -> str:
        """The end of what the command has written to stdout and stderr."""
        if self._keeper.poll() is not None:
            self._reader.join(GRACE_SECONDS)
        return self._printed.decode(errors="replace")

    def stop(self) -> None:
        """End the command and its children."""
        assert self._keeper.stdin is not None
        assert self._keeper.stdout is not None
        with uninterrupted():
            self._keeper.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                self._keeper.wait(KEEPER_SECONDS)
            self._keeper.stdout.close()

    def _read(self) -> None:
        """An unread pipe would block a relay that prints a lot."""
        assert self._keeper.stderr is not None
        with self._keeper.stderr as stream:
            while data := stream.read(2**16):
                self._printed = (self._printed + data)[-KEPT_BYTES:]


def keep(command: list[str]) -> None:
    """The keeper: run `command` until it exits or stdin closes, and say on stdout how it ended."""
    over = threading.Event()

    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)
        over.set()

    threading.Thread(target=watch, daemon=True).start()
    with on_signals(over.set):
        try:
            process = start_detached(command, stdin=subprocess.DEVNULL, stdout=sys.stderr)
        except OSError as error:
            print(json.dumps({"error": error.strerror}))
            return
        while process.poll() is None and not over.is_set():
            time.sleep(POLL_SECONDS)
        end_tree(process, GRACE_SECONDS)
    print(json.dumps({"status": process.returncode or 0}))


def start_detached(command: str | Sequence[str], **options: Any) -> "subprocess.Popen[Any]":
    """Start a child that Ctrl-C does not reach. `end_tree` ends it."""
    return subprocess.Popen(command, **detached_options(), **options)


def end_tree(process: "subprocess.Popen[Any]", grace_seconds: float) -> None:
    """End a child of `start_detached` and all that it started, even if it has exited itself.

    They are asked to end, and those that are left after `grace_seconds` are killed.
    """
    members: set[psutil.Process] = set()
    for end, seconds in (("terminate", grace_seconds), ("kill", KILL_SECONDS)):
        deadline, told = time.monotonic() + seconds, set[psutil.Process]()
        while members := _living_tree(process, members):
            for member in members - told:
                with suppress(psutil.Error):
                    getattr(member, end)()
            told |= members
            if time.monotonic() >= deadline:
                break
            time.sleep(POLL_SECONDS)
        else:
            break
    with suppress(subprocess.TimeoutExpired):
        process.wait(KILL_SECONDS)


def _living_tree(
    process: "subprocess.Popen[Any]", known: set[psutil.Process]
) -> set[psutil.Process]:
    """The child, the members of its session, those already `known`, and their descendants."""
    session_of, root = getattr(os, "getsid", None), process.pid
    # The number of a child that was reaped can pass to a stranger, once its session is empty.
    is_reused = process.poll() is not None and not WINDOWS and psutil.pid_exists(root)
    found, children = [], dict[int, list[psutil.Process]]()
    for pid in psutil.pids():
        with suppress(psutil.Error, OSError):
            other = psutil.Process(pid)
            if other.status() != psutil.STATUS_ZOMBIE:
                children.setdefault(parent := other.ppid(), []).append(other)
                is_related = root in (pid, parent, session_of and session_of(pid))
                if other in known or (is_related and not is_reused and _is_younger(other)):
                    found.append(other)
    for member in found:
        found += filter(_is_younger, children.pop(member.pid, []))
    return set(found)


def _is_younger(other: psutil.Process) -> bool:
    """Windows keeps a dead parent's number, so an old process can look like our descendant."""
    with suppress(psutil.Error):
        return not WINDOWS or bool(other.create_time() >= psutil.Process().create_time())
    return False
