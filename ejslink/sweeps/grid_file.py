"""Grids from a TOML file."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from ejscode.settings import record
from ejscode.support.errors import InputError, blaming
from ejscode.support.textfile import printable, read_text
from ejslink.settings import GRID

FORMAT = 1
MAX_BYTES = 16 * 2**20
GRID_KEYS = (*GRID, "figure", "kind")
TOP_KEYS = (*GRID_KEYS, "format", "seed", "grid")
PATTERN_PREFIX = re.compile(r"\Apattern:(packed(-lsb)?:)?")
Options = dict[str, Any]


def read_grids(path: str | os.PathLike[str]) -> tuple[list[Options], Any]:
    """The options of each grid in the file, and the file's seed if it has one."""
    # Text copied from a web page has no-break spaces, which TOML refuses and nobody can see.
    text = read_text(path, MAX_BYTES).replace("\N{NO-BREAK SPACE}", " ")
    with blaming(printable(os.fspath(path))):
        try:
            top = _checked(tomllib.loads(text), TOP_KEYS)
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"not a grid in TOML: {printable(str(error))}. Text and ranges need quotes, and a "
                "results file goes after --output."
            ) from None
        if str(version := top.pop("format", FORMAT)) != str(FORMAT):
            shown = printable(repr(version), 20)
            raise InputError(f"it has format {shown}, and this ejslink reads {FORMAT}. Upgrade it.")
        if not top:
            raise InputError('it sets nothing. Write lines such as scheme = ["pm", "sed"].')
        seed, tables = top.pop("seed", None), top.pop("grid", [{}])
        tables = tables if isinstance(tables, list) else [tables]
        if not (tables and all(isinstance(table, dict) for table in tables)):
            raise InputError("start each grid with a line that says [[grid]].")
        folder = record.path("grid", path).parent
        grids = (overridden(top, _checked(table, GRID_KEYS)) for table in tables)
        return [_rebased(grid, folder) for grid in grids], seed


def overridden(options: Options, by: Options) -> Options:
    """`by` wins where it has a value. Bits and sizes are one axis, so either replaces both."""
    given = {name: value for name, value in by.items() if value is not None}
    cleared = {"bits": None, "size": None} if {"bits", "size"} & given.keys() else {}
    return {**options, **cleared, **given}


def _checked(table: Options, known: tuple[str, ...]) -> Options:
    """The table with its keys in one spelling: max-errors is max_errors."""
    options: Options = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name in options or (name in TOP_KEYS and name not in known):
            raise InputError(f"{key} must stand once, above the first [[grid]].")
        if name not in known:
            close = record.likeliest_name(name, known)
            advice = f"Did you mean {close}?" if close else f"Use {', '.join(known)}."
            raise InputError(f"'{printable(key, 40)}' is not a key of a grid. {advice}")
        is_flag = name in GRID and not GRID[name].metavar
        if name != "grid" and (isinstance(value, dict) or isinstance(value, bool) != is_flag):
            wanted = "true or false" if is_flag else "a number, text in quotes or a list"
            raise InputError(f"{key} must be {wanted}.")
        if name in ("figure", "kind") and not isinstance(value, str):
            raise InputError(f"{key} must be text in quotes.")
        options[name] = value
    return options


def _rebased(options: Options, folder: Path) -> Options:
    """Files that a grid names are looked for beside it first."""
    named = options.keys() & {"channel", "true_channel", "scheme", "prior"}
    return {**options, **{name: _beside(options[name], folder) for name in named}}


def _beside(value: Any, folder: Path) -> Any:
    if isinstance(value, list):
        return [_beside(item, folder) for item in value]
    if not isinstance(value, str):
        return value
    # A file's name stands alone, after pattern: or before :FUNCTION.
    pattern, script = PATTERN_PREFIX.sub("", value), value.rpartition(":")[0]
    for start, name in (("", value), (value.removesuffix(pattern), pattern), ("", script)):
        if os.path.isfile(folder / name):  # noqa: PTH113 (Path's raises for a long literal matrix)
            return value.replace(start + name, start + str(folder / name), 1)
    return value
