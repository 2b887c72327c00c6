"""A command's flags, derived from its table of settings."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, get_args

from typer import Option

from ejscode.settings.record import Setting, flag, path

Command = Callable[..., None]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of a summary.")]
OTHER_FLAGS = {"output": ("-o",)}


def output_option(metavar: str, help: str) -> Any:
    return Option("--output", *OTHER_FLAGS["output"], metavar=metavar, help=help)


def grouped(command: Command) -> Command:
    """Replace a parameter `Annotated[Given, table]` with a flag for each setting of the table.

    The command gets their values as text, or None, and its records parse them.
    """
    tables = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if isinstance(table := (None, *get_args(parameter.annotation))[-1], dict):
            tables[name] = table
            flat += [_parameter(*named) for named in table.items()]
        else:
            flat.append(parameter.replace(kind=parameter.KEYWORD_ONLY))

    @wraps(command)
    def regroup(**values: object) -> None:
        values |= {
            key: path(key, value) for key, value in values.items() if isinstance(value, Path)
        }
        given = {name: {key: values.pop(key) for key in table} for name, table in tables.items()}
        command(**given, **values)

    regroup.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    regroup.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return regroup


def _parameter(name: str, entry: Setting) -> inspect.Parameter:
    names, default = [flag(name), *OTHER_FLAGS.get(name, ())], None
    help = entry.help
    if entry.metavar:
        kind: Any = list[str] | None if entry.repeats else str | None
        value = f"{entry.default:g}" if isinstance(entry.default, float) else entry.default
        if shown := entry.shown or (entry.default and f"{value}{'s' * (entry.metavar == 'TIME')}"):
            help += f"  [default: {shown}]"
    elif entry.default is None and not entry.shown:
        kind, names = bool | None, [f"{flag(name)}/{flag(f'no_{name}')}"]
    else:
        kind, default = bool, False
    option = Option(
        *names,
        metavar=entry.metavar or None,
        help=help,
        hidden=not entry.help,
        show_default=False,
    )
    annotation = Annotated[kind, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )
