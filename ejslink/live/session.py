"""The launcher's side of a live link.

Any thread may build a session and call `check_changes`. All else runs on one event loop.
"""

import asyncio
import logging
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ejscode.channels.true_channel import TrueChannel, as_true_channel
from ejscode.coding.report_fields import code_fields
from ejscode.settings.code import ReadOptions
from ejscode.settings.record import Given, likeliest_name
from ejscode.support.errors import InputError, LinkError, blaming
from ejscode.support.system import clock
from ejslink.experiments.experiment import Experiment
from ejslink.experiments.packet_log import EndedPacket, Outcome, PacketLog
from ejslink.launcher.child import Child
from ejslink.launcher.link import plan_link, session_settings, write_tasks
from ejslink.launcher.plans import plan_live
from ejslink.launcher.processes import (
    LONGEST_SLICE_SECONDS,
    SLICE_SECONDS,
    Processes,
    is_set_within,
)
from ejslink.live.advice import Adviser
from ejslink.live.frames import LATE_SECONDS, Backlog, Merger
from ejslink.live.packets import MAX_WAITING_BYTES, OVERLOADED, Packet, Reply, Unanswered
from ejslink.live.ring import Ring
from ejslink.settings import LinkSettings, LiveSettings
from protocol import pipe
from protocol.ring import Role
from protocol.transport.emulation import emulation_fields
from protocol.transport.service import CHORE_SECONDS

# `Reply` must stay importable from here, since released pickles name this module.
__all__ = ["CHANGEABLE", "Action", "Event", "LiveSession", "Packet", "Reply"]

CHANGEABLE = ("delay", "feedback_delay", "jitter", "loss", "symbol_rate", "true_channel")
# Progress is reported once in CHORE_SECONDS, so a shorter silence means nothing.
LEAST_PATIENCE = 3 * CHORE_SECONDS
HANDSHAKE_SECONDS, IDLE_SECONDS = 5.0, 0.2
log = logging.getLogger("ejslink")


@dataclass(frozen=True)
class Action:
    """A change to the link or to a role, `time_s` seconds after it opened."""

    time_s: float
    kind: Literal["change", "kill", "restart", "death"]
    role: str | None = None
    changes: dict[str, Any] = field(default_factory=dict)  # the new values; a channel by its name


Event = EndedPacket | Action


