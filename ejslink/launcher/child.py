"""One role's process, and the launcher's end of its pipes."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from subprocess import Popen
from typing import Any

from ejscode.support import system
from ejscode.support.errors import LinkError
from ejscode.support.system import clock
from ejslink.launcher.command import role_command
from protocol import pipe
from protocol.ring import LAUNCHED_FLAG, Role

EXIT_POLL_SECONDS = 0.001
# Is given each of a child's reports, and None when its pipe closes.
Listener = Callable[["Child", pipe.Report | None], None]


class Child:
    def __init__(
        self,
        role: Role,
        process: "Popen[bytes]",
        orders: asyncio.WriteTransport,
        reports: asyncio.StreamReader,
        listener: Listener,
    ) -> None:
        self.role, self.pid, self._process = role, process.pid, process
        self._orders, self._reports = orders, reports
        self.address: str | None = None  # where it speaks, once it is ready
        self.last_words: pipe.Finished | pipe.Failed | None = None
        self.is_gone = False
        self.heard_at = clock.perf_counter()
        orders.write(pipe.GREETING)
        self._reading = asyncio.create_task(self._read(listener))

    @classmethod
    async def start(
        cls, role: Role, arguments: Sequence[str], listener: Listener, **options: Any
    ) -> "Child":
        command = [*role_command(role), LAUNCHED_FLAG, *arguments]
        try:
            # Ctrl-C is for the launcher, which then stops the roles in good order.
            started = await system.start_piped(command, **options)
        except OSError as error:
            raise LinkError(f"the {role} could not be started: {error.strerror}.") from None
        return cls(role, *started, listener)

    @property
    def ending(self) -> str:
        """How the process ended, in words."""
        status = self._process.poll()
        return "has ended" if status is None else system.how_it_ended(status)

    @property
    def unread(self) -> int:
        """The bytes of orders that wait in this process because the role does not read them."""
        return self._orders.get_write_buffer_size()

    def tell(self, *orders: pipe.Order) -> None:
        if not self._orders.is_closing():
            self._orders.write(b"".join(map(pipe.pack, orders)))

    def ask_to_stop(self) -> None:
        self._orders.close()

    def kill(self) -> None:
        if self._process.poll() is None:
            system.kill(self.pid)
        # Close only after the kill: a role whose pipe closes would remove the session's folder.
        self._orders.close()

    async def reap(self) -> None:
        await self._await_exit()
        # Its pipe closes a moment later, unless a process that it started has inherited it.
        await asyncio.wait([self._reading], timeout=system.KILL_SECONDS)
        self._reading.cancel()
        self.is_gone = True

    async def _await_exit(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(system.KILL_SECONDS):
                while self._process.poll() is None:
                    await asyncio.sleep(EXIT_POLL_SECONDS)

    async def _read(self, listener: Listener) -> None:
        reader = pipe.Reader[pipe.Report](pipe.Report)
        try:
            while data := await self._reports.read(2**20):
                self.heard_at = clock.perf_counter()
                for report in reader.feed(data):
                    listener(self, report)
        finally:
            self.is_gone = True
            listener(self, None)
        await self._await_exit()
