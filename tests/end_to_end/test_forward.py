"""`link.forward`: what TCP and UDP look like from both sides of a link. Most tests share one."""

import asyncio
import random
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psutil
import pytest

import ejslink
from ejslink.proxy import tcp, udp
from ejslink.proxy.sizing import STREAM_BYTES
from tests.processes import wait_until
from tests.servers import (
    HOST,
    SECONDS,
    connect,
    echoed,
    free_port,
    listening,
    port_of,
    read_all,
    read_exactly,
    reset,
    tcp_server,
    udp_socket,
)

TIMEOUT = 3.0
DATA = random.Random(1).randbytes(100_000)


@pytest.fixture(scope="module")
def shared():
    with ejslink.open_link("bsc:0.02", "adaptive:2000", timeout=TIMEOUT, seed=1) as link:
        yield link


@pytest.fixture
def link(shared):
    yield shared
    shared.change(true_channel=None, symbol_rate=None)
    wait_until(lambda: status(shared)["open"] == 0, "every connection is forgotten")


def status(link):
    async def read():
        return link._thread.forwarder.status()

    return link._thread.call(read).result()


@pytest.fixture
def echo_port(link):
    with tcp_server() as port, link.forward(HOST, port) as forward:
        yield forward.port


@pytest.fixture
def pair(link):
    """The two sockets of one connection through the link."""
    with (
        listening() as listener,
        link.forward("localhost", port_of(listener)) as forward,
        connect(forward.port) as client,
        listener.accept()[0] as server,
    ):
        server.settimeout(SECONDS)
        yield client, server


@pytest.fixture
def datagrams(link):
    """A client, the address to which it sends, and the target."""
    with (
        udp_socket() as client,
        udp_socket() as target,
        link.forward(HOST, port_of(target), "udp") as forward,
    ):
        yield client, (forward.host, forward.port), target


def test_a_stream_arrives_whole_through_the_channel_and_send_works_beside_it(link, echo_port):
    before = status(link)["uses"]
    with ThreadPoolExecutor(1) as thread:
        back = thread.submit(echoed, echo_port, DATA)
        assert link.send(b"beside").data == b"beside"
        assert back.result() == DATA
    assert status(link)["uses"] - before > 2 * 8 * len(DATA) / 0.8586  # the channel's capacity


def test_a_server_speaks_first_and_goes_on_after_a_half_close(pair):
    client, server = pair
    server.sendall(b"220 ready")
    assert read_exactly(client, 9) == b"220 ready"
    client.sendall(b"that is all")
    client.shutdown(socket.SHUT_WR)
    assert read_all(server) == b"that is all"
    server.sendall(DATA[:5000])
    server.close()
    assert read_all(client) == DATA[:5000]


@pytest.mark.parametrize("side", [0, 1], ids=["client", "server"])
def test_a_reset_arrives_as_a_reset_behind_the_bytes_before_it(pair, side):
    pair[side].sendall(b"last words")
    reset(pair[side])
    assert read_exactly(pair[1 - side], 10) == b"last words"
    with pytest.raises(ConnectionResetError):
        pair[1 - side].recv(1)


def test_a_reset_after_a_half_close_frees_the_connection_of_a_silent_server(link, pair):
    client, server = pair
    client.shutdown(socket.SHUT_WR)
    assert read_all(server) == b""
    reset(client)
    wait_until(lambda: status(link)["open"] == 0, "the reset has crossed")
    with pytest.raises(ConnectionError):
        server.send(b"anyone?")


def test_a_refused_target_resets_its_client(link):
    with link.forward(HOST, free_port()) as forward, pytest.raises(ConnectionResetError):
        read_all(connect(forward.port))


def test_a_stream_stalls_through_a_dead_role_and_a_cut_wire_and_loses_nothing(link, pair):
    client, server = pair
    link.kill("receiver")
    client.sendall(DATA[:3000])
    with pytest.raises(ejslink.LinkError, match="receiver was killed"):
        link.send(b"This waits out the link's timeout.")
    link.change(true_channel="bsc:0.5")
    before = status(link)["resent"]
    link.restart("receiver")
    wait_until(lambda: status(link)["resent"] > before, "a packet has failed")
    server.setblocking(False)
    with pytest.raises(BlockingIOError):
        server.recv(1)
    server.settimeout(SECONDS)
    link.change(true_channel=None)
    client.sendall(DATA[3000:20_000])
    client.close()
    assert read_all(server) == DATA[:20_000]


def test_a_client_that_does_not_read_holds_back_only_its_own_server(link, echo_port, pair):
    link.change(true_channel="bsc:0")
    client, server = pair
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**16)
    server.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**16)
    server.setblocking(False)
    sent = bytearray()

    def is_held_back():
        is_quiet = status(link)["queued"] == 0
        try:
            for _ in range(100):
                sent.extend(DATA[: server.send(DATA)])
                is_quiet = False
        except BlockingIOError:
            return is_quiet or len(sent) > 10 * STREAM_BYTES
        return True

    wait_until(is_held_back, "the server is held back")
    assert len(sent) < 10 * STREAM_BYTES
    assert echoed(echo_port, b"ping") == b"ping"
    server.close()
    assert read_all(client) == sent


def test_a_download_follows_a_lower_rate_at_once_and_a_ping_does_not_wait_behind_it(
    link, echo_port, pair
):
    client, server = pair
    link.kill("channel")
    server.sendall(DATA)
    wait_until(lambda: status(link)["queued"] > len(DATA) / 2, "the download is on the link")
    before = status(link)["uses"]
    link.change(symbol_rate="20k")  # It would now take 47 s.
    link.restart("channel")
    client.recv(1)
    at_first_byte = status(link)["uses"]
    assert at_first_byte - before < 8 * len(DATA) / 5
    assert echoed(echo_port, b"ping") == b"ping"
    assert status(link)["uses"] - at_first_byte < 8 * len(DATA) / 5


