"""The posterior's distribution function, as the rounds' maps one after another."""

import numpy as np

from ejscode.blocks import confirmation, matching, trellis
from ejscode.blocks.coder import Piece, carry_rest
from ejscode.blocks.layout import (
    GUARD,
    HIGH,
    IMAGE,
    LANE_WORDS,
    LEADER,
    LEADER_HIGH,
    LEADER_LOW,
    LOW,
    MESSAGE,
    NUMBERS,
    POINT,
    PRODUCT,
    ROUND_WORDS,
    SAMPLES,
    SPARE,
    Kind,
    lane_of,
    number,
    round_at,
    settings_of,
)
from ejscode.blocks.points import (
    ALL_ONES,
    ONE,
    ZERO,
    add_at,
    bit_length,
    copy,
    distance,
    exp2,
    fill,
    is_below,
    multiply,
    read,
    set_guard,
    surprise,
)
from ejscode.kernels.jit import kernel, macro
from ejscode.kernels.random import word
from ejscode.support.arrays import Integers, Limbs

# A thorough search carries points through about this many steps in each of its two parts.
DESCENT_WORK, GRID_WORK = 2**26, 2**20
LEAST_GRID = 32


@kernel
def carry(memory: Limbs, tables: Integers, start: int, forward: bool, point: Limbs) -> None:
    """Move a point through the round at `start`, or back through it.

    Forward rounds down. Backward starts from the very top of the point's last unit, so that it
    finds the last point that forward does not take beyond this one.
    """
    if point[-1] != ZERO:
        return
    kind, image, spare = round_at(memory, start).kind, number(memory, IMAGE), number(memory, SPARE)
    fill(image, ZERO)
    set_guard(point, ZERO if forward else ALL_ONES)
    if kind == Kind.CONFIRMATION.value:
        confirmation.carry(memory, start, forward, point, image, spare)
    else:
        reader, writer = _recall_piece(memory, start, forward, point, image)
        if reader[1] == 0:
            if kind == Kind.MATCHING.value:
                reader, writer = matching.find_piece(memory, tables, start, forward, point, image)
            elif forward:
                reader, writer = trellis.find_piece(memory, start, point, image)
            else:
                reader, writer = trellis.find_piece_backward(memory, start, point, image)
            _remember_piece(memory, start, forward, point, image, (reader, writer))
        carry_rest(point, reader, image, writer, spare)
    copy(image, point)
    set_guard(point, ZERO)


@kernel
def _remember_piece(
    memory: Limbs, start: int, forward: bool, point: Limbs, image: Limbs, piece: Piece
) -> None:
    """A message's edges mostly lie in the piece by which it was found, so that piece is kept."""
    (value, span, at), (new_span, new_at) = piece
    if new_span == 0 or min(at, new_at) < 64 * GUARD:
        return
    plan, offset, side = round_at(memory, start), number(memory, SPARE), int(not forward)
    plan.spans[side], plan.spans[1 - side] = span, new_span
    plan.units[side], plan.units[1 - side] = at, new_at
    copy(point[: (at >> 6) + 1], offset)
    offset[at >> 6] &= (ONE << np.uint64(at & 63)) - ONE
    add_at(offset, np.uint64(value), at)
    ends, limbs = memory[start + ROUND_WORDS :], len(point)
    distance(offset, point, ends[side * limbs :][:limbs])
    copy(image, ends[(1 - side) * limbs :][:limbs])


@kernel
def _recall_piece(memory: Limbs, start: int, forward: bool, point: Limbs, image: Limbs) -> Piece:
    """What `find_piece` would give, if `point` is in the kept piece. If not, the spans are 0."""
    plan, offset, side = round_at(memory, start), number(memory, SPARE), int(not forward)
    ends, limbs = memory[start + ROUND_WORDS :], len(point)
    span, at, low = plan.spans[side], plan.units[side], ends[side * limbs :][:limbs]
    if span != 0 and not is_below(point, low):
        distance(low, point, offset)
        value = int(np.int64(read(offset, at)))
        if bit_length(offset) <= at + 63 and value < span:
            copy(ends[(1 - side) * limbs :], image)
            return (value, span, at), (plan.spans[1 - side], plan.units[1 - side])
    return (0, 0, 0), (0, 0)


@macro
def _product(memory: Limbs) -> Limbs:
    limbs = lane_of(memory).limbs
    return memory[LANE_WORDS + PRODUCT * limbs : LANE_WORDS + NUMBERS * limbs]


@macro
def _size(tables: Integers) -> Limbs:
    settings = settings_of(tables)
    return tables[settings.size_at : settings.size_at + settings.message_limbs].view(np.uint64)


@kernel
def lower_edge(memory: Limbs, tables: Integers, message: Limbs, edge: Limbs) -> None:
    """The probability of all the messages below `message`, which may be M or more."""
    settings, lane, product = settings_of(tables), lane_of(memory), _product(memory)
    digits = message[: lane.message_limbs]
    fill(edge, ZERO)
    if not is_below(digits, _size(tables)):
        edge[-1] = ONE
        return
    # 1/M ends where the prior starts. With this many limbs of it, m/M is right into the guard.
    limbs = lane.limbs - 1 + len(digits)
    reciprocal = tables[settings.prior_at - limbs : settings.prior_at].view(np.uint64)
    multiply(reciprocal, digits, product)
    copy(product[len(digits) : limbs], edge)
    for limb in range(GUARD):
        add_at(edge, ALL_ONES, 64 * limb)
    set_guard(edge, ZERO)
    start = lane.first
    while start < lane.next:
        carry(memory, tables, start, True, edge)
        start += round_at(memory, start).words


