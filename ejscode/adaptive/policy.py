"""The choices that affect only the cost: each round's length and kind, and the noise to assume.

The constants were fitted to steady, bursty and fading noise, for messages of 40 to 1,500 bits. The
cost is flat around them.
"""

import math

from ejscode.adaptive.layout import CODED, LEVELS, MOST_CODED_BITS, MOST_KINDS, PLAIN
from ejscode.kernels.arithmetic import log2
from ejscode.kernels.jit import inlined, kernel
from ejscode.support.arrays import Row

# A round should carry this many bits at the pace so far, or its header would eat its gain.
LEAST_GAIN = 16
# A coded round's word fills at most this share of the block, and at most half a window a use.
FULLEST, MOST_CODED_RATE = 0.9, 3.0
# A word this small, or at this share of the pace, is all but sure to be decoded. Still smaller
# kinds would only take time to look for.
LEAST_CODED_BITS, SAFE_SHARE, SAFE_BITS = 6, 0.35, 64
# The levels that may describe a coded round, and how far apart they are.
OPTIONS, OPTIONS_APART = 3, 3


@inlined
def digits_for(settings: Row, bits: int) -> int:
    return math.ceil(bits / log2(float(settings.base)))


@kernel
def plan(settings: Row, lane: Row, step: int, longest: int, round_: Row) -> None:
    """Choose the next round's length, and the kinds that it may be of.

    The receiver does not know the noise, so these follow from the uses so far.
    """
    bits, worth = lane.bits + lane.tag_bits, settings.worth + 1
    uncoded, round_.step = digits_for(settings, bits), step
    if step == 0:
        # Where a round trip costs more than some redundancy would, try to finish at once.
        round_.pace = settings.rates[settings.own_level]
        needed = bits / round_.pace
        is_coded = needed <= 2 * settings.worth and bits <= MOST_CODED_BITS
        coded = min(1.3 * needed + math.sqrt(worth * needed / 2), 4 * needed)
        wanted = int(max(coded, bits / MOST_CODED_RATE)) if is_coded else uncoded
        round_.length = min(wanted, longest)
        round_.kinds, round_.most_bits = CODED + is_coded, bits
        return
    # The last block wastes about half its length, and shorter blocks take more rounds. The best
    # length is thus the square root of R times the uses still expected.
    round_.pace, expected = bits / step, 0.17 * uncoded + 0.6 * max(step - uncoded, 0)
    round_.length = min(int(LEAST_GAIN / round_.pace + math.sqrt(worth * expected)) + 1, longest)
    most = round_.length * min(FULLEST * log2(float(settings.base)), MOST_CODED_RATE)
    round_.most_bits, round_.kinds = min(int(most), MOST_CODED_BITS), CODED
    least = max(min(SAFE_SHARE * round_.pace * round_.length, SAFE_BITS), LEAST_CODED_BITS)
    while round_.kinds < MOST_KINDS and coded_bits(settings, round_, round_.kinds) >= least:
        round_.kinds += 1


@inlined
def coded_bits(settings: Row, round_: Row, kind: int) -> int:
    return int(round_.most_bits * settings.shares[kind])


@kernel
def choose_kind(settings: Row, lane: Row, round_: Row, size: int) -> int:
    """The transmitter's choice of this round's kind, given that its stack has `size` bits.

    Padding the stack to a kind's size gives the receiver a chance to finish, but must be described
    if that fails. Where the chance is slight, it is better to leave a few bits for later.
    """
    if round_.step == 0 or round_.kinds == CODED:
        return int(round_.kinds - 1)
    gained = max(lane.bits + lane.tag_bits - size + LEAST_GAIN / 2, 0.0)
    carried = round_.length * gained / round_.step
    padding = 2 + 0.15 * carried
    if size > round_.most_bits:
        as_plain = carried - max(round_.length * log2(float(settings.base)) - size, 0.0)
        return PLAIN if as_plain + padding >= min(carried, round_.most_bits) else CODED
    kind = CODED
    while kind + 1 < round_.kinds and coded_bits(settings, round_, kind + 1) >= size:
        kind += 1
    is_worth_padding = coded_bits(settings, round_, kind) <= max(size + padding, 1.5 * carried)
    return kind if is_worth_padding else min(kind + 1, round_.kinds - 1)


@inlined
def sensing_level(settings: Row, round_: Row, bits: int) -> int:
    """The receiver looks for a word under about the worst noise through which it could come."""
    return _level_for(settings, max(1.1 * bits / round_.length, 0.7 * round_.pace))


@inlined
def describing_level(settings: Row, round_: Row, bits: int, option: int) -> int:
    """The level under which a failed word is described. The noise was near its rate, or worse."""
    middle = _level_for(settings, 0.75 * min(bits / round_.length, round_.pace))
    return min(max(middle + OPTIONS_APART * (option - OPTIONS // 2), 0), LEVELS - 1)


@kernel
def _level_for(settings: Row, rate: float) -> int:
    """The noisiest level that lets `rate` bits a use through, or else the cleanest."""
    level = 0
    while level + 1 < LEVELS and settings.rates[level + 1] >= rate:
        level += 1
    return level
