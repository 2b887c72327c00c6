"""One role's process, and the launcher's end of its pipes."""

import asyncio
import os
import signal
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import msgpack

from ejscode.support.errors import LinkError
from ejslink.launcher.command import role_command, role_environment
from protocol.ring import LAUNCHED_FLAG, Role

KILL_SECONDS = 5.0
# A role's report, or None once its pipe has closed.
Event = tuple[Role, dict[str, Any] | None]


class Child:
    def __init__(
        self, role: Role, process: asyncio.subprocess.Process, events: asyncio.Queue[Event]
    ) -> None:
        assert process.stdin is not None
        self.role, self.pid, self._process, self._orders = role, process.pid, process, process.stdin
        self._reading = asyncio.create_task(self._read(events))

    @classmethod
    async def start(
        cls,
        role: Role,
        arguments: Sequence[str],
        files: Sequence[int],
        events: asyncio.Queue[Event],
    ) -> "Child":
        try:
            process = await asyncio.create_subprocess_exec(
                *role_command(role),
                LAUNCHED_FLAG,
                *arguments,
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                env=role_environment(),
                pass_fds=files,
                # Ctrl-C is for the launcher, which then stops the roles in good order.
                start_new_session=True,
            )
        except OSError as error:
            raise LinkError(f"the {role} could not be started: {error.strerror}.") from None
        return cls(role, process, events)

    def tell(self, **orders: Any) -> None:
        if not self._orders.is_closing():
            self._orders.write(msgpack.packb(orders))

    def ask_to_stop(self) -> None:
        self._orders.close()

    def kill(self) -> None:
        self._orders.close()
        if self._process.returncode is None:
            # Process.kill would reap the child behind asyncio's back.
            with suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)

    async def wait(self) -> str:
        """How the process ended."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._process.wait(), KILL_SECONDS)
        self._reading.cancel()
        status = self._process.returncode or 0
        return f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"

    async def _read(self, events: asyncio.Queue[Event]) -> None:
        assert self._process.stdout is not None
        unpacker = msgpack.Unpacker(max_buffer_size=2**30)
        try:
            while data := await self._process.stdout.read(2**16):
                unpacker.feed(data)
                for report in unpacker:
                    # Whatever Python prints before a role takes over its pipe is no report.
                    if isinstance(report, dict):
                        events.put_nowait((self.role, report))
        finally:
            events.put_nowait((self.role, None))
