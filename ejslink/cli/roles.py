"""`ejslink transmitter`, `channel`, `receiver` and `keygen`."""

from pathlib import Path
from typing import Annotated

import typer

from ejscode.support import system
from ejslink.terminal.output import show
from protocol.ring import Role

SUMMARIES = {
    Role.TRANSMITTER: "Run the transmitter alone, for use across hosts.",
    Role.CHANNEL: "Run the noisy relay alone.",
    Role.RECEIVER: "Run the receiver alone.",
}


def list_roles(app: typer.Typer) -> None:
    settings = {"allow_extra_args": True, "ignore_unknown_options": True}
    for role, text in SUMMARIES.items():
        app.command(str(role), help=text, context_settings=settings, add_help_option=False)(_become)


def _become(context: typer.Context) -> None:
    """Replace this process with the role's, which has its own command line."""
    from ejslink.launcher.command import role_command, role_environment

    command = role_command(Role(str(context.info_name)))
    system.replace_process([*command, *context.args], role_environment())


def keygen(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where to write.")] = Path(
        "keys"
    ),
    roles: Annotated[
        list[str] | None,
        typer.Option(
            "--role",
            metavar="NAME",
            help="Make only this key: transmitter, channel, receiver, observer or observer-NAME. "
            "May be repeated.  [default: the first four]",
        ),
    ] = None,
) -> None:
    """Make the CURVE keys that roles on separate hosts need."""
    from protocol.transport.keys import OBSERVER, generate

    files = generate(folder, roles or [*Role, OBSERVER])
    show("\n".join(map(str, files)))
    show(
        f"Give each host every .key file and its own .key_secret, and run it with --keys {folder}."
    )
