"""Blocks, and a function as the true channel, over real processes."""

import json

import pytest

import ejslink
from ejscode.channels.true_channel import as_true_channel
from protocol import frames
from protocol.ring import Role
from tests.processes import wait_for_growth
from tests.ring import Ring

pytestmark = pytest.mark.usefixtures("compiled_link")
NOISE = "def flip(inputs, rng):\n    return inputs ^ (rng.random(len(inputs)) < 0.1)\n"


@pytest.mark.parametrize("scheme", ["blocks", "adaptive"])
def test_a_traced_session_of_blocks_replays_and_plots(scheme, tmp_path):
    share = 0.1
    options = {"scheme": scheme, "bits": 256, "count": 5, "seed": 1}
    options["true_channel"] = lambda inputs, rng: inputs ^ (rng.random(len(inputs)) < share)
    result = ejslink.run(lanes=3, trace=tmp_path / "trace", symbol_rate="5kHz", **options)
    expected = ejslink.simulate(**options)
    assert (result.records, result.transitions) == (expected.records, expected.transitions)
    assert result.elapsed_s >= 5 * result.mean_length / 5000
    assert ejslink.replay(tmp_path / "trace").agrees
    line = json.loads((tmp_path / "trace").read_text().splitlines()[1])
    assert len(set(line["time_us"])) == line["rounds"] < 20
    bars = ejslink.plot(tmp_path / "trace", message=0).axes[-1].patches
    assert (len(bars), sum(bar.get_height() for bar in bars)) == (line["rounds"], line["length"])


@pytest.mark.parametrize("scheme", ["blocks", "adaptive"])
def test_a_file_in_blocks_resumes_from_its_journal_through_a_function(scheme, lab):
    file, copy = lab.folder / "file", lab.folder / "copy"
    file.write_bytes(bytes(range(256)) * 4)
    (lab.folder / "noise.py").write_text(NOISE)
    ejslink.simulate(scheme=scheme, count=1)
    lab.role("transmitter", "--file", file)
    relay = lab.role("channel", "--channel", f"{lab.folder / 'noise.py'}:flip", "--delay", "10ms")
    options = ("--scheme", scheme, "--bits", 256, "--lanes", 2, "-o", copy)
    first = lab.role("receiver", *options)
    wait_for_growth(lab.folder / "copy.ejspart")
    first.kill()
    second = lab.role("receiver", *options).says("resuming after")
    assert 1 < second.json()["mean_rounds"] < 30
    assert copy.read_bytes() == file.read_bytes()
    assert relay.json()["true_channel"].endswith("noise.py:flip")


def test_a_fault_in_the_function_stops_the_session_and_names_it():
    def broken(inputs, rng):
        raise OSError("the device is gone")

    with pytest.raises(ejslink.InputError, match="broken raised OSError: the device is gone"):
        ejslink.run(true_channel=broken)


@pytest.mark.timeout(60)
def test_no_step_makes_a_burst_channel_walk_for_long():
    ring = Ring()
    ring.true_channel = as_true_channel("burst:0.01,0.01,0,1")
    ring.restart(Role.CHANNEL)
    rows = b"".join(n.to_bytes(8, "little") + b"\xff\xff\xff\x7f\0\0\0\0" for n in range(1024))
    answer = ring.machines[Role.CHANNEL].receive(frames.pack(frames.Inputs(1, 0, rows, 2, 2, 0)), 0)
    # The chain is in its bad state half of the time.
    assert abs(sum(frames.unpack(answer).rows[12::16]) - 512) < 4 * 16
