"""The ports that lead through one link. All of it runs on the link's event loop."""

import asyncio
import itertools
import logging
from collections.abc import Mapping
from typing import Any

from ejscode.channels.true_channel import TrueChannel
from ejscode.coding.report_fields import bits_in
from ejscode.support.limits import one_of
from ejscode.support.system import clock
from ejslink.live.session import Action, Event, LiveSession
from ejslink.proxy import tcp, udp
from ejslink.proxy.carrier import Carrier, Tasks
from ejslink.proxy.ports import KINDS, Route, read_listen, read_target
from ejslink.proxy.settings import ProxySettings

SWEEP_SECONDS, CLOSE_SECONDS = 0.1, 2.0
LINK_KEYS = ("lanes", "delay", "feedback_delay", "jitter", "loss", "symbol_rate", "timeout")
log = logging.getLogger("ejslink")


class Port(Tasks):
    """A route that is being served."""

    def __init__(self, carrier: Carrier, route: Route, number: int, max_wait: float) -> None:
        super().__init__()
        self._carrier, self.route, self._number = carrier, route, number
        self.host, self.port = route.listen
        carrier.routes[number] = route
        if route.protocol == "tcp":
            self.spawn(tcp.accept_connections(carrier, route, number))
        else:
            self.spawn(udp.Clients(carrier, route, number, max_wait).serve())

    async def close(self) -> None:
        """Stop listening, and reset the open connections."""
        self.stop()
        ending = set(self.tasks)
        for end in [end for end in self._carrier.ends.values() if end.route is self.route]:
            ending |= end.tasks | end.peer.tasks
            self._carrier.part(end)
        self._carrier.routes.pop(self._number, None)
        if ending:
            await asyncio.wait(ending, timeout=CLOSE_SECONDS)

    def after_last_task(self) -> None:
        self.route.listener.close()


class Proxy:
    """`noises` are the true channels to which the control API can switch by name."""

    def __init__(
        self,
        session: LiveSession,
        settings: ProxySettings | None = None,
        noises: Mapping[str, TrueChannel] | None = None,
    ) -> None:
        self.session, self.settings = session, settings or ProxySettings()
        first = session.experiment.true_channel
        self.noises = {first.name: first, **(noises or {})}
        self.carrier = Carrier(session, self.settings.deliver_damaged)
        self.totals = self.carrier.totals
        self.ports: list[Port] = []
        self._numbers, self._sweeper = itertools.count(), Tasks()
        session.listeners.append(self._hear)

    def serve(self, route: Route) -> Port:
        if not route.listen.is_loopback:
            log.warning(
                "warning: %s listens beyond loopback, so other hosts can reach %s through it.",
                *(route.listen, route.target),
            )
        if not self._sweeper.tasks:
            self._sweeper.spawn(self._sweep())
        port = Port(self.carrier, route, next(self._numbers), self.settings.max_wait)
        self.ports = [*(each for each in self.ports if each.tasks), port]
        return port

    async def forward(self, host: str, port: int, protocol: str, listen: int | str) -> Port:
        """`link.forward`. Names are looked up on another thread, so that the link goes on."""
        protocol = one_of("protocol", protocol, tuple(KINDS))
        addresses = read_listen("listen", listen), read_target("forward", host, port)
        return self.serve(await asyncio.to_thread(Route.open, protocol, *addresses))

    async def close(self) -> None:
        self._sweeper.stop()
        await asyncio.gather(*(port.close() for port in self.ports))

    def status(self) -> dict[str, Any]:
        """What `GET /v1/link` returns."""
        session, ends = self.session, self.carrier.ends.values()
        experiment, code = session.experiment, session.experiment.code
        routes = [port.route for port in self.ports]
        return {
            "settings": {
                "channel": code.channel.name,
                "scheme": code.scheme,
                "bits": bits_in(code.size),
                "epsilon": code.epsilon,
                "seed": experiment.seed,
                "true_channel": experiment.true_channel.name,
                **{key: getattr(session.settings, key) for key in LINK_KEYS},
                "max_wait": self.settings.max_wait,
                "deliver_damaged": self.settings.deliver_damaged,
            },
            "roles": {
                role: {"pid": pid, "alive": role in session.ring.joined}
                for role, pid in session.processes.pids.items()
            },
            "uses": session.uses,
            "rounds": session.rounds,
            **vars(self.totals),
            "open": len(ends) // 2,
            "queued": sum(end.waiting + end.flying for end in ends),
            **{
                protocol: [
                    {"listen": str(route.listen), "target": str(route.target)}
                    for route in routes
                    if route.protocol == protocol
                ]
                for protocol in KINDS
            },
            "noises": {name: noise.name for name, noise in self.noises.items()},
        }

    def _hear(self, event: Event) -> None:
        if isinstance(event, Action):
            self.carrier.follow_change()
        elif event.outcome in ("delivered", "damaged"):
            self.totals.packets += 1
            self.totals.bytes += event.bytes

    async def _sweep(self) -> None:
        while True:
            await asyncio.sleep(SWEEP_SECONDS)
            self.carrier.sweep(clock.perf_counter())
