"""What the commands of the three roles share."""

import logging
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from ejscode.settings.record import Record, path, setting, switch
from ejscode.support import system, units
from ejslink.settings import LINK, ROLE_TIMEOUT
from ejslink.terminal.options import Command, grouped
from ejslink.terminal.program import new_app, run_app
from protocol.ring import Role
from protocol.transport.addresses import normalise
from protocol.transport.emulation import Hop

if TYPE_CHECKING:
    from protocol.transport.service import Wiring

ADDRESSES = ", ".join(f"{role} {role.default_address.rpartition(':')[2]}" for role in Role)
log = logging.getLogger("ejslink")


@dataclass(frozen=True)
class RoleSettings(Record):
    """Where a role on its own listens and speaks."""

    bind: str | None = setting(
        None,
        normalise,
        "ADDRESS",
        "Where this role speaks: tcp://IP:PORT or ipc://PATH.",
        shown=f"loopback, ports {ADDRESSES}",
    )
    connect: str | None = setting(
        None,
        normalise,
        "ADDRESS",
        "The --bind of the role before this one, in the ring transmitter → channel → receiver.",
        shown="that role's default",
    )
    keys: Path | None = setting(None, path, "FOLDER", "Encrypt with keys from `ejslink keygen`.")
    insecure: bool = setting(False, switch, "", "Allow a --bind beyond loopback without --keys.")
    timeout: float = setting(ROLE_TIMEOUT, units.time_limit, "TIME", LINK["timeout"].help)

    @contextmanager
    def wired(self, role: Role, hop: Hop | None = None) -> Iterator["Wiring"]:
        """Bind the role's address. Do this first, so that a second copy touches no file."""
        from protocol.transport.keys import role_keys
        from protocol.transport.service import Wiring
        from protocol.transport.sockets import Outbox

        bind = self.bind or role.default_address
        connect = self.connect or role.upstream.default_address
        keys = None if self.keys is None else role_keys(self.keys, role)
        outbox = Outbox(bind, keys, self.insecure)
        try:
            log.info(
                "%s: at %s, awaiting the %s at %s.", role, outbox.address, role.upstream, connect
            )
            yield Wiring(outbox, connect, keys, hop or Hop())
        finally:
            outbox.close()


def stopping_on_signals(wiring: "Wiring") -> AbstractContextManager[None]:
    """Let SIGINT and SIGTERM end a service between rounds. A second one ends it anywhere."""

    def stop() -> None:
        if wiring.stop.is_set():
            raise KeyboardInterrupt
        wiring.stop.set()

    return system.on_signals(stop)


def run_role(role: Role, command: Command) -> NoReturn:
    app = new_app()
    app.command()(grouped(command))
    run_app(app, f"ejslink {role}", sys.argv[1:])
