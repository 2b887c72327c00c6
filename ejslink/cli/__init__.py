"""The `ejslink` command. Each module here holds commands, and imports their work only to run it."""

import sys
from typing import Annotated, NoReturn

import typer

from ejscode.version import __version__
from ejslink.cli import analysis, check_relay, compile, conveying, proxy, roles, sweep, watch
from ejslink.terminal.options import grouped
from ejslink.terminal.program import new_app, run_app
from ejslink.terminal.startup import start_lean

COMMANDS = (
    conveying.run,
    conveying.send,
    conveying.simulate,
    conveying.latency,
    proxy.proxy,
    proxy.web,
    watch.watch,
    analysis.info,
    analysis.check,
    analysis.replay,
    sweep.sweep,
    analysis.plot,
    check_relay.check_relay,
    compile.compile,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"ejslink {__version__}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_show_version)
    ] = False,
) -> None:
    """Variable-length coding with feedback, in a simulator or over a three-process link.

    Try `ejslink run --text hello`, and `ejslink COMMAND --help` for a command's options.
    """


def make_app(arguments: list[str] | None = None) -> typer.Typer:
    """Making flags takes time, so commands that `arguments` do not name are only listed."""
    app = new_app()
    app.callback()(_program)
    for command in COMMANDS:
        name = command.__name__.replace("_", "-")
        # Left to itself, Typer cuts a summary short rather than wrap it.
        register = app.command(name, short_help=(command.__doc__ or "").partition("\n")[0])
        register(grouped(command) if arguments is None or name in arguments else lambda: None)
    roles.list_roles(app)
    app.command()(grouped(roles.keygen))
    return app


def main() -> NoReturn:
    start_lean()
    arguments = sys.argv[1:] or ["--help"]
    run_app(make_app(arguments), "ejslink", arguments)
