import json
import math
import socket
import stat
from itertools import takewhile
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import pytest

from ejslink.experiments.packet_log import EndedPacket, read_log
from ejslink.web.events import Reader, encode, thinned
from tests.commands import ejslink
from tests.processes import is_running, wait_until
from tests.served import EPSILON

ROUTES = [
    ("GET", "/v1/link"),
    ("PATCH", "/v1/link"),
    ("POST", "/v1/roles/channel/kill"),
    ("POST", "/v1/roles/channel/restart"),
    ("POST", "/v1/packets"),
    ("GET", "/v1/packets"),
    ("GET", "/v1/events"),
]


def state(server):
    link = server.link()
    return link["settings"], link["roles"], link["packets"]


def explained(server, text):
    """The reply, and each message's rounds."""
    with server.events() as events:
        next(name for name, _ in events if name == "link")  # The history is over.
        reply = server.call("POST", "/v1/packets?explain=true", text)
        told = takewhile(lambda event: event[0] != "explained", events)
        rounds = [data for name, data in told if name == "round"]
    places = sorted({each["message"] for each in rounds})
    return reply, [[each for each in rounds if each["message"] == place] for place in places]


def test_a_packet_is_conveyed_and_counted(server):
    before = server.link()
    reply = server.call("POST", "/v1/packets", b"\x00hi\xff")
    assert (reply["data"], reply["damaged"]) == ("006869ff", False)
    after = server.link()
    assert (after["packets"], after["bytes"]) == (before["packets"] + 1, before["bytes"] + 4)
    assert after["rounds"] >= before["rounds"] + reply["rounds"] > before["rounds"]


def test_a_change_reaches_the_link(server):
    changed = server.change(true_channel="bsc:0", delay="2ms", symbol_rate="10k")
    assert changed["settings"] == server.link()["settings"]
    assert [changed["settings"][key] for key in ("delay", "symbol_rate")] == [0.002, 10_000]
    reply = server.call("POST", "/v1/packets", b"")
    assert reply["seconds"] >= 0.002 * reply["rounds"]
    assert server.change(true_channel=None)["settings"]["true_channel"] == "bsc:0.11"


def test_a_role_is_killed_and_restarted(server):
    old = server.link()["roles"]["channel"]["pid"]
    assert not server.call("POST", "/v1/roles/channel/kill")["roles"]["channel"]["alive"]
    assert not is_running(old)
    assert "channel" in server.call("POST", "/v1/packets?timeout=0.2", b"x", status=503)["error"]
    new = server.call("POST", "/v1/roles/channel/restart")["roles"]["channel"]
    assert new["alive"]
    assert new["pid"] != old
    with server.events() as events:
        history = takewhile(lambda event: event[0] != "packets", events)
        marks = [(data["kind"], data.get("role")) for name, data in history if name == "mark"]
    assert marks[-2:] == [("killed", "channel"), ("restarted", "channel")]


def test_a_packet_is_withdrawn_when_its_client_hangs_up(server):
    server.change(delay="0.2s")
    with server.events() as events:
        with socket.create_connection(("127.0.0.1", server.port)) as client:
            head = f"Host: localhost\r\nAuthorization: Bearer {server.token}\r\nContent-Length: 77"
            client.sendall(f"POST /v1/packets HTTP/1.1\r\n{head}\r\n\r\n".encode() + bytes(77))
            next(data for name, data in events if name == "traffic" and data["queued"] == 77)
        ended = (packet for name, data in events if name == "packets" for packet in data)
        assert next(packet for packet in ended if packet["bytes"] == 77)["outcome"] == "withdrawn"


def test_every_route_needs_the_token_and_refuses_other_sites(server):
    before = state(server)
    for method, path in ROUTES:
        for wrong in (None, "Bearer", "Bearer é", f"Bearer {server.token}x", server.token):
            server.call(method, path, '{"delay": 1}', status=401, Authorization=wrong)
        server.call(method, f"{path}?token={server.token}", status=401, Authorization=None)
        for origin in ("http://example.test", "null", f"http://127.0.0.1:{server.port + 1}"):
            server.call(method, path, '{"delay": 1}', status=403, Origin=origin)
        for host in (f"example.test:{server.port}", "localhost.example.test", "a@localhost"):
            server.call(method, path, '{"delay": 1}', status=403, Host=host)
    assert state(server) == before
    own = f"localhost:{server.port}"
    server.call("GET", "/v1/link", Host=own, Origin=f"http://{own}")


