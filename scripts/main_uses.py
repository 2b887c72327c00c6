"""Use the installed ejslink in each main way, as a user would, with only the standard library.

The checks of other systems, versions and installs run this. Each use returns what its seed fixes,
so that one run can `--save` that and another can `--compare` with it.
"""

import argparse
import json
import random
import re
import socket
import socketserver
import subprocess
import sys
import tempfile
import threading
import time
import urllib.error
import urllib.request
from contextlib import ExitStack, chdir, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import psutil

import ejslink

EJSLINK = [sys.executable, "-P", "-m", "ejslink"]
WINDOWS = sys.platform == "win32"
# A first run compiles, which takes minutes on a numba that we have not tested.
SECONDS = 900
SCHEMES = ("maxejs", "blocks", "adaptive")
CONTENT = random.Random(1).randbytes(3000)
USES = {}


def use(function):
    USES[function.__name__.replace("_", "-")] = function
    return function


def command(line, status=0):
    """Run a command to its end, and return its output and its error output."""
    words = line.split() if isinstance(line, str) else line
    options = {"stdin": subprocess.DEVNULL, "capture_output": True, "timeout": SECONDS}
    ended = subprocess.run([*EJSLINK, *words], check=False, **options)
    output, errors = (data.decode(errors="replace") for data in (ended.stdout, ended.stderr))
    assert ended.returncode == status, f"{line} ended with {ended.returncode}:\n{errors}"
    assert "Traceback" not in errors, errors
    return output, errors


def report(line):
    return json.loads(command(f"{line} --json")[0])


@contextmanager
def running(line):
    """A command in the background, which is killed if it outlasts the block or the deadline."""
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE}
    with subprocess.Popen([*EJSLINK, *line.split(), "--json"], **pipes) as process:
        (deadline := threading.Timer(SECONDS, process.kill)).start()
        try:
            yield process
        finally:
            deadline.cancel()
            process.kill()


def last_report(process):
    lines = process.stdout.read().splitlines()
    assert process.wait() == 0, f"{process.args} ended with {process.returncode}"
    return json.loads(lines[-1])


@use
def simulate():
    assert "ε = 0.001" in command("simulate --count 1")[0], "piped output is not UTF-8"
    return {
        scheme: report(f"simulate --scheme {scheme} --bits 32 --count 20 --seed 1 --per-message")[
            "records"
        ]
        for scheme in SCHEMES
    }


@use
def run():
    found = {}
    for scheme in SCHEMES:
        options = f"--scheme {scheme} --bits 32 --count 5 --seed 2 --per-message"
        found[scheme] = report(f"run {options}")["records"]
        assert found[scheme] == report(f"simulate {options}")["records"]
    return found


@use
def send():
    Path("file").write_bytes(CONTENT)
    found = report("send file --output copy --scheme adaptive --seed 3")
    assert Path("copy").read_bytes() == CONTENT
    return found["transitions"]


@use
def analyse():
    capacity = report("info --channel z:0.3")["capacity"]
    assert report("check --bits 4 --count 2 --seed 4")["rate_test"]
    report("simulate --count 2 --seed 4 --trace trace.jsonl")
    assert report("replay trace.jsonl")["agrees"]
    assert report("latency --count 3 --seed 4 --pin")["round_trip_us"]["p50"] > 0
    return round(capacity, 9)


@use
def sweep():
    found = report("sweep --bits 4,8 --count 300 --seed 5 --workers 2 --output results.csv")
    command("plot results.csv --output results.png")
    assert Path("results.png").read_bytes().startswith(b"\x89PNG")
    return [(point["errors"], point["mean_length"]) for point in found["points"]]


@use
def live_link():
    lengths = []
    with ejslink.open_link("bsc:0.11", "adaptive", epsilon=1e-9, seed=6, timeout=SECONDS) as link:
        for role in ("channel", "transmitter", "receiver"):
            link.kill(role)
            reply = link.submit(role.encode())
            link.restart(role)
            assert reply.result(SECONDS).data == role.encode()
            lengths.append(reply.result().length)
    return lengths


@use
def roles():
    """Each role on its own with keys, `watch` beside them, and a port that is taken."""
    command("keygen keys")
    with ExitStack() as held:
        ports = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
        first, second, third = (f"tcp://127.0.0.1:{port.getsockname()[1]}" for port in ports)
        assert "already in use" in command(f"channel --bind {first}", status=1)[1]
    shared = f"--keys keys --timeout {SECONDS}"
    with (
        running(f"watch {third} {shared}") as watch,
        running(f"receiver --text --bind {third} --connect {second} --seed 7 {shared}") as receiver,
    ):
        assert json.loads(watch.stdout.readline())["scheme"] == "maxejs"
        with (
            running(f"transmitter --text hello --bind {first} --connect {third} {shared}"),
            running(f"channel --bind {second} --connect {first} --seed 7 {shared}"),
        ):
            assert last_report(watch)["status"] == "done"
            return last_report(receiver)["text"]


