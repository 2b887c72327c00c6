"""The launcher's side of a live link. All of it runs on the link's own event loop."""

import asyncio
import itertools
import logging
import time
from collections import defaultdict
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from typing import Any

from ejscode.channels.true_channel import TrueChannel
from ejscode.support.errors import LinkError
from ejslink.experiments.experiment import Experiment
from ejslink.launcher.child import Child, Report
from ejslink.launcher.link import deadline, make_link, session_settings, write_orders
from ejslink.launcher.processes import LONGEST_SLICE_SECONDS, SLICE_SECONDS, Processes
from ejslink.live.frames import LATE_SECONDS, Backlog, Merger
from ejslink.settings import LinkSettings
from protocol.ring import Role
from protocol.transport.service import CHORE_SECONDS

# Progress is reported once in CHORE_SECONDS, so a shorter silence means nothing.
LEAST_PATIENCE = 3 * CHORE_SECONDS
HANDSHAKE_SECONDS, IDLE_SECONDS = 5.0, 0.2
log = logging.getLogger("ejslink")


@dataclass(frozen=True)
class Reply:
    """What the receiver made of one packet.

    `length` is the channel uses of its messages, and `rounds` the round trips in which it had one
    in flight. `seconds` run from `send` to the reply. `damaged` says that the receiver knows `data`
    to be unreliable: the length failed its check, or a message was unfinished. Most decoding errors
    go unnoticed, so compare `data` with what was sent.
    """

    data: bytes
    length: int
    rounds: int
    seconds: float
    number: int
    damaged: bool


@dataclass
class Packet:
    data: bytes
    sent_at: float
    reply: Future[Reply]
    number: int = -1  # until the session has taken it


