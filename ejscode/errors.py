"""The exceptions that reach users. Each message names the cause and the remedy."""


class EjslinkError(Exception):
    """Base of every error that ejslink raises on purpose."""

    exit_status = 1


class InputError(EjslinkError, ValueError):
    """An argument, option or file is wrong."""

    exit_status = 2


class SchemeError(InputError):
    """A scheme could not give an encoding function."""
