"""What cannot be written gets one line, and what was written before is kept."""

import os
import subprocess
from pathlib import Path

import pytest

from protocol.ring import Role
from tests.commands import ejslink as command
from tests.disks import file_size_limit

ERRORS_ONLY = {"capture_output": False, "stderr": subprocess.PIPE}


def test_a_receiver_whose_journal_fills_stops_the_session_and_keeps_the_journal(lab):
    others = [lab.role(Role.TRANSMITTER), lab.role(Role.CHANNEL, "--delay", "0.5ms")]
    with file_size_limit(2000):
        receiver = lab.role(Role.RECEIVER, "--count", 100, "--journal", lab.folder / "journal")
    assert receiver.ends(1).stderr.count("cannot be written") == 1
    assert all("the receiver stopped" in other.ends(1).stderr for other in others)
    assert [path.name for path in lab.folder.glob("journal*")] == ["journal"]


def test_no_room_for_a_copy_of_standard_input_blames_the_temporary_folder(tmp_path):
    with file_size_limit(1000):
        said = command("send", "-", "--output", tmp_path / "copy", input="x" * 2000, status=1)
    assert said.stderr.startswith("error: the temporary folder")
    assert said.stderr.count("\n") == 1


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_standard_output_is_named(tmp_path):
    with Path("/dev/full").open("w") as full:
        said = command("keygen", tmp_path, stdout=full, status=1, **ERRORS_ONLY).stderr
    assert said == "error: standard output cannot be written: No space left on device.\n"


def test_a_reader_that_has_gone_needs_no_message(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing) as pipe:
        assert command("keygen", tmp_path, stdout=pipe, status=1, **ERRORS_ONLY).stderr == ""
