"""What becomes of a launched session when one of its four processes is signalled."""

import os
import signal
import subprocess

import pytest

from protocol.ring import Role
from protocol.transport.addresses import SESSION_PREFIX
from tests.processes import is_running, wait_until


def running_session(lab, *arguments):
    trace = lab.folder / "trace.jsonl"
    launcher = lab.start("run", "--count", "1e9", "--json", "--trace", trace, *arguments)
    wait_until(lambda: trace.exists() and trace.read_text().count("\n") > 2, "messages flow")
    children = launcher.children()
    assert set(children) == set(Role)
    return launcher, children


def assert_nothing_is_left(lab, children):
    wait_until(lambda: not any(map(is_running, children.values())), "the roles end", 20)
    assert list(lab.folder.glob(f"{SESSION_PREFIX}*")) == []


def test_ctrl_c_gives_the_results_so_far(lab):
    launcher, children = running_session(lab)
    (folder,) = lab.folder.glob(f"{SESSION_PREFIX}*")
    assert folder.stat().st_mode & 0o777 == 0o700
    launcher.popen.send_signal(signal.SIGINT)
    result = launcher.json(130)
    assert result["interrupted"]
    assert result["count"] >= 2
    assert result["pids"] == children
    assert_nothing_is_left(lab, children)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_launcher_that_is_killed_leaves_no_child(lab, number):
    launcher, children = running_session(lab)
    launcher.popen.send_signal(number)
    assert_nothing_is_left(lab, children)


@pytest.mark.parametrize(
    ("role", "number", "words"),
    [
        (Role.TRANSMITTER, signal.SIGKILL, "the transmitter was killed"),
        (Role.CHANNEL, signal.SIGSTOP, "the channel"),
    ],
)
def test_a_dead_or_frozen_role_ends_the_session_and_is_named(lab, role, number, words):
    launcher, children = running_session(lab, "--timeout", 2)
    os.kill(children[role], number)
    assert words in launcher.ends(1).stderr
    assert_nothing_is_left(lab, children)


def test_ctrl_c_ends_a_wait_for_standard_input(lab):
    launcher = lab.start("send", "-", "--output", lab.folder / "copy", stdin=subprocess.PIPE)
    with launcher.popen.stdin as pipe:
        pipe.write(bytes(2**20))  # More than a pipe holds, so the launcher is reading.
        pipe.flush()
        launcher.popen.send_signal(signal.SIGINT)
        launcher.ends(130)