@kernel
def message_at(memory: Limbs, tables: Integers, point: Limbs, message: Limbs) -> None:
    """The message whose interval holds `point`. The point is overwritten."""
    start, product = lane_of(memory).last, _product(memory)
    while start != 0:
        carry(memory, tables, start, False, point)
        start = round_at(memory, start).previous
    if point[-1] != ZERO:
        fill(point, ALL_ONES)
    multiply(_size(tables), point[:-1], product)
    copy(product[len(point) - 1 : 2 * len(point)], message)


@kernel
def measure(memory: Limbs, tables: Integers, message: Limbs, low: Limbs, high: Limbs) -> float:
    """Find a message's two edges, and return its log 1/ρ."""
    lower_edge(memory, tables, message, low)
    following = number(memory, POINT)
    copy(message, following)
    add_at(following, ONE, 0)
    lower_edge(memory, tables, following, high)
    return surprise_between(memory, low, high)


@kernel
def surprise_between(memory: Limbs, low: Limbs, high: Limbs) -> float:
    width = number(memory, SPARE)
    distance(low, high, width)
    return surprise(width)


@kernel
def consider(memory: Limbs, tables: Integers) -> float:
    """Measure MESSAGE, and make it the leader if it is likelier. Returns its log 1/ρ."""
    lane, message = lane_of(memory), number(memory, MESSAGE)
    low, high = number(memory, LOW), number(memory, HIGH)
    found = measure(memory, tables, message, low, high)
    if found < lane.leader_surprise:
        lane.leader_surprise = found
        copy_candidate(memory, MESSAGE, LEADER)
    return found


@kernel
def copy_candidate(memory: Limbs, source: int, target: int) -> None:
    """Copy a message and its two edges, which are three numbers in a row."""
    for offset in range(3):
        copy(number(memory, source + offset), number(memory, target + offset))


@kernel
def quantile(index: int, count: int, point: Limbs) -> None:
    """One of `count` evenly spaced points. Their lower bits are irregular, to be typical."""
    for limb in range(len(point)):
        point[limb] = word(np.uint64(count), limb)
    spacing = ALL_ONES // np.uint64(count)
    point[-1], point[-2] = ZERO, spacing * np.uint64(index) + (spacing >> ONE)
    point[-2] ^= point[0] >> np.uint64(24)


@kernel
def survey(memory: Limbs, tables: Integers, count: int) -> None:
    """Consider the messages at `count` quantiles, which include all with ρ above 1/count.

    Their values of log 1/ρ are a sample of the sent message's, and the first SAMPLES are kept.
    """
    lane, point, latest = lane_of(memory), number(memory, POINT), 0.0
    fill(number(memory, HIGH), ZERO)
    for index in range(count):
        quantile(index, count, point)
        if is_below(point, number(memory, HIGH)):
            found = latest
        elif is_below(point, number(memory, LEADER_HIGH)) and not is_below(
            point, number(memory, LEADER_LOW)
        ):
            found = lane.leader_surprise
        else:
            message_at(memory, tables, point, number(memory, MESSAGE))
            found = latest = min(consider(memory, tables), 64.0 * lane.limbs)
        if count <= SAMPLES:
            place = index
            while place > 0 and lane.surprises[place - 1] > found:
                lane.surprises[place] = lane.surprises[place - 1]
                place -= 1
            lane.surprises[place] = found


@kernel
def search(memory: Limbs, tables: Integers) -> None:
    """Look hard for a likelier leader. The likeliest is certain if its ρ is not tiny."""
    lane, bits = lane_of(memory), settings_of(tables).bits
    if lane.leader_surprise <= 1 or lane.last == 0:
        return
    if bits * lane.work <= DESCENT_WORK:
        _descend(memory, tables)
    enough = exp2(lane.leader_surprise) + SAMPLES + 1
    survey(memory, tables, int(min(enough, max(GRID_WORK / lane.work, LEAST_GRID))))


@kernel
def _descend(memory: Limbs, tables: Integers) -> None:
    """Consider the message that comes of choosing the likelier value of each bit in turn."""
    message, middle = number(memory, MESSAGE), number(memory, POINT)
    low, high = number(memory, LOW), number(memory, HIGH)
    for cleared in (message, low, high):
        fill(cleared, ZERO)
    high[-1] = ONE
    for bit in range(settings_of(tables).bits - 1, -1, -1):
        message[bit >> 6] ^= ONE << np.uint64(bit & 63)
        lower_edge(memory, tables, message, middle)
        if surprise_between(memory, middle, high) < surprise_between(memory, low, middle):
            copy(middle, low)
        else:
            copy(middle, high)
            message[bit >> 6] ^= ONE << np.uint64(bit & 63)
    consider(memory, tables)
