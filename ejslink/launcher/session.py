"""One session, from starting the three processes to reaping them."""

import asyncio
import logging
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any

from ejscode.kernels.cache import cache_folder
from ejscode.support import errors
from ejscode.support.errors import EjslinkError, LinkError
from ejslink.experiments.collector import Collector
from ejslink.launcher.child import Child, Event
from ejslink.launcher.link import Link, deadline, session_settings, write_orders
from ejslink.launcher.matcher import Matcher
from ejslink.reports.results import LatencyResult, Result
from ejslink.terminal.output import Progress
from protocol.ring import STARTUP_SECONDS, Role
from protocol.transport.addresses import BROADCAST_FILE, SESSION_PREFIX
from protocol.transport.emulation import emulation_fields

# Waits are counted in slices, so that time in which the launcher was suspended does not count.
SLICE_SECONDS = 0.05
STOP_SECONDS = 2.0
log = logging.getLogger("ejslink")


class Session:
    """Setting `stop`, from any thread, ends `run` early with the results so far.

    `file` is the experiment's, already open. `run` closes it.
    """

    def __init__(
        self, collector: Collector, link: Link, timed: bool = False, file: IO[bytes] | None = None
    ) -> None:
        self.collector, self.link, self._file = collector, link, file
        self.stop = threading.Event()
        self.progress: Progress = lambda done, total: None
        self.broadcast: str | None = None
        self._settings = session_settings(collector.experiment, link, timed)
        custom = collector.experiment.code.custom
        self._scheme = [] if custom is None else ["--scheme", custom.location()]
        self._matcher = Matcher(collector)
        self._events: asyncio.Queue[Event] = asyncio.Queue()
        self._children: dict[Role, Child] = {}
        self._addresses: dict[Role, str] = {}
        self._last_words: dict[Role, dict[str, Any]] = {}
        self._gone: list[Role] = []
        self._logged: set[str] = set()
        self._startup = 0.0

    async def run(self) -> Result:
        experiment = self.collector.experiment
        cache_folder()  # If it has to be a temporary one, the children must share it.
        with ExitStack() as stack:
            file = None if self._file is None else stack.enter_context(self._file).fileno()
            folder = tempfile.TemporaryDirectory(prefix=SESSION_PREFIX, ignore_cleanup_errors=True)
            path = Path(stack.enter_context(folder))
            orders = write_orders(experiment, self.link, self._settings, path, file)
            stack.enter_context(self.collector)
            try:
                await self._start(orders, path)
                await self._follow()
                died = [role for role in self._gone if role not in self._last_words]
                await self._wind_down()
            finally:
                for child in self._children.values():
                    child.kill()
                endings = {role: await child.wait() for role, child in self._children.items()}
        if died:
            raise LinkError(f"the {died[0]} {endings[died[0]]}, so the session has ended.")
        self._raise_failure()
        return self._result()

    async def _start(self, orders: dict[Role, dict[str, Any]], folder: Path) -> None:
        began = time.perf_counter()
        for role in Role:
            arguments = [] if role == Role.CHANNEL else self._scheme
            files = [] if orders[role].get("file") is None else [orders[role]["file"]]
            self._children[role] = await Child.start(role, arguments, files, self._events)
            self._children[role].tell(**orders[role])
        slices = 0
        while len(self._addresses) < len(Role):
            if self._is_ending:
                return
            slices += not await self._take_event()
            if slices * SLICE_SECONDS > STARTUP_SECONDS:
                late = next(role for role in Role if role not in self._addresses)
                raise LinkError(f"the {late} did not start in {STARTUP_SECONDS:g} s.")
        self._startup, self.broadcast = time.perf_counter() - began, self._addresses[Role.RECEIVER]
        (folder / BROADCAST_FILE).write_text(self.broadcast)
        for role, child in self._children.items():
            child.tell(connect=self._addresses[role.upstream])

    async def _follow(self) -> None:
        """A role that runs names a frozen peer itself, so this deadline is for when none runs."""
        silent, limit = 0, deadline(self.link, self._settings.code) + STOP_SECONDS
        while not self._is_ending:
            silent = 0 if await self._take_event() else silent + 1
            if silent * SLICE_SECONDS > limit:
                frozen = " and the ".join(role for role in Role if role not in self._last_words)
                raise LinkError(f"nothing has come from the {frozen} for {limit:g} s.")

    async def _wind_down(self) -> None:
        for child in self._children.values():
            child.ask_to_stop()
        slices = 0
        while len(self._gone) < len(Role) and slices * SLICE_SECONDS < STOP_SECONDS:
            slices += not await self._take_event()

    @property
    def _is_ending(self) -> bool:
        failed = any("error" in words for words in self._last_words.values())
        return self.stop.is_set() or failed or Role.RECEIVER in self._last_words or bool(self._gone)

    async def _take_event(self) -> bool:
        """False if a whole slice passed without one."""
        with suppress(TimeoutError):
            async with asyncio.timeout(SLICE_SECONDS):
                role, report = await self._events.get()
            self._handle(role, report)
            return True
        return False

    def _handle(self, role: Role, report: dict[str, Any] | None) -> None:
        if report is None:
            self._gone.append(role)
        elif "address" in report:
            self._addresses[role] = report["address"]
        elif "report" in report or "error" in report:
            self._last_words[role] = report
        elif "log" in report:
            if report["log"] not in self._logged:
                self._logged.add(report["log"])
                log.log(report["level"], "%s", report["log"])
        elif report:
            self._matcher.add(report)
            if "progress" in report:
                self.progress(*report["progress"])

    def _raise_failure(self) -> None:
        """Raise the error of the role that knows the cause, not of one that only heard of it."""
        if failures := [words for words in self._last_words.values() if "error" in words]:
            cause = min(failures, key=lambda words: words["hearsay"])
            kind: type[EjslinkError] = getattr(errors, cause["kind"], LinkError)
            raise kind(cause["error"])

    def _result(self) -> Result:
        reports = {role: self._last_words.get(role, {}).get("report", {}) for role in Role}
        received = {"elapsed_s": 0.0, **reports[Role.RECEIVER]}
        complete = received.pop("complete", False)
        if "link" in received:
            received["link"]["emulated"] = emulation_fields(self.link.forward, self.link.backward)
            for role in (Role.TRANSMITTER, Role.CHANNEL):
                received["link"]["dropped_frames"] += reports[role].get("dropped_frames", 0)
        if "distributions" in received:
            received |= {"kind": LatencyResult, "startup_s": self._startup}
        return self.collector.result(
            interrupted=not complete,
            transitions=reports[Role.CHANNEL].get("transitions", []),
            pids={str(role): child.pid for role, child in self._children.items()},
            **received,
        )
