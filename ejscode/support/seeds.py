"""One seed gives three unrelated streams, so a role can hold one and not learn the others."""

import hashlib
import secrets
from enum import StrEnum
from typing import TYPE_CHECKING

from ejscode.support.units import integer

if TYPE_CHECKING:
    from numpy.random import Generator

MAX_SEED = 2**64 - 1


class Stream(StrEnum):
    MESSAGES = "messages"
    NOISE = "noise"
    SHARED = "shared"


def choose_seed(seed: object) -> int:
    """Check the user's seed, or draw one small enough for JSON readers and spreadsheets."""
    return secrets.randbits(48) if seed is None else integer("--seed", seed, 0, MAX_SEED)


def stream_key(seed: int, stream: str) -> int:
    """A 64-bit key for one stream.

    >>> stream_key(1, Stream.NOISE) != stream_key(1, Stream.SHARED)
    True
    """
    return int.from_bytes(hashlib.sha256(f"{stream}:{seed}".encode()).digest()[:8], "little")


def generator(key: int, *counters: int) -> "Generator":
    """The `rng` of a user's function. It depends on nothing else, so a restart changes no draw."""
    import numpy as np

    return np.random.Generator(np.random.PCG64([*counters, key]))
