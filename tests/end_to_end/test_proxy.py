"""`ejslink proxy`, with real programs on both sides of it."""

import random
import shutil
import signal
import ssl
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from tests.commands import ejslink, strict_json
from tests.processes import DEADLINE, Lab, Process, is_running, wait_until
from tests.requirements import require
from tests.servers import (
    HOST,
    connect,
    echo,
    echoed,
    free_port,
    listening,
    port_of,
    read_all,
    read_exactly,
    tcp_server,
    udp_socket,
)

BURSTS = "burst:0.02,0.08,0.0125,0.5"
DATA = random.Random(1).randbytes(30_000)


def ready_line(process):
    wait_until(lambda: "\n" in process.stdout or process.popen.poll() is not None, "it is ready")
    assert process.stdout, process.stderr
    return strict_json(process.stdout.splitlines()[0])


def port_in(route):
    return int(route["listen"].rpartition(":")[2])


def program(name):
    found = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    require(found, f"{name} is not installed")
    return found


def output_of(name, *arguments, **options):
    command = [program(name), *map(str, arguments)]
    return subprocess.check_output(command, timeout=DEADLINE, **options)


def is_listening(port):
    try:
        connect(port).close()
    except OSError:
        return False
    return True


@pytest.fixture(scope="module")
def proxy():
    """One proxy on bursts of noise. Each test starts its own server behind one of its ports."""
    targets = {name: free_port() for name in ("http", "tls", "redis", "dns")}
    flags = [f"--{'udp' if n == 'dns' else 'tcp'}=0:localhost:{p}" for n, p in targets.items()]
    with tempfile.TemporaryDirectory(prefix="ejs") as folder, ExitStack() as held:
        held.callback((lab := Lab(Path(folder))).close)
        process = lab.start("proxy", *flags, "--true-channel", BURSTS, "--seed", 1, "--json")
        ready = ready_line(process)
        ports = dict(zip(targets, map(port_in, ready["tcp"] + ready["udp"]), strict=True))

        def serve(name, *command):
            held.callback((server := Process(command, lab.folder, cwd=lab.folder)).kill)
            wait_until(lambda: is_listening(targets[name]) or server.popen.poll(), "it listens")
            assert server.popen.poll() is None, server.stderr

        yield SimpleNamespace(targets=targets, ports=ports, folder=lab.folder, serve=serve)


def test_curl_fetches_a_file_from_pythons_http_server(proxy):
    (proxy.folder / "data").write_bytes(DATA)
    proxy.serve("http", sys.executable, "-m", "http.server", "-b", HOST, proxy.targets["http"])
    url = f"http://localhost:{proxy.ports['http']}/data"
    assert output_of("curl", "--noproxy", "*", "-sSf", url, url) == 2 * DATA


def test_tls_finds_no_byte_changed(proxy):
    key, certificate = proxy.folder / "key.pem", proxy.folder / "certificate.pem"
    names = "-subj", "/CN=localhost", "-addext", "subjectAltName=DNS:localhost"
    files = "-keyout", key, "-out", certificate
    output_of("openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", *names, *files)
    (proxy.folder / "secret").write_bytes(DATA)
    accept = "-accept", f"{HOST}:{proxy.targets['tls']}"
    proxy.serve("tls", "openssl", "s_server", "-WWW", *accept, "-key", key, "-cert", certificate)
    context = ssl.create_default_context(cafile=certificate)
    with context.wrap_socket(connect(proxy.ports["tls"]), server_hostname="localhost") as secure:
        secure.sendall(b"GET /secret HTTP/1.0\r\n\r\n")
        assert read_all(secure).endswith(b"\r\n\r\n" + DATA)


def test_redis_stores_and_returns_a_value(proxy):
    options = "--bind", HOST, "--port", proxy.targets["redis"], "--save", ""
    proxy.serve("redis", program("redis-server"), *options)
    client = "redis-cli", "-h", HOST, "-p", proxy.ports["redis"]
    assert output_of(*client, "-x", "SET", "key", input=DATA) == b"OK\n"
    assert output_of(*client, "--raw", "GET", "key") == DATA + b"\n"


