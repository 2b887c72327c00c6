"""Running a Typer application: grouped options, one-line errors and exit statuses."""

import dataclasses
import gc
import inspect
import io
import logging
import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, NoReturn

import typer

from ejscode.support.errors import OUT_OF_MEMORY, EjslinkError
from ejslink.terminal.output import StderrHandler, warn

BAD_INPUT, INTERRUPTED = 2, 130
Command = Callable[..., None]


def new_app(**settings: Any) -> typer.Typer:
    return typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
        **settings,
    )


def grouped(command: Command) -> Command:
    """Give `command` an option for each field of each parameter whose type is a dataclass."""
    groups = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flat += inspect.signature(groups[name]).parameters.values()  # type: ignore[arg-type]
        else:
            flat.append(parameter)

    @wraps(command)
    def regroup(**given: Any) -> None:
        for name, group in groups.items():
            fields = {field.name: given.pop(field.name) for field in dataclasses.fields(group)}
            given[name] = group(**fields)  # type: ignore[operator]
        command(**given)

    keywords = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in flat]
    regroup.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    regroup.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return regroup


def run_app(app: typer.Typer, name: str, arguments: list[str]) -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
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
    except (KeyboardInterrupt, typer.Abort):
        status = INTERRUPTED
    gc.freeze()  # Spares the exit a last collection over all that the libraries hold.
    sys.exit(status)
