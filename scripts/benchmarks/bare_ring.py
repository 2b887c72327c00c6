"""Three processes that pass a few bytes round ipc sockets, with none of ejslink's code."""

import statistics
import subprocess
import sys
import tempfile
import time

import zmq

ROUNDS, WARM_UP = 5000, 200
PATIENCE_MS = 10_000


def _sockets(context: zmq.Context, folder: str, place: int) -> tuple[zmq.Socket, zmq.Socket]:
    outgoing, incoming = context.socket(zmq.PUSH), context.socket(zmq.PULL)
    outgoing.sndtimeo = incoming.rcvtimeo = PATIENCE_MS
    outgoing.linger = PATIENCE_MS
    outgoing.bind(f"ipc://{folder}/{place}")
    incoming.connect(f"ipc://{folder}/{(place - 1) % 3}")
    return outgoing, incoming


def round_trip_us() -> float:
    """The median."""
    times = []
    with tempfile.TemporaryDirectory() as folder, zmq.Context() as context:
        echoes = [subprocess.Popen([sys.executable, __file__, folder, place]) for place in "12"]
        outgoing, incoming = _sockets(context, folder, 0)
        with outgoing, incoming:
            for _ in range(ROUNDS):
                began = time.perf_counter()
                outgoing.send(b"symbol")
                incoming.recv()
                times.append(time.perf_counter() - began)
        for echo in echoes:
            echo.wait(PATIENCE_MS / 1000)
    return 1e6 * statistics.median(times[WARM_UP:])


def _echo(folder: str, place: int) -> None:
    with zmq.Context() as context:
        outgoing, incoming = _sockets(context, folder, place)
        with outgoing, incoming:
            for _ in range(ROUNDS):
                outgoing.send(incoming.recv())


if __name__ == "__main__":
    _echo(sys.argv[1], int(sys.argv[2]))
