"""Three hosts, as network namespaces that the test makes, joined by a bridge in a fourth."""

import os
import random
import shutil
import subprocess
import sys

import pytest

from protocol.ring import Role
from tests.processes import wait_for_growth, wait_until
from tests.requirements import require

HOSTS = {role: f"10.77.0.{number}" for number, role in enumerate(Role, 1)}
SWITCH = "switch"


def namespace(name):
    return f"ejslink-{os.getpid()}-{name}"


def ip(name, *arguments):
    subprocess.run(["ip", "-n", namespace(name), *arguments], check=True, timeout=30)


def inside(name):
    return "ip", "netns", "exec", namespace(name)


@pytest.fixture
def network():
    require(sys.platform == "linux" and shutil.which("ip"), "needs Linux with iproute2")
    made = []
    try:
        for name in (SWITCH, *Role):
            adding = ["ip", "netns", "add", namespace(name)]
            added = subprocess.run(adding, capture_output=True, check=False, timeout=30)
            require(added.returncode == 0, "needs root, to make network namespaces")
            made.append(name)
        ip(SWITCH, "link", "add", "name", "hub", "up", "type", "bridge")
        for role, host in HOSTS.items():
            peer = "peer", "name", "wire", "netns", namespace(role)
            ip(SWITCH, "link", "add", "name", role, "type", "veth", *peer)
            ip(SWITCH, "link", "set", "dev", role, "master", "hub", "up")
            ip(role, "address", "add", f"{host}/24", "dev", "wire")
            ip(role, "link", "set", "dev", "wire", "up")
            ip(role, "link", "set", "dev", "lo", "up")
        yield
    finally:
        for name in made:
            subprocess.run(["ip", "netns", "delete", namespace(name)], check=False, timeout=30)


def test_a_file_crosses_three_hosts_under_curve_through_a_cut_link(network, lab):
    data, keys, output = random.Random(3).randbytes(2000), lab.folder / "keys", lab.folder / "copy"
    (lab.folder / "file").write_bytes(data)
    lab.start("keygen", keys).ends()
    lab.addresses = {role: f"tcp://{host}:5000" for role, host in HOSTS.items()}
    own = {
        Role.TRANSMITTER: ("--file", lab.folder / "file"),
        Role.CHANNEL: ("--delay", "1ms"),
        Role.RECEIVER: ("--output", output, "--bits", 32, "--lanes", 16),
    }
    roles = {role: lab.role(role, "--keys", keys, *own[role], before=inside(role)) for role in Role}
    wait_for_growth(lab.folder / "copy.ejspart")

    said = len(roles[Role.RECEIVER].stderr)
    ip(SWITCH, "link", "set", "dev", Role.CHANNEL, "down")
    wait_until(lambda: "is silent" in roles[Role.RECEIVER].stderr[said:], "the cut is felt")
    assert not output.exists()
    ip(SWITCH, "link", "set", "dev", Role.CHANNEL, "up")

    assert roles[Role.RECEIVER].json()["link"]["encryption"] == "CURVE"
    assert output.read_bytes() == data
    roles[Role.TRANSMITTER].ends()
    roles[Role.CHANNEL].ends()


def test_roles_with_no_options_find_each_other_on_loopback(network, lab):
    """In a namespace, the default ports are sure to be free."""
    roles = {role: lab.start(role, before=inside(Role.CHANNEL)) for role in Role}
    assert "Messages     100 in" in roles[Role.RECEIVER].ends().stdout
    assert "Errors" in roles[Role.TRANSMITTER].ends().stdout
    assert "Transitions" in roles[Role.CHANNEL].ends().stdout
