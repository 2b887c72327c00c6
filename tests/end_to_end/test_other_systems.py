"""Sessions in which no process has what Windows or macOS lacks."""

import random

import pytest

import ejslink
from protocol.ring import Role
from tests.hiding import starting_with


@pytest.fixture
def hidden(lab):
    return starting_with("from tests.hiding import hide; hide()", lab.folder)


def test_run_gives_the_records_of_the_simulator(lab, hidden):
    report = lab.start(
        "run", "--count", 5, "--seed", 1, "--per-message", "--json", env=hidden
    ).json()
    assert report["records"] == ejslink.simulate(count=5, seed=1).records
    assert report["link"]["transport"] == "tcp"


def test_send_carries_a_file_and_leaves_no_copy(lab, hidden):
    (lab.folder / "file").write_bytes(data := b"\r\n\x1a" + random.Random(1).randbytes(100))
    arguments = "file", "--output", "copy", "--bits", 64, "--lanes", 8
    lab.start("send", *arguments, env=hidden, cwd=lab.folder).ends()
    assert (lab.folder / "copy").read_bytes() == data
    assert not list(lab.folder.glob("ejslink-*"))


def test_a_role_on_its_own_is_told_to_use_tcp(lab, hidden):
    assert "no ipc sockets. Use tcp" in lab.role(Role.CHANNEL, env=hidden).ends(2).stderr
