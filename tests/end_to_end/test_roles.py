"""Each role on its own, as on separate hosts."""

import itertools
import random
import signal

import numpy as np
import pytest

import ejslink
from protocol.ring import Role
from tests.processes import wait_for_growth

SEED = "--seed", 5


def decisions(records):
    return [(record["decoded"], record["length"]) for record in records]


def slow_session(lab, *arguments):
    """Returns the three roles in mid-session, and a function that starts one again."""
    journal = lab.folder / "journal"
    own = {
        Role.TRANSMITTER: (),
        Role.CHANNEL: ("--delay", "1ms"),
        Role.RECEIVER: ("--count", 40, "--journal", journal, "--per-message"),
    }

    def start(role):
        return lab.role(role, *SEED, *own[role], *arguments)

    roles = {role: start(role) for role in Role}
    wait_for_growth(journal)
    return roles, start


def assert_ends_like_the_simulator(roles):
    reports = {role: process.json() for role, process in roles.items()}
    expected = ejslink.simulate(count=40, seed=SEED[1]).records
    assert decisions(reports[Role.RECEIVER]["records"]) == decisions(expected)


@pytest.mark.parametrize("order", list(itertools.permutations(Role)), ids=" ".join)
def test_any_start_order_works(tcp_lab, order):
    own = {
        Role.TRANSMITTER: ["--text", "in any order"],
        Role.CHANNEL: [],
        Role.RECEIVER: ["--text"],
    }
    roles = {role: tcp_lab.role(role, *SEED, *own[role]).says("awaiting") for role in order}
    reports = {role: process.json() for role, process in roles.items()}
    assert reports[Role.RECEIVER]["text"] == "in any order"
    assert reports[Role.TRANSMITTER]["errors"] == 0


@pytest.mark.parametrize("victim", Role)
def test_a_role_that_is_killed_and_restarted_loses_no_message(lab, victim):
    roles, start = slow_session(lab)
    roles[victim].kill()
    roles[victim] = start(victim)
    assert_ends_like_the_simulator(roles)
    assert ("resuming after" in roles[Role.RECEIVER].stderr) == (victim == Role.RECEIVER)


def test_a_file_in_lanes_survives_each_role_being_killed_in_turn(tcp_lab):
    data, output = random.Random(2).randbytes(2500), tcp_lab.folder / "copy"
    (tcp_lab.folder / "file").write_bytes(data)
    own = {
        Role.TRANSMITTER: ("--file", tcp_lab.folder / "file"),
        Role.CHANNEL: ("--delay", "1ms"),
        Role.RECEIVER: ("--output", output, "--bits", 32, "--lanes", 16),
    }
    roles = {role: tcp_lab.role(role, *own[role]) for role in Role}
    for victim in Role:
        wait_for_growth(tcp_lab.folder / "copy.ejspart")
        roles[victim].kill()
        assert not output.exists()
        roles[victim] = tcp_lab.role(victim, *own[victim])
    assert roles[Role.RECEIVER].json()["file"]["bytes"] == len(data)
    assert output.read_bytes() == data
    assert [path.name for path in tcp_lab.folder.glob("copy*")] == ["copy"]
    assert roles[Role.TRANSMITTER].json()["file"]["bytes"] == len(data)


def test_a_frozen_peer_ends_the_others_and_they_name_it(lab):
    roles, _ = slow_session(lab, "--timeout", 5)
    roles.pop(Role.TRANSMITTER).popen.send_signal(signal.SIGSTOP)
    for process in roles.values():
        assert "the transmitter" in process.ends(1).stderr.partition("error:")[2]
    assert (lab.folder / "journal").exists()


def test_a_role_alone_says_whom_it_awaits_and_gives_up(lab):
    relay = lab.role(Role.CHANNEL, "--timeout", "1.5s").ends(1)
    error = relay.stderr.partition("error:")[2]
    assert f"the transmitter at {lab.addresses[Role.TRANSMITTER]} is silent" in error


