"""The interface of a family of schemes. It needs no numba, so frames and commands can use it too.

The paper's schemes form one family, whose posterior is a list of runs that the engine keeps. Every
other family keeps its own state in the lane's memory, and does the `Task`s of `state.py` there.
"""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from ejscode.support.arrays import Floats, Integers, Limbs, Row


class Terms(NamedTuple):
    """The settings that both ends share. A family's tables may depend on nothing else."""

    matrix: Floats
    law: Floats  # π*
    capacity: float
    confirming: tuple[int, int]
    parameter: float  # the number after the scheme's colon
    size: int
    is_sized: bool  # whether each message's number gives its size, as `SIZE_FIELD` says
    version: int  # of the scheme's rules


class Leader(NamedTuple):
    """A run of equally likely messages."""

    first: int
    count: int  # type: ignore[assignment]
    log_probability: float  # of each one, since the probability itself can underflow


class View(Protocol):
    """One lane's posterior, for people to look at. Every logarithm is to base 2."""

    def glance(self, most: int) -> tuple[float, list[Leader]]:
        """The entropy, and from one to `most` likely runs. It is quick, and compiles nothing."""

    def leaders(self, most: int) -> list[tuple[int, float]]:
        """The likeliest messages, best first, each with the logarithm of its probability."""

    def log_probability(self, message: int) -> float: ...

    def contest(self, sent: int) -> tuple[float, float]:
        """log ρ of the message being sent and of its strongest rival, or NaN where unknown."""

    def rho(self) -> Floats:
        """The posterior as a plain vector, for small M."""


class Family:
    """The family of the paper's schemes, which a user's own scheme joins. Others override it."""

    sends_blocks = False
    keeps_own_state = False
    has_posterior = True
    takes_any_size = False  # whether the messages of one session may differ in size
    # Settings whose defaults differ on a live link, and in `send`.
    live_defaults: ClassVar[Mapping[str, int]] = {}
    file_defaults: ClassVar[Mapping[str, int]] = {}

    def default_limit(self, bits: float, epsilon_bits: float, capacity: float) -> float:
        """The channel uses after which a message ends, unless the user says."""
        return 20 * (bits / capacity + epsilon_bits / capacity) + 1000

    def tables(self, terms: Terms) -> Integers:
        """The tables that all lanes share. They must have the same bits on every CPU."""
        return np.zeros(1, np.int64)

    def first_room(self, terms: Terms) -> int:
        """The words of memory that a lane needs before its first round."""
        return 1

    def view(self, head: Row, memory: Limbs, tables: Integers, size: int) -> View:
        """The posterior of a family that keeps its own state."""
        raise NotImplementedError


RUNS = Family()
