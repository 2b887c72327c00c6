"""The HTTP server: the control API under /v1, and the files of the page."""

import asyncio
import logging
import re
import socket
import tempfile
from collections.abc import Coroutine
from contextlib import AsyncExitStack, suppress
from importlib import resources
from pathlib import Path
from typing import Any, Self

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from ejscode.channels.true_channel import TrueChannel, as_true_channel
from ejscode.payloads.packets import MAX_PACKET_BYTES
from ejscode.support.errors import EjslinkError, InputError, as_keywords, blaming
from ejslink.experiments.packet_log import first_line, packet_line
from ejslink.live.session import CHANGEABLE, Packet
from ejslink.proxy.ports import Address, address_of
from ejslink.proxy.proxy import Proxy
from ejslink.web import access
from ejslink.web.access import RefusalError
from ejslink.web.events import Feed, Reader
from ejslink.web.explaining import MAX_EXPLAINED_BYTES, Explanation, reply_fields
from protocol.ring import Role

MAX_JSON_BYTES, MAX_READERS = 2**16, 32
# How long a client may take to send a body, or leave its events unread.
BODY_SECONDS, STALL_SECONDS = 30, 120
CLOSING_SECONDS = 0.1
# The system's own table of types can be wrong on Windows, and browsers then refuse the scripts.
TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
log = logging.getLogger("ejslink")


