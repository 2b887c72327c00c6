"""A user's own scheme: a plain Python function from posterior and channel to γ."""

import dis
import inspect
import itertools
import random
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ejscode.channels.channel import Channel
from ejscode.coding.catalogue import OTHER_NAMES, SCHEMES
from ejscode.kernels.state import MAX_BLOCK
from ejscode.support.arrays import Floats, Integers
from ejscode.support.errors import SchemeError
from ejscode.support.seeds import generator
from ejscode.support.user_code import describe_fault, load_function
from ejscode.theory.divergences import grouped_ejs

# A user's module may share its name with any built-in scheme but these, so that a new scheme
# breaks no released program.
RESERVED = {
    *("maxejs", "maxejs-exact", "pm", "ghbz", "bz", "lambda"),
    *("sed", "sed-exhaustive", "sead", "two-phase", "optimal"),
}
MAX_CUSTOM_SIZE = 2**16
# A step with less than this share of the capacity would need a billion more like it.
LEAST_PROGRESS = 1e-9

SchemeFunction = Callable[..., object]


@dataclass(frozen=True)
class CustomScheme:
    """A loaded function, and the name by which it is reported."""

    name: str
    function: SchemeFunction

    @cached_property
    def asks_for(self) -> set[str]:
        """Which of `step` and `rng` it takes. One with a default other than None is its own."""
        try:
            parameters = list(inspect.signature(self.function).parameters.values())[2:]
        except (TypeError, ValueError):
            return set()
        wanting = {p.name for p in parameters if p.default is None or p.default is p.empty}
        return wanting & {"step", "rng"}

    def encoding_function(self, rho: Floats, channel: Channel, step: int, key: int) -> Integers:
        """γ, with a row for each message and a column for each symbol of the round."""
        more: dict[str, object] = {"step": step} if "step" in self.asks_for else {}
        if "rng" in self.asks_for:
            more["rng"] = generator(key, step)
        try:
            returned = self.function(rho.copy(), channel, **more)
        except (Exception, SystemExit) as error:
            raise SchemeError(f"--scheme {self.name} raised {describe_fault(error)}") from error
        gamma, live = self._as_inputs(returned, len(rho), channel.inputs), rho > 0
        # A scheme that changes with the step or the draw may waste one round, and gain in the next.
        if live.sum() > 1 and not more:
            for inputs in gamma[live].T:
                gain = grouped_ejs(rho[live], np.ones(live.sum()), channel.matrix[inputs])
                if gain >= LEAST_PROGRESS * channel.capacity:
                    return gamma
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
        is_block = values.ndim == 2 and 1 <= values.shape[1] <= MAX_BLOCK
        if values.dtype.kind not in "biuf":
            problem = f"a {type(returned).__name__} that does not hold numbers"
        elif values.shape[:1] != (size,) or not (values.ndim == 1 or is_block):
            problem = f"an array of shape {values.shape}"
        elif (wrong := ~np.isin(values, np.arange(inputs))).any():
            problem = f"{values[wrong][0]} for message {np.argwhere(wrong)[0, 0]}"
        else:
            return values.astype(np.int64).reshape(size, -1)
        raise SchemeError(
            f"--scheme {self.name} returned {problem}. "
            f"γ must be {size} whole numbers from 0 to {inputs - 1}, one for each message, "
            f"or {size} rows of up to {MAX_BLOCK} such numbers."
        )

    def private_draws(self) -> list[str]:
        """The states of the random generators that the function can reach and a seed does not fix.

        If two calls of this differ, the function has drawn from one of them in between.
        """
        states: list[Any] = [np.random.get_state(), random.getstate()]  # noqa: NPY002
        with suppress(TypeError, ValueError):
            reached = inspect.getclosurevars(self.function)
            for value in (*reached.globals.values(), *reached.nonlocals.values()):
                if isinstance(value, np.random.Generator):
                    states.append(value.bit_generator.state)
            steps = (s for s in dis.get_instructions(self.function) if s.opname != "PUSH_NULL")
            for name, call in itertools.pairwise(steps):
                if name.argval == "default_rng" and "CALL" in call.opname and not call.arg:
                    states.append(np.random.default_rng().bit_generator.state)
        return [repr(state) for state in states]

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
    stem, colon, rest = name.partition(":")
    if stem in RESERVED:
        return False
    return rest.isidentifier() if stem in SCHEMES or stem in OTHER_NAMES else bool(colon)


def load_custom(scheme: str | SchemeFunction) -> CustomScheme:
    return CustomScheme(*load_function("--scheme", scheme, SchemeError))
