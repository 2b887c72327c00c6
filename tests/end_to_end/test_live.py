"""A live link. Starting one takes a second, so most of these tests share one."""

import asyncio
import itertools
import os
import random
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

import ejslink
from ejscode.payloads.packets import MAX_PACKET_BYTES, STRIDE
from protocol.ring import Role
from protocol.transport.addresses import SESSION_PREFIX
from tests.processes import DEADLINE, is_running, wait_until

TIMEOUT, LANES = 2.0, 8


@pytest.fixture(scope="module")
def shared(compiled_link):
    with ejslink.open_link(epsilon=1e-9, lanes=LANES, timeout=TIMEOUT, seed=1) as link:
        yield link
    assert not any(map(is_running, link.pids.values()))


@pytest.fixture
def link(shared):
    yield shared
    shared.change(delay=0, feedback_delay=0, loss=0, true_channel=None)


def uses(frames, kind):
    rows = [frame.rows for frame in frames if frame.kind == kind]
    return [row for row in np.concatenate(rows).tolist() if row[0] >= 0]


@pytest.mark.parametrize(
    "data", [b"", b"ping", b"\xff" * 1023, bytearray(3), memoryview(b"abc")], ids=range(5)
)
def test_any_bytes_arrive_and_the_frames_account_for_their_cost(link, data):
    """The long packet's frames fill a role's pipe to its launcher some 200 times."""
    with link.frames() as frames:
        reply = link.send(data)
    seen = list(frames)
    assert (reply.data, reply.damaged, frames.missed) == (data, False, 0)
    assert [frame.time for frame in seen] == sorted(frame.time for frame in seen)
    assert [(frame.sender, frame.kind) for frame in seen[:3]] == [
        ("receiver", "feedback"),
        ("transmitter", "inputs"),
        ("channel", "outputs"),
    ]
    assert reply.length == len(set(uses(seen, "outputs")))
    assert reply.rounds == len({frame.round for frame in seen})
    assert seen[-1].time - seen[0].time < reply.seconds


