"""One experiment over the link, from starting the three processes to its result."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import IO, Any

from ejscode.support import system
from ejscode.support.errors import LinkError
from ejscode.support.system import clock
from ejslink.experiments.collector import Collector
from ejslink.launcher.child import Child
from ejslink.launcher.link import LinkPlan, session_settings, write_tasks
from ejslink.launcher.matcher import Matcher
from ejslink.launcher.processes import STOP_SECONDS, Processes
from ejslink.reports.results import LatencyResult, Result
from ejslink.terminal.output import Progress
from protocol import pipe
from protocol.ring import Role
from protocol.transport.emulation import emulation_fields


class Session:
    """Setting `stop`, from any thread, ends `run` early with the results so far.

    `file` is the experiment's, already open. `run` closes it.
    """

    def __init__(
        self,
        collector: Collector,
        link: LinkPlan,
        timed: bool = False,
        file: IO[bytes] | None = None,
    ) -> None:
        self.collector, self.link, self._file = collector, link, file
        self.stop = threading.Event()
        self.progress: Progress = lambda done, total: None
        self._settings = session_settings(collector.experiment, link, timed)
        self._matcher = Matcher(collector)
        self._processes = Processes(collector.experiment.code, self._hear)
        self._children = self._processes.children
        self._startup = 0.0

    @property
    def broadcast(self) -> str | None:
        """The address at which the session can be watched, once it has one."""
        return self._processes.broadcast

    async def run(self) -> Result:
        """Runs on a thread of its own if the caller's event loop cannot start processes."""
        if system.can_start_subprocesses(asyncio.get_running_loop()):
            return await self._run()
        with ThreadPoolExecutor(1) as thread:
            try:
                outcome = thread.submit(lambda: system.run_coroutine(self._run()))
                return await asyncio.wrap_future(outcome)
            finally:
                self.stop.set()

    async def _run(self) -> Result:
        tasks = write_tasks(self.collector.experiment, self.link, self._settings)
        with self._file or nullcontext():
            async with self._processes as processes:
                processes.prepare(self.link, tasks, self._file)
                with self.collector:
                    began = clock.perf_counter()
                    if await processes.start(self._is_ending):
                        self._startup = clock.perf_counter() - began
                        await self._follow()
                    died = [c for c in self._children.values() if c.is_gone and not c.last_words]
                    await processes.wind_down()
        if died:
            raise LinkError(f"the {died[0].role} {died[0].ending}, so the session has ended.")
        if (failure := processes.failure) is not None:
            raise failure
        return self._result()

    async def _follow(self) -> None:
        """Wait for the end. A role times out on a frozen peer, so this matters if all freeze."""
        limit = self.link.deadline(self._settings.code) + STOP_SECONDS
        while not self._is_ending():
            has_news = partial(self._has_news, clock.perf_counter())
            if not await self._processes.until(has_news, limit):
                frozen = self._processes.blame_silence(Role, limit / 2)
                raise LinkError(f"no progress for {limit:g} s: {frozen}")

    def _has_news(self, since: float) -> bool:
        return self._is_ending() or any(c.heard_at > since for c in self._children.values())

    def _is_ending(self) -> bool:
        return (
            self.stop.is_set()
            or self._processes.failure is not None
            or self._children[Role.RECEIVER].last_words is not None
            or any(child.is_gone for child in self._children.values())
        )

    def _hear(self, _: Child, report: pipe.News | None) -> None:
        if isinstance(report, pipe.Sent | pipe.Decoded | pipe.Traced):
            self._matcher.add(report)
        if isinstance(report, pipe.Decoded):
            self.progress(*report.progress)

    def _result(self) -> Result:
        reports = {
            role: child.last_words.fields if isinstance(child.last_words, pipe.Finished) else {}
            for role, child in self._children.items()
        }
        received = {"elapsed_s": 0.0, **reports[Role.RECEIVER]}
        complete = received.pop("complete", False)
        if "link" in received:
            received["link"]["emulated"] = emulation_fields(self.link.forward, self.link.backward)
            for role in (Role.TRANSMITTER, Role.CHANNEL):
                for key in ("dropped_frames", "lost_frames"):
                    received["link"][key] += reports[role].get(key, 0)
        notes = self._processes.notes
        if "distributions" in received:
            notes = notes + self._pinning_advice(received)
            received["pinned"] = self.link.pin and received["cores"] == 1
            received |= {"kind": LatencyResult, "startup_s": self._startup}
        result = self.collector.result(
            interrupted=not complete,
            transitions=reports[Role.CHANNEL].get("transitions", []),
            pids=self._processes.pids,
            **received,
        )
        return replace(result, notes=[*result.notes, *notes])

    def _pinning_advice(self, report: dict[str, Any]) -> list[str]:
        """The roles take turns, so one core serves them best unless the time goes elsewhere."""
        trip, moving = report["round_trip_us"]["p50"], report["transport_us"]["p50"]
        could = not self.link.pin and system.can_pin() and report["cores"] > 1
        if not (could and self.link.longest_trip == 0 and trip and moving > trip / 2):
            return []
        return [
            "Most of a round trip goes on passing frames between the roles. Try --pin, which keeps "
            "them on one core: it is quicker on machines that are slow to wake another core."
        ]
