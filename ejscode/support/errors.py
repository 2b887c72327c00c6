"""The exceptions that reach users. Each message names the cause and the remedy.

Messages are written with a setting's flag, as in --symbol-rate. A Python caller reads its keyword.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

OUT_OF_MEMORY = "out of memory. Lower --bits or --lanes."
# What stands in quotes or backticks is a user's text or a whole command, and stays as it is.
_FLAG = re.compile(r"""(?<![^\s(])(?:(['"`]).*?\1|--([a-z][a-z-]*[a-z])(?![\w-]|\.\w))""")
_SWITCHES = {
    "transpose": "transpose=True",
    "header": "header=True",
    "no-header": "header=False",
    "pin": "pin=True",
}


def as_keywords(message: str) -> str:
    """A message as a Python caller needs it.

    >>> as_keywords("--symbol-rate must not be '--bits'. Add --transpose.")
    "symbol_rate must not be '--bits'. Add transpose=True."
    """
    return _FLAG.sub(
        lambda found: _SWITCHES.get(found[2], found[2].replace("-", "_")) if found[2] else found[0],
        message,
    )


class EjslinkError(Exception):
    """Base of every error that ejslink raises on purpose."""

    exit_status = 1
    names_flags = False  # True in a command, whose messages keep their --flags

    def __str__(self) -> str:
        return super().__str__() if self.names_flags else as_keywords(super().__str__())


class InputError(EjslinkError, ValueError):
    """An argument, option or file is wrong."""

    exit_status = 2


class SchemeError(InputError):
    """A scheme could not give an encoding function."""


class LinkError(EjslinkError):
    """A peer is missing, silent or in disagreement."""


class VerificationError(EjslinkError):
    """What arrived is not what was sent."""


@contextmanager
def blaming(option: str) -> Iterator[None]:
    """Put the name of `option` before any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