def test_second_copies_and_misfits_are_told_why_and_do_no_harm(tcp_lab):
    lab, elsewhere = tcp_lab, "tcp://127.0.0.1:*"
    journal = lab.folder / "journal"
    receiver = "--count", "1e9", "--journal", journal, "--per-message"
    own = {Role.TRANSMITTER: (), Role.CHANNEL: ("--delay", "2ms"), Role.RECEIVER: receiver}
    roles = {role: lab.role(role, *SEED, *own[role]) for role in Role}
    wait_for_growth(journal)
    refused = [
        (lab.role(Role.RECEIVER, *receiver), 1, "already in use"),
        (lab.role(Role.RECEIVER, *receiver, bind=elsewhere), 1, "another receiver is writing"),
        (lab.role(Role.TRANSMITTER, bind=elsewhere), 1, "another transmitter"),
        (lab.role(Role.CHANNEL, bind=elsewhere), 1, "another channel"),
        (lab.role(Role.CHANNEL, "--channel", "bec:0.1", bind=elsewhere), 2, "alphabets differ"),
    ]
    for process, status, words in refused:
        assert words in process.ends(status).stderr
    wait_for_growth(journal)
    roles[Role.RECEIVER].popen.send_signal(signal.SIGINT)
    records = roles[Role.RECEIVER].json(130)["records"]
    expected = ejslink.simulate(count=len(records), seed=SEED[1]).records
    assert decisions(records) == decisions(expected)


@pytest.mark.parametrize(
    ("bind", "more", "words"),
    [
        ("tcp://192.0.2.1:5000", ["--insecure"], "not a local address"),
        ("tcp://0.0.0.0:5000", [], "--insecure"),
        ("udp://127.0.0.1:5000", [], "tcp://HOST:PORT"),
    ],
)
def test_an_address_that_cannot_be_used_is_bad_input(lab, bind, more, words):
    assert words in lab.role(Role.CHANNEL, *more, bind=bind).ends(2).stderr


def test_binding_never_deletes_a_file(lab):
    (lab.folder / Role.CHANNEL).write_text("mine")
    assert "a file is already there" in lab.role(Role.CHANNEL).ends(2).stderr
    assert (lab.folder / Role.CHANNEL).read_text() == "mine"


def test_roles_on_their_own_report_latency_under_curve(tcp_lab):
    keys = tcp_lab.folder / "keys"
    tcp_lab.start("keygen", keys).ends()
    own = {Role.RECEIVER: ("--latency", "--count", 10)}
    roles = {role: tcp_lab.role(role, "--keys", keys, *own.get(role, ())) for role in Role}
    report = roles[Role.RECEIVER].json()
    assert (report["transport"], report["encryption"]) == ("tcp", "CURVE")
    assert min(report[f"{name}_us"]["p50"] for name in ("encoding", "relay", "bare_ring")) > 0
    (tcp_lab.folder / "latency.json").write_text(roles[Role.RECEIVER].stdout)
    ejslink.plot(tcp_lab.folder / "latency.json", tcp_lab.folder / "latency.svg")
    assert "<svg" in (tcp_lab.folder / "latency.svg").read_text()


@pytest.mark.parametrize(
    ("scheme", "channel"),
    [
        *((each, "[0.7 0.2 0.1; 0.1 0.6 0.3; 0.25 0.15 0.6]") for each in ("maxejs", "adaptive")),
        ("bz", "bsc:0.11"),
    ],
)
def test_ends_that_imitate_different_cpus_agree_on_every_gamma(lab, scheme, channel):
    """These schemes take logarithms. Each round's digest would show a difference."""
    features = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    old_cpu = {"NUMBA_CPU_NAME": "generic", "NPY_DISABLE_CPU_FEATURES": " ".join(features)}
    code = "--scheme", scheme, "--bits", 80, "--count", 200, "--feedback", "symbol", "--lanes", 50
    common = *SEED, "--timeout", 170
    transmitter = lab.role(Role.TRANSMITTER, *common, "--per-message", env=old_cpu)
    lab.role(Role.CHANNEL, *common, "--channel", channel)
    lab.role(Role.RECEIVER, *common, "--channel", channel, *code)
    expected = ejslink.simulate(channel, scheme, bits=80, count=200, seed=SEED[1])
    assert transmitter.json()["records"] == expected.records
