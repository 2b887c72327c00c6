"""A half-received file, from this release and from a stored one."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ejscode.coding.code import make_code
from ejscode.kernels.state import OUTCOME
from ejscode.support.errors import InputError, LinkError
from protocol.ring import Role
from protocol.settings import Settings
from receiver.journal import Journal
from tests.disks import file_size_limit
from tests.hiding import hide

FIXTURES = Path(__file__).parents[1] / "fixtures"
SETTINGS = Settings(make_code(bits=70), shared_key=11, payload="file")


def read_back(path, settings=SETTINGS):
    journal = Journal(path, settings)
    try:
        return [int(row[0]) for decoded, _ in journal.replay() for row in decoded]
    finally:
        journal.close(keep=True)


def append(path, *batches):
    journal = Journal(path, SETTINGS)
    list(journal.replay())
    for batch in batches:
        decoded = np.zeros((len(batch), SETTINGS.code.limbs), np.uint64)
        decoded[:, 0] = batch
        journal.append(decoded, np.ones(len(batch), OUTCOME))
    journal.close(keep=True)
    return path.stat().st_size


def test_a_journal_cut_at_any_byte_keeps_its_whole_batches_and_goes_on(tmp_path):
    path = tmp_path / "journal"
    ends = append(path), append(path, [1, 2]), append(path, [3])
    whole = path.read_bytes()
    for cut in range(ends[0], ends[2] + 1):
        path.write_bytes(whole[:cut])
        append(path, [9])
        assert read_back(path) == [1, 2] * (cut >= ends[1]) + [3] * (cut == ends[2]) + [9]


def test_a_flipped_bit_is_never_read_as_data(tmp_path):
    path = tmp_path / "journal"
    start, end = append(path, [1]), append(path, [2])
    whole = path.read_bytes()
    for at in range(start, end):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :])
        assert read_back(path) == [1]


@pytest.mark.parametrize("count", [1, 1000])
def test_a_full_disk_keeps_what_was_written_and_no_batch_follows_the_gap(tmp_path, count):
    size = append(path := tmp_path / "journal", [1, 2])
    journal = Journal(path, SETTINGS)
    list(journal.replay())
    batch = np.zeros((count, SETTINGS.code.limbs), np.uint64), np.ones(count, OUTCOME)
    with file_size_limit(size + 10), pytest.raises(LinkError, match="cannot be written"):
        journal.append(*batch)
    journal.append(*batch)
    journal.close(keep=True)
    assert (list(tmp_path.iterdir()), path.stat().st_size) == ([path], size)
    assert read_back(path) == [1, 2]


def test_a_journal_works_on_a_file_system_without_locks(tmp_path, monkeypatch):
    hide(monkeypatch.delattr, monkeypatch.setattr)
    append(tmp_path / "journal", [1, 2])
    assert read_back(tmp_path / "journal") == [1, 2]


def test_a_resumed_session_keeps_its_mask_but_may_change_its_lanes(tmp_path):
    append(tmp_path / "journal")
    journal = Journal(tmp_path / "journal", replace(SETTINGS, shared_key=12, lanes=5))
    journal.close(keep=False)
    assert (journal.settings.shared_key, journal.settings.lanes) == (11, 5)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("change", "settings", "words"),
    [
        (lambda data: b"my notes", SETTINGS, "not a journal"),
        (lambda data: data.replace(b"journal 1", b"journal 2"), SETTINGS, "later release"),
        (lambda data: data[:40], SETTINGS, "damaged"),
        (lambda data: data, replace(SETTINGS, code=make_code(bits=71)), "another size"),
        (lambda data: data, replace(SETTINGS, payload="text"), "another payload"),
    ],
)
def test_a_file_that_cannot_be_resumed_is_left_as_it_is(tmp_path, change, settings, words):
    path = tmp_path / "journal"
    append(path, [1])
    path.write_bytes(before := change(path.read_bytes()))
    with pytest.raises(InputError, match=words):
        read_back(path, settings)
    assert path.read_bytes() == before


def test_a_half_received_file_of_version_1_is_completed(lab):
    data = b"".join(b"line %d\n" % number for number in range(60))
    (lab.folder / "file").write_bytes(data)
    shutil.copy(FIXTURES / "journal-v1.ejspart", lab.folder / "copy.ejspart")
    lab.role(Role.TRANSMITTER, "--file", lab.folder / "file")
    lab.role(Role.CHANNEL)
    receiver = lab.role(Role.RECEIVER, "--output", lab.folder / "copy", "--bits", 64).ends()
    assert "resuming after" in receiver.stderr
    assert (lab.folder / "copy").read_bytes() == data
