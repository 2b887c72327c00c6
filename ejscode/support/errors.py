"""The exceptions that reach users. Each message names the cause and the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager

OUT_OF_MEMORY = "out of memory. Lower --bits or --lanes."


class EjslinkError(Exception):
    """Base of every error that ejslink raises on purpose."""

    exit_status = 1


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
