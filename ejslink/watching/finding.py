"""Which session to watch when the user names none."""

import socket

from ejscode.support import system
from ejscode.support.errors import InputError
from protocol.transport.addresses import is_private, launched_broadcasts, normalise

PROBE_SECONDS = 0.2


def newest_session() -> str | None:
    """The broadcast of this user's newest launched session that still runs."""
    return next(filter(is_listening, launched_broadcasts()), None)


def is_listening(address: str) -> bool:
    """Whether a local address takes connections. A killed session leaves one that does not."""
    try:
        if normalise("a session's address", address) != address or not is_private(address):
            return False
        transport, _, place = address.partition("://")
        if transport == "tcp":
            host, _, port = place.rpartition(":")
            socket.create_connection((host.strip("[]"), int(port)), PROBE_SECONDS).close()
        else:
            system.connect_ipc(place, PROBE_SECONDS)
    except (InputError, OSError, ValueError):
        return False
    return True
