"""`ejslink check-relay`."""

import sys
from functools import partial
from typing import Annotated

import typer

from ejscode.settings.record import Given
from ejscode.support.errors import InputError
from ejscode.support.system import on_signals
from ejslink.conformance.settings import RelaySettings
from ejslink.terminal.options import Json
from ejslink.terminal.output import progress, show, show_json

TERMINATED = 143
EXAMPLE = "ejslink check-relay -- node relay.mjs --bind {bind} --connect {connect}"


def check_relay(
    *,
    command: Annotated[
        list[str] | None,
        typer.Argument(metavar="-- COMMAND", help="How to start the relay.", show_default=False),
    ] = None,
    given: Annotated[Given, RelaySettings.table()],
    json: Json = False,
) -> None:
    """Test a relay in any language against the protocol.

    Starts COMMAND a few times, with {bind} and {connect} replaced by loopback addresses, and plays
    the transmitter and the receiver. The exit status is 0 if every rule held. Otherwise it is 1,
    and each broken rule is named.
    """
    from ejslink.conformance.process import RelayProcess
    from ejslink.conformance.verdict import judge, summarise

    settings = RelaySettings.of(given)
    if not command:
        raise InputError(f"give the command that starts the relay, as in `{EXAMPLE}`.")
    for mark in ("{bind}", "{connect}"):
        if not any(mark in word for word in command):
            raise InputError(f"the command must take the address {mark}, as in `{EXAMPLE}`.")
    # Turn SIGTERM into SystemExit, so that the relay has ended by the time we exit.
    unwinding = on_signals(partial(sys.exit, TERMINATED), ("SIGTERM", "SIGBREAK"))
    with unwinding, progress("rules") as advance:
        verdict = judge(partial(RelayProcess, command), settings, advance)
    if json:
        show_json(verdict.to_dict())
    else:
        show(summarise(verdict))
    if not verdict.passed:
        raise typer.Exit(1)
