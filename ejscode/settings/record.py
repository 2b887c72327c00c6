"""A record of settings, from which flags, keywords, grid keys and error texts are derived."""

import difflib
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from ejscode.support import units
from ejscode.support.limits import one_of

# Takes the flag to blame and a value, as text or already parsed. Raises `InputError`.
Parser = Callable[[str, Any], Any]
# What a user gave, by keyword. None stands for the default.
Given = Mapping[str, Any]


@dataclass(frozen=True)
class Setting:
    default: Any
    parse: Parser
    metavar: str  # empty for a switch
    help: str  # empty for a setting that `--help` hides
    shown: str = ""  # the default in words, where its value would not do
    repeats: bool = False
    rivals: tuple[str, ...] = ()  # settings that take this one's place, and so its default's


Table = dict[str, Setting]


def setting(default: Any, parse: Parser, metavar: str, help: str, **more: Any) -> Any:
    """Declare a field of a `Record`."""
    return field(default=None, metadata={"setting": Setting(default, parse, metavar, help, **more)})


def group(record: type["Record"]) -> Any:
    """Declare a field that holds another record, whose settings count as this one's."""
    return field(default_factory=record, metadata={"group": record})


@dataclass(frozen=True)
class Record:
    """Making one parses each field, and gives a field that is None its default."""

    def __post_init__(self) -> None:
        own = {
            item.name: item.metadata["setting"]
            for item in fields(self)
            if "setting" in item.metadata
        }
        for name, value in completed(own, vars(self)).items():
            if name in own and value is not None:
                object.__setattr__(self, name, own[name].parse(flag(name), value))

    @classmethod
    def of(cls, given: Given) -> Self:
        """The record of those entries of `given` that are its own."""
        values = {}
        for item in fields(cls):
            inner = item.metadata.get("group")
            values[item.name] = given.get(item.name) if inner is None else inner.of(given)
        return cls(**values)

    @classmethod
    def table(cls) -> Table:
        """Each setting by its keyword."""
        table: Table = {}
        for item in fields(cls):
            inner = item.metadata.get("group")
            table |= {item.name: item.metadata["setting"]} if inner is None else inner.table()
        return table


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def completed(table: Table, given: Given) -> dict[str, Any]:
    """`given`, with the table's default for each setting that it leaves out."""
    return dict(given) | {
        name: None if any(given.get(rival) is not None for rival in entry.rivals) else entry.default
        for name, entry in table.items()
        if given.get(name) is None
    }


def only(table: Table, *names: str) -> Table:
    return {name: table[name] for name in names}


def without(table: Table, *names: str) -> Table:
    return {name: entry for name, entry in table.items() if name not in names}


def varied(table: Table, **changes: dict[str, Any]) -> Table:
    """The table with other defaults or help for some settings."""
    return table | {name: replace(table[name], **change) for name, change in changes.items()}


def as_flags(table: Table, given: Given) -> list[str]:
    """The words of a command line that sets what `given` does."""
    words = []
    for name, entry in table.items():
        if (value := given.get(name)) is None or value == entry.default:
            continue
        if not entry.metavar:
            words.append(flag(name if value else f"no_{name}"))
        else:
            values = value if isinstance(value, tuple) else [value]
            words += [flag(name), ",".join(map(str, values))]
    return words


def likeliest_name(name: str, known: Collection[str]) -> str | None:
    """The known name that a mistyped or shortened one means.

    >>> [likeliest_name(name, ["epsilon", "scheme"]) for name in ("eps", "Schemes", "x")]
    ['epsilon', 'scheme', None]
    """
    name = name.lower()
    begun = [each for each in known if len(name) > 1 and each.startswith(name)]
    return next(iter(begun or difflib.get_close_matches(name, known, n=1)), None)


def whole(least: int, most: int) -> Parser:
    return partial(units.integer, least=least, most=most)


def choice(*choices: str) -> Parser:
    return partial(one_of, choices=choices)


def switch(option: str, value: object) -> bool:
    if value not in (True, False):
        raise units.refusal(option, "True or False", value)
    return bool(value)


def path(option: str, value: object) -> Path:
    """A user's path, with ~ expanded."""
    if not isinstance(value, str | os.PathLike):
        raise units.refusal(option, "the name of a file", value)
    return Path(os.path.expanduser(value))  # noqa: PTH111 (Path's raises for unknown users)


def read_later(option: str, value: object) -> object:
    """For a channel, a scheme or a file, whose reading needs NumPy and the other settings."""
    return value
