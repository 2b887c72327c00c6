import os
import socket
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from ejscode.support.errors import LinkError
from ejslink.watching.displays import JsonLines
from ejslink.watching.finding import newest_session
from ejslink.watching.following import watch
from protocol.ring import Role
from protocol.transport.addresses import BROADCAST_FILE, SESSION_PREFIX


@pytest.fixture
def folder(monkeypatch):
    with tempfile.TemporaryDirectory(prefix="ejs") as name:
        monkeypatch.setattr(tempfile, "tempdir", name)
        yield Path(name)


def leave_session(folder, age, address):
    (session := folder / f"{SESSION_PREFIX}{age}").mkdir()
    (session / BROADCAST_FILE).write_text(address)
    os.utime(session, (1000 - age, 1000 - age))


def test_the_newest_session_that_still_runs_is_found(folder):
    with ExitStack() as stack:
        dead, old = (stack.enter_context(socket.socket(socket.AF_UNIX)) for _ in range(2))
        dead.bind(str(folder / "dead"))
        old.bind(str(folder / "old"))
        old.listen()
        new = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        live = [f"tcp://127.0.0.1:{new.getsockname()[1]}", f"ipc://{folder}/old"]
        stale = ["", "junk", f"ipc://{folder}/dead", f"ipc://{folder}/missing"]
        for age, address in enumerate(stale + live):
            leave_session(folder, age, address)
        assert newest_session() == live[0]
        new.shutdown(socket.SHUT_RDWR)
        assert newest_session() == live[1]


def test_without_a_session_the_receivers_default_address_is_awaited(folder, monkeypatch):
    monkeypatch.setattr(Role, "default_address", property(lambda role: f"ipc://{folder}/{role}"))
    leave_session(folder, 0, f"ipc://{folder}/missing")
    with pytest.raises(LinkError, match=f"no view came from ipc://{folder}/receiver for 0.3 s"):
        watch(None, None, 0.3, JsonLines())
