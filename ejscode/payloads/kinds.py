"""The kinds of payload, and the facts in which they differ. Nothing here holds any content."""

from typing import NamedTuple


class PayloadKind(NamedTuple):
    name: str  # as in frames
    receiver_options: str  # the flags that make a standalone receiver expect it
    transmitter_option: str | None  # the flag that gives a standalone transmitter its messages
    is_verified: bool = False  # whether one wrong message spoils it, so that all share one ε
    is_live: bool = False  # whether it comes packet by packet, rather than as messages in order


RANDOM = PayloadKind("random", "neither --text nor --output", "--seed")
TEXT = PayloadKind("text", "--text", "--text")
FILE = PayloadKind("file", "--output PATH", "--file", is_verified=True)
PACKETS = PayloadKind("packets", "open_link", None, is_live=True)
PAYLOADS = {kind.name: kind for kind in (RANDOM, TEXT, FILE, PACKETS)}


def payload_kind(has_text: bool, has_file: bool, has_packets: bool = False) -> PayloadKind:
    return PACKETS if has_packets else FILE if has_file else TEXT if has_text else RANDOM
