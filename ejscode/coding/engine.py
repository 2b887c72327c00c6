"""Owns the kernels' memory, and meets the needs for which they return to Python."""

import importlib
import math
import mmap
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ejscode.coding.code import Code
from ejscode.coding.model import make_model, make_scratch
from ejscode.kernels.arithmetic import TINY
from ejscode.kernels.jit import Entry, address_of
from ejscode.kernels.state import (
    ENTRY,
    HEAD,
    IDLE,
    NO_RUN,
    RUN,
    SEGMENT,
    Lanes,
    Need,
    Rules,
    State,
    Status,
)
from ejscode.support.arrays import Table
from ejscode.support.errors import SchemeError

# Below this many runs the pool saves nothing, and schemes see every message.
POOL_FROM = 40
NEVER = 2**62


class Engine:
    """The posteriors of `lanes` messages in flight under one code."""

    def __init__(self, code: Code, key: int, lanes: int = 1, shared_epsilon: bool = False) -> None:
        self.code = code
        prior, prior_pool_mass = _uniform_ledger(code.size)
        room = 256 + len(prior) + 2 * code.channel.inputs
        heads = np.zeros(lanes, HEAD)
        heads["number"], heads["status"] = IDLE, Status.DECODED
        memory = Lanes(
            heads,
            runs=np.zeros((lanes, room), RUN),
            ledgers=np.zeros((lanes, room), ENTRY),
            gammas=np.zeros((lanes, room), SEGMENT),
            offsets=np.zeros((lanes, code.limbs), np.uint64),
            waiting=np.zeros(1, np.int64),
        )
        model, scratch, scheme = make_model(code), make_scratch(code, room), code.builtin
        example = (memory.runs[0], 1.0, model, scratch, memory.gammas[0])
        rules = Rules(
            scheme=0 if scheme is None else address_of(_function(scheme.function), *example),
            by_probability=scheme is not None and scheme.by_probability,
            prior=prior,
            prior_pool_mass=prior_pool_mass,
            pool_from=NEVER if scheme is None else POOL_FROM,
            key=np.uint64(key),
            epsilon=code.epsilon,
            shared_epsilon=shared_epsilon,
            max_length=code.max_length,
        )
        self.state = State(memory, rules, model, scratch)

    def call(self, entry: Entry[..., int], *arguments: Any) -> int:
        """Run a kernel on the state until it returns a value, or a need that is not ours."""
        while (result := entry(self.state, *arguments)) < 0 and self.meet(result):
            pass
        return result

    def meet(self, need: int) -> bool:
        """Meet a kernel's need, which may replace `state`. False if the need is not ours."""
        if need == Need.ROOM:
            self.make_room(2 * self.room)
        elif need == Need.PYTHON_SCHEME:
            self._ask_python_scheme(int(self.state.lanes.waiting[0]))
        elif need == Need.SMALLER_SEARCH:
            raise SchemeError(
                f"{self.code.scheme} met a posterior with too many distinct values to search. "
                "Use --scheme maxejs or sed, or fewer messages."
            )
        return need in (Need.ROOM, Need.PYTHON_SCHEME)

    @property
    def room(self) -> int:
        """How many runs each lane can hold."""
        return int(self.state.lanes.runs.shape[1])

    def make_room(self, room: int) -> None:
        if room <= self.room:
            return
        old = self.state.lanes
        lanes = old._replace(
            runs=_widened(old.runs, room, old.heads["runs"].max()),
            ledgers=_widened(old.ledgers, room, old.heads["entries"].max()),
            gammas=_widened(old.gammas, room, old.heads["segments"].max()),
        )
        scratch = make_scratch(self.code, room)._replace(dice=self.state.scratch.dice)
        self.state = self.state._replace(lanes=lanes, scratch=scratch)

    def runs(self, lane: int) -> Table:
        """The runs that the scheme sees, as a view."""
        return self.state.lanes.runs[lane, : self.state.lanes.heads["runs"][lane]]

    def _ask_python_scheme(self, lane: int) -> None:
        if self.code.custom is None:
            raise SchemeError(f"this needs the function {self.code.scheme}; name it with --scheme.")
        runs = self.runs(lane)
        units = runs["units"].astype(np.int64)
        rho = np.repeat(runs["weight"] / self.state.lanes.heads["total"][lane], units)
        live = np.flatnonzero(rho)
        inputs = self.code.custom.encoding_function(rho, self.code.channel)[live]
        # Ruled-out messages go with a live neighbour, so that every segment has some mass.
        changes = np.flatnonzero(np.diff(inputs, prepend=-1))
        cuts, starts = np.r_[0, live[changes[1:]]], np.cumsum(units) - units
        owner = np.searchsorted(starts, cuts, side="right") - 1
        self.make_room(len(cuts) + 1)
        gamma = self.state.lanes.gammas[lane, : len(cuts)]
        gamma["run"], gamma["offset"], gamma["input"] = owner, cuts - starts[owner], inputs[changes]
        self.state.lanes.heads["segments"][lane] = len(cuts)


def _function(name: str) -> Callable[..., int]:
    module, function = name.split(".")
    found: Callable[..., int] = getattr(
        importlib.import_module(f"ejscode.schemes.{module}"), function
    )
    return found


def _widened(table: Table, room: int, used: int) -> Table:
    """Only what is in use is copied: pages that are never written take no memory."""
    memory = mmap.mmap(-1, len(table) * room * table.itemsize, access=mmap.ACCESS_COPY)
    # NumPy would ask for huge pages, and one write to each lane would then bring in everything.
    with suppress(AttributeError, OSError):
        memory.madvise(mmap.MADV_NOHUGEPAGE)
    wider = np.frombuffer(memory, table.dtype).reshape(len(table), room)
    wider[:, :used] = table[:, :used]
    return wider


def _uniform_ledger(size: int) -> tuple[Table, float]:
    """M as runs of 53 bits each, all but the first pooled; and the mass of that pool."""
    chunks = []
    while size:
        shift = max(size.bit_length() - 53, 0)
        chunks.append((size >> shift, shift))
        size &= (1 << shift) - 1
    top_units, top_shift = chunks[0]
    ledger = np.array(
        [
            (units, 1 / top_units, shift - top_shift, shift, identity + 1)
            for identity, (units, shift) in enumerate(chunks)
        ],
        dtype=ENTRY,
    )
    ledger["pooled"][0], ledger["next"][-1] = 0.0, NO_RUN
    pooled = [math.ldexp(units / top_units, shift - top_shift) for units, shift in chunks[1:]]
    return ledger, max(math.fsum(pooled), TINY) if pooled else 0.0
