"""Files through a launched session."""

import hashlib
import random

import pytest

import ejslink
from tests.commands import ejslink as command
from tests.commands import strict_json
from tests.hiding import starting_with

QUICK = {"bits": 64, "lanes": 64}


def test_a_file_from_standard_input_replaces_the_output_with_the_defaults(tmp_path):
    data, output = random.Random(1).randbytes(3000), tmp_path / "copy"
    output.write_text("old")
    finished = command("send", "-", "--output", output, "--json", input=data, text=False)
    report = strict_json(finished.stdout)
    assert output.read_bytes() == data
    assert report["file"]["sha256"] == hashlib.sha256(data).hexdigest()
    assert report["link"]["lanes"] > 1
    assert list(tmp_path.iterdir()) == [output]


def test_a_file_arrives_without_what_only_posix_has(lab):
    (lab.folder / "file").write_bytes(b"\r\n\x1a" * 50)
    arguments = "send", "file", "--output", "copy", "--bits", 64, "--lanes", 8, "--pin", "--json"
    hidden = starting_with("from tests.hiding import hide; hide()", lab.folder)
    launcher = lab.start(*arguments, env=hidden, cwd=lab.folder)
    assert launcher.json()["link"]["encryption"] == "CURVE"
    assert "nothing is pinned" in launcher.stderr
    assert (lab.folder / "copy").read_bytes() == (lab.folder / "file").read_bytes()


def test_an_empty_file_arrives(tmp_path):
    (tmp_path / "empty").touch()
    ejslink.send(tmp_path / "empty", tmp_path / "copy", seed=1, **QUICK)
    assert (tmp_path / "copy").read_bytes() == b""


def test_zeros_are_masked_and_epsilon_is_the_whole_files_budget(tmp_path):
    (tmp_path / "zeros").write_bytes(bytes(4000))
    options = {"epsilon": 1e-3, "seed": 1, "per_message": True, **QUICK}
    result = ejslink.send(tmp_path / "zeros", tmp_path / "copy", **options)
    assert (tmp_path / "copy").read_bytes() == bytes(4000)
    assert len({record["sent"] for record in result.records}) == result.count > 500
    assert result.predicted_error * result.count <= 1e-3


def test_a_damaged_file_exits_1_and_leaves_the_output_as_it_was(tmp_path):
    (tmp_path / "file").write_bytes(bytes(2000))
    (tmp_path / "copy").write_text("old")
    wrong_model = "--channel", "bsc:0.001", "--true-channel", "bsc:0.2", "--epsilon", 0.4
    arguments = "file", "--output", "copy", "--bits", 16, "--seed", 1, *wrong_model
    assert "nothing was written" in command("send", *arguments, cwd=tmp_path, status=1).stderr
    assert (tmp_path / "copy").read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["copy", "file"]


@pytest.mark.parametrize(
    ("file", "output", "words"),
    [
        ("missing", "copy", "cannot be read"),
        (".", "copy", "cannot be read"),
        ("file", ".", "is a folder"),
        ("file", "missing/copy", "cannot be written"),
    ],
)
def test_bad_paths_are_refused(tmp_path, file, output, words):
    (tmp_path / "file").touch()
    with pytest.raises(ejslink.InputError, match=words):
        ejslink.send(tmp_path / file, tmp_path / output)


@pytest.mark.parametrize("taken", ["file", "copy"])
def test_a_trace_may_not_take_the_files_place(tmp_path, taken):
    (tmp_path / "file").touch()
    with pytest.raises(ejslink.InputError, match=r"^trace "):
        ejslink.send(tmp_path / "file", tmp_path / "copy", trace=tmp_path / taken)
