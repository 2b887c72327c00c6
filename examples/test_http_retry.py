"""An ordinary HTTP client, tested over a live link: `pytest examples/test_http_retry.py`."""

import threading
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest


def fetch(port, timeouts=(0.5, 5, 30), on_retry=lambda: None):
    """The client under test. Returns the body, and how many tries that took."""
    for tries, timeout in enumerate(timeouts, 1):
        connection = HTTPConnection("127.0.0.1", port, timeout=timeout)
        try:
            connection.request("GET", "/")
            return connection.getresponse().read(), tries
        except TimeoutError:
            on_retry()
        finally:
            connection.close()
    raise TimeoutError(f"no answer in {len(timeouts)} tries")


class Hello(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b"hello")


@pytest.fixture
def server_port():
    with ThreadingHTTPServer(("127.0.0.1", 0), Hello) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_port
        server.shutdown()


def test_the_client_times_out_in_a_fade_and_its_retry_gets_through(ejslink_link, server_port):
    link = ejslink_link("bsc:0.11", "adaptive:200", delay="10ms", seed=1)
    port = link.forward("127.0.0.1", server_port).port

    link.change(true_channel="bsc:0.5")  # Nothing gets through.
    with pytest.raises(TimeoutError):
        fetch(port, timeouts=[0.2, 0.2])

    body, tries = fetch(port, on_retry=lambda: link.change(true_channel="bsc:0.11"))
    assert body == b"hello"
    assert tries > 1
