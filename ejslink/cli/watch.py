"""`ejslink watch`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ejscode.support import units
from ejscode.support.errors import InputError
from ejslink.settings import ROLE_TIMEOUT
from protocol.ring import Role
from protocol.transport.addresses import normalise


def watch(
    address: Annotated[
        str | None,
        Argument(
            metavar="ADDRESS",
            help="The receiver's --bind.  [default: your newest run, send or latency, "
            f"or else {Role.RECEIVER.default_address}]",
        ),
    ] = None,
    *,
    connect: Annotated[
        str | None, Option(metavar="ADDRESS", help="The same as the argument.")
    ] = None,
    keys: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Holds an observer's secret key, and receiver.key."),
    ] = None,
    timeout: Annotated[
        str, Option(metavar="TIME", help="Give up after this long without a view.")
    ] = f"{ROLE_TIMEOUT:g}s",
    json: Annotated[bool, Option("--json", help="Print a line of JSON for each view.")] = False,
) -> None:
    """Draw a live session: its leading messages, entropy, progress and rate."""
    from ejslink.watching import following
    from ejslink.watching.displays import JsonLines
    from protocol.transport.keys import observer_keys

    if address is not None and connect is not None:
        raise InputError("give ADDRESS or --connect, not both.")
    option, given = ("ADDRESS", address) if connect is None else ("--connect", connect)
    source = None if given is None else normalise(option, given)
    seconds = units.time_limit("--timeout", timeout)
    own_keys = None if keys is None else observer_keys(keys)
    with JsonLines() if json else following.open_display(sys.stdout) as display:
        following.watch(source, own_keys, seconds, display)
