"""What `ejslink proxy` and `ejslink web` do, from their settings to the summary."""

import asyncio
import os
import re
import sys
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import AsyncExitStack, ExitStack
from typing import TYPE_CHECKING, Any

from ejscode.channels.true_channel import TrueChannel, as_true_channel
from ejscode.coding.report_fields import counted, describe_code
from ejscode.settings.code import ReadOptions
from ejscode.settings.record import Given, flag
from ejscode.support import system, units
from ejscode.support.errors import InputError, LinkError, blaming
from ejslink.launcher.processes import is_set_within
from ejslink.live.session import Action, Event, LiveSession
from ejslink.proxy.ports import KINDS, Route, address_of, listen_on, read_listen, read_route
from ejslink.proxy.proxy import Proxy
from ejslink.proxy.settings import PROXY, ProxySettings
from ejslink.proxy.sizing import choose_code
from ejslink.reports.latency import describe_emulation
from ejslink.settings import LinkSettings
from ejslink.terminal.output import labelled, show, show_json, warn
from ejslink.terminal.startup import settle

if TYPE_CHECKING:
    from ejslink.web.server import Control

STATUS_SECONDS, RATE_SAMPLES = 0.25, 9
LOSSES = {"resent": "packet", "damaged": "packet", "dropped": "datagram", "refused": "connection"}


def run_proxy(given: Given, as_json: bool, opens_browser: bool = False) -> None:
    """Serve until a signal comes. All that a user gave is checked before any role starts."""
    settings = ProxySettings.of(given)
    if not (settings.tcp or settings.udp or settings.control):
        raise InputError("give a port to forward, as in --tcp 9000:localhost:8000, or --control.")
    with ExitStack() as sockets:
        routes, listener, control = [], None, None
        for protocol in KINDS:
            for text in getattr(settings, protocol) or ():
                addresses = read_route(flag(protocol), text)
                with blaming(flag(protocol)):
                    routes.append(Route.open(protocol, *addresses))
                sockets.enter_context(routes[-1].listener)
        if settings.control is not None:
            address = read_listen("--control", settings.control)
            with blaming("--control"):
                listener = sockets.enter_context(listen_on(address))
        session = LiveSession.of(_with_defaults(given))
        proxy = Proxy(session, settings, _read_noises(settings.noise or [], session, given))
        if listener is not None:
            from ejslink.web.server import Control  # aiohttp takes long to import.

            control = Control(proxy, listener)
            if not address_of(listener).is_loopback:
                warn(
                    f"warning: the control API listens beyond loopback, on {address_of(listener)}. "
                    "Its token is not encrypted, and lets anyone who has it change the link."
                )
        system.run_coroutine(Command(proxy, control, as_json).run(routes, opens_browser))


def _with_defaults(given: Given) -> Given:
    """A scheme other than `adaptive` has the size and the lanes that it has on any live link."""
    scheme, chosen = given.get("scheme"), choose_code(LinkSettings.of(given))
    defaults = {"epsilon": PROXY["epsilon"].default}
    if scheme is None or scheme.partition(":")[0] == "adaptive":
        defaults |= chosen
    return defaults | {name: value for name, value in given.items() if value is not None}


def _read_noises(texts: list[str], session: LiveSession, given: Given) -> dict[str, TrueChannel]:
    noises = {}
    for text in texts:
        name, _, spec = (part.strip() for part in text.partition("="))
        if not spec or not re.fullmatch(r"[\w.-]+", name):
            raise units.refusal("--noise", "NAME=SPEC, such as fade=recording:errors.txt", text)
        if name in noises:
            raise InputError(f"--noise names {name!r} twice.")
        with blaming(f"--noise {name}"):
            true = as_true_channel(spec, ReadOptions.of(given))
            noises[name] = true.for_model(session.experiment.code.channel)
    return noises


