"""Roles and commands as real processes, each ended by its own id when the test ends."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

from protocol.ring import Role
from tests.commands import EJSLINK, strict_json

DEADLINE = 180


def wait_until(condition, what, seconds=DEADLINE):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.01)
    return found


def wait_for_growth(journal):
    wait_until(journal.exists, "there is a journal")
    size = journal.stat().st_size
    wait_until(lambda: journal.stat().st_size > size, "a message is in the journal")


def is_running(pid):
    """A zombie has ended: only its parent has yet to hear of it."""
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, check=False)
    return bool(state.stdout.strip()) and not state.stdout.strip().startswith(b"Z")


class Process:
    """Its output goes to files, since an unread pipe would block it."""

    def __init__(self, command, folder, **options):
        self._output, self._errors = (Path(tempfile.mkstemp(dir=folder)[1]) for _ in range(2))
        with self._output.open("w") as stdout, self._errors.open("w") as stderr:
            self.popen = subprocess.Popen(
                list(map(str, command)), stdout=stdout, stderr=stderr, **options
            )

    @property
    def stdout(self):
        return self._output.read_text()

    @property
    def stderr(self):
        return self._errors.read_text()

    def says(self, words):
        wait_until(lambda: words in self.stderr or self.popen.poll() is not None, repr(words))
        assert words in self.stderr, self.stderr
        return self

    def ends(self, status=0):
        assert self.popen.wait(DEADLINE) == status, self.stderr
        assert "Traceback" not in self.stderr, self.stderr
        return self

    def json(self, status=0):
        return strict_json(self.ends(status).stdout)

    def kill(self):
        self.popen.kill()
        self.popen.wait(DEADLINE)

    def children(self):
        """The launched roles' process ids."""
        command = ["ps", "-A", "-ww", "-o", "ppid=,pid=,args="]
        rows = map(str.split, subprocess.check_output(command, text=True).splitlines())
        own = [row for row in rows if row[0] == str(self.popen.pid) and "--launched" in row]
        return {Role(row[row.index("--launched") - 1]): int(row[1]) for row in own}


class Lab:
    """Starts processes, with a folder whose path is short enough for ipc."""

    def __init__(self, folder):
        self.folder, self._processes = folder, []
        self.addresses = {role: f"ipc://{folder / role}" for role in Role}

    def start(self, *arguments, before=(), env=None, **options):
        environment = {**os.environ, "TMPDIR": str(self.folder), **(env or {})}
        command = [*before, *EJSLINK, *arguments]
        self._processes.append(Process(command, self.folder, env=environment, **options))
        return self._processes[-1]

    def role(self, role, *arguments, bind=None, connect=None, **options):
        role = Role(role)
        bind, connect = bind or self.addresses[role], connect or self.addresses[role.upstream]
        return self.start(
            role, "--bind", bind, "--connect", connect, "--json", *arguments, **options
        )

    def close(self):
        for process in self._processes:
            process.kill()
