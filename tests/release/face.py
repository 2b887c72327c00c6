"""What programs can depend on: signatures, flags, JSON keys and each scheme's records.

`python -m tests.release.face` adds what is new to the stored face. It never changes an entry.
"""

import hashlib
import importlib
import inspect
import json
import tempfile
import typing
from pathlib import Path

from typer.main import get_command

import ejslink
from ejscode.coding.catalogue import SCHEMES
from ejslink.cli import app
from ejslink.terminal.options import grouped
from ejslink.terminal.program import new_app
from tests.commands import ejslink_json

STORED = Path(__file__).parents[1] / "fixtures" / "public-face.json"
CHANNELS = (
    "bsc:0.11",
    "bac:0.03,0.22",
    "z:0.3",
    "bec:0.3",
    "biawgn:3,8",
    "qsc:5,0.2",
    "qsc:64,0.1",
    "[0.8 0.15 0.05; 0.1 0.7 0.2; 0.25 0.05 0.7]",
)
SIZES = {"M=5": 5, "12 bits": 2**12, "M=3^70": 3**70}
# Schemes that need a number, or that take one.
SPELLINGS = {"lambda": ["lambda:0.7"], "two-phase": ["two-phase", "two-phase:0.6"]}


def signatures():
    """For each public callable, each parameter's place (None if by name only) and default."""
    found = {}
    for name in ejslink.__all__:
        if callable(value := getattr(ejslink, name)) and not name.endswith("Error"):
            found[name] = dict(_parameters(value))
    return found


def _parameters(function):
    for place, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if parameter.kind == parameter.VAR_KEYWORD:
            (keywords,) = typing.get_args(parameter.annotation)
            yield from ((key, [None, "optional"]) for key in sorted(keywords.__annotations__))
        else:
            default = (
                "required" if parameter.default is parameter.empty else repr(parameter.default)
            )
            yield name, [None if parameter.kind == parameter.KEYWORD_ONLY else place, default]


def commands():
    roles = new_app()
    for role in ("transmitter", "channel", "receiver"):
        roles.command()(grouped(getattr(importlib.import_module(f"{role}.command"), role)))
    return {**get_command(app).commands, **get_command(roles).commands}


def flags():
    """For each command, each flag and whether it takes a value."""
    return {
        name: {
            flag: not parameter.is_flag
            for parameter in command.params
            for flag in (*parameter.opts, *parameter.secondary_opts)
            if flag.startswith("-")
        }
        for name, command in commands().items()
    }


def json_keys():
    """For each command, the dotted path of each key that it prints."""
    with tempfile.TemporaryDirectory() as folder:
        trace, file = Path(folder, "trace"), Path(folder, "file")
        file.write_bytes(b"abc")
        few = ("--count", 2, "--seed", 1)
        runs = {
            "simulate": (*few, "--per-message", "--trace", trace),
            "replay": (trace,),
            "run": ("--text", "a", "--seed", 1, "--delay", "1us"),
            "send": (file, "--output", Path(folder, "copy"), "--lanes", 1, "--bits", 64),
            "latency": few,
            "info": (),
            "check": (*few, "--scheme", "ghbz", "--bits", 4),
            "sweep": (*few, "--epsilon", "1e-2..1e-4", "--scheme", "sed,optimal"),
        }
        return {
            name: dict.fromkeys(sorted(set(_paths(ejslink_json(name, *given)))), True)
            for name, given in runs.items()
        }


def _paths(value, prefix=""):
    if isinstance(value, list):
        for item in value:
            yield from _paths(item, prefix)
    elif isinstance(value, dict):
        for key, item in value.items():
            # A number as a key, such as a length that occurred, is data.
            if not key.isdigit():
                yield prefix + key
                yield from _paths(item, f"{prefix}{key}.")


def records(family):
    """For each code that the scheme can run, a digest of its records, and their lengths."""
    found = {}
    for scheme in SPELLINGS.get(family, [family]):
        for channel in CHANNELS:
            for amount, size in SIZES.items():
                try:
                    result = ejslink.simulate(channel, scheme, size=size, count=12, seed=7)
                except ejslink.InputError:
                    continue
                rows = [[row["sent"], row["decoded"], row["length"]] for row in result.records]
                content = json.dumps([rows, result.transitions, result.max_length]).encode()
                digest = hashlib.sha256(content).hexdigest()[:16]
                found[f"{scheme} on {channel}, {amount}"] = f"{result.mean_length:.3f} {digest}"
    return found


def stored():
    return json.loads(STORED.read_text(encoding="utf-8"))


def _extended(old, new):
    if not isinstance(old, dict):
        return old
    return {**new, **{key: _extended(value, new.get(key, value)) for key, value in old.items()}}


if __name__ == "__main__":
    face = {
        "signatures": signatures(),
        "flags": flags(),
        "json_keys": json_keys(),
        "records": {family: records(family) for family in SCHEMES},
    }
    face = _extended(stored() if STORED.exists() else {}, face)
    lines = (
        f' "{part}": {{\n'
        + ",\n".join(f'  "{name}": {json.dumps(entry)}' for name, entry in entries.items())
        + "\n }"
        for part, entries in face.items()
    )
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
