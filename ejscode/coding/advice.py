"""Which scheme to use, and when the default is a poor choice."""

import math

from ejscode.channels.channel import Channel
from ejscode.theory import bounds

RECOMMENDED = "lookahead"
WORTH_A_NOTE = 0.1
# `maxejs` never singles out a message that has less than 1/64 of the mass.
MOST_SINGLED_OUT = 64


def maxejs_excess(channel: Channel, size: int, epsilon: float) -> float:
    """Roughly how much longer `maxejs` is than `lookahead`, as a share of the mean length.

    Singling out one of n messages has an EJS of about C1/n. That beats C once n is below C1/C, and
    from there `maxejs` asks about the messages one by one. The three constants are fitted to
    simulations. Where C1 is infinite, `maxejs` goes by mutual information and has no such habit.

    >>> clean, noisy = (Channel([[1 - p, p], [p, 1 - p]]) for p in (1e-6, 0.11))
    >>> round(maxejs_excess(clean, 256, 1e-3), 2), maxejs_excess(noisy, 256, 1e-3)
    (0.53, 0.0)
    """
    if channel.capacity <= 0 or math.isinf(channel.c1):
        return 0.0
    most = min(1.5 * min(size, MOST_SINGLED_OUT), MOST_SINGLED_OUT)
    singled_out = min(channel.c1 / channel.capacity, most)
    extra_uses = 0.3 * max(singled_out - 5, 0.0) / channel.capacity
    return extra_uses / bounds.burnashev(channel, math.log2(size), epsilon)


def length_notes(scheme: str, channel: Channel, size: int, epsilon: float) -> list[str]:
    """A one-line note if this is `maxejs` and it is likely to be long; otherwise none."""
    applies = scheme == "maxejs" and not channel.is_limited
    if not applies or maxejs_excess(channel, size, epsilon) <= WORTH_A_NOTE:
        return []
    return [
        f"maxejs is likely to be over {WORTH_A_NOTE:.0%} longer here than --scheme {RECOMMENDED}."
    ]