class Control:
    """Serves one proxy on `listener`, a bound socket, while its `async with` block lasts."""

    def __init__(self, proxy: Proxy, listener: socket.socket) -> None:
        self._proxy, self._session, self._listener = proxy, proxy.session, listener
        host, port = address_of(listener)
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        self.url = f"http://{Address(host, port)}"
        self.token = access.choose_token()
        self.page = f"{self.url}/#{self.token}"
        self._feed = Feed(proxy)
        static = resources.files("ejslink.web") / "static"
        self._files = {
            f.name: f.read_bytes() for f in static.iterdir() if Path(f.name).suffix in TYPES
        }
        self._tasks: set[asyncio.Task[None]] = set()
        self._held = AsyncExitStack()

    async def __aenter__(self) -> Self:
        app = web.Application(middlewares=[self._guard])
        app.on_response_prepare.append(_add_headers)
        app.router.add_get("/v1/link", self._get_link)
        app.router.add_patch("/v1/link", self._change)
        app.router.add_post("/v1/roles/{role}/{verb:kill|restart}", self._command_role)
        app.router.add_post("/v1/packets", self._convey)
        app.router.add_get("/v1/packets", self._get_log)
        app.router.add_get("/v1/events", self._stream, allow_head=False)
        for name in ("", *self._files):
            app.router.add_get(f"/{name}", self._get_file)
        # aiohttp would log a malformed request with its headers, and so with the token.
        silent = logging.Logger("ejslink.web", logging.CRITICAL)
        runner = web.AppRunner(
            app,
            logger=silent,
            access_log=None,
            auto_decompress=False,
            handler_cancellation=True,
            shutdown_timeout=CLOSING_SECONDS,
        )
        await runner.setup()
        self._held.push_async_callback(runner.cleanup)
        self._start(self._feed.run())
        await web.SockSite(runner, self._listener).start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._held.aclose()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def open_browser(self) -> None:
        with suppress(OSError):  # The address is printed in any case.
            folder = self._held.enter_context(tempfile.TemporaryDirectory(prefix="ejslink-page-"))
            access.open_privately(self.page, Path(folder))

    def _start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Run work that must be finished even if its client hangs up."""
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._forget)
        return task

    def _forget(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        error = None if task.cancelled() else task.exception()
        if error and not isinstance(error, EjslinkError):
            log.error("the control API failed.", exc_info=error)

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            access.check_site(request)
            if request.path[1:] not in ("", *self._files):
                access.check_token(request, self.token)
            return await handler(request)
        except RefusalError as refusal:
            return _error(refusal.status, str(refusal))
        except EjslinkError as error:
            return _error(400 if isinstance(error, InputError) else 503, as_keywords(error.args[0]))
        except web.HTTPMethodNotAllowed as error:
            allowed = error.headers["Allow"]
            return _error(405, f"this path takes only {allowed}.", Allow=allowed)
        except web.HTTPNotFound:
            return _error(404, "the paths under /v1 are link, packets, events and roles/ROLE/VERB.")
        except Exception:
            log.exception("the control API failed.")
            return _error(500, "ejslink has a fault, which its terminal describes.")

    async def _get_file(self, request: web.Request) -> web.Response:
        name = request.path[1:] or "index.html"
        kind = TYPES[Path(name).suffix]
        return web.Response(body=self._files[name], content_type=kind, charset="utf-8")

    async def _get_link(self, _: web.Request) -> web.Response:
        return web.json_response(self._proxy.status())

    async def _change(self, request: web.Request) -> web.Response:
        changes = _parse_changes(await _read(request, MAX_JSON_BYTES))
        if changes.get("true_channel") is not None:
            changes["true_channel"] = await self._read_noise(changes["true_channel"])
        if changes:
            await asyncio.shield(self._start(self._session.change(changes)))
        return await self._get_link(request)

    async def _read_noise(self, source: object) -> TrueChannel:
        """A channel named with --noise, or else a spec that reads no file and loads no code."""
        if isinstance(source, str) and source in self._proxy.noises:
            return self._proxy.noises[source]
        with blaming("true_channel"):
            # A large modulation takes a second to work out.
            return await asyncio.to_thread(as_true_channel, source, trusted=False)

    async def _command_role(self, request: web.Request) -> web.Response:
        if (name := request.match_info["role"]) not in tuple(Role):
            raise RefusalError(404, "the roles are transmitter, channel and receiver.")
        act = self._session.kill if request.match_info["verb"] == "kill" else self._session.restart
        await asyncio.shield(self._start(act(Role(name))))
        return await self._get_link(request)

    async def _convey(self, request: web.Request) -> web.Response:
        query = dict(request.query)
        timeout, explain = query.pop("timeout", None), query.pop("explain", "false")
        if query or explain not in ("true", "false"):
            raise RefusalError(400, "the query takes only timeout=TIME and explain=true.")
        most = MAX_EXPLAINED_BYTES if explain == "true" else MAX_PACKET_BYTES
        packet = Packet.of(await _read(request, most), timeout)
        packet.in_order = False  # One client's packet must not hold back another's reply.
        if explain == "true":
            self._start(Explanation(self._session, self._feed, packet).run())
        else:
            self._session.send(packet)
        try:
            reply = await asyncio.wrap_future(packet.reply)
        except asyncio.CancelledError:
            packet.reply.cancel()
            self._session.withdraw(packet)
            raise
        return web.json_response(reply_fields(reply))

    async def _get_log(self, _: web.Request) -> web.Response:
        lines = await asyncio.to_thread("".join, map(packet_line, list(self._feed.packets)))
        text = first_line(self._session.about) + lines
        return web.Response(text=text, content_type="application/jsonl")

    async def _stream(self, request: web.Request) -> web.StreamResponse:
        if len(self._feed.readers) >= MAX_READERS:
            raise RefusalError(429, f"at most {MAX_READERS} streams of events can be open.")
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        news = self._feed.history()
        self._feed.readers.add(reader := Reader())
        try:
            await response.prepare(request)
            while True:
                async with asyncio.timeout(STALL_SECONDS):
                    await response.write(news)
                news = await reader.take()
        except OSError:  # The client has hung up, or has stopped reading.
            if request.transport is not None:
                request.transport.abort()
            return response
        finally:
            self._feed.readers.discard(reader)


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(access.HEADERS)


def _error(status: int, words: str, **headers: str) -> web.Response:
    """The cause and its remedy are joined into one sentence."""
    line = " ".join(words.split())
    sentence = re.sub(r"\. ([A-Z])(?=[a-z ])", lambda found: f"; {found[1].lower()}", line)
    if status == 401:
        headers["WWW-Authenticate"] = "Bearer"
    return web.json_response({"error": sentence}, status=status, headers=headers)


async def _read(request: web.Request, most: int) -> bytes:
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_SECONDS):
            while len(body) <= most and (chunk := await request.content.readany()):
                body += chunk
    except TimeoutError:
        raise RefusalError(408, f"the body did not come within {BODY_SECONDS} s.") from None
    except (OSError, web.RequestPayloadError):
        raise RefusalError(400, "the body is cut short or malformed.") from None
    if len(body) > most:
        raise RefusalError(413, f"this request's body can have at most {most:,} bytes.")
    return bytes(body)


def _parse_changes(body: bytes) -> dict[str, Any]:
    """Check the keys and the JSON types. The link checks the values."""
    try:
        changes = msgspec.json.decode(body, type=dict[str, Any])
    except (ValueError, msgspec.DecodeError, RecursionError):
        raise InputError('the body must be a JSON object, such as {"delay": "50ms"}.') from None
    for key, value in changes.items():
        if key not in CHANGEABLE:
            raise InputError(f"{key!r:.60} is not one of the keys {', '.join(CHANGEABLE)}.")
        is_noise = key == "true_channel"
        if value is None and (is_noise or key == "symbol_rate"):
            continue  # back to the model, or to no limit
        if type(value) not in ((str, list) if is_noise else (str, int, float)):
            raise InputError(f"{key} must be a string or {'a matrix' if is_noise else 'a number'}.")
    return changes