class LiveSession:
    """Three roles that convey packets. They have no timeouts, so this class keeps the deadlines."""

    def __init__(
        self, experiment: Experiment, settings: LinkSettings, reading: ReadOptions, log: Path | None
    ) -> None:
        self.experiment, self.settings, self._link = experiment, settings, plan_link(settings)
        self._reading, self._log = reading, log
        self.announced = session_settings(experiment, self._link)
        self._tasks = write_tasks(experiment, self._link, self.announced)
        self.processes = Processes(experiment.code, self._hear)
        self._children, self.ring = self.processes.children, Ring(self.processes, self._is_ending)
        self.is_stopping = False  # may be set from any thread
        self.is_over = False
        self._ending: Exception = LinkError("the link was closed.")
        self.woken = asyncio.Event()  # Set this with `is_stopping`, to stop at once.
        self.origin = clock.perf_counter()
        self.listeners: list[Callable[[Event], None]] = []
        self.packets = Unanswered(self.origin, self._announce)
        self.rounds = 0
        # How often each input has given each output, up to a tenth of a second ago.
        self.transitions = np.zeros(self.announced.alphabets, np.int64)
        self._delivered_uses = 0
        self._ended: list[int] = []  # packets that the transmitter has yet to forget
        self._merger, self._adviser = Merger(), Adviser(experiment.code)
        # The timeout runs from the last progress, or from when a packet began to wait, if later.
        self._advanced_at = self._awaited_at = self.origin
        # After a change that speeds the link up, the round in flight keeps its longer deadline.
        self._earlier_deadline = self._changed_at = 0.0

    @classmethod
    def of(cls, given: Given) -> "LiveSession":
        """From a user's settings. Those that are None or absent get a live link's defaults."""
        return cls(*plan_live(given), ReadOptions.of(given), LiveSettings.of(given).log)

    @property
    def about(self) -> dict[str, Any]:
        """The link as it is now, under the keys of a packet log's first line."""
        experiment, link = self.experiment, self._link
        return {
            **code_fields(experiment.code),
            "true_channel": experiment.true_channel.name,
            "seed": experiment.seed,
            "lanes": link.lanes,
            "emulated": emulation_fields(link.forward, link.backward),
        }

    @property
    def uses(self) -> int:
        """The channel uses so far. The replies' sum can be ahead of the relay's late count."""
        return max(int(self.transitions.sum()), self._delivered_uses)

    def check_changes(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """What a user gave to `change`, with its values parsed and its true channel read."""
        for name in changes.keys() - CHANGEABLE:
            guess = likeliest_name(name, CHANGEABLE)
            hint = f"Did you mean {guess!r}?" if guess else f"It takes {', '.join(CHANGEABLE)}."
            raise TypeError(f"change() got an unexpected keyword {name!r}. {hint}")
        plain = {name: value for name, value in changes.items() if name != "true_channel"}
        try:
            parsed = replace(self.settings, **plain)
        except InputError as error:
            if not error.args[0].startswith("--loss"):
                raise
            hint = "To cut the link, kill the channel, and restart it later."
            raise InputError(f"{error.args[0]} {hint}") from None
        checked = {name: getattr(parsed, name) for name in plain}
        if "true_channel" in changes:
            model, source = self.experiment.code.channel, changes["true_channel"]
            with blaming("--true-channel"):
                true = as_true_channel(model if source is None else source, self._reading)
            checked["true_channel"] = true.for_model(model)
        return checked

    async def run(self, opened: Future[None]) -> None:
        """Keep the link up until `is_stopping`, or raise the error that ends it."""
        with ExitStack() as held:
            if self._log is not None:
                file = held.enter_context(closing(PacketLog(self._log, self.about)))
                self.listeners.append(lambda e: None if isinstance(e, Action) else file.write(e))
            try:
                await self._run(opened)
            except Exception as error:
                self._ending = error
                raise
            finally:
                self.is_over = True
                self.ring.joined.clear()
                self.packets.fail(list(self.packets.travelling.values()), "failed", self._ending)
                for reader in list(self._merger.readers):
                    self._merger.end(reader)

    def send(self, packet: Packet) -> None:
        """Take a packet. Its `reply` always completes, with a result or an error."""
        if not (self.packets.impatient or packet.is_patient):
            self._awaited_at = clock.perf_counter()
        self.packets.add(packet, self._expire)
        transmitter = self._children.get(Role.TRANSMITTER)
        if self.is_over:
            self.packets.fail([packet], "failed", self._ending)
        elif self.packets.is_overfull or (transmitter and transmitter.unread > MAX_WAITING_BYTES):
            self.packets.fail([packet], "failed", LinkError(OVERLOADED))
        else:
            self._hand_over(packet, Role.RECEIVER)
            self._hand_over(packet, Role.TRANSMITTER)

    def withdraw(self, packet: Packet) -> None:
        """Stop work on a packet whose sender no longer waits for it, and cancel its reply."""
        self._give_up([packet], "withdrawn", None)

    async def kill(self, role: Role) -> None:
        self.ring.joined.discard(role)
        await self.processes.kill(role)
        self._act("kill", role)

    async def restart(self, role: Role) -> None:
        async with self.ring.restarting[role]:
            self.ring.joined.discard(role)
            started_with = self.experiment.true_channel
            if not await self.processes.restart(role):
                ending = f"the {role} {self._children[role].ending} as it restarted."
                raise self.processes.failure or LinkError(ending)
            self._catch_up(role, started_with)
            if self.ring.is_whole:
                self._advanced_at = clock.perf_counter()
        await self._probe()
        self._act("restart", role)

    async def change(self, changes: Mapping[str, Any]) -> None:
        """Apply all of `changes`, or none if one is refused. A dead role gets them on restart."""
        plain = self.check_changes(changes)
        true = plain.pop("true_channel", None)
        settings = replace(self.settings, **plain)
        link = plan_link(settings)
        experiment = replace(self.experiment, true_channel=true or self.experiment.true_channel)
        self._tasks = write_tasks(experiment, link, self.announced)
        self._earlier_deadline = max(self._earlier_deadline, self._deadline)
        self._changed_at = clock.perf_counter()
        self.experiment, self.settings, self._link = experiment, settings, link
        self.processes.update(link, self._tasks)
        self._act("change", None, plain | ({} if true is None else {"true_channel": true.name}))
        orders = {role: self._conditions(role, true is not None) for role in Role}
        seconds = max(link.timeout, LATE_SECONDS)
        # A role that is only busy with a long round takes the change after that.
        late = await self.ring.ask(orders, seconds)
        if true is not None:
            # The relay has reported the old noise's last counts ahead of its receipt.
            self._adviser.meet(true)
        if frozen := self.processes.blame_silence(late, seconds / 2):
            raise LinkError(f"the change was not taken in {seconds:g} s: {frozen}")

    async def add_reader(self, reader: Backlog) -> None:
        self._merger.readers.append(reader)
        await self._fetch_frames()
        reader.since = clock.perf_counter()

    async def remove_reader(self, reader: Backlog) -> None:
        reader.is_leaving = True
        await self._fetch_frames()
        self._merger.end(reader)

    async def _run(self, opened: Future[None]) -> None:
        async with self.processes as processes:
            processes.prepare(self._link, self._tasks)
            await self._open()
            if not self.is_stopping:
                opened.set_result(None)
                await self._supervise()
            await processes.wind_down()
        self._adviser.examine()
        if (failure := processes.failure) is not None:
            raise failure

    async def _open(self) -> None:
        def gone() -> list[Child]:
            return [child for child in self._children.values() if child.is_gone]

        if await self.processes.start(lambda: self._is_ending() or bool(gone())):
            for role in Role:
                self._catch_up(role, self.experiment.true_channel)
            if await self._probe():
                for note in self.processes.notes:
                    log.warning("note: %s", note)
                self._adviser.meet(self.experiment.true_channel)
                return
        if not self.is_stopping:
            for child in gone():
                await child.reap()
            raise self.processes.failure or LinkError(f"the link did not open: {self._blame()}")

    async def _supervise(self) -> None:
        looked_at, packets = clock.perf_counter(), self.packets
        while not self._is_ending():
            await is_set_within(self.woken, SLICE_SECONDS if packets else IDLE_SECONDS)
            await self.processes.until(lambda: True, 0)  # This raises a listener's error.
            before, looked_at = looked_at, clock.perf_counter()
            self._merger.release(self.ring.joined)
            self._forget_ended()
            stalled_at = max(self._advanced_at, self._awaited_at)
            was_suspended = looked_at - before > LONGEST_SLICE_SECONDS
            if was_suspended:
                self._advanced_at = min(stalled_at + looked_at - before, looked_at)
            elif self.ring.is_mending:
                self._advanced_at = looked_at
            elif packets.impatient and looked_at - stalled_at >= self._patience():
                error = LinkError(f"no progress for {self._link.timeout:g} s: {self._blame()}")
                late = [packet for packet in packets.travelling.values() if not packet.is_patient]
                self._give_up(late, "timed_out", error)

    @property
    def _deadline(self) -> float:
        return self._link.deadline(self.experiment.code)

    def _patience(self) -> float:
        """A little under the timeout, so that the error has reached its caller by then."""
        if not self.ring.is_whole:
            return self._link.timeout - 2 * SLICE_SECONDS
        return max(max(self._deadline, self._earlier_deadline) - 2 * SLICE_SECONDS, LEAST_PATIENCE)

    def _blame(self, otherwise: str = "") -> str:
        return (
            self.processes.blame_deaths()
            or self.processes.blame_silence(Role, max(self._patience() / 2, 2 * CHORE_SECONDS))
            or otherwise
            or "all three roles run, but no round gets through. Lower --loss, or raise --timeout."
        )

    def _is_ending(self) -> bool:
        return self.is_stopping or any(child.last_words for child in self._children.values())

    def _conditions(self, role: Role, has_new_noise: bool) -> list[pipe.Order]:
        """The orders that `change` can alter. Noise is sent only if new, since that resets it."""
        orders: list[pipe.Order] = [pipe.UseHop(self._link.hop(role))]
        match self._tasks[role]:
            case pipe.ReceiverTask(pace=pace):
                orders.append(pipe.UsePace(pace))
            case pipe.RelayTask(true_channel) if has_new_noise:
                orders.append(pipe.UseNoise(true_channel))
        return orders

    def _catch_up(self, role: Role, started_with: TrueChannel) -> None:
        """Tell a role that has just started of the packets, and of what changed meanwhile."""
        self.ring.joined.add(role)
        self.ring.tell(
            role, *self._conditions(role, self.experiment.true_channel is not started_with)
        )
        self.ring.tell(role, pipe.KeepFrames(self._merger.keep))
        for packet in self.packets.travelling.values():
            self._hand_over(packet, role)
        if role == Role.TRANSMITTER:
            self.ring.tell(role, pipe.ForgetPackets([], self.packets.count))

    def _hand_over(self, packet: Packet, role: Role) -> None:
        if role == Role.RECEIVER:
            self.ring.tell(role, pipe.ExpectPacket(packet.number, packet.in_order))
        elif role == Role.TRANSMITTER:
            self.ring.tell(role, pipe.SendPacket(packet.number, packet.data))

    def _expire(self, packet: Packet) -> None:
        cause = self._blame("the link is too slow or too busy for that.")
        error = LinkError(f"the packet had no reply within {packet.timeout:g} s: {cause}")
        self._give_up([packet], "timed_out", error)

    def _give_up(self, packets: list[Packet], outcome: Outcome, error: LinkError | None) -> None:
        numbers = [packet.number for packet in packets if packet.number in self.packets.travelling]
        self._ended += numbers
        self.ring.tell(Role.RECEIVER, pipe.ForgetPackets(numbers, self.packets.count))
        self.packets.fail(packets, outcome, error)

    def _forget_ended(self) -> None:
        if self._ended:
            self.ring.tell(Role.TRANSMITTER, pipe.ForgetPackets(self._ended, self.packets.count))
            self._ended = []

    def _act(self, kind: Any, role: Role | None, changes: dict[str, Any] | None = None) -> None:
        time_s = clock.perf_counter() - self.origin
        self._announce(Action(time_s, kind, role and str(role), changes or {}))

    def _announce(self, event: Event) -> None:
        for listener in tuple(self.listeners):
            try:
                listener(event)
            except Exception:
                log.exception("a listener of the link failed.")

    async def _fetch_frames(self) -> None:
        await self.ring.ask(
            {role: [pipe.KeepFrames(self._merger.keep)] for role in Role}, LATE_SECONDS
        )

    async def _probe(self) -> bool:
        return await self.ring.probe(max(self._deadline, HANDSHAKE_SECONDS))

    def _advance(self, time: float) -> None:
        self._advanced_at = max(self._advanced_at, time)
        if time > self._changed_at:
            self._earlier_deadline = 0.0

    def _hear(self, child: Child, report: pipe.News | None) -> None:
        match report:
            case pipe.Arrived(arrivals, rounds):
                self.rounds += rounds
                self._advance(clock.perf_counter())
                for arrival in arrivals:
                    self._delivered_uses += arrival.uses
                    self._ended.append(arrival.number)
                    if (sent := self.packets.travelling.get(arrival.number)) and sent.in_order:
                        self._adviser.compare(sent.data, arrival)
                    self.packets.arrive(arrival)
            case pipe.Heartbeat(advanced_at) if child.role == Role.RECEIVER:
                self._advance(advanced_at)
            case pipe.Counted(counts):
                fresh = np.frombuffer(counts, np.int64).reshape(self.transitions.shape)
                self.transitions += fresh
                self._adviser.count(fresh)
            case pipe.SentFrames():
                child.tell(pipe.FetchFrames())
                self._merger.add(child.role, report)
                self._merger.release(self.ring.joined)
            case pipe.Receipt(ticket):
                self.ring.receipts[child.role] = ticket
            case pipe.Linked(ticket):
                self.ring.linked = ticket
            case None if child.role in self.ring.joined and child is self._children[child.role]:
                self.ring.joined.discard(child.role)
                if not self._is_ending():
                    self._act("death", child.role)
