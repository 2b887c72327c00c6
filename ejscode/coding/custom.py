"""A user's own scheme: a plain Python function from posterior and channel to γ."""

import importlib
import importlib.util
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import numpy as np

from ejscode.channels.channel import Channel
from ejscode.coding.catalogue import SCHEMES
from ejscode.support.arrays import Floats, Integers
from ejscode.support.errors import SchemeError
from ejscode.theory.divergences import grouped_ejs

MAX_CUSTOM_SIZE = 2**16
# A step with less than this share of the capacity would need a billion more like it.
LEAST_PROGRESS = 1e-9

SchemeFunction = Callable[[Floats, Channel], object]


@dataclass(frozen=True)
class CustomScheme:
    """A loaded function, and the name by which it is reported."""

    name: str
    function: SchemeFunction

    def encoding_function(self, rho: Floats, channel: Channel) -> Integers:
        """Call the function, and refuse what is not a useful γ."""
        try:
            returned = self.function(rho.copy(), channel)
        except (Exception, SystemExit) as error:
            raise SchemeError(f"--scheme {self.name} raised {_describe(error)}") from error
        gamma = self._as_inputs(returned, len(rho), channel.inputs)
        live = rho > 0
        if live.sum() > 1:
            gain = grouped_ejs(rho[live], np.ones(live.sum()), channel.matrix[gamma[live]])
            if gain < LEAST_PROGRESS * channel.capacity:
                raise SchemeError(
                    f"--scheme {self.name} makes no progress: its γ has EJS {gain:.2g}. "
                    "It must give different inputs to the likeliest messages."
                )
        return gamma

    def _as_inputs(self, returned: object, size: int, inputs: int) -> Integers:
        try:
            values = np.asarray(returned)
        except (TypeError, ValueError):
            values = np.array(None)
        if values.dtype.kind not in "biuf":
            problem = f"a {type(returned).__name__} that does not hold numbers"
        elif values.shape != (size,):
            problem = f"an array of shape {values.shape}"
        elif (wrong := ~np.isin(values, np.arange(inputs))).any():
            problem = f"{values[wrong][0]} for message {int(wrong.argmax())}"
        else:
            return values.astype(np.int64)
        raise SchemeError(
            f"--scheme {self.name} returned {problem}. "
            f"γ must be {size} whole numbers from 0 to {inputs - 1}, one for each message."
        )

    def location(self) -> str:
        """A name by which another process can load the same function."""
        where, _, name = self.name.rpartition(":")
        if where.endswith(".py"):
            return self.name
        module = sys.modules.get(where)
        path = getattr(module, "__file__", None)
        if where == "__main__" or path is None or getattr(module, name, None) is not self.function:
            raise SchemeError(
                f"the other processes cannot import {self.name}. "
                "Put the function in a file, and give the scheme as 'file.py:function'."
            )
        return self.name if getattr(module, "__package__", None) else f"{path}:{name}"


def names_custom(name: str) -> bool:
    """Whether `name` has the form module:function.

    >>> names_custom("mine.py:encode"), names_custom("lambda:0.5"), names_custom("sed")
    (True, False, False)
    """
    return ":" in name and name.partition(":")[0] not in SCHEMES


def load_custom(scheme: str | SchemeFunction) -> CustomScheme:
    """Import `module:function` or `file.py:function`. Only a user's own argument may come here."""
    if callable(scheme):
        name = getattr(scheme, "__name__", type(scheme).__name__)
        return CustomScheme(f"{getattr(scheme, '__module__', None) or 'python'}:{name}", scheme)
    where, _, name = scheme.rpartition(":")
    try:
        module = _import_file(Path(where)) if where.endswith(".py") else _import_module(where)
    except (Exception, SystemExit) as error:
        raise SchemeError(f"--scheme {scheme} could not be loaded: {_describe(error)}") from error
    function = getattr(module, name, None)
    if not callable(function):
        raise SchemeError(f"--scheme {scheme}: {where} has no function named {name!r}.")
    return CustomScheme(scheme, function)


def _import_module(name: str) -> ModuleType:
    # Last on the path, so that a user's channel.py cannot hide our own packages.
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    return importlib.import_module(name)


def _import_file(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"ejslink_scheme_{path.stem}", path)
    if spec is None or spec.loader is None or not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _describe(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if frame.filename != __file__ and frame.line]
    place = f" ({Path(theirs[-1].filename).name}, line {theirs[-1].lineno})" if theirs else ""
    missing = isinstance(error, ModuleNotFoundError)
    return f"{type(error).__name__}: {error}{'' if missing else place}"
