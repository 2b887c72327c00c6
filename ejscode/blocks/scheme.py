"""The tasks that the engine asks of `blocks`, for one lane."""

import numpy as np

from ejscode.blocks import confirmation, matching, trellis
from ejscode.blocks.layout import (
    GUARD,
    KEPT,
    LANE_WORDS,
    LEADER,
    LEADER_HIGH,
    LEADER_LOW,
    MESSAGE,
    MOST_EPSILON_BITS,
    NUMBERS,
    OWN_HIGH,
    OWN_LOW,
    POINT,
    ROUND_WORDS,
    SAMPLES,
    SPARE,
    SPARE_BITS,
    Kind,
    lane_of,
    number,
    round_at,
    settings_of,
)
from ejscode.blocks.points import ALL_ONES, ZERO, add, bit_length, copy, distance, fill, is_below
from ejscode.blocks.policy import choose
from ejscode.blocks.posterior import (
    carry,
    consider,
    copy_candidate,
    measure,
    search,
    surprise_between,
    survey,
)
from ejscode.kernels.arithmetic import bits_of, log2
from ejscode.kernels.jit import kernel
from ejscode.kernels.random import word
from ejscode.kernels.state import Need, Task
from ejscode.support.arrays import Integers, Limbs, Row, Symbols, Word

# Each try at drawing a point succeeds at least half of the time.
MOST_DRAWS = 1000
LONG_HISTORY = 2**12


def blocks(
    task: int, head: Row, memory: Limbs, tables: Integers, message: Limbs, symbols: Symbols
) -> int:
    """Do one `Task`. PLAN returns a digest or `Need.ROOM`; OBSERVE 1 for impossible outputs."""
    if task == Task.PLAN.value:
        return _plan(head, memory, tables)
    if task == Task.ENCODE.value:
        _encode(head, memory, tables, symbols[: head.block])
        return 0
    if task == Task.PLACE.value:
        own = number(memory, MESSAGE)
        copy(message, own)
        measure(memory, tables, own, number(memory, OWN_LOW), number(memory, OWN_HIGH))
        lane_of(memory).is_placed = True
        return 0
    if task == Task.BEGIN.value:
        _begin(head, memory, tables)
    elif task == Task.DECIDE.value:
        _decide(head, memory, tables, message)
        return 0
    elif not _observe(memory, tables, symbols):
        return 1
    head.residual = confirmation.others_mass(memory)
    return 0


@kernel
def _begin(head: Row, memory: Limbs, tables: Integers) -> None:
    settings, lane = settings_of(tables), lane_of(memory)
    bits = settings.bits + min(int(-log2(head.epsilon)), MOST_EPSILON_BITS) + SPARE_BITS
    lane.limbs, lane.message_limbs = GUARD + (bits + 63) // 64 + 1, settings.message_limbs
    lane.first = lane.next = LANE_WORDS + NUMBERS * lane.limbs
    lane.used = lane.first + ROUND_WORDS
    lane.last, lane.work, lane.is_placed, lane.digest = 0, lane.limbs, False, ZERO
    lane.leader_surprise, lane.samples = np.inf, SAMPLES
    fill(number(memory, MESSAGE), ZERO)
    lane.entropy = consider(memory, tables)
    for sample in range(SAMPLES):
        lane.surprises[sample] = lane.entropy


@kernel
def _plan(head: Row, memory: Limbs, tables: Integers) -> int:
    lane = lane_of(memory)
    plan, working = round_at(memory, lane.next), 0
    choose(head, memory, tables, plan)
    plan.previous, plan.key = lane.last, word(word(ZERO, head.number), head.rounds)
    if plan.kind == Kind.MATCHING.value:
        body = matching.words_for(plan.length)
    elif plan.kind == Kind.TRELLIS.value:
        body = trellis.words_for(plan.bits, plan.window)
        working = trellis.working_words(plan.window)
    else:
        body = confirmation.words_for(lane.limbs)
    plan.body = lane.next + ROUND_WORDS + 2 * lane.limbs
    plan.words, plan.spans[0], plan.spans[1] = plan.body + body - lane.next, 0, 0
    # A round's record is written before this check, so keep room for the next record too.
    if lane.next + plan.words + max(working, ROUND_WORDS) > len(memory):
        return Need.ROOM.value
    head.block = plan.length
    digest = lane.digest
    for value in (plan.kind, plan.length, plan.bits, plan.window):
        digest = word(digest, value)
    return np.int64(digest >> np.uint64(1))  # type: ignore[return-value]