class LiveSession:
    """The roles never give up by themselves. This keeps the deadlines, and names the culprit."""

    def __init__(self, experiment: Experiment, settings: LinkSettings) -> None:
        self.experiment, self._chosen, self._link = experiment, settings, make_link(settings)
        # A scheme of the user's own may return a block at any time.
        self._settings = replace(
            session_settings(experiment, self._link, timed=False),
            payload="packets",
            blocks=experiment.code.custom is not None,
        )
        self._orders = write_orders(experiment, self._link, self._settings)
        self.processes = Processes(experiment.code, self._hear)
        self._children = self.processes.children
        self.is_stopping = False  # may be set from any thread
        self.woken = asyncio.Event()  # Setting this as well saves a wait.
        self.origin = time.perf_counter()
        self._packets: dict[int, Packet] = {}
        self._count = 0
        self._finished: list[int] = []  # packets that the transmitter has yet to forget
        self._merger = Merger()
        self._tickets = itertools.count(1)
        self._receipts: dict[Role, int] = defaultdict(int)
        self._linked = 0
        self._advanced_at = self.origin
        self._joined: set[Role] = set()  # the roles that are past their start, and take orders
        self._restarting = {role: asyncio.Lock() for role in Role}

    async def run(self, opened: Future[None]) -> None:
        """Keep the link up until `is_stopping`, or raise the error that ends it."""
        try:
            async with self.processes as processes:
                live = {role: {**orders, "live": True} for role, orders in self._orders.items()}
                processes.prepare(self._link, live)
                await self._open()
                if not self.is_stopping:
                    opened.set_result(None)
                    await self._supervise()
                await processes.wind_down()
            if (failure := processes.failure) is not None:
                raise failure
        finally:
            for reader in list(self._merger.readers):
                self._merger.end(reader)

    def send(self, packet: Packet) -> None:
        if not self._packets:
            self._advanced_at = packet.sent_at
        number, self._count = self._count, self._count + 1
        packet.number, self._packets[number] = number, packet
        # A role that is starting is told of every packet once it is ready.
        self._tell(Role.RECEIVER, packet=number)
        self._tell(Role.TRANSMITTER, packet=(number, packet.data), forget=self._finished)
        self._finished = []

    def withdraw(self, packet: Packet) -> None:
        """Stop work on a packet whose sender no longer waits for it."""
        if packet.number in self._packets:
            self._give_up([packet.number])

    async def kill(self, role: Role) -> None:
        await self.processes.kill(role)

    async def restart(self, role: Role) -> None:
        async with self._restarting[role]:
            self._joined.discard(role)
            started_with = self.experiment.true_channel
            if not await self.processes.restart(role):
                ending = f"the {role} {self._children[role].ending} as it restarted."
                raise self.processes.failure or LinkError(ending)
            self._catch_up(role, started_with)
            self._advanced_at = time.perf_counter()
        await self._probe()

    async def change(self, changes: dict[str, Any], true_channel: TrueChannel | None) -> None:
        chosen = replace(self._chosen, **changes)
        link = make_link(chosen)
        experiment = replace(
            self.experiment, true_channel=true_channel or self.experiment.true_channel
        )
        orders = write_orders(experiment, link, self._settings)
        self.experiment, self._chosen, self._link, self._orders = experiment, chosen, link, orders
        news = {role: self._conditions(role, true_channel is not None) for role in Role}
        for role in Role:
            self.processes.orders[role] |= news[role]
        await self._ask(news, self._deadline)
        self._advanced_at = time.perf_counter()

    async def add_reader(self, reader: Backlog) -> None:
        self._merger.readers.append(reader)
        await self._fetch_frames(self._merger.keep)
        reader.since = time.perf_counter()

    async def remove_reader(self, reader: Backlog) -> None:
        others = [each.keep for each in self._merger.readers if each is not reader]
        await self._fetch_frames(max(others, default=0))
        self._merger.end(reader)

    async def _open(self) -> None:
        def gone() -> list[Child]:
            return [child for child in self._children.values() if child.is_gone]

        if await self.processes.start(lambda: self._is_ending() or bool(gone())):
            self._joined.update(Role)
            if await self._probe():
                for note in self.processes.notes:
                    log.warning("note: %s", note)
                return
        if not self.is_stopping:
            for child in gone():
                await child.reap()
            raise self.processes.failure or LinkError(f"the link did not open: {self._blame()}")

    async def _supervise(self) -> None:
        looked_at = time.perf_counter()
        while not self._is_ending():
            with suppress(TimeoutError):
                async with asyncio.timeout(SLICE_SECONDS if self._packets else IDLE_SECONDS):
                    await self.woken.wait()
            await self.processes.until(lambda: True, 0)  # This raises a listener's error.
            before, looked_at = looked_at, time.perf_counter()
            self._merger.release(self._running())
            was_suspended = looked_at - before > LONGEST_SLICE_SECONDS
            if was_suspended:
                self._advanced_at = min(self._advanced_at + looked_at - before, looked_at)
            elif any(lock.locked() for lock in self._restarting.values()):
                self._advanced_at = looked_at
            elif self._packets and looked_at - self._advanced_at >= self._patience():
                words = f"no progress for {self._link.timeout:g} s: {self._blame()}"
                for packet in self._give_up(list(self._packets)):
                    with suppress(InvalidStateError):
                        packet.reply.set_exception(LinkError(words))

    @property
    def _deadline(self) -> float:
        return deadline(self._link, self.experiment.code)

    def _patience(self) -> float:
        """A little under the timeout, so that the error has reached its caller by then."""
        if len(self._running()) < len(Role):
            return self._link.timeout - 2 * SLICE_SECONDS
        return max(self._deadline - 2 * SLICE_SECONDS, LEAST_PATIENCE)

    def _blame(self) -> str:
        children, now = self._children.values(), time.perf_counter()
        if gone := [f"the {child.role} {child.ending}" for child in children if child.is_gone]:
            return f"{', and '.join(gone)}."
        silence = max(self._patience() / 2, 2 * CHORE_SECONDS)
        if silent := [f"the {child.role}" for child in children if now - child.heard_at > silence]:
            return (
                f"nothing has come from {' or '.join(silent)}. It is stopped, or stuck in a loop."
            )
        return "all three roles run, but no round gets through. Lower --loss, or raise --timeout."

    def _is_ending(self) -> bool:
        return self.is_stopping or any(child.last_words for child in self._children.values())

    def _running(self) -> list[Role]:
        return [role for role in self._joined if not self._children[role].is_gone]

    def _conditions(self, role: Role, has_new_noise: bool) -> dict[str, Any]:
        """A role's orders that `change` can alter. A function sent again would lose its state."""
        keys = ["resend_after", "symbol_seconds"] + ["true_channel"] * has_new_noise
        own = {key: order for key, order in self._orders[role].items() if key in keys}
        return {"path": astuple(self._link.path(role)), **own}

    def _catch_up(self, role: Role, started_with: TrueChannel) -> None:
        """Tell a restarted role of the packets, and of what changed while it started."""
        self._joined.add(role)
        conditions = self._conditions(role, self.experiment.true_channel is not started_with)
        self._tell(role, **conditions, keep_frames=self._merger.keep)
        if role == Role.TRANSMITTER:
            for number, packet in self._packets.items():
                self._tell(role, packet=(number, packet.data))
            self._tell(role, count=self._count)
        elif role == Role.RECEIVER:
            for number in self._packets:
                self._tell(role, packet=number)

    def _give_up(self, numbers: list[int]) -> list[Packet]:
        self._finished += numbers
        self._tell(Role.RECEIVER, forget=numbers)
        return [self._packets.pop(number) for number in numbers]

    def _tell(self, role: Role, **order: Any) -> None:
        if role in self._joined:
            self._children[role].tell(**order)

    async def _ask(self, orders: dict[Role, dict[str, Any]], seconds: float) -> None:
        """Give orders, and wait for the roles that run. A frozen one obeys when it wakes."""
        ticket, asked = next(self._tickets), {r: self._children[r] for r in self._running()}
        for role in asked:
            self._tell(role, **orders[role], receipt=ticket)

        def have_obeyed() -> bool:
            return all(c.is_gone or self._receipts[role] >= ticket for role, c in asked.items())

        await self.processes.until(lambda: have_obeyed() or self._is_ending(), seconds)
        if (failure := self.processes.failure) is not None:
            raise failure

    async def _fetch_frames(self, keep: int) -> None:
        await self._ask({role: {"keep_frames": keep} for role in Role}, LATE_SECONDS)

    async def _probe(self) -> bool:
        """Wait until a frame has gone round the ring, unless a role is down."""
        self._tell(Role.RECEIVER, probe=(ticket := next(self._tickets)))

        def is_settled() -> bool:
            return self._linked >= ticket or self._is_ending() or len(self._running()) < len(Role)

        await self.processes.until(is_settled, max(self._deadline, HANDSHAKE_SECONDS))
        return self._linked >= ticket

    def _hear(self, child: Child, report: Report) -> None:
        if "arrived" in report:
            self._advanced_at = now = time.perf_counter()
            for number, data, length, rounds, damaged in report["arrived"]:
                if (packet := self._packets.pop(number, None)) is not None:
                    self._finished.append(number)
                    reply = Reply(data, length, rounds, now - packet.sent_at, number, damaged)
                    with suppress(InvalidStateError):
                        packet.reply.set_result(reply)
        elif "advanced_at" in report:
            self._advanced_at = max(self._advanced_at, report["advanced_at"])
        elif "frames" in report:
            child.tell(fetch_frames=True)
            self._merger.add(child.role, report)
            self._merger.release(self._running())
        elif "receipt" in report:
            self._receipts[child.role] = report["receipt"]
        elif "linked" in report:
            self._linked = report["linked"]
