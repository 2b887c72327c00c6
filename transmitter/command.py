"""`ejslink transmitter`."""

import logging
import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ejscode.payloads.kinds import RANDOM
from ejscode.settings.record import Given, only, varied
from ejscode.support.errors import InputError
from ejscode.support.files import open_input
from ejscode.support.seeds import Stream, choose_seed, stream_key
from ejslink.roles.command import RoleSettings, stopping_on_signals
from ejslink.settings import EXPERIMENT, ExperimentSettings
from ejslink.terminal.options import Json
from protocol.ring import Role

if TYPE_CHECKING:
    from ejscode.coding.custom import CustomScheme
    from protocol.transport.service import Wiring
    from transmitter.encoder import Payload

log = logging.getLogger("ejslink")


SETTINGS = varied(
    only(EXPERIMENT, "text", "seed", "per_message"),
    text={"help": "Send this text. The receiver needs --text."},
)


def transmitter(
    *,
    file: Annotated[
        Path | None,
        Option("--file", metavar="FILE", help="Send this file, or -. The receiver needs --output."),
    ] = None,
    scheme: Annotated[
        str | None,
        Option(metavar="FILE.py:FUNCTION", help="Only if the receiver uses a scheme of your own."),
    ] = None,
    given: Annotated[Given, SETTINGS | RoleSettings.table()],
    json: Json = False,
) -> None:
    """Run the transmitter alone. It sends random messages, unless given a text or a file.

    The receiver chooses the channel model, the scheme, the size and ε, and announces them.
    """
    from ejscode.coding.custom import load_custom, names_custom

    role, asked = RoleSettings.of(given), ExperimentSettings.of(given)
    text, seed = asked.text, asked.seed
    if text is not None and file is not None:
        raise InputError("give --text or --file, not both.")
    if scheme is not None and not names_custom(scheme):
        raise InputError(f"give --scheme {scheme} to the receiver, which announces it.")
    chosen = choose_seed(seed)
    custom = None if scheme is None else load_custom(scheme)
    with ExitStack() as stack:
        opened = None if file is None else stack.enter_context(open_input(file))
        wiring = stack.enter_context(role.wired(Role.TRANSMITTER))
        from ejscode.payloads.contents import OutgoingFile
        from ejslink.reports.summary import show_report
        from transmitter.encoder import Payload

        outgoing = None if opened is None else OutgoingFile(opened)
        payload = Payload(stream_key(chosen, Stream.MESSAGES), text, outgoing)
        if seed is None and payload.kind is RANDOM:
            log.info("transmitter: give --seed %d to send the same messages again.", chosen)
        fields = _serve(payload, custom, wiring, role.timeout, bool(asked.per_message))
    show_report({**fields, "seed": chosen if payload.kind is RANDOM else None}, json)


def _serve(
    payload: "Payload",
    custom: "CustomScheme | None",
    wiring: "Wiring",
    timeout: float,
    per_message: bool,
) -> dict[str, object]:
    from ejslink.terminal.output import progress
    from protocol.transport.service import Service
    from transmitter.account import Account
    from transmitter.machine import Transmitter

    machine = Transmitter(payload, custom, timeout, time.perf_counter)
    account = Account(machine, per_message)
    with progress("messages") as advance, stopping_on_signals(wiring):

        class Accounting(Service):
            def on_chores(self, now: float) -> None:
                advance(account.update(), None)

        Accounting(machine, wiring).run()
    fields = {**account.fields(), "interrupted": not machine.completed}
    if payload.file is not None and machine.completed:
        fields["file"] = {"bytes": payload.file.length, "sha256": payload.file.sha256}
    return fields
