"""`ejslink transmitter`."""

import logging
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Option

from ejscode.payloads.kinds import RANDOM
from ejscode.settings.record import Given, only, varied
from ejscode.support.errors import InputError
from ejscode.support.files import open_input
from ejscode.support.seeds import Stream, choose_seed, stream_key
from ejslink.roles.command import RoleSettings
from ejslink.settings import EXPERIMENT, ExperimentSettings
from ejslink.terminal.options import Json
from protocol.ring import Role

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
        from transmitter.standalone import transmit

        outgoing = None if opened is None else OutgoingFile(opened)
        payload = Payload(stream_key(chosen, Stream.MESSAGES), text, outgoing)
        if seed is None and payload.kind is RANDOM:
            log.info("transmitter: give --seed %d to send the same messages again.", chosen)
        fields = transmit(payload, custom, wiring, role.timeout, bool(asked.per_message))
    show_report({**fields, "seed": chosen if payload.kind is RANDOM else None}, json)
