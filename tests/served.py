"""`ejslink web` as a real process, and a plain HTTP client for it."""

import http.client
import json
import os
import signal
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

from tests.commands import EJSLINK, strict_json
from tests.processes import DEADLINE, Process, wait_until

EPSILON = 1e-9
CALM = {"true_channel": None, "symbol_rate": None, "delay": 0, "feedback_delay": 0, "loss": 0}


class Served:
    def __init__(self, process):
        self.process = process
        wait_until(lambda: "\n" in process.stdout or process.popen.poll() is not None, "it is up")
        assert process.stdout, process.stderr
        self.ready = strict_json(process.stdout.splitlines()[0])
        self.token, self.page = self.ready["token"], self.ready["page"]
        self.port = urlsplit(self.page).port

    @contextmanager
    def open(self, method, path, body=None, **headers):
        """A header that is None is left out."""
        headers = {"Authorization": f"Bearer {self.token}", **headers}
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, DEADLINE)) as connection:
            connection.request(method, path, body, {k: v for k, v in headers.items() if v})
            with connection.getresponse() as response:
                yield response

    def call(self, method, path, body=None, status=200, **headers):
        with self.open(method, path, body, **headers) as response:
            answer = strict_json(response.read())
        assert response.status == status, answer
        return answer

    def link(self):
        return self.call("GET", "/v1/link")

    def change(self, **changes):
        return self.call("PATCH", "/v1/link", json.dumps(changes))

    def calm(self):
        """Undo what a test did."""
        for name, role in self.change(**CALM)["roles"].items():
            if not role["alive"]:
                self.call("POST", f"/v1/roles/{name}/restart")

    @contextmanager
    def events(self):
        """Gives the names and the data of a new stream's events."""

        def read(response):
            for _ in range(20_000):
                name, data, _ = (response.readline().decode().partition(": ")[2] for _ in range(3))
                yield name.strip(), strict_json(data)

        with self.open("GET", "/v1/events") as response:
            yield read(response)


@contextmanager
def serving(folder, *arguments, env=None):
    """Its ε is so small that tests can expect every text to arrive as it was sent."""
    options = "--json", "--seed", 1, "--epsilon", EPSILON, "--timeout", 60
    command = [*EJSLINK, "web", *options, *arguments]
    process = Process(command, folder, env={**os.environ, **(env or {})}, cwd=folder)
    try:
        yield Served(process)
        process.popen.send_signal(signal.SIGTERM)
        process.popen.wait(DEADLINE)
        assert "Traceback" not in process.stderr, process.stderr
    finally:
        process.kill()
