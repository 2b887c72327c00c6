"""Socket addresses: how users write them, and which of them are private."""

import ipaddress
import os
import re
import tempfile
from pathlib import Path

from ejscode.support import system
from ejscode.support.errors import InputError, LinkError

SESSION_PREFIX = "ejslink-session-"
# In a launched session's folder, the file that holds the address of the receiver's broadcast.
BROADCAST_FILE = "broadcast"
TCP = re.compile(r"(?:tcp://)?(?:(\[[0-9A-Za-z:.%]+\]|[A-Za-z0-9][\w.-]*|\*)?:)?([0-9]{1,5}|\*)")


def normalise(option: str, address: str) -> str:
    """ZeroMQ's form of an address.

    >>> normalise("--bind", "5000"), normalise("--connect", "lab-3:5000")
    ('tcp://127.0.0.1:5000', 'tcp://lab-3:5000')
    """
    if address.startswith("ipc://") and address != "ipc://":
        if obstacle := system.ipc_obstacle(address.removeprefix("ipc://")):
            raise InputError(f"{option}: {obstacle}. Use tcp://HOST:PORT.")
        return address
    found = TCP.fullmatch(address.strip())
    if found is None or (found[2] != "*" and not 0 < int(found[2]) < 2**16):
        raise InputError(f"{option} must be like tcp://HOST:PORT or ipc://PATH, not {address!r}.")
    host = "127.0.0.1" if found[1] in (None, "localhost") else found[1]
    return f"tcp://{host}:{found[2]}"


def is_private(address: str) -> bool:
    """Whether only this machine can reach a normalised address.

    >>> is_private("tcp://[::1]:5000"), is_private("tcp://*:5000")
    (True, False)
    """
    if address.startswith("ipc://"):
        return True
    try:
        host = address.removeprefix("tcp://").rpartition(":")[0].strip("[]")
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def refuse_used_path(address: str) -> None:
    """ZeroMQ would delete whatever is at an ipc path. Only a dead socket may go."""
    path = Path(address.removeprefix("ipc://"))
    if not address.startswith("ipc://") or not os.path.lexists(path):
        return
    if not path.is_socket():
        raise InputError(f"--bind {address}: a file is already there. Choose another path.")
    try:
        system.connect_ipc(str(path), 1.0)
    except ConnectionRefusedError:
        return
    except OSError:
        pass
    raise in_use(address)


def in_use(address: str) -> LinkError:
    return LinkError(
        f"{address} is already in use, by another copy of this role or by another program. "
        "Stop that one, or choose another --bind."
    )


def launched_broadcasts() -> dict[str, Path]:
    """This user's launched sessions, newest first: each one's broadcast address, and its folder."""
    found = []
    for folder in Path(tempfile.gettempdir()).glob(f"{SESSION_PREFIX}*"):
        try:
            status = folder.lstat()
            if system.is_ours(status):
                found.append((status.st_mtime, (folder / BROADCAST_FILE).read_text(), folder))
        except (OSError, ValueError):
            continue
    sessions: dict[str, Path] = {}
    for _, address, folder in sorted(found, reverse=True):
        sessions.setdefault(address, folder)
    return sessions
