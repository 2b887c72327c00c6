"""The three roles as child processes: starting them, hearing from them and ending them."""

import asyncio
import logging
import os
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import astuple
from pathlib import Path
from typing import IO, Any

from ejscode.coding.code import Code
from ejscode.kernels.cache import cache_folder
from ejscode.support import errors, system
from ejscode.support.errors import EjslinkError, InputError, LinkError
from ejscode.support.files import in_temporary_folder
from ejslink.launcher.child import Child, Listener, Report
from ejslink.launcher.link import Link, deadline
from protocol.ring import STARTUP_SECONDS, Role
from protocol.transport import keys
from protocol.transport.addresses import BROADCAST_FILE, SESSION_PREFIX

SLICE_SECONDS = 0.05
# A slice that takes longer than this counts only so much: the launcher was suspended.
LONGEST_SLICE_SECONDS = 0.5
STOP_SECONDS = 2.0
log = logging.getLogger("ejslink")


class Processes:
    """Use it in `async with`, which kills what still runs and removes the session's folder.

    `listener` is given the reports that are about the session, and not about a process.
    """

    def __init__(self, code: Code, listener: Listener) -> None:
        self._scheme = [] if code.custom is None else ["--scheme", code.custom.location()]
        self._code, self._listener = code, listener
        self.children: dict[Role, Child] = {}
        self.orders: dict[Role, dict[str, Any]] = {}  # what each role is told as it starts
        self.notes: list[str] = []
        self.broadcast: str | None = None
        self._options: dict[Role, dict[str, Any]] = {}  # for starting its process
        self._held = ExitStack()
        self._news = asyncio.Event()
        self._logged: set[str] = set()
        self._listener_error: Exception | None = None
        self._is_over = False

    async def __aenter__(self) -> "Processes":
        cache_folder()  # If it has to be a temporary one, the children must share it.
        with in_temporary_folder():
            folder = tempfile.TemporaryDirectory(prefix=SESSION_PREFIX, ignore_cleanup_errors=True)
        self._folder = Path(self._held.enter_context(folder))
        return self

    async def __aexit__(self, *_: object) -> None:
        self._is_over = True
        with self._held:
            for child in self.children.values():
                child.kill()
            for child in self.children.values():
                await child.reap()

    @property
    def pids(self) -> dict[str, int]:
        return {str(role): child.pid for role, child in list(self.children.items())}

    @property
    def failure(self) -> EjslinkError | None:
        """The error of the role that knows the cause, not of one that only heard of it."""
        said = (child.last_words or {} for child in self.children.values())
        if not (failures := [words for words in said if "error" in words]):
            return None
        cause = min(failures, key=lambda words: words["hearsay"])
        kind: type[EjslinkError] = getattr(errors, cause["kind"], LinkError)
        return kind(cause["error"])

    def prepare(
        self, link: Link, orders: dict[Role, dict[str, Any]], file: IO[bytes] | None = None
    ) -> None:
        """Add the wiring to each role's own orders. `file` goes to the transmitter."""
        with in_temporary_folder():
            wiring = self._wire(link)
            self.orders = {role: orders[role] | wiring[role] for role in Role}
            if file is not None:
                ticket, self._options[Role.TRANSMITTER] = system.share_file(file, self._folder)
                self.orders[Role.TRANSMITTER]["file"] = ticket

    async def start(self, gives_up: Callable[[], bool]) -> bool:
        """Start the three and join them in a ring. False if `gives_up` became true first."""
        for role in Role:
            await self._spawn(role)
        if not await self._join(list(Role), gives_up):
            return False
        self.broadcast = self.orders[Role.RECEIVER]["bind"]
        with in_temporary_folder():
            (self._folder / BROADCAST_FILE).write_text(str(self.broadcast))
        return True

    async def kill(self, role: Role) -> None:
        self.children[role].kill()
        await self.children[role].reap()

    async def restart(self, role: Role) -> bool:
        """Put a new process at the role's address. False if it ended before it was ready."""
        await self.kill(role)
        child = await self._spawn(role)
        return await self._join([role], lambda: child.is_gone or child.last_words is not None)

    async def wind_down(self) -> None:
        """Give the roles a moment to send their last reports and leave."""
        self._is_over = True
        for child in self.children.values():
            child.ask_to_stop()
        await self.until(lambda: all(c.is_gone for c in self.children.values()), STOP_SECONDS)

    async def until(self, condition: Callable[[], object], seconds: float) -> bool:
        """Wait for `condition`, which is tried after each report. False if `seconds` pass first."""
        while True:
            if self._listener_error is not None:
                raise self._listener_error
            if (is_met := bool(condition())) or seconds <= 0:
                return is_met
            began = time.perf_counter()
            self._news.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(min(SLICE_SECONDS, seconds)):
                    await self._news.wait()
            seconds -= min(time.perf_counter() - began, LONGEST_SLICE_SECONDS)

    def _wire(self, link: Link) -> dict[Role, dict[str, Any]]:
        """The orders that say where and how each role speaks."""
        obstacle = system.ipc_obstacle(self._folder / max(Role, key=len))
        if link.transport == "ipc" and obstacle is not None:
            raise InputError(
                f"--transport ipc is not possible in {self._folder.parent}: {obstacle}. Use tcp."
            )
        falls_back = link.transport is None and obstacle is not None
        if falls_back:
            # Unlike the private folder, a loopback port is open to every user of the machine.
            keys.generate(self._folder, [*Role, keys.OBSERVER])
            self.notes.append(
                f"The link fell back from ipc to tcp on loopback, since {obstacle}. "
                "It is encrypted, with keys made for this session."
            )
        has_ipc = obstacle is None and link.transport != "tcp"
        core = self._held.enter_context(system.claimed_core()) if link.pin else None
        return {
            role: {
                "bind": f"ipc://{self._folder / role}" if has_ipc else "tcp://127.0.0.1:*",
                "folder": os.fsencode(self._folder),
                "has_keys": falls_back,
                "core": core,
                "path": astuple(link.path(role)),
                "timeout": deadline(link, self._code),
            }
            for role in Role
        }

    async def _spawn(self, role: Role) -> Child:
        options = self._options.get(role, {})
        arguments = [] if role == Role.CHANNEL else self._scheme
        child = self.children[role] = await Child.start(role, arguments, self._hear, **options)
        if self._is_over:  # A restart was under way as the session ended.
            child.kill()
        child.tell(**self.orders[role])
        return child

    async def _join(self, roles: list[Role], gives_up: Callable[[], bool]) -> bool:
        def late() -> list[Role]:
            return [role for role in roles if self.children[role].address is None]

        if not await self.until(lambda: gives_up() or not late(), STARTUP_SECONDS):
            raise LinkError(f"the {late()[0]} did not start in {STARTUP_SECONDS:g} s.")
        if late():
            return False
        for role in roles:
            self.orders[role]["bind"] = self.children[role].address
        for role in roles:
            self.children[role].tell(connect=self.orders[role.upstream]["bind"])
        return True

    def _hear(self, child: Child, report: Report) -> None:
        self._news.set()
        if "address" in report:
            child.address = report["address"]
        elif "report" in report or "error" in report:
            child.last_words = report
        elif "log" in report:
            if report["log"] not in self._logged:
                self._logged.add(report["log"])
                log.log(report["level"], "%s", report["log"])
        elif report and self._listener_error is None:
            try:
                self._listener(child, report)
            except Exception as error:
                self._listener_error = error
