"""`latency --packet-rate`: packets offered to a live link at a fixed rate, whatever it does."""

import asyncio
import math
import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ejscode.coding.mismatch import remedy, wrong_model
from ejscode.coding.report_fields import code_fields, counted, describe_code, tally_fields
from ejscode.coding.tally import KEPT_FAILURES, Tally
from ejscode.payloads.packets import MAX_PACKET_BYTES
from ejscode.settings.record import Given, flag, path
from ejscode.support import system
from ejscode.support.errors import InputError
from ejscode.support.files import check_output
from ejscode.support.seeds import Stream, generator, stream_key
from ejscode.support.system import clock
from ejscode.support.units import integer, microseconds
from ejscode.theory.bounds import no_feedback
from ejslink.experiments.packet_log import EndedPacket
from ejslink.launcher.processes import SLICE_SECONDS, is_set_within
from ejslink.live.session import Event, LiveSession, Packet, Reply
from ejslink.reports.latency import (
    FORMAT,
    FORMAT_VERSION,
    NAMES,
    PACKET_NAMES,
    PERCENTILES,
    Durations,
    describe_emulation,
)
from ejslink.reports.results import LatencyResult, Timing
from ejslink.settings import ExperimentSettings, LiveSettings, LoadSettings
from ejslink.terminal.output import Progress, columns, html_table, labelled

# Without --count, OFFERED_SECONDS' worth of packets are offered, and on an overloaded link the
# measurement stops after LONGEST_SECONDS. At least LEAST_COUNT packets are timed.
OFFERED_SECONDS, LONGEST_SECONDS, LEAST_COUNT = 4.0, 15.0, 3
# A backlog shows when the latest packets are compared with the first, up to this many of each.
COMPARED = 32
LEAST_LAG_SECONDS = 0.1  # A busy machine can hold packets up for this long without a backlog.
# The link is given at most this much at once. Later packets wait, and are timed from when due.
HELD_PACKETS, HELD_BYTES = 2048, 2**24
# The advised rates load the link this much, since waits grow long well before it is full.
COMFORTABLE_LOAD = 0.8


@dataclass(frozen=True, kw_only=True)
class LoadResult(LatencyResult):
    """The outcome of `latency` under a load. Its counts, lengths and errors are of packets."""

    packet_rate: float
    packet_bytes: int
    packets_per_s: float | None
    wait_us: Timing

    def _repr_html_(self) -> str:
        return html_table([*self._rows(), ("Timings", self._timings())])

    def summary(self) -> str:
        return f"{labelled(self._rows())}\n\n{self._timings()}"

    def _rows(self) -> Iterator[tuple[str, str]]:
        code = describe_code(self.scheme, self.channel, self.size, self.epsilon)
        yield "Code", f"{code}, {counted(self.lanes, 'lane')}, seed {self.seed}"
        if self.true_channel != self.channel:
            yield "True channel", self.true_channel
        if emulated := describe_emulation((self.link or {}).get("emulated", {})):
            yield "Emulated", emulated
        size = counted(self.packet_bytes, "byte")
        yield "Offered", f"{self.packet_rate:,.10g} packets a second, of {size}"
        failed = f"{self.errors - self.unfinished:,} wrong, {self.unfinished:,} damaged"
        yield "Packets", f"{self.count:,} in {microseconds(1e6 * self.elapsed_s)}; {failed}"
        if self.count:
            yield "A packet", f"{self.mean_length:,.1f} uses in {self.mean_rounds:,.2f} rounds"
        if self.load is not None:
            yield "Load", f"{self.load:,.0%} of the symbol rate"
        if self.fixed_length_us is not None:
            estimate = microseconds(self.fixed_length_us)
            yield "No feedback", f"about {estimate} for the best fixed length, on an idle link"
        yield from (("Note", note) for note in self.notes)
        yield from (("Warning", warning) for warning in self.warnings)
        if self.interrupted:
            yield "Interrupted", "these are the packets that had arrived"

    def _timings(self) -> str:
        timings = {
            "Packet, from when due": self.packet_us or {},
            "  waiting to start": self.wait_us,
        }
        keys = [*PERCENTILES, "max"]
        rows = ([label, *(microseconds(us[key]) for key in keys)] for label, us in timings.items())
        return columns([["", *keys], *rows])


