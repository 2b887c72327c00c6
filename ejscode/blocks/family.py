"""`blocks` as a family of schemes. Its kernels are imported only when it is used."""

from collections.abc import Mapping
from typing import ClassVar

from ejscode.kernels.family import Family, Terms, View
from ejscode.support.arrays import Integers, Limbs, Row


class Blocks(Family):
    sends_blocks = keeps_own_state = True
    # A message takes about as many rounds at any size, so a packet should have few messages, and
    # they should travel side by side.
    live_defaults: ClassVar[Mapping[str, int]] = {"bits": 256, "lanes": 16}

    def tables(self, terms: Terms) -> Integers:
        from ejscode.blocks.tables import make_tables

        return make_tables(terms)

    def first_room(self, terms: Terms) -> int:
        from ejscode.blocks.layout import LANE_WORDS, NUMBERS, ROUND_WORDS, most_limbs

        return LANE_WORDS + NUMBERS * most_limbs(terms.size.bit_length()) + ROUND_WORDS

    def view(self, head: Row, memory: Limbs, tables: Integers, size: int) -> View:
        from ejscode.blocks.inspection import BlocksView

        return BlocksView(head, memory, tables, size)


BLOCKS = Blocks()
