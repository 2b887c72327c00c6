"""One role's process, and the launcher's end of its pipes."""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import msgpack

from ejscode.support import system
from ejscode.support.errors import LinkError
from ejslink.launcher.command import role_command, role_environment
from protocol.ring import LAUNCHED_FLAG, Role

Report = dict[str, Any]
# Is given each of a child's reports, and an empty one when its pipe closes.
Listener = Callable[["Child", Report], None]


class Child:
    def __init__(self, role: Role, process: asyncio.subprocess.Process, listener: Listener) -> None:
        assert process.stdin is not None
        self.role, self.pid, self._process, self._orders = role, process.pid, process, process.stdin
        self.address: str | None = None  # where it speaks, once it is ready
        self.last_words: Report | None = None  # its final report, or its error
        self.is_gone = False
        self.heard_at = time.perf_counter()
        self._reading = asyncio.create_task(self._read(listener))

    @classmethod
    async def start(
        cls, role: Role, arguments: Sequence[str], listener: Listener, **options: Any
    ) -> "Child":
        program, *words = role_command(role)
        try:
            process = await asyncio.create_subprocess_exec(
                program,
                *words,
                LAUNCHED_FLAG,
                *arguments,
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                env=role_environment(),
                # Ctrl-C is for the launcher, which then stops the roles in good order.
                **system.detached_options(),
                **options,
            )
        except OSError as error:
            raise LinkError(f"the {role} could not be started: {error.strerror}.") from None
        return cls(role, process, listener)

    @property
    def ending(self) -> str:
        """How the process ended, in words."""
        status = self._process.returncode
        return "has ended" if status is None else system.how_it_ended(status)

    def tell(self, **orders: Any) -> None:
        if not self._orders.is_closing():
            self._orders.write(msgpack.packb(orders))

    def ask_to_stop(self) -> None:
        self._orders.close()

    def kill(self) -> None:
        # Process.kill would reap the child behind asyncio's back.
        if self._process.returncode is None:
            system.kill(self.pid)
        # Only now: a role whose pipe closes removes the session's folder.
        self._orders.close()

    async def reap(self) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._process.wait(), system.KILL_SECONDS)
        self._reading.cancel()
        self.is_gone = True

    async def _read(self, listener: Listener) -> None:
        assert self._process.stdout is not None
        unpacker = msgpack.Unpacker(read_size=2**16, max_buffer_size=2**30)
        try:
            while data := await self._process.stdout.read(2**20):
                self.heard_at = time.perf_counter()
                unpacker.feed(data)
                for report in unpacker:
                    # Whatever Python prints before a role takes over its pipe is no report.
                    if isinstance(report, dict):
                        listener(self, report)
        finally:
            self.is_gone = True
            listener(self, {})