async def test_packets_sent_together_share_the_lanes_and_come_back_in_order(link):
    packets, order = [random.Random(n).randbytes(40 if n == 0 else n % 3) for n in range(12)], []

    async def send(data):
        order.append(await link.send(data))

    link = link.for_async()
    async with link.frames() as frames:
        await asyncio.gather(*map(send, packets))
    assert [reply.data for reply in order] == packets
    rounds = [frame.rows["number"] // STRIDE async for frame in frames if frame.kind == "inputs"]
    assert max(len(set(numbers[numbers >= 0])) for numbers in rounds) >= LANES // 2
    assert len(rounds) < sum(reply.length for reply in order) / 3


@pytest.mark.parametrize("role", Role)
def test_a_packet_arrives_though_a_role_is_killed_in_the_middle_of_it(link, role):
    link.change(delay="3ms")
    before = link.pids
    with link.frames() as frames:
        replies = [link.submit(data) for data in (b"through a crash", b"and after it")]
        next(frame for frame in frames if frame.kind == "outputs" and frame.rows["step"].max() > 5)
    link.kill(role)
    assert not is_running(before[role])
    assert not replies[0].done()
    link.restart(role)
    assert [reply.result().data for reply in replies] == [b"through a crash", b"and after it"]
    assert {name for name in before if before[name] != link.pids[name]} == {role}
    reply = link.send(b"")
    assert reply.seconds >= 0.003 * reply.rounds


def test_a_broken_link_names_the_role_within_the_timeout_and_can_be_mended(link):
    os.kill(link.pids["transmitter"], signal.SIGSTOP)
    with pytest.raises(ejslink.LinkError, match="nothing has come from the transmitter"):
        link.send(b"never")
    os.kill(link.pids["transmitter"], signal.SIGCONT)
    assert link.send(b"awake").data == b"awake"
    link.kill("channel")
    began = time.monotonic()
    with pytest.raises(ejslink.LinkError, match="the channel was killed"):
        link.send(b"never")
    assert TIMEOUT - 0.5 < time.monotonic() - began < TIMEOUT + 1
    link.restart("channel")
    assert link.send(b"mended").data == b"mended"


def test_an_idle_link_outlasts_its_timeout_and_sends_no_rounds(link):
    roles = [psutil.Process(pid) for pid in link.pids.values()]
    before = sum(sum(role.cpu_times()[:2]) for role in roles)
    with link.frames() as frames:
        time.sleep(1.25 * TIMEOUT)
    assert sum(sum(role.cpu_times()[:2]) for role in roles) - before < 0.1 * TIMEOUT
    assert list(frames) == []
    assert link.send(b"still here").data == b"still here"


def test_errors_garble_their_own_packets_and_no_later_one(link):
    link.change(true_channel="bsc:0.89")
    garbled = [link.submit(b"lost") for _ in range(2 * LANES)]
    assert all(reply.result().data != b"lost" for reply in garbled)
    link.change(true_channel="bsc:0")
    with link.frames() as frames:
        assert link.send(b"clean").data == b"clean"
    seen = list(frames)
    assert set(uses(seen, "inputs")) == set(uses(seen, "outputs"))


def test_only_the_noisy_symbols_tell_the_receiver_of_a_packet(link):
    """Behind a channel that ignores its input, the receiver does the same whatever is sent."""
    link.change(true_channel=lambda inputs, rng: np.zeros_like(inputs))
    replies = [link.send(data) for data in (b"", bytes(200))]
    assert [(reply.data, reply.damaged) for reply in replies] == [(b"", True)] * 2
    assert replies[0].length == replies[1].length


def test_lost_frames_are_resent_and_a_slow_reader_is_told_what_it_missed(link):
    link.change(loss="10%")
    with link.frames() as everything, link.frames(keep=5) as few:
        reply = link.send(b"lossy")
    seen, kept = list(everything), list(few)
    assert reply.data == b"lossy"
    assert sum(frame.kind == "feedback" for frame in seen) > reply.rounds
    assert (len(kept), [frame.missed for frame in kept[1:]]) == (5, [0] * 4)
    assert abs(len(seen) - 5 - few.missed) <= 3  # A late resend can pass between the two blocks.
    assert kept[0].missed == few.missed


async def test_a_cancelled_packet_does_not_hold_up_the_next(link):
    link = link.for_async()
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(link.send(bytes(MAX_PACKET_BYTES)), 0.2)
    assert (await asyncio.wait_for(link.send(b"next"), 30)).data == b"next"


def test_misuse_is_refused_and_does_no_harm(link):
    for words, misuse in [
        ("at most 1,048,576 bytes", lambda: link.send(bytes(MAX_PACKET_BYTES + 1))),
        ("Encode the text", lambda: link.send("ping")),
        ("must be bytes", lambda: link.send(4)),
        ("^role must be", lambda: link.kill("relay")),
        ("^loss must", lambda: link.change(loss=2)),
        ("alphabets differ", lambda: link.change(true_channel="bec:0.1")),
        ("in a block", lambda: next(link.frames())),
        ("no prior", lambda: ejslink.open_link(prior=[1, 2])),
    ]:
        with pytest.raises(ejslink.InputError, match=words):
            misuse()
    with pytest.raises(TypeError, match="Did you mean 'delay'"):
        link.change(dealy="1ms")
    with pytest.raises(TypeError, match=r"^open_link\(\) .* 'count'"):
        ejslink.open_link(count=1)
    assert link.send(b"fine").data == b"fine"


async def test_blocks_take_few_rounds_and_a_function_that_raises_ends_the_link(compiled_link):
    calls = itertools.count()

    def noisy(inputs, rng):
        return inputs ^ (rng.random(len(inputs)) < 0.11 / (next(calls) < 200))

    # A plain `with` inside a running loop, as in a notebook.
    with ejslink.open_link("bsc:0.11", "blocks", true_channel=noisy, seed=1) as link:
        with link.frames() as frames:
            reply = link.send(bytes(200))
        assert reply.data == bytes(200)
        assert reply.rounds < 45 < reply.length / 50
        blocks = {frame.round: frame.symbols for frame in frames if frame.kind == "output_blocks"}
        assert sum(map(len, blocks.values())) == reply.length
        for _ in range(2):
            with pytest.raises(ejslink.InputError, match=r"noisy raised ZeroDivisionError"):
                link.send(bytes(2000))
        assert not any(map(is_running, link.pids.values()))
    with pytest.raises(ejslink.LinkError, match="closed"):
        link.send(b"")


async def test_cancelling_the_opening_ends_the_processes(compiled_link):
    link = ejslink.open_link()
    opening = asyncio.ensure_future(link)
    async with asyncio.timeout(DEADLINE):
        while len(link.pids) < 3:
            await asyncio.sleep(0.01)
    opening.cancel()
    with pytest.raises(asyncio.CancelledError):
        await opening
    assert not any(map(is_running, link.pids.values()))


FAILING_TEST = """
import asyncio, os, sys

def test_nothing_heavy_is_imported():
    assert not {"numpy", "zmq", "ejslink.live"} & set(sys.modules)

def test_that_fails(ejslink_link):
    with ejslink_link(seed=77, feedback="symbol") as link:
        assert link.send(b"ping").data == b"pong"

def test_that_dies(ejslink_link):
    async def in_a_loop():
        link = ejslink_link(seed=1)
        assert (await link.send(b"a")).data + (await (await link).send(b"b")).data == b"ab"
        open("pids", "w").write(" ".join(map(str, link.pids.values())))
        os.kill(os.getpid(), 9)

    asyncio.run(in_a_loop())
"""
SHOWING = """
def pytest_runtest_logreport(report):
    with open("reports", "a") as file:
        print(report.nodeid, report.when, report.outcome, report.longreprtext, file=file)
"""


def test_the_fixture_shows_the_seed_and_the_frames_and_a_dead_caller_leaves_nothing(lab):
    (lab.folder / "test_theirs.py").write_text(FAILING_TEST)
    (lab.folder / "conftest.py").write_text(SHOWING)
    environment = {**os.environ, "TMPDIR": str(lab.folder), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, "-m", "pytest", "-p", "ejslink.pytest_plugin"]
    finished = subprocess.run(command, cwd=lab.folder, env=environment, timeout=DEADLINE)
    assert finished.returncode == -9
    reports = (lab.folder / "reports").read_text()
    assert "test_nothing_heavy_is_imported call passed" in reports
    assert "seed=77" in reports
    assert reports.count("channel      outputs") == 4
    pids = (lab.folder / "pids").read_text().split()
    wait_until(lambda: not any(map(is_running, pids)), "the roles end", 20)
    assert list(lab.folder.glob(f"{SESSION_PREFIX}*")) == []