def test_dig_asks_a_name_server_over_udp(proxy):
    alone = "--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts"
    place = "--bind-interfaces", f"--listen-address={HOST}", f"--port={proxy.targets['dns']}"
    proxy.serve("dns", program("dnsmasq"), *alone, *place, "--host-record=radio.test,192.0.2.7")
    asked = f"@{HOST}", "-p", proxy.ports["dns"], "+notcp", "+tries=1", "+time=60", "+short"
    assert output_of("dig", *asked, "radio.test") == b"192.0.2.7\n"


def test_it_reports_when_ready_and_at_sigterm_and_leaves_nothing(lab):
    log = lab.folder / "packets.jsonl"
    with tcp_server(echo) as port:
        route = f"0:localhost:{port}"
        process = lab.start("proxy", "--tcp", route, "--seed", 5, "--log", log, "--json")
        ready = ready_line(process)
        assert ready == {
            "tcp": [{"listen": f"{HOST}:{port_in(ready['tcp'][0])}", "target": route[2:]}],
            **{"udp": [], "control": None, "token": None, "page": None, "seed": 5},
        }
        client = connect(port_in(ready["tcp"][0]))
        client.sendall(b"ping")
        assert read_exactly(client, 4) == b"ping"
        process.popen.terminate()
        with client, pytest.raises(ConnectionResetError):
            client.recv(1)
    last = strict_json(process.ends().stdout.splitlines()[1])
    assert (last["connections"], last["packets"], last["settings"]["epsilon"]) == (1, 3, 1e-9)
    assert last["settings"]["scheme"] in process.stderr
    packets = list(map(strict_json, log.read_text().splitlines()[1:]))
    assert [sum(packet[key] for packet in packets) for key in ("bytes", "uses")] == [
        last["bytes"],
        last["uses"],
    ]
    assert not any(is_running(role["pid"]) for role in last["roles"].values())


def test_damaged_payloads_are_passed_on_if_asked_and_ctrl_c_gives_a_summary(lab):
    code = "--scheme", "maxejs", "--epsilon", 0.05, "--lanes", 64, "--seed", 1
    with tcp_server(echo) as port, udp_socket() as target:
        routes = "--tcp", f"{(listen := free_port())}:{HOST}:{port}"
        routes += "--udp", f"0:{HOST}:{port_of(target)}"
        process = lab.start("proxy", *routes, *code, "--deliver-damaged")
        wait_until(lambda: "Ready" in process.stdout or process.popen.poll(), "it is ready")
        back = echoed(listen, DATA[:500])
    assert len(back) == 500
    assert 0 < sum(a != b for a, b in zip(back, DATA, strict=False)) < 125
    process.popen.send_signal(signal.SIGINT)
    assert "packets damaged" in process.ends().stdout


@pytest.mark.parametrize("victim", ["proxy", "channel"])
def test_a_death_leaves_no_role_and_no_stream_that_looks_complete(lab, victim):
    with tcp_server(echo) as port:
        process = lab.start("proxy", "--tcp", f"0:{HOST}:{port}", "--json")
        with connect(port_in(ready_line(process)["tcp"][0])) as client:
            client.sendall(b"ping")
            assert read_exactly(client, 4) == b"ping"
            roles = process.children()
            psutil.Process(roles.get(victim, process.popen.pid)).kill()
            with pytest.raises(ConnectionResetError):
                client.recv(1)
    assert len(roles) == 3
    wait_until(lambda: not any(map(is_running, roles.values())), "the roles end")
    if victim == "channel":
        assert "the channel has died" in process.ends(1).stderr


@pytest.mark.parametrize(
    ("words", "flags"),
    [
        ("give a port to forward", []),
        ("--udp must be [LISTEN_HOST:]PORT:HOST:PORT", ["--udp", "53:::1:53"]),
        ("--control: cannot listen on 127.0.0.1:", ["--control", "{busy}"]),
        ("--noise must be NAME=SPEC", ["--tcp", "0:localhost:9", "--noise", "bsc:0.1"]),
    ],
)
def test_bad_input_is_refused_before_anything_starts(words, flags):
    with listening() as busy:
        given = [flag.format(busy=port_of(busy)) for flag in flags]
        finished = ejslink("proxy", *given, status=2)
    assert words in finished.stderr
    assert finished.stdout == ""