def test_a_bad_request_gets_one_sentence_and_changes_nothing(server):
    (server.folder / "own.py").write_text("open('loaded', 'w')\ndef noise(x, rng): return x\n")
    (server.folder / "matrix.csv").write_text("0.9,0.1\n0.1,0.9\n")
    (server.folder / "errors.txt").write_text("01")
    noises = ["own.py:noise", "matrix.csv", "pattern:errors.txt", "recording:errors.txt"]
    noises += ["burst:0.1,0.1|matrix.csv|bsc:0", "bsc:2", "qsc:3,0.1", "", 1, {}, [["a"]], "\ud800"]
    changes = [{"true_channel": noise} for noise in noises]
    changes += [{"delay": bad} for bad in (True, None, [], -1, "soon", 10**400, math.nan)]
    changes += [{"dealy": 1}, {"loss": 1}, {"symbol_rate": 0}, {"scheme": "sed"}]
    bodies = [json.dumps({"jitter": "1ms", **change}) for change in changes]
    bodies += ["", "{", "[]", "null", b"\xff", '{"delay":' + "[" * 30_000]
    requests = [("PATCH", "/v1/link", body, 400) for body in bodies] + [
        ("PATCH", "/v1/link", b" " * (2**16 + 1), 413),
        ("POST", "/v1/packets", bytes(2**20 + 1), 413),
        ("POST", "/v1/packets?explain=true", bytes(1025), 413),
        ("POST", "/v1/packets?timeout=never", b"", 400),
        ("POST", "/v1/packets?colour=red", b"", 400),
        ("POST", "/v1/roles/relay/kill", b"", 404),
        ("GET", "/v1/roles/channel/kill", None, 405),
        ("GET", "/../server.py", None, 404),
    ]
    before = state(server)
    for method, path, body, status in requests:
        ((key, sentence),) = server.call(method, path, body, status).items()
        assert key == "error"
        assert not any(mark in sentence for mark in (". ", "\n", "--")), sentence
    assert state(server) == before
    assert not (server.folder / "loaded").exists()


def test_the_token_is_in_no_served_file_log_or_command_line(server):
    for path in ("/", "/main.js", "/style.css"):
        with server.open("GET", path, Authorization=None) as response:
            assert response.status == 200
            assert server.token.encode() not in response.read()
            assert "frame-ancestors 'none'" in response.headers["Content-Security-Policy"]
    with socket.create_connection(("127.0.0.1", server.port)) as client:
        client.sendall(f"GET / HTTP/1.1\r\nAuthorization Bearer {server.token}\r\n\r\n".encode())
        assert b" 400 " in client.recv(100)
    assert server.token not in server.process.stderr
    opened = server.folder / "opened"
    argument = wait_until(lambda: opened.exists() and opened.read_text(), "a browser opens")
    assert server.token not in argument
    file = Path(url2pathname(urlsplit(argument).path))
    assert server.page in file.read_text()
    assert stat.S_IMODE(file.stat().st_mode) == 0o600


def test_a_token_that_no_header_can_hold_is_refused(monkeypatch):
    monkeypatch.setenv("EJSLINK_TOKEN", "two words")
    assert "EJSLINK_TOKEN" in ejslink("web", "--no-browser", status=2).stderr


def test_the_rounds_of_an_explained_packet_are_the_real_ones(server):
    reply, messages = explained(server, b"hi")
    assert [rounds[0]["data"] for rounds in messages] == ["02", "fd", "68", "69"]
    assert [rounds[0]["is_header"] for rounds in messages] == [True, True, False, False]
    assert sum(each["uses"] for rounds in messages for each in rounds) == reply["length"]
    for first, *rounds in messages:
        assert first["doubt"] == pytest.approx(255 / 256)
        assert [each for each in rounds if each["doubt"] <= EPSILON] == rounds[-1:]
        assert all(each["flipped"] == (each["sent"] != each["heard"]) for each in rounds)
        # Bayes' rule, after a first symbol that splits the 256 values in half.
        assert rounds[0]["leaders"][0]["probability"] == pytest.approx(0.89 / 128)
        assert rounds[-1]["leaders"][0]["data"] == first["data"]
        assert rounds[-1]["leaders"][0]["is_sent"]


def test_a_named_recording_shows_in_the_share_of_flips(server):
    server.change(true_channel="quarter")
    with server.events() as events:
        next(name for name, _ in events if name == "link")
        reply = server.call("POST", "/v1/packets", b"4")
        uses = flipped = 0
        for sample in (data for name, data in events if name == "traffic"):
            uses, flipped = uses + sample["uses"], flipped + sample["flipped"]
            if uses >= reply["length"]:
                break
    assert flipped == pytest.approx(uses / 4, abs=1)


def test_the_log_of_recent_packets_can_be_read(server, tmp_path):
    reply = server.call("POST", "/v1/packets", b"logged")
    with server.open("GET", "/v1/packets") as response:
        (tmp_path / "log").write_bytes(response.read())
    about, (*_, last) = read_log(tmp_path / "log")
    assert about["scheme"] == "maxejs"
    assert (last.number, last.bytes, last.uses) == (reply["number"], 6, reply["length"])


async def test_a_slow_reader_loses_the_oldest_events_and_is_told():
    events = [encode("traffic", number) for number in range(10)]
    reader = Reader(3 * len(events[0]))
    for _ in range(2):
        for event in events:
            reader.add(event)
        assert await reader.take() == b"".join(
            [encode("gap", {"events": 7, "packets": 0}), *events[7:]]
        )


def test_thinning_keeps_the_slowest_packet_and_a_lone_failure():
    fates = [(n, "timed_out" if n == 500 else "delivered") for n in range(1000)]
    packets = [EndedPacket(number=n, time_s=0, bytes=1, latency_s=n, outcome=o) for n, o in fates]
    kept = [packet.number for packet in thinned(packets, 40)]
    assert {500, 999} <= set(kept)
    assert 20 < len(kept) <= 41
