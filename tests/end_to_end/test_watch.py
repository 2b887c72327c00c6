"""`ejslink watch` and `run --watch` as real processes."""

import re
import signal
import tempfile

import pytest

import ejslink
from ejslink.watching.finding import newest_session
from protocol.frames import VIEW, View, pack, prefix
from protocol.ring import Role
from protocol.transport.keys import OBSERVER, generate, role_keys
from protocol.transport.sockets import Outbox
from tests.commands import ejslink as command
from tests.commands import strict_json
from tests.hiding import starting_with
from tests.processes import wait_until
from tests.views import HOSTILE, view_state


@pytest.fixture
def broadcast(lab):
    """Makes a stand-in for a receiver's socket."""
    made = []

    def bind(keys=None):
        made.append(Outbox(lab.addresses[Role.RECEIVER], keys))
        return made[-1]

    yield bind
    for outbox in made:
        outbox.close(0)


def publish(outbox, *frames):
    wait_until(lambda: VIEW in outbox.listeners(), "the observer subscribes")
    for frame in frames:
        outbox.send(frame)


def view(number, **changes):
    return pack(View(number, view_state(**changes)))


def views(process):
    return [strict_json(line) for line in process.stdout.split("\n")[:-1]]


def test_gaps_and_restarts_are_reported_and_bad_frames_are_dropped(lab, broadcast):
    outbox = broadcast()
    watch = lab.start("watch", outbox.address, env={"PYTHONPROFILEIMPORTTIME": "1"})
    junk = [prefix(VIEW) + b"junk", view(42, size=HOSTILE)] * 10
    hostile = view(45, channel=HOSTILE, waiting=HOSTILE)
    publish(outbox, view(40), view(41), *junk, hostile, view(0, status="done"))
    lines = watch.ends().stdout.split("\n")
    assert [line for line in lines if "Gap" in line] == ["Gap: 3 views missed."]
    assert "message 7 step 5: entropy 1.75 bits, leader 2 at 0.5000, 33% to 1−ε" in lines
    assert "The receiver has restarted." in lines
    assert lines[-2] == "The session ended after 7 messages."
    assert all(line.isprintable() for line in lines)
    assert r"\x1b]0;x\x07\x9b2J[red]r[/]" in watch.stdout
    assert watch.stderr.count("dropped a frame") == 5
    imported = {line.rpartition("|")[2].strip() for line in watch.stderr.splitlines()}
    assert "zmq" in imported
    assert not imported & {"numba", *Role}


def test_bad_frames_do_not_extend_the_timeout_and_the_address_is_named(lab, broadcast):
    outbox = broadcast()
    watch = lab.start("watch", "--connect", outbox.address, "--timeout", "1s")

    def has_ended():
        outbox.send(prefix(VIEW) + b"\x02\x90")
        return watch.popen.poll() is not None

    wait_until(has_ended, "watch gives up")
    assert f"no view came from {outbox.address} for 1 s" in watch.ends(1).stderr
    assert "protocol version 2" in watch.stderr.splitlines()[-2]


def test_a_receiver_that_falls_silent_is_named(lab, broadcast):
    outbox = broadcast()
    watch = lab.start("watch", outbox.address, "--timeout", "1.5s")
    publish(outbox, view(0))
    assert f"no view came from {outbox.address}" in watch.ends(1).stderr
    assert "message 7" in watch.stdout


def test_only_an_observer_with_a_known_key_sees_a_session(lab, broadcast):
    generate(keys := lab.folder / "keys", [*Role, OBSERVER])
    generate(others := lab.folder / "others", [OBSERVER])
    (others / "receiver.key").write_bytes((keys / "receiver.key").read_bytes())
    outbox = broadcast(role_keys(keys, Role.RECEIVER))
    stranger = lab.start("watch", outbox.address, "--keys", others, "--timeout", "1s")
    known = lab.start("watch", outbox.address, "--keys", keys, "--json")
    publish(outbox, view(0))
    assert "check --keys" in stranger.ends(1).stderr
    publish(outbox, view(1, status="failed"))
    assert [seen["status"] for seen in views(known.ends())] == ["running", "failed"]
    assert stranger.stdout == ""


def test_a_stalled_observer_neither_stops_nor_changes_a_session(lab, monkeypatch):
    """Views of long messages are large, so the queues fill within seconds."""
    monkeypatch.setattr(tempfile, "tempdir", str(lab.folder))
    code = "--bits", 4096, "--scheme", "sed", "--channel", "bsc:0.001", "--seed", 5
    link = "--feedback", "symbol", "--count", 10**6, "--per-message", "--json"
    run = lab.start("run", *code, *link)
    address = wait_until(newest_session, "the session has begun")
    stalled, awake = lab.start("watch", "--json"), lab.start("watch", address, "--json")
    wait_until(lambda: views(stalled) and views(awake), "both observers have a view")
    stalled.popen.send_signal(signal.SIGSTOP)
    seen = awake.stdout.count("\n")
    wait_until(lambda: awake.stdout.count("\n") > seen + 100, "the queues are full")
    stalled.popen.send_signal(signal.SIGCONT)
    wait_until(lambda: re.search('"missed": [1-9]', stalled.stdout), "the gap is reported")
    wait_until(lambda: '"decoded"' in awake.stdout, "a message has ended")
    run.popen.send_signal(signal.SIGINT)
    records = run.json(130)["records"]
    expected = ejslink.simulate("bsc:0.001", "sed", bits=4096, seed=5, count=len(records))
    assert records == expected.records
    numbered = views(stalled.ends())
    missed = sum(seen["missed"] for seen in numbered)
    assert len(numbered) + missed == numbered[-1]["view"] - numbered[0]["view"] + 1
    awake.ends()


# What a busy machine does to a receiver: it loses its core as it sends, and a view costs more.
UNDER_LOAD = """
import itertools, sys, time
if "receiver" in sys.orig_argv:
    import zmq
    from protocol.frames import RING, prefix
    from receiver import view

    send, describe = zmq.Socket.send, view.describe
    sends, views = itertools.count(), itertools.count()

    def send_and_stall(socket, data, *more, **options):
        send(socket, data, *more, **options)
        time.sleep(0.11 * (data.startswith(prefix(RING)) and next(sends) % 2))

    def describe_slowly(*arguments):
        until = time.thread_time() + 0.005 * (next(views) % 3 == 2)
        while time.thread_time() < until:
            pass
        return describe(*arguments)

    zmq.Socket.send, view.describe = send_and_stall, describe_slowly
"""


def test_run_with_watch_shows_the_steps_and_reports_as_usual(lab):
    code = "--bits", 2, "--epsilon", 0.1, "--seed", 1
    run = lab.start("run", "--watch", *code, "--json", env=starting_with(UNDER_LOAD, lab.folder))
    report = run.json()
    expected = ejslink.simulate(bits=2, epsilon=0.1, seed=1, count=3)
    assert (report["count"], report["mean_length"]) == (3, expected.mean_length)
    # Eight symbols a second.
    assert report["round_trip_us"]["p50"] > 100_000
    last = expected.records[-1]
    assert f"message 2: {last['decoded']} after {last['length']} uses" in run.stderr
    for step in range(last["length"]):
        assert f"message 2 step {step}: entropy" in run.stderr
    assert run.stderr.endswith("The session ended after 3 messages.\n")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["ipc://a", "--connect", "ipc://b"], "not both"), (["no such"], "ADDRESS must be like")],
)
def test_bad_input_is_refused(arguments, words, tmp_path):
    assert words in command("watch", *arguments, status=2, cwd=tmp_path).stderr
