"""Addresses as users write them, and the sockets that listen on them."""

import errno
import ipaddress
import re
import socket
from dataclasses import dataclass
from typing import Any, NamedTuple

from ejscode.support import system, units
from ejscode.support.errors import InputError
from ejscode.support.textfile import printable

LOOPBACK = "127.0.0.1"
KINDS = {"tcp": socket.SOCK_STREAM, "udp": socket.SOCK_DGRAM}
# With the system's own TCP buffers, a program could run megabytes ahead of a slow link. UDP's
# should hold a burst, since what the system drops cannot be counted.
BUFFER_BYTES = {socket.SOCK_STREAM: 2**17, socket.SOCK_DGRAM: 2**21}
BACKLOG = 1024
_HOST = r"\[[^\[\]\s]+\]|[^\[\]:\s]*"
_LISTEN = rf"(?:({_HOST}):)?(\d{{1,9}})"

# An address family, and an address as its sockets take it.
Resolved = tuple[socket.AddressFamily, Any]


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        """For a numeric host only."""
        return ipaddress.ip_address(self.host).is_loopback


def read_listen(option: str, value: object) -> Address:
    """`[HOST:]PORT`. As in ssh, an empty host or `*` is every interface.

    >>> [str(read_listen("--control", text)) for text in (8474, "[::1]:0", "*:80")]
    ['127.0.0.1:8474', '[::1]:0', '0.0.0.0:80']
    """
    if (found := re.fullmatch(_LISTEN, str(value).strip())) is None:
        raise units.refusal(option, "[HOST:]PORT, with an IPv6 host in brackets", value)
    host = LOOPBACK if found[1] is None else "0.0.0.0" if found[1] in ("", "*") else found[1]
    return Address(host.strip("[]"), units.integer(f"the port of {option}", found[2], 0, 65535))


def read_target(option: str, host: object, port: object) -> Address:
    if not isinstance(host, str) or not host.strip("[]"):
        raise units.refusal(f"the host of {option}", "a name or an IP address", host)
    return Address(host.strip("[]"), units.integer(f"the target port of {option}", port, 1, 65535))


def read_route(option: str, value: object) -> tuple[Address, Address]:
    """`[LISTEN_HOST:]PORT:HOST:PORT`, as where to listen and the target.

    >>> [str(address) for address in read_route("--tcp", "9000:[::1]:80")]
    ['127.0.0.1:9000', '[::1]:80']
    """
    if (found := re.fullmatch(rf"({_LISTEN}):({_HOST}):(\d{{1,9}})", str(value).strip())) is None:
        form = "[LISTEN_HOST:]PORT:HOST:PORT, such as 9000:localhost:8000, with IPv6 in brackets"
        raise units.refusal(option, form, value)
    return read_listen(option, found[1]), read_target(option, found[4], found[5])


def resolve(address: Address, kind: socket.SocketKind) -> list[Resolved]:
    """IPv4 comes first, since most local servers listen on nothing else."""
    try:
        found = socket.getaddrinfo(*address, type=kind)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "it is not a host name"
        raise InputError(f"cannot find the host '{printable(address.host)}': {cause}.") from None
    return sorted(((row[0], row[4]) for row in found), key=lambda row: row[0] != socket.AF_INET)


def new_socket(family: socket.AddressFamily, kind: socket.SocketKind) -> socket.socket:
    made = socket.socket(family, kind)
    made.setblocking(False)
    for buffer in (socket.SO_RCVBUF, socket.SO_SNDBUF):
        made.setsockopt(socket.SOL_SOCKET, buffer, BUFFER_BYTES[kind])
    return made


def listen_on(address: Address, protocol: str = "tcp") -> socket.socket:
    kind, listener = KINDS[protocol], None
    family, place = resolve(address, kind)[0]
    try:
        listener = new_socket(family, kind)
        if protocol == "tcp":
            # On Windows, and for UDP, this option would let us share a port that is in use.
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, not system.WINDOWS)
        listener.bind(place)
        if protocol == "tcp":
            listener.listen(BACKLOG)
    except OSError as error:
        if listener is not None:
            listener.close()
        hint = " Choose another port, or 0 for a free one." * (error.errno == errno.EADDRINUSE)
        cause = str(error.strerror).rstrip(".")
        raise InputError(f"cannot listen on {address}: {cause}.{hint}") from None
    return listener


def address_of(listener: socket.socket) -> Address:
    return Address(*listener.getsockname()[:2])


@dataclass(eq=False)
class Route:
    """A port that listens, and the target to which it leads."""

    protocol: str
    listener: socket.socket
    listen: Address  # with the real port
    target: Address
    places: list[Resolved]  # the target's addresses, which are looked up only once

    @classmethod
    def open(cls, protocol: str, listen: Address, target: Address) -> "Route":
        places = resolve(target, KINDS[protocol])
        listener = listen_on(listen, protocol)
        listen, first = address_of(listener), Address(*places[0][1][:2])
        hosts = [ipaddress.ip_address(address.host) for address in (listen, first)]
        # The unspecified address listens on loopback too, and as a target it leads there.
        are_local = all(host.is_loopback or host.is_unspecified for host in hosts)
        overlap = are_local and any(host.is_unspecified for host in hosts)
        if first == listen or (first.port == listen.port and overlap):
            listener.close()
            raise InputError(f"{listen} would lead back to itself. Listen on another port.")
        return cls(protocol, listener, listen, target, places)
