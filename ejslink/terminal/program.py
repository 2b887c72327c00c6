"""Running a Typer application: one-line errors and exit statuses."""

import gc
import io
import logging
import os
import sys
from typing import NoReturn

import typer

from ejscode.support import system
from ejscode.support.errors import OUT_OF_MEMORY, EjslinkError
from ejslink.terminal.output import StderrHandler, drop_unwritten, warn

BAD_INPUT, INTERRUPTED = 2, 130


def new_app() -> typer.Typer:
    return typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


def run_app(app: typer.Typer, name: str, arguments: list[str]) -> NoReturn:
    for standard, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        # A service manager may start us with one of these closed.
        if getattr(sys, standard) is None:
            setattr(sys, standard, open(os.devnull, mode))  # noqa: PTH123, SIM115
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=system.output_encoding(), errors="backslashreplace")
    EjslinkError.names_flags = True
    log = logging.getLogger("ejslink")
    log.addHandler(StderrHandler())
    log.setLevel(logging.INFO)
    try:
        status = app(arguments, prog_name=name, standalone_mode=False)
    except typer.TyperException as error:
        warn(f"error: {error.format_message()}")
        status = BAD_INPUT
    except EjslinkError as error:
        warn(f"error: {error}")
        status = error.exit_status
    except MemoryError:
        warn(f"error: {OUT_OF_MEMORY}")
        status = 1
    except OSError as error:
        # What the system refuses, such as more space or more open files, is no bug of ours.
        warn(f"error: {f'{error.filename}: ' if error.filename else ''}{error.strerror or error}.")
        status = 1
    except (KeyboardInterrupt, typer.Abort):
        status = INTERRUPTED
    drop_unwritten(sys.stdout)
    drop_unwritten(sys.stderr)
    gc.freeze()  # Spares the exit a last collection over all that the libraries hold.
    sys.exit(status)
