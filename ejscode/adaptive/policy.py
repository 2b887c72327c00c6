"""The choices that only affect the cost: each round's length and kind, and when to test the tag."""

import math

from ejscode.adaptive.layout import (
    CODED,
    LEVELS,
    MOST_CODED_BITS,
    MOST_KINDS,
    PLAIN,
    VOID,
    lane_of,
    round_at,
)
from ejscode.kernels.arithmetic import log2
from ejscode.kernels.jit import inlined, kernel
from ejscode.support.arrays import Limbs, Row

LEAST_CODED_BITS = 6
MOST_CODED_RATE = 3.0


@inlined
def digits_for(settings: Row, bits: int) -> int:
    return math.ceil(bits / log2(float(settings.base)))


@kernel
def plan(settings: Row, memory: Limbs, step: int, longest: int, round_: Row) -> None:
    """Choose the next round's length and the kinds that it may be of, from the outputs alone."""
    lane, k = lane_of(memory), settings.knobs
    bits, worth = lane.bits + lane.tag_bits, settings.worth + k[2]
    uncoded = digits_for(settings, bits)
    round_.previous, round_.step, round_.sensed, round_.is_tested = lane.last, step, VOID, False
    if step == 0:
        round_.pace = settings.rates[settings.own_level]
        needed = bits / round_.pace
        is_coded = settings.worth >= k[3] * needed and bits <= MOST_CODED_BITS
        coded = max(
            k[4] * needed * (settings.worth / needed) ** 0.0 + math.sqrt(k[5] * worth * needed),
            bits / MOST_CODED_RATE,
        )
        round_.length = min(int(min(coded, 4 * needed)) if is_coded else uncoded, longest)
        round_.kinds, round_.most_bits = CODED + is_coded, bits
        return
    last = round_at(memory, lane.last)
    round_.pace = bits / step
    length = k[6] / round_.pace + math.sqrt(
        worth * (k[7] * uncoded + k[8] * max(step - uncoded, 0))
    )
    if last.sensed != VOID and last.evidence > k[9]:
        needed = (k[10] + k[11] * last.doubt) / round_.pace
        length = min(length, needed + math.sqrt(k[12] * worth * needed))
    round_.length = min(int(length) + 1, longest)
    most = round_.length * min(k[13] * log2(float(settings.base)), MOST_CODED_RATE)
    round_.most_bits, round_.kinds = min(int(most), MOST_CODED_BITS), CODED
    least = max(min(k[14] * round_.pace * round_.length, k[15]), LEAST_CODED_BITS)
    while round_.kinds < MOST_KINDS and coded_bits(settings, round_, round_.kinds) >= least:
        round_.kinds += 1


@inlined
def coded_bits(settings: Row, round_: Row, kind: int) -> int:
    return int(round_.most_bits * settings.shares[kind])


@kernel
def choose_kind(settings: Row, lane: Row, round_: Row, size: int) -> int:
    """At the transmitter, whose stack has `size` bits.

    Padding the stack to a kind's size gives the receiver a chance to finish, but has to be
    described if it fails. Without that chance, it is better to leave a few bits for later.
    """
    if round_.step == 0 or round_.kinds == CODED:
        return int(round_.kinds - 1)
    k = settings.knobs
    carried = round_.length * max(lane.bits + lane.tag_bits - size + k[16], 0.0) / round_.step
    padding = k[17] + k[18] * carried
    if size > round_.most_bits:
        as_plain = carried - max(round_.length * log2(float(settings.base)) - size, 0.0)
        return PLAIN if as_plain + padding + k[19] >= min(carried, round_.most_bits) else CODED
    kind = CODED
    while kind + 1 < round_.kinds and coded_bits(settings, round_, kind + 1) >= size:
        kind += 1
    is_worth_padding = coded_bits(settings, round_, kind) <= max(size + padding, k[20] * carried)
    return kind if is_worth_padding else min(kind + 1, round_.kinds - 1)


@kernel
def level_for(settings: Row, rate: float) -> int:
    """The noisiest level that lets `rate` bits a use through, or else the cleanest."""
    level = 0
    while level + 1 < LEVELS and settings.rates[level + 1] >= rate:
        level += 1
    return level


@inlined
def sensing_level(settings: Row, round_: Row, bits: int) -> int:
    """The noise that the receiver assumes when it looks for a word of `bits` bits."""
    k = settings.knobs
    return level_for(settings, max(k[21] * bits / round_.length, k[22] * round_.pace))


@inlined
def describing_level(settings: Row, round_: Row, bits: int, option: int) -> int:
    """A word that was not decoded met noise near its rate, or worse."""
    k = settings.knobs
    level = level_for(settings, k[23] * min(bits / round_.length, round_.pace))
    return min(max(level + int(k[24]) * (option - 1), 0), LEVELS - 1)
