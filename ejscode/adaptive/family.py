"""`adaptive` and `arq` as families of schemes. Their kernels are imported only when used."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NoReturn

from ejscode.kernels.family import Family, Leader, Terms, View
from ejscode.support.arrays import Integers, Limbs, Row
from ejscode.support.errors import SchemeError


class Tagged(Family):
    """A scheme that stops when a keyed tag matches, and so needs no posterior."""

    sends_blocks = keeps_own_state = True
    has_posterior = False
    # Uncoded, a long message hardly ever arrives whole.
    live_defaults: ClassVar[Mapping[str, int]] = {"bits": 64, "lanes": 64}
    file_defaults: ClassVar[Mapping[str, int]] = {"bits": 64}

    def default_limit(self, bits: float, epsilon_bits: float, capacity: float) -> float:
        """Enough for noise that lets only 1/64 of a bit a use through, whatever the model says."""
        usual = super().default_limit(bits, epsilon_bits, capacity)
        return max(usual, 64 * (bits + epsilon_bits + 256))

    def tables(self, terms: Terms) -> Integers:
        from ejscode.adaptive.tables import make_tables

        return make_tables(terms)

    def first_room(self, terms: Terms) -> int:
        from ejscode.adaptive.layout import LANE_WORDS, ROUND_WORDS

        return LANE_WORDS + ROUND_WORDS

    def view(self, head: Row, memory: Limbs, tables: Integers, size: int) -> View:
        return NoPosterior(size)


class Adaptive(Tagged):
    takes_any_size = True
    # The last rounds of a message cost about the same at any size, so long messages are cheapest.
    live_defaults: ClassVar[Mapping[str, int]] = {"bits": 8192, "lanes": 256}
    file_defaults: ClassVar[Mapping[str, int]] = {"bits": 8192}


@dataclass(frozen=True)
class NoPosterior:
    """The `View` of a receiver that knows nothing of the message until its tag passes."""

    size: int

    def glance(self, most: int) -> tuple[float, list[Leader]]:
        bits = math.log2(self.size)
        return bits, [Leader(0, self.size, -bits)]

    def contest(self, sent: int) -> tuple[float, float]:
        return math.nan, math.nan

    def leaders(self, *_: int) -> NoReturn:
        raise SchemeError(
            "this scheme keeps no posterior: it stops when a tag matches, so that it needs no true "
            "model. For a posterior, use blocks or a scheme of one symbol a round."
        )

    log_probability = rho = leaders


ADAPTIVE, ARQ = Adaptive(), Tagged()