class Load:
    """One measurement. The constructor checks the settings, and `run` starts the link."""

    def __init__(self, given: Given, output: object) -> None:
        settings, log = LoadSettings.of(given), LiveSettings.of(given).log
        if settings.packet_rate is None:
            raise InputError("--packet-bytes and --log are for packets, so give --packet-rate too.")
        for name in ("text", "trace", "per_message"):
            if given.get(name) not in (None, False):
                raise InputError(f"--packet-rate takes no {flag(name)}. --log lists each packet.")
        report = None if output is None else check_output("--output", path("--output", output))
        if log is not None and check_output("--log", log) == report:
            raise InputError(f"--log {log} is also the --output. Choose another name.")
        self._rate = settings.packet_rate
        self._size = integer("--packet-bytes", settings.packet_bytes, 1, MAX_PACKET_BYTES)
        usual = max(math.ceil(OFFERED_SECONDS * self._rate), LEAST_COUNT)
        count = ExperimentSettings.of(given).count
        self._count = count or usual
        self._longest = LONGEST_SECONDS if count is None else math.inf
        self._session = LiveSession.of({**given, "count": None})
        self._session.listeners.append(self._time)
        self.stop = threading.Event()  # may be set from any thread
        self.progress: Progress | None = None
        self._tally, self._held, self._woken = Tally(), 0, asyncio.Event()
        self._failure: BaseException | None = None
        self._durations = {name: Durations() for name in (*NAMES, *PACKET_NAMES)}
        self._earliest: list[float] = []
        self._latest: deque[float] = deque(maxlen=COMPARED)
        self._startup = self._elapsed = 0.0

    async def run(self) -> LoadResult:
        session, began = self._session, clock.perf_counter()
        opened: Future[None] = Future()
        running = asyncio.create_task(session.run(opened))
        try:
            while not (opened.done() or running.done() or self.stop.is_set()):
                await asyncio.wait([running], timeout=SLICE_SECONDS)
            self._startup = clock.perf_counter() - began
            await self._offer(running)
        finally:
            failure, session.is_stopping = self._failure, True
            session.woken.set()
            await running
        if failure is not None:
            raise failure
        return self._result()

    async def _offer(self, running: asyncio.Task[None]) -> None:
        random = generator(stream_key(self._session.experiment.seed, Stream.MESSAGES))
        room = min(HELD_PACKETS, HELD_BYTES // self._size)
        start, offered = clock.perf_counter(), 0
        while self._tally.count < self._count and not (
            self._failure or running.done() or self.stop.is_set()
        ):
            pause, due = SLICE_SECONDS, start + offered / self._rate
            if offered < self._count and self._held < room:
                pause = min(due - clock.perf_counter(), pause)
            if pause <= 0:
                packet = Packet(random.bytes(self._size), due)
                packet.reply.add_done_callback(partial(self._check, packet.data, start))
                offered, self._held = offered + 1, self._held + 1
                self._session.send(packet)
                await asyncio.sleep(0)
                continue
            if self.progress is not None:
                self.progress(self._tally.count, self._count)
            self._woken.clear()
            await is_set_within(self._woken, pause)

    def _time(self, event: Event) -> None:
        if isinstance(event, EndedPacket) and event.wait_s is not None:
            self._durations["packet"].add(np.array([event.latency_s]))
            self._durations["wait"].add(np.array([event.wait_s]))
            self._earliest = [*self._earliest, event.latency_s][:COMPARED]
            self._latest.append(event.latency_s)

    def _check(self, sent: bytes, start: float, answered: Future[Reply]) -> None:
        self._held -= 1
        self._woken.set()
        if (error := answered.exception()) is not None:
            self._failure = self._failure or error
            return
        reply, tally, self._elapsed = answered.result(), self._tally, clock.perf_counter() - start
        tally.lengths[reply.length] += 1
        tally.rounds[reply.rounds] += 1
        tally.unfinished += reply.damaged
        tally.residual += 0 if reply.damaged else reply.risk
        if reply.damaged or reply.data != sent:
            tally.errors += 1
            tally.failures = [*tally.failures, reply.number][:KEPT_FAILURES]
        if self._elapsed > self._longest and tally.count >= LEAST_COUNT:
            self._count = min(self._count, tally.count)

    def _result(self) -> LoadResult:
        session, tally, timed = self._session, self._tally, self._durations
        code, settings, about = session.experiment.code, session.settings, session.about
        speed = tally.count / self._elapsed if tally.count else None
        needed = self._rate * (tally.mean_length or 0)
        load = needed / settings.symbol_rate if needed and settings.symbol_rate else None
        transport = (session.processes.broadcast or "").partition(":")[0]
        fell_back = transport == "tcp" and settings.transport is None
        wiring = {
            "transport": transport,
            "encryption": "CURVE" if fell_back else "none",
            "feedback": settings.feedback,
            "lanes": about["lanes"],
        }
        fixed, overload = self._fixed_length_us(), self._overload(load, speed)
        fields: dict[str, Any] = {
            **code_fields(code),
            **tally_fields(tally, code, session.transitions),
            **{f"{name}_us": kept.summary() for name, kept in timed.items()},
            **dict.fromkeys(("ratio_to_bare_ring", "messages_per_s", "handshake_s")),
            **wiring,
            "rate": tally.mean_length and 8 * self._size / tally.mean_length,
            "warnings": [*overload],
        }
        notes = [*code.notes, *session.experiment.true_channel.notes]
        doubts = wrong_model(code, session.transitions, session.experiment.true_channel)
        if tally.unfinished or (tally.errors > tally.residual and tally.contradicts_prediction):
            doubts = doubts or [f"{tally.errors:,} packets were wrong or damaged. {remedy(code)}"]
        is_serious = code.family.has_posterior or tally.unfinished
        (fields["warnings"] if is_serious else notes).extend(doubts)
        if fixed is not None and not overload and (fields["packet_us"]["p50"] or 0) > fixed:
            notes.append("Feedback does not pay in time here: the median packet takes longer.")
        return LoadResult(
            **fields,
            format=FORMAT,
            version=FORMAT_VERSION,
            seed=about["seed"],
            true_channel=about["true_channel"],
            first_message=0,
            notes=list(dict.fromkeys(notes)),
            elapsed_s=self._elapsed,
            startup_s=self._startup,
            interrupted=tally.count < self._count,
            transitions=session.transitions.tolist(),
            pids=session.processes.pids,
            link={**wiring, "emulated": about["emulated"]},
            cores=system.usable_cores(),
            pinned=settings.pin and system.can_pin(),
            distributions={name: kept.distribution() for name, kept in timed.items()},
            packet_rate=self._rate,
            packet_bytes=self._size,
            packets_per_s=speed,
            goodput_bits_per_s=speed and 8 * self._size * tally.delivered / self._elapsed,
            load=load,
            fixed_length_us=fixed,
        )

    def _fixed_length_us(self) -> float | None:
        """A packet's latency without feedback: the delay, and the best fixed-length code's uses."""
        code, settings = self._session.experiment.code, self._session.settings
        if settings.symbol_rate is None:
            return 1e6 * settings.delay or None
        uses = no_feedback(code.channel, 8 * self._size, code.epsilon)
        return 1e6 * (settings.delay + uses / settings.symbol_rate)

    def _overload(self, load: float | None, speed: float | None) -> list[str]:
        """A warning if the packets need too many symbols, or fall ever further behind."""
        if speed is None:
            return []
        start = "The link is overloaded, so each packet waits longer than the last:"
        few, offered_seconds = min(self._tally.count // 3, COMPARED), self._tally.count / self._rate
        first, last = sum(self._earliest[:few]), sum([*self._latest][::-1][:few])
        lags = last > 2 * first + few * max(0.05 * offered_seconds, LEAST_LAG_SECONDS)
        if load is not None and load >= 1:
            fitting = min(self._rate / load, speed if lags else math.inf)
            symbols = _rough(self._rate * self._tally.uses / self._tally.count / COMFORTABLE_LOAD)
            return [
                f"{start} the packets need {load:,.0%} of the symbol rate. --packet-rate "
                f"{_rough(COMFORTABLE_LOAD * fitting)} would fit, or --symbol-rate {symbols}."
            ]
        if lags:
            return [
                f"{start} it carried only {_rough(speed)} packets a second. --packet-rate "
                f"{_rough(COMFORTABLE_LOAD * speed)} should fit. More --lanes, or a scheme with "
                "fewer rounds, may carry more."
            ]
        return []


def _rough(value: float) -> str:
    """Two digits, in a form that an option takes.

    >>> _rough(12345.6), _rough(0.04321)
    ('12000', '0.043')
    """
    return f"{float(f'{value:.2g}'):.12g}"
