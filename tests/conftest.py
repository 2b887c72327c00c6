import signal
import socket
import tempfile
from pathlib import Path

import pytest

import ejslink
from protocol.ring import Role
from tests.processes import Lab


def pytest_configure():
    """A shell starts a background job with Ctrl-C ignored, and our tests' children inherit that."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def compiled_link():
    """A role that compiles its kernels in mid-test would pass for a silent one."""
    ejslink.run(count=1)


@pytest.fixture
def lab(compiled_link):
    with tempfile.TemporaryDirectory(prefix="ejs") as folder:
        lab = Lab(Path(folder))
        yield lab
        lab.close()


@pytest.fixture
def tcp_lab(lab):
    """Its ports stay reserved: a bound socket that never listens lets only a role's bind pass."""
    sockets = {role: socket.socket() for role in Role}
    for role, reserved in sockets.items():
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        lab.addresses[role] = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
    yield lab
    for reserved in sockets.values():
        reserved.close()
