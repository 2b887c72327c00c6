"""Small servers and clients on loopback, for what goes through the proxy."""

import socket
import struct
import sys
import threading
from contextlib import contextmanager, suppress

HOST, SECONDS = "127.0.0.1", 120


def connect(port):
    return socket.create_connection((HOST, port), SECONDS)


def read_all(connection):
    return b"".join(iter(lambda: connection.recv(2**16), b""))


def read_exactly(connection, count):
    data = b""
    while len(data) < count:
        data += (more := connection.recv(count - len(data)))
        assert more, f"the stream ended after {len(data)} of {count} bytes"
    return data


def reset(connection):
    linger = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
    connection.close()


def echo(connection):
    while data := connection.recv(2**16):
        connection.sendall(data)


def echoed(port, data):
    """Sends while it reads, then half-closes, and returns all that came back."""
    with connect(port) as connection:

        def write():
            connection.sendall(data)
            connection.shutdown(socket.SHUT_WR)

        threading.Thread(target=write, daemon=True).start()
        return read_all(connection)


@contextmanager
def listening():
    with socket.create_server((HOST, 0), backlog=512) as listener:
        listener.settimeout(SECONDS)
        yield listener


@contextmanager
def tcp_server(handle=echo):
    """Yields its port. Each connection has a thread."""

    def serve(connection):
        with connection, suppress(OSError):
            connection.settimeout(SECONDS)
            handle(connection)

    def accept():
        with suppress(OSError):
            while True:
                threading.Thread(target=serve, args=listener.accept()[:1], daemon=True).start()

    with listening() as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield port_of(listener)
        with suppress(OSError):
            listener.shutdown(socket.SHUT_RDWR)


def udp_socket(port=0):
    made = socket.socket(type=socket.SOCK_DGRAM)
    made.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**17)
    made.settimeout(SECONDS)
    made.bind((HOST, port))
    return made


def port_of(bound):
    return bound.getsockname()[1]


def free_port():
    with listening() as listener:
        return port_of(listener)