@use
def check_relay():
    relay = [*EJSLINK, "channel", "--seed", "8", "--bind={bind}", "--connect={connect}"]
    verdict = command(["check-relay", "--json", "--start-timeout", "120", "--", *relay])[0]
    return json.loads(verdict)["passed"]


class Page(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(CONTENT)

    def log_message(self, *_):
        pass


class Echo(socketserver.BaseRequestHandler):
    def handle(self):
        data, server = self.request
        server.sendto(data[::-1], self.client_address)


@contextmanager
def serving(kind, handler):
    with kind(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


def fetch(url, token=None, method="GET", body=None):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    if method == "PATCH":
        headers["Content-Type"] = "application/json"
    request = urllib.request.Request(url, body, headers, method=method)
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    return direct.open(request, timeout=120)


def stop(process, ready):
    """End a proxy, see that no role outlives it, and return its totals."""
    totals = json.load(fetch(f"{ready['control']}/v1/link", ready["token"]))
    roles = [psutil.Process(role["pid"]) for role in totals["roles"].values()]
    if WINDOWS:
        process.kill()  # Wine 8 delivers neither Ctrl-C nor Ctrl-Break.
    else:
        process.terminate()
        totals = last_report(process)
    assert psutil.wait_procs(roles, timeout=60)[1] == []
    return totals


@use
def proxy():
    with (
        serving(ThreadingHTTPServer, Page) as web_port,
        serving(socketserver.UDPServer, Echo) as echo_port,
        running(
            f"proxy --tcp 0:127.0.0.1:{web_port} --udp 0:127.0.0.1:{echo_port} --max-wait 60s"
            " --control 0"
        ) as process,
        socket.socket(type=socket.SOCK_DGRAM) as client,
    ):
        ready = json.loads(process.stdout.readline())
        assert fetch(f"http://{ready['tcp'][0]['listen']}/").read() == CONTENT
        client.settimeout(120)
        client.sendto(b"ping", ("127.0.0.1", int(ready["udp"][0]["listen"].rpartition(":")[2])))
        assert client.recv(100) == b"gnip"
        totals = stop(process, ready)
    assert totals["uses"] > 8 * len(CONTENT)
    return totals["connections"]


@use
def page():
    with running("web --no-browser --epsilon 1e-9 --seed 9") as process:
        ready = json.loads(process.stdout.readline())

        def ask(method, path, body=None):
            return fetch(f"{ready['control']}/v1/{path}", ready["token"], method, body)

        html = fetch(ready["control"] + "/").read().decode()
        linked = re.findall(r'(?:src|href)="([\w./-]+\.(?:js|css))"', html)
        assert "Decoded" in html
        assert linked
        for name in linked:
            served = fetch(f"{ready['control']}/{name.lstrip('./')}").headers.get_content_type()
            assert served in ("text/javascript", "text/css"), (name, served)
        try:
            fetch(ready["control"] + "/v1/link")
            raise AssertionError("the API answered without a token")
        except urllib.error.HTTPError as refusal:
            status = refusal.code
        with ask("GET", "events") as events:
            reply = json.load(ask("POST", "packets", b"hello"))
            assert any(line.startswith(b"data:") for line in events)
        assert bytes.fromhex(reply["data"]) == b"hello"
        ask("PATCH", "link", b'{"true_channel": "bsc:0.01"}')
        ask("POST", "roles/channel/restart")
        assert json.load(ask("POST", "packets", b"again"))["data"] == b"again".hex()
        assert stop(process, ready)["packets"] == 2
    return status, reply["length"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("uses", nargs="*", metavar="USE", help=f"any of {', '.join(USES)}")
    parser.add_argument("--save", type=Path, metavar="FILE")
    parser.add_argument("--compare", type=Path, metavar="FILE")
    given = parser.parse_args()
    if unknown := set(given.uses) - set(USES):
        parser.error(f"there is no use called {min(unknown)}")
    expected, found = json.loads(given.compare.read_text()) if given.compare else None, {}
    for name in given.uses or USES:
        began = time.monotonic()
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, chdir(folder):
            found[name] = json.loads(json.dumps(USES[name]()))
        if expected is not None:
            assert found[name] == expected[name], f"{name}: {found[name]} != {expected[name]}"
        print(f"  {name} works ({time.monotonic() - began:.0f} s)", flush=True)
    if given.save:
        given.save.write_text(json.dumps(found))


if __name__ == "__main__":
    main()
