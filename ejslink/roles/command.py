"""What the commands of the three roles share."""

import logging
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

from typer import Option

from ejscode import defaults
from ejscode.support import units
from ejslink.terminal.options import Json, Timeout
from ejslink.terminal.program import Command, grouped, new_app, run_app
from protocol.ring import Role
from protocol.transport import emulation
from protocol.transport.addresses import normalise

if TYPE_CHECKING:
    from protocol.transport.service import Wiring

ADDRESSES = ", ".join(f"{role} {role.default_address.rpartition(':')[2]}" for role in Role)
log = logging.getLogger("ejslink")


@dataclass(frozen=True)
class RoleOptions:
    bind: Annotated[
        str | None,
        Option(
            metavar="ADDRESS",
            help=f"Where this role speaks: tcp://IP:PORT or ipc://PATH.  "
            f"[default: loopback, ports {ADDRESSES}]",
        ),
    ] = None
    connect: Annotated[
        str | None,
        Option(
            metavar="ADDRESS",
            help="The --bind of the role before this one, in the ring transmitter → channel → "
            "receiver → transmitter.  [default: that role's default]",
        ),
    ] = None
    keys: Annotated[
        Path | None, Option(metavar="FOLDER", help="Encrypt with the keys from `ejslink keygen`.")
    ] = None
    insecure: Annotated[
        bool, Option("--insecure", help="Allow a --bind beyond loopback without --keys.")
    ] = False
    timeout: Timeout = f"{defaults.ROLE_TIMEOUT:g}s"
    json: Json = False

    @property
    def timeout_s(self) -> float:
        return units.timeout(self.timeout)

    @contextmanager
    def wired(self, role: Role, path: emulation.Path | None = None) -> Iterator["Wiring"]:
        """Bind the role's address. Do this early: a second copy must touch no file."""
        from protocol.transport.keys import role_keys
        from protocol.transport.service import Wiring
        from protocol.transport.sockets import Outbox

        bind = normalise("--bind", self.bind or role.default_address)
        connect = normalise("--connect", self.connect or role.upstream.default_address)
        keys = None if self.keys is None else role_keys(self.keys, role)
        outbox = Outbox(bind, keys, self.insecure)
        try:
            log.info(
                "%s: at %s, awaiting the %s at %s.", role, outbox.address, role.upstream, connect
            )
            yield Wiring(outbox, connect, keys, path or emulation.Path())
        finally:
            outbox.close()


@contextmanager
def stopping_on_signals(wiring: "Wiring") -> Iterator[None]:
    """Let SIGINT and SIGTERM end a service between rounds. A second one ends it anywhere."""

    def stop(*_: object) -> None:
        if wiring.stop.is_set():
            raise KeyboardInterrupt
        wiring.stop.set()

    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def run_role(role: Role, command: Command) -> NoReturn:
    app = new_app()
    app.command()(grouped(command))
    run_app(app, f"ejslink {role}", sys.argv[1:])