def test_a_hundred_connections_keep_apart_and_free_their_descriptors(link, echo_port):
    before = psutil.Process().num_fds()
    with ExitStack() as held:
        clients = [held.enter_context(connect(echo_port)) for _ in range(100)]
        for number, client in enumerate(clients):
            client.sendall(DATA[number : 2 * number + 1])
        for number, client in enumerate(clients):
            assert read_exactly(client, number + 1) == DATA[number : 2 * number + 1]
    wait_until(lambda: psutil.Process().num_fds() <= before, "the descriptors are free")


def test_a_connection_past_the_limit_is_reset_until_another_closes(link, echo_port, monkeypatch):
    monkeypatch.setattr(tcp, "MAX_CONNECTIONS", 2)
    with connect(echo_port), connect(echo_port), pytest.raises(ConnectionResetError):
        read_all(connect(echo_port))
    assert status(link)["refused"] == 1
    wait_until(lambda: status(link)["open"] == 0, "both have closed")
    assert echoed(echo_port, b"room") == b"room"


async def test_closing_a_port_resets_its_connections_and_async_code_may_await_it(link):
    with tcp_server() as port:
        forward = await link.for_async().forward(HOST, port)
        reader, writer = await asyncio.open_connection(forward.host, forward.port)
        writer.write(b"ping")
        assert await reader.readexactly(4) == b"ping"
        await forward.close()
        with pytest.raises(ConnectionResetError):
            await reader.read()
        writer.close()
        with pytest.raises(ConnectionRefusedError):
            connect(forward.port)


def test_datagrams_stay_whole_and_in_order_and_each_client_gets_its_own_replies(datagrams):
    client, address, target = datagrams
    sizes = [10_000, 0, 1, 65_507]
    for size in sizes:
        client.sendto(DATA[:size], address)
    got = [target.recvfrom(2**16) for _ in sizes]
    assert [data for data, _ in got] == [DATA[:size] for size in sizes]
    with udp_socket() as other:
        other.sendto(b"other", address)
        target.sendto(*target.recvfrom(99))
        target.sendto(b"", got[0][1])
        assert (other.recvfrom(99), client.recvfrom(99)) == ((b"other", address), (b"", address))


def test_the_first_datagram_after_a_target_comes_back_arrives(link, datagrams):
    client, address, target = datagrams
    port, before = port_of(target), status(link)["packets"]
    target.close()
    client.sendto(b"to nobody", address)
    wait_until(lambda: status(link)["packets"] > before, "it has crossed")
    with udp_socket(port) as returned:
        client.sendto(b"first", address)
        assert returned.recv(99) == b"first"


def test_datagrams_that_wait_too_long_are_dropped_and_counted(link, datagrams):
    client, address, target = datagrams
    before, began = status(link)["dropped"], time.monotonic()
    link.kill("channel")
    for _ in range(3):
        client.sendto(b"stale", address)
    wait_until(lambda: status(link)["dropped"] == before + 3, "they are dropped")
    assert time.monotonic() - began >= 2
    link.restart("channel")
    client.sendto(b"fresh", address)
    assert target.recv(99) == b"fresh"


def test_idle_clients_are_forgotten_and_make_room(link, datagrams, monkeypatch):
    client, address, target = datagrams
    monkeypatch.setattr(udp, "MAX_CLIENTS", 1)
    with udp_socket() as other:
        for sender in (client, other, client):
            sender.sendto(b"hello", address)
            assert target.recv(99) == b"hello"
            assert status(link)["open"] == 1
    monkeypatch.setattr(udp, "IDLE_SECONDS", 0.1)
    wait_until(lambda: status(link)["open"] == 0, "the client is forgotten")


def test_a_bad_route_is_refused(link):
    with listening() as busy:
        for words, route in [
            ("cannot listen on 127.0.0.1:.* Choose another port", (HOST, 80, "tcp", port_of(busy))),
            ("^protocol must be", (HOST, 80, "sctp")),
            ("target port .* from 1 to 65,?535", (HOST, 0)),
            ("host of forward must be", (None, 80)),
            ("cannot find the host", ("a" * 99, 80)),
            ("^listen must be", (HOST, 80, "tcp", "::1:80")),
            ("lead back to itself", ("localhost", (port := free_port()), "tcp", port)),
            ("lead back to itself", ("0.0.0.0", port, "udp", port)),
        ]:
            with pytest.raises(ejslink.InputError, match=words):
                link.forward(*route)


def test_tcp_is_exact_and_udp_drops_on_a_code_that_often_errs(compiled_link):
    link = ejslink.open_link("bsc:0.11", "maxejs", epsilon=0.1, lanes=64, seed=1)
    with tcp_server() as port, udp_socket() as client, udp_socket() as target, link as link:
        forward = link.forward(HOST, port)
        assert echoed(forward.port, DATA[:600]) == DATA[:600]
        assert status(link)["resent"] > 10
        address = HOST, link.forward(HOST, port_of(target), "udp").port
        for _ in range(20):
            client.sendto(b"whole", address)
        wait_until(lambda: status(link)["dropped"] and not status(link)["queued"], "all have ended")
        assert {target.recv(99) for _ in range(20 - status(link)["dropped"])} == {b"whole"}
        left_open = connect(forward.port)
    with left_open, pytest.raises(ConnectionResetError):
        left_open.recv(1)
