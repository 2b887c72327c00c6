"""The relay in examples/node-relay, between our own transmitter and receiver."""

import random
import re
import shutil
import sys
from pathlib import Path

import pytest

from ejslink.conformance.rules import RULES
from protocol.ring import Role
from tests.commands import ejslink
from tests.processes import Process, wait_for_growth
from tests.requirements import require

EXAMPLE = Path(__file__).parents[2] / "examples" / "node-relay"


@pytest.fixture
def node():
    require(shutil.which("node"), "Node.js is not installed")
    require((EXAMPLE / "node_modules").is_dir(), "run `npm install` in examples/node-relay")
    return ["node", EXAMPLE / "relay.mjs"]


@pytest.fixture
def start(node, lab):
    started = []

    def start(role, *arguments):
        command = [sys.executable, "-P", "-m", role, "--json"]
        if role == Role.CHANNEL:
            command = node
        wiring = "--bind", lab.addresses[role], "--connect", lab.addresses[role.upstream]
        started.append(Process([*command, *wiring, *arguments], lab.folder))
        return started[-1]

    yield start
    for process in started:
        process.kill()


def test_a_file_crosses_the_relay_though_it_is_killed_and_rounds_are_lost(lab, start):
    sent, output = lab.folder / "sent", lab.folder / "received"
    sent.write_bytes(random.Random(1).randbytes(2000))
    relay = start(Role.CHANNEL)
    transmitter = start(Role.TRANSMITTER, "--file", sent)
    link = "--bits", 64, "--lanes", 24, "--epsilon", 1e-12, "--loss", "2%", "--latency"
    receiver = start(Role.RECEIVER, "--output", output, *link, "--feedback-delay", "200us")
    wait_for_growth(lab.folder / "received.ejspart")
    relay.kill()
    relay = start(Role.CHANNEL)
    account, received = transmitter.json(), receiver.json()
    assert relay.ends().stderr == ""
    assert output.read_bytes() == sent.read_bytes()
    assert received["link"]["dropped_frames"] == account["link"]["dropped_frames"] == 0
    assert received["link"]["resent_rounds"] > 0
    assert received["bare_ring_us"]["count"] > 0
    # The relay's noise has no seed. Without noise the rate would be far above this range.
    assert 0.3 < received["rate"] < received["capacity"]


@pytest.mark.parametrize("scheme", ["blocks", "adaptive"])
def test_blocks_cross_the_relay(scheme, start):
    relay, transmitter = start(Role.CHANNEL), start(Role.TRANSMITTER)
    code = "--scheme", scheme, "--bits", 256, "--epsilon", 1e-12
    received = start(Role.RECEIVER, *code, "--count", 6, "--lanes", 4).json()
    sent = transmitter.json()
    assert relay.ends().stderr == ""
    assert received["link"]["dropped_frames"] == sent["link"]["dropped_frames"] == 0
    assert received["mean_rounds"] < received["mean_length"] / 5
    # Without noise the rate would be far above this range.
    assert 0.25 < received["rate"] < 0.6


def test_the_relay_refuses_other_alphabets_and_the_receiver_says_so(start):
    relay = start(Role.CHANNEL)
    start(Role.TRANSMITTER)
    receiver = start(Role.RECEIVER, "--channel", "bec:0.3")
    assert "not binary" in relay.ends(1).stderr
    receiver.says("has other alphabets")


def test_the_relay_keeps_every_rule_and_carries_blocks(node):
    shown = ejslink("check-relay", "--", *node, "--bind", "{bind}", "--connect", "{connect}").stdout
    assert re.search(r"Carries blocks +yes", shown)
    assert shown.endswith(f"All {len(RULES)} rules held.\n")