class Command:
    """The running command: it starts and ends the parts in order, and tells the user."""

    def __init__(self, proxy: Proxy, control: "Control | None", as_json: bool) -> None:
        self._proxy, self._session = proxy, proxy.session
        self._control, self._as_json = control, as_json
        self._stopped = asyncio.Event()
        self._failure: LinkError | None = None
        self._session.listeners.append(self._hear)

    async def run(self, routes: list[Route], opens_browser: bool) -> None:
        loop, opened = asyncio.get_running_loop(), Future[None]()
        with system.on_signals(lambda: loop.call_soon_threadsafe(self._stopped.set)):
            running = asyncio.create_task(self._session.run(opened))
            running.add_done_callback(lambda _: self._stopped.set())
            try:
                while not (opened.done() or await is_set_within(self._stopped, 0.01)):
                    pass
                if not self._stopped.is_set():
                    await self._serve(routes, opens_browser)
            finally:
                self._session.is_stopping = True
                self._session.woken.set()
                await running
        if self._failure is not None:
            raise self._failure
        if not opened.done():
            raise KeyboardInterrupt

    async def _serve(self, routes: list[Route], opens_browser: bool) -> None:
        async with AsyncExitStack() as parts:
            parts.push_async_callback(self._proxy.close)
            for route in routes:
                self._proxy.serve(route)
            if self._control is not None:
                await parts.enter_async_context(self._control)
            settle()
            self._show_ready()
            if self._control is not None and opens_browser:
                self._control.open_browser()
            began = system.clock.perf_counter()
            if sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
                await self._show_status_line()
            await self._stopped.wait()
            status, seconds = self._proxy.status(), system.clock.perf_counter() - began
        if self._as_json:
            show_json(status)
        else:
            show("\n" + labelled(_summary(status, seconds)))

    def _hear(self, event: Event) -> None:
        if isinstance(event, Action) and event.kind == "death":
            if self._control is None:
                words = f"the {event.role} has died, and without --control nothing can restart it."
                self._failure = LinkError(words)
                self._stopped.set()
            else:
                warn(f"warning: the {event.role} has died. Connections wait for its restart.")

    def _show_ready(self) -> None:
        session, control = self._session, self._control
        status, code, seed = self._proxy.status(), session.experiment.code, session.experiment.seed
        described = describe_code(code.scheme, code.channel.name, code.size, code.epsilon)
        segment = f"TCP in packets of up to {self._proxy.carrier.window.segment_bytes:,} bytes"
        lanes = counted(session.settings.lanes, "lane")
        rows = [("Code", f"{described}, seed {seed}"), ("Link", f"{lanes}, {segment}")]
        if self._as_json:
            warn(labelled(rows))
            keys = {"control": "url", "token": "token", "page": "page"}
            access = {key: getattr(control, name, None) for key, name in keys.items()}
            show_json({**{kind: status[kind] for kind in KINDS}, **access, "seed": seed})
            return
        if (true := session.experiment.true_channel.name) != code.channel.name:
            rows.append(("True channel", true))
        if emulated := session.about["emulated"]:
            rows.append(("Emulated", describe_emulation(emulated)))
        for route in (port.route for port in self._proxy.ports):
            rows.append((route.protocol.upper(), f"{route.listen} → {route.target}"))
        if control is not None:
            rows += [("Control", control.url), ("Token", control.token), ("Page", control.page)]
        show(labelled(rows) + "\nReady. Ctrl-C ends it.")

    async def _show_status_line(self) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        samples = deque([(system.clock.perf_counter(), self._proxy.totals.bytes)], RATE_SAMPLES)
        with Live(console=Console(stderr=True), auto_refresh=False, transient=True) as live:
            while not await is_set_within(self._stopped, STATUS_SECONDS):
                status = self._proxy.status()
                samples.append((system.clock.perf_counter(), status["bytes"]))
                rate = (samples[-1][1] - samples[0][1]) / (samples[-1][0] - samples[0][0])
                line = Text(_status_line(status, rate), no_wrap=True, overflow="ellipsis")
                live.update(line, refresh=True)


def _status_line(status: dict[str, Any], rate: float) -> str:
    down = [f"the {role} is down" for role, state in status["roles"].items() if not state["alive"]]
    figures = [f"{_size(rate)}/s", f"{_size(status['bytes'])} in all", f"{status['open']:,} open"]
    figures += [f"{_size(status['queued'])} queued"]
    return ", ".join([*down, *figures, *_losses(status)])


def _summary(status: dict[str, Any], seconds: float) -> Iterator[tuple[str, str]]:
    carried = f"{_size(status['bytes'])} in {counted(status['packets'], 'packet')}"
    yield "Carried", f"{carried}, over {units.microseconds(1e6 * seconds)}"
    cost = f", {status['uses'] / (8 * status['bytes']):.2f} uses a bit" if status["bytes"] else ""
    yield (
        "Channel",
        f"{counted(status['uses'], 'use')} in {counted(status['rounds'], 'round')}{cost}",
    )
    yield "Traffic", ", ".join([counted(status["connections"], "TCP connection"), *_losses(status)])


def _losses(status: dict[str, Any]) -> list[str]:
    return [f"{counted(status[key], noun)} {key}" for key, noun in LOSSES.items() if status[key]]


def _size(count: float) -> str:
    """Bytes in the unit that suits them.

    >>> _size(12), _size(12_345), _size(5e6)
    ('12 B', '12.3 kB', '5.0 MB')
    """
    if count < 1000:
        return f"{count:.0f} B"
    return f"{count / 1e3:.1f} kB" if count < 1e6 else f"{count / 1e6:,.1f} MB"
