"""The three roles as child processes: starting them, hearing from them and ending them."""

import asyncio
import logging
import os
import tempfile
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

from ejscode.coding.code import Code
from ejscode.kernels.cache import cache_folder
from ejscode.support import errors, system
from ejscode.support.errors import EjslinkError, InputError, LinkError
from ejscode.support.files import in_temporary_folder
from ejscode.support.system import clock
from ejslink.launcher.child import Child
from ejslink.launcher.command import callers_surroundings
from ejslink.launcher.link import LinkPlan
from protocol import pipe
from protocol.ring import STARTUP_SECONDS, Role
from protocol.transport import keys
from protocol.transport.addresses import BROADCAST_FILE, SESSION_PREFIX

SLICE_SECONDS = 0.05
# If a slice takes longer than this, the launcher was suspended, and the excess does not count.
LONGEST_SLICE_SECONDS = 0.5
STOP_SECONDS = 2.0
log = logging.getLogger("ejslink")


async def is_set_within(event: asyncio.Event, seconds: float) -> bool:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()


class Processes:
    """Use it in `async with`, which kills what still runs and removes the session's folder.

    `listener` is given a role's news of the session, and None when the role's pipe closes.
    """

    def __init__(self, code: Code, listener: Callable[[Child, pipe.News | None], None]) -> None:
        self._scheme = [] if code.custom is None else ["--scheme", code.custom.location()]
        self._code, self._listener = code, listener
        self.children: dict[Role, Child] = {}
        self._starts: dict[Role, pipe.Start] = {}
        self.notes: list[str] = []
        self.broadcast: str | None = None
        self._options = {role: callers_surroundings() for role in Role}  # for each `Popen`
        self._held = ExitStack()
        self._news = asyncio.Event()
        self._logged: set[str] = set()
        self._listener_error: Exception | None = None
        self._is_over = False

    async def __aenter__(self) -> "Processes":
        cache_folder()  # Choose it now, so that the children share it even if it is temporary.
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
        said = (child.last_words for child in self.children.values())
        if not (failures := [words for words in said if isinstance(words, pipe.Failed)]):
            return None
        cause = min(failures, key=lambda words: words.is_hearsay)
        kind: type[EjslinkError] = getattr(errors, cause.kind, LinkError)
        return kind(cause.error)

    def blame_deaths(self) -> str:
        """A sentence on the roles that have ended without a word, if any have."""
        dead = (child for child in self.children.values() if child.is_gone and not child.last_words)
        words = ", and ".join(f"the {child.role} {child.ending}" for child in dead)
        return words and f"{words}."

    def blame_silence(self, roles: Iterable[Role], seconds: float) -> str:
        """A sentence on those of `roles` that should have reported within `seconds`, if any."""
        since, children = clock.perf_counter() - seconds, (self.children[role] for role in roles)
        silent = (child for child in children if child.heard_at < since and not child.last_words)
        names = " or ".join(f"the {child.role}" for child in silent)
        return names and f"nothing has come from {names}. It is stopped, or stuck in a loop."

    def prepare(
        self, link: LinkPlan, tasks: dict[Role, pipe.Task], file: IO[bytes] | None = None
    ) -> None:
        """Choose the roles' addresses. `file` goes to the transmitter."""
        with in_temporary_folder():
            self._starts = self._wire(link, tasks)
            task = tasks[Role.TRANSMITTER]
            if file is not None and isinstance(task, pipe.TransmitterTask):
                task.file, options = system.share_file(file, self._folder)
                self._options[Role.TRANSMITTER] |= options

    def update(self, link: LinkPlan, tasks: dict[Role, pipe.Task]) -> None:
        """A role that restarts from now on begins with these."""
        for role, start in self._starts.items():
            start.task, start.hop = tasks[role], link.hop(role)

    async def start(self, gives_up: Callable[[], bool]) -> bool:
        """Start the three and join them in a ring. False if `gives_up` became true first."""
        for role in Role:
            await self._spawn(role)
        if not await self._join(list(Role), gives_up):
            return False
        self.broadcast = self._starts[Role.RECEIVER].bind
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
            began = clock.perf_counter()
            self._news.clear()
            await is_set_within(self._news, min(SLICE_SECONDS, seconds))
            seconds -= min(clock.perf_counter() - began, LONGEST_SLICE_SECONDS)

    def _wire(self, link: LinkPlan, tasks: dict[Role, pipe.Task]) -> dict[Role, pipe.Start]:
        """Each role's task, with where and how it speaks."""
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
            role: pipe.Start(
                tasks[role],
                bind=f"ipc://{self._folder / role}" if has_ipc else "tcp://127.0.0.1:*",
                folder=os.fsencode(self._folder),
                has_keys=falls_back,
                core=core,
                hop=link.hop(role),
                timeout=link.deadline(self._code),
            )
            for role in Role
        }

    async def _spawn(self, role: Role) -> Child:
        options = self._options[role]
        if not os.path.isdir(options["cwd"] or ""):  # noqa: PTH112
            options["cwd"] = None
        arguments = [] if role == Role.CHANNEL else self._scheme
        child = self.children[role] = await Child.start(role, arguments, self._hear, **options)
        if self._is_over:  # A restart was under way as the session ended.
            child.kill()
        child.tell(self._starts[role])
        return child

    async def _join(self, roles: list[Role], gives_up: Callable[[], bool]) -> bool:
        def late() -> list[Role]:
            return [role for role in roles if self.children[role].address is None]

        if not await self.until(lambda: gives_up() or not late(), STARTUP_SECONDS):
            raise LinkError(f"the {late()[0]} did not start in {STARTUP_SECONDS:g} s.")
        if late():
            return False
        for role in roles:
            self._starts[role].bind = str(self.children[role].address)
        for role in roles:
            self.children[role].tell(pipe.Connect(self._starts[role.upstream].bind))
        return True

    def _hear(self, child: Child, report: pipe.Report | None) -> None:
        self._news.set()
        match report:
            case pipe.Bound(address):
                child.address = address
            case pipe.Finished() | pipe.Failed():
                child.last_words = report
            case pipe.LogLine(level, text):
                if text not in self._logged:
                    self._logged.add(text)
                    log.log(level, "%s", text)
            case _ if self._listener_error is None:
                try:
                    self._listener(child, report)
                except Exception as error:
                    self._listener_error = error
