"""A user's own scheme: a plain Python function from posterior and channel to γ.

It takes the posterior as a vector, or as runs of equally likely messages if its first parameter is
named `runs`.
"""

import dis
import inspect
import itertools
import operator
import random
import reprlib
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ejscode.channels.channel import Channel
from ejscode.coding.catalogue import OTHER_NAMES, SCHEMES
from ejscode.kernels.state import MAX_BLOCK
from ejscode.support.arrays import Floats, Integers, Table
from ejscode.support.errors import SchemeError
from ejscode.support.limits import describe_number
from ejscode.support.seeds import generator
from ejscode.support.user_code import describe_fault, load_function
from ejscode.theory.divergences import grouped_ejs

# Before a colon, these names always mean a built-in scheme. The name of a newer scheme may also be
# a user's module, as in blocks:encode, so that adding a scheme breaks no released program.
RESERVED = {
    *("maxejs", "maxejs-exact", "pm", "ghbz", "bz", "lambda"),
    *("sed", "sed-exhaustive", "sead", "two-phase", "optimal"),
}
MAX_CUSTOM_SIZE = 2**16
# A step with less than this share of the capacity would need a billion more like it.
LEAST_PROGRESS = 1e-9
# A scheme of runs that is stuck stays stuck, so only one step in this many pays for the check.
PROGRESS_CHECKED_EVERY = 16

SchemeFunction = Callable[..., object]


@dataclass(frozen=True)
class CustomScheme:
    """A loaded function, and the name by which it is reported."""

    name: str
    function: SchemeFunction

    @property
    def _parameters(self) -> list[inspect.Parameter]:
        try:
            return list(inspect.signature(self.function).parameters.values())
        except (TypeError, ValueError):
            return []

    @cached_property
    def takes_runs(self) -> bool:
        return [parameter.name for parameter in self._parameters[:1]] == ["runs"]

    @cached_property
    def asks_for(self) -> set[str]:
        """Which of `step` and `rng` to pass. One whose default is not None is left alone."""
        further = self._parameters[2:]
        wanting = {p.name for p in further if p.default is None or p.default is p.empty}
        return wanting & {"step", "rng"}

    def encoding_function(self, rho: Floats, channel: Channel, step: int, key: int) -> Integers:
        """γ, with a row for each message and a column for each symbol of the round."""
        returned = self._call(rho.copy(), channel, step, key)
        gamma, live = self._as_inputs(returned, len(rho), channel.inputs), rho > 0
        self._require_progress(rho[live], np.ones(live.sum()), gamma[live].T, channel)
        return gamma

    def segments(
        self, runs: Table, total: float, channel: Channel, step: int, key: int
    ) -> list[tuple[float, int, int]]:
        """γ as `SEGMENT` rows. A run's first messages send input 0, the next 1, and so on.

        A run of over 2^53 messages is cut at the nearest of its units.
        """
        shifts, masses = runs["shift"].tolist(), runs["weight"] * runs["units"] / total
        counts = list(map(operator.lshift, runs["units"].astype(np.int64).tolist(), shifts))
        returned = self._call(list(zip(counts, masses.tolist(), strict=True)), channel, step, key)
        pieces = []
        for run, split in enumerate(self._as_splits(returned, counts, channel.inputs)):
            messages, start = 1 << shifts[run] >> 1, 0
            for symbol, share in enumerate(split):
                if share and (end := (messages := messages + share) >> shifts[run]) > start:
                    pieces.append((start, run, symbol, end))
                    start = end
        if step % PROGRESS_CHECKED_EVERY == 0:
            starts, owners, inputs, ends = np.array(pieces).T
            weights = runs["weight"][owners] / total
            self._require_progress(weights, (ends - starts).astype(float), inputs[None], channel)
        return [next(same)[:3] for _, same in itertools.groupby(pieces, operator.itemgetter(2))]

    def _call(self, posterior: object, channel: Channel, step: int, key: int) -> Any:
        more: dict[str, object] = {"step": step} if "step" in self.asks_for else {}
        if "rng" in self.asks_for:
            more["rng"] = generator(key, step)
        try:
            returned = self.function(posterior, channel, **more)
            if isinstance(posterior, list) and isinstance(returned, Iterator):
                return list(itertools.islice(returned, 2 * len(posterior) + 1))
        except (Exception, SystemExit) as error:
            raise SchemeError(f"--scheme {self.name} raised {describe_fault(error)}") from error
        return returned

    def _require_progress(
        self, weights: Floats, counts: Floats, uses: Integers, channel: Channel
    ) -> None:
        """`counts[i]` messages of probability `weights[i]` send `uses[t][i]` in use t."""
        # A scheme that changes with the step or the draw may waste one round, and gain in the next.
        if self.asks_for or counts.sum() <= 1:
            return
        for inputs in uses:
            gain = grouped_ejs(weights, counts, channel.matrix[inputs])
            if gain >= LEAST_PROGRESS * channel.capacity:
                return
        raise SchemeError(
            f"--scheme {self.name} makes no progress: its γ has EJS {gain:.2g}. "
            "It must give different inputs to the likeliest messages."
        )

    def _as_splits(self, returned: Any, counts: list[int], inputs: int) -> list[list[int]]:
        def refusal(problem: str) -> SchemeError:
            return SchemeError(
                f"--scheme {self.name} returned {problem}. For each of the {len(counts)} runs it "
                f"must return {inputs} Python ints, none negative, that add up to the run's count."
            )

        try:
            splits = [list(map(operator.index, split)) for split in returned]
        except TypeError:
            try:
                splits = [list(map(_whole, split)) for split in returned]
            except (TypeError, ValueError, OverflowError):
                raise refusal(f"{reprlib.repr(returned):.80}") from None
        if len(splits) != len(counts):
            raise refusal(f"{len(splits)} splits")
        for run, (split, count) in enumerate(zip(splits, counts, strict=True)):
            if len(split) != inputs:
                raise refusal(f"{len(split)} numbers for run {run}")
            if min(split) < 0:
                raise refusal(f"a negative number for run {run}")
            if excess := sum(split) - count:
                side = "over" if excess > 0 else "short"
                raise refusal(
                    f"a split that does not add up: run {run} has the count "
                    f"{describe_number(count)}, and its split is {side} "
                    f"by {describe_number(abs(excess))}"
                )
        return splits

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


def _whole(number: Any) -> int:
    if int(number) != number:
        raise ValueError(f"{number} is not whole")
    return int(number)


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
