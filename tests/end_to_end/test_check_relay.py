"""`ejslink check-relay` with real commands. tests/ejslink/conformance tests the rules."""

import signal
import sys

import pytest

from tests.commands import EJSLINK, ejslink, strict_json
from tests.ejslink.conformance import toy_relay
from tests.processes import Process, is_running, wait_until

ADDRESSES = "{bind}", "{connect}"
ALPHABETS = "--inputs", toy_relay.INPUTS, "--outputs", toy_relay.OUTPUTS
TOY = sys.executable, toy_relay.__file__, *ADDRESSES
# A shell and its child, which both ignore SIGTERM and never speak.
STUBBORN = "sh", "-c", 'trap "" TERM; sleep 200 & echo $$ $! > new; mv new pids; wait', *ADDRESSES


def test_our_relay_passes_and_carries_blocks(compiled_link):
    wiring = "--bind={bind}", "--connect={connect}"
    relay = *EJSLINK, "channel", "--channel", "bec:0.3", "--seed", 1, *wiring
    verdict = strict_json(ejslink("check-relay", "--outputs", 3, "--json", "--", *relay).stdout)
    assert {rule["status"] for rule in verdict["rules"]} == {"held"}
    assert (verdict["passed"], verdict["broken"]) == (True, [])
    assert verdict["optional"] == {
        "blocks": True,
        "ping": True,
        "sends_wait": True,
        "says_why_it_refuses": True,
        "passes_wait_on": False,
        "same_outputs_after_restart": True,
    }


def test_a_slow_and_talkative_script_is_tested_and_its_fault_is_named():
    script = r'sleep 0.3; yes | head -n 200000; printf "\033[31mred\n" >&2; "$@"; exit $?'
    command = "sh", "-c", script, "sh", *TOY, "draws too high", "no blocks"
    shown = ejslink("check-relay", *ALPHABETS, "--", *command, status=1).stdout
    assert shown.startswith("BROKEN output-range: Every output is from 0 to `outputs` − 1.")
    assert "became 4, and --outputs is 4" in shown
    assert r"\x1b[31mred" in shown
    assert "Broken: output-range. " in shown


def test_a_relay_with_other_alphabets_gets_a_hint():
    shown = ejslink("check-relay", "--", *TOY, status=1).stdout
    assert "If it refuses these alphabets, give its --inputs and --outputs" in shown


def test_a_crash_is_shown_and_its_children_are_ended(tmp_path):
    script = "sleep 200 & echo $! > pids; echo no licence; exit 3"
    command = "check-relay", "--json", "--", "sh", "-c", script, *ADDRESSES
    verdict = strict_json(ejslink(*command, status=1, cwd=tmp_path).stdout)
    start, *others = verdict["rules"]
    assert (verdict["broken"], start["printed"]) == (["start"], "no licence\n")
    assert "exited with status 3" in start["problem"]
    assert {rule["status"] for rule in others} == {"untested"}
    wait_until(lambda: not is_running(int((tmp_path / "pids").read_text())), "it has ended", 30)


def test_a_command_that_never_binds_is_given_up():
    command = "sh", "-c", "exec sleep 200", *ADDRESSES
    shown = ejslink("check-relay", "--start-timeout", "200ms", "--", *command, status=1).stdout
    assert "After 0.2 s (--start-timeout) it had not bound a PUB socket at tcp://127.0.0.1" in shown


@pytest.mark.parametrize(("number", "status"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGKILL", -9)])
def test_the_command_and_its_children_end_with_the_check(tmp_path, number, status):
    check = Process([*EJSLINK, "check-relay", "--", *STUBBORN], tmp_path, cwd=tmp_path)
    try:
        wait_until((tmp_path / "pids").exists, "the command runs")
        pids = (tmp_path / "pids").read_text().split()
        assert all(map(is_running, pids))
        check.popen.send_signal(getattr(signal, number))
        check.ends(status)
        wait_until(lambda: not any(map(is_running, pids)), "they have ended", 30)
    finally:
        check.kill()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "give the command that starts the relay"),
        (["--", "relay", "{bind}"], "must take the address {connect}"),
        (["--", "./no-such-relay", *ADDRESSES], "./no-such-relay cannot be started: No such file"),
        (["--inputs", 257, "--", *TOY], "--inputs must be a whole number from 2 to 256"),
        (["--start-timeout", 0, "--", *TOY], "--start-timeout must be"),
    ],
)
def test_bad_input_is_refused(arguments, words):
    assert words in ejslink("check-relay", *arguments, status=2).stderr