@kernel
def _encode(head: Row, memory: Limbs, tables: Integers, symbols: Symbols) -> None:
    settings, start = settings_of(tables), lane_of(memory).next
    kind, point = round_at(memory, start).kind, number(memory, POINT)
    key = word(~head.draw_key, head.rounds)
    _draw_point(memory, word(key, 0), point)
    if kind == Kind.MATCHING.value:
        matching.encode(tables, point, word(key, 1), symbols)
    elif kind == Kind.TRELLIS.value:
        trellis.encode(memory, tables, start, point, word(key, 1), symbols)
    else:
        low, high = number(memory, LEADER_LOW), number(memory, LEADER_HIGH)
        is_leader = is_below(point, high) and not is_below(point, low)
        for use in range(len(symbols)):
            symbols[use] = settings.yes if is_leader else settings.no


@kernel
def _draw_point(memory: Limbs, key: Word, point: Limbs) -> None:
    """A uniform point of the sent message's interval, or its edge if it has no width left."""
    low, width = number(memory, OWN_LOW), number(memory, SPARE)
    distance(low, number(memory, OWN_HIGH), width)
    length = bit_length(width)
    fill(point, ZERO)
    for draw in range(MOST_DRAWS if length > 0 else 0):
        top = (length - 1) >> 6
        for limb in range(top + 1):
            point[limb] = word(key, draw * len(point) + limb)
        point[top] &= ALL_ONES >> np.uint64(-length & 63)
        if is_below(point, width):
            break
    add(low, point, point)
    if point[-1] != ZERO:
        fill(point, ALL_ONES)
        point[-1] = ZERO


@kernel
def _observe(memory: Limbs, tables: Integers, symbols: Symbols) -> bool:
    lane = lane_of(memory)
    start = lane.next
    plan = round_at(memory, start)
    if plan.kind == Kind.MATCHING.value:
        is_possible, steps = matching.observe(memory, tables, start, symbols), plan.length
    elif plan.kind == Kind.TRELLIS.value:
        is_possible, steps = trellis.observe(memory, tables, start, symbols), plan.bits
    else:
        is_possible, steps = confirmation.observe(memory, tables, start, symbols), 0
    if not is_possible:
        return False
    lane.last, lane.next = start, start + plan.words
    lane.used, lane.work = lane.next + ROUND_WORDS, lane.work + steps + 2 * lane.limbs
    for edge in range(LEADER_LOW, (OWN_HIGH if lane.is_placed else LEADER_HIGH) + 1):
        carry(memory, tables, start, True, number(memory, edge))
    low, high = number(memory, LEADER_LOW), number(memory, LEADER_HIGH)
    lane.leader_surprise = surprise_between(memory, low, high)
    # Each sample goes back through every round, so a long history gets fewer.
    lane.samples = SAMPLES if lane.work < LONG_HISTORY else SAMPLES // 2
    survey(memory, tables, lane.samples)
    lane.entropy = 0.0
    for sample in range(lane.samples):
        lane.entropy += lane.surprises[sample] / lane.samples
    for use in range(plan.length):
        lane.digest = word(lane.digest, symbols[use])
    lane.digest = word(lane.digest ^ low[-2], bits_of(lane.entropy))
    return True


@kernel
def _decide(head: Row, memory: Limbs, tables: Integers, message: Limbs) -> None:
    """Search for the best guess, then restore the leader, so that the two ends still agree."""
    lane = lane_of(memory)
    kept = lane.leader_surprise
    copy_candidate(memory, LEADER, KEPT)
    search(memory, tables)
    copy(number(memory, LEADER), message)
    head.residual = confirmation.others_mass(memory)
    copy_candidate(memory, KEPT, LEADER)
    lane.leader_surprise = kept
