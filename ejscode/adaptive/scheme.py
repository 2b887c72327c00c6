"""The tasks that the engine asks of `adaptive` and of `arq`, for one lane."""

import numpy as np

from ejscode.adaptive import coded, plain, policy, tag
from ejscode.adaptive.headers import pop_header, push_header
from ejscode.adaptive.layout import (
    CODED,
    LANE_WORDS,
    MESSAGE_WORDS,
    PLAIN,
    ROUND_WORDS,
    STACK_WORDS,
    VOID,
    lane_of,
    round_at,
    settings_of,
    symbols_at,
)
from ejscode.adaptive.stack import DEPTH, WORDS, clear, copy, size_of
from ejscode.kernels.arithmetic import bits_of
from ejscode.kernels.jit import kernel
from ejscode.kernels.random import word
from ejscode.kernels.state import SIZE_FIELD, Need, Task
from ejscode.support.arrays import Integers, Limbs, Row, Symbols
from ejscode.support.limits import MAX_BITS

CLEANEST_MODEL = 0
# Each test lengthens the tag, so a guess is tested only if it fits about as well as plain digits.
LEAST_SCORE = -1.0
# The room that a stack needs for one more header and a longer tag.
SPARE_WORDS = 8


def adaptive(
    task: int, head: Row, memory: Limbs, tables: Integers, message: Limbs, symbols: Symbols
) -> int:
    settings, lane = settings_of(tables), lane_of(memory)
    if task == Task.PLAN.value:
        return _plan(head, memory, settings)
    if task == Task.ENCODE.value:
        _compose(settings, memory)
        _send(settings, symbols[: head.block])
        lane.is_sending = True
    elif task == Task.OBSERVE.value:
        _observe(head, memory, tables, symbols)
    else:
        _keep_books(task, head, lane, settings, message)
    return 0


def arq(
    task: int, head: Row, memory: Limbs, tables: Integers, message: Limbs, symbols: Symbols
) -> int:
    """Every round is the first round of `adaptive`, with as much of the tag as its test takes."""
    settings, lane = settings_of(tables), lane_of(memory)
    stack = settings.stack[:]
    if task == Task.PLAN.value:
        bits = lane.bits + tag.tag_bits(lane, lane.tests)
        head.block = min(head.block, policy.digits_for(settings, bits))
        return int(head.block)
    if task == Task.ENCODE.value:
        tag.load_message(lane, stack, tag.tag_bits(lane, lane.tests))
        plain.draw_masks(settings, lane, head.step, head.block)
        plain.take(settings, stack, head.block)
        _send(settings, symbols[: head.block])
    elif task == Task.OBSERVE.value:
        plain.draw_masks(settings, lane, head.step, head.block)
        _guess_uncoded(tables, symbols)
        if tag.passes(tables, memory, stack, tag.tag_bits(lane, lane.tests)):
            head.residual = tag.error_bound(lane)
        lane.tests += 1
    else:
        _keep_books(task, head, lane, settings, message)
    return 0


@kernel
def _keep_books(task: int, head: Row, lane: Row, settings: Row, message: Limbs) -> None:
    """The tasks that come before a message's first round, and after its last."""
    if task == Task.BEGIN.value:
        lane.bits = settings.bits
        if settings.bits == 0:
            lane.bits = min(max(8 * (head.number % SIZE_FIELD), 8), MAX_BITS)
        lane.tag_bits, lane.tests = tag.first_tag_bits(head.epsilon), 0
        lane.mask_key, lane.tag_key = word(head.draw_key, 0), word(head.draw_key, 1)
        lane.last, lane.next, lane.used = 0, LANE_WORDS, LANE_WORDS + ROUND_WORDS
        lane.is_sending, lane.kind, lane.digest, head.residual = False, VOID, 0, 1.0
        for limb in range(MESSAGE_WORDS):
            lane.message[limb] = lane.guess[limb] = 0
        clear(lane.stack[:])
    elif task == Task.PLACE.value:
        for limb in range(min(len(message), (lane.bits + 63) >> 6)):
            lane.message[limb] = message[limb]
        if lane.bits & 63:
            lane.message[lane.bits >> 6] &= np.uint64((1 << (lane.bits & 63)) - 1)
        tag.load_message(lane, lane.stack[:], lane.tag_bits)
    else:
        for limb in range(min(len(message), MESSAGE_WORDS)):
            message[limb] = lane.guess[limb]


@kernel
def _send(settings: Row, inputs: Symbols) -> None:
    for use in range(len(inputs)):
        inputs[use] = settings.inputs[settings.digits[use]]


@kernel
def _plan(head: Row, memory: Limbs, settings: Row) -> int:
    lane = lane_of(memory)
    round_ = round_at(memory, lane.next)
    policy.plan(settings, lane, head.step, head.block, round_)
    round_.previous = lane.last
    # A round's record is written before this check, so keep room for the next record too.
    if _end_of(memory, lane.next) + ROUND_WORDS > len(memory):
        return Need.ROOM.value
    head.block = round_.length
    return np.int64(word(lane.digest, round_.length) >> np.uint64(1))  # type: ignore[return-value]


@kernel
def _end_of(memory: Limbs, start: int) -> int:
    return int(start + ROUND_WORDS + (round_at(memory, start).length + 3) // 4)


@kernel
def _compose(settings: Row, memory: Limbs) -> int:
    """Write the planned round's digits, and leave what remains in the working stack.

    Returns the round's kind. The lane's own stack does not change.
    """
    lane, stack = lane_of(memory), settings.stack[:]
    round_ = round_at(memory, lane.next)
    plain.draw_masks(settings, lane, round_.step, round_.length)
    _with_header(settings, memory, stack, CODED)
    kind = policy.choose_kind(settings, lane, round_, size_of(stack))
    if kind == PLAIN:
        # The last header will be coded given this round's model, so it has to wait.
        copy(lane.stack[:], stack)
        plain.take(settings, stack, round_.length)
    else:
        coded.interleave(settings, round_.length)
        coded.take(settings, stack, round_.length, policy.coded_bits(settings, round_, kind))
    return kind


@kernel
def _with_header(settings: Row, memory: Limbs, stack: Integers, later_kind: int) -> None:
    lane = lane_of(memory)
    copy(lane.stack[:], stack)
    if lane.last:
        push_header(settings, lane, round_at(memory, lane.last), stack, later_kind, 0)


@kernel
def _observe(head: Row, memory: Limbs, tables: Integers, symbols: Symbols) -> None:
    settings, lane = settings_of(tables), lane_of(memory)
    round_ = round_at(memory, lane.next)
    outputs = symbols_at(memory, lane.next + ROUND_WORDS, round_.length)
    for use in range(len(outputs)):
        outputs[use] = symbols[use]
    score = _guess_last_round(tables, memory, outputs)
    round_.is_tested = round_.step == 0 or score > LEAST_SCORE
    is_whole = round_.is_tested and _unwind(tables, memory)
    if is_whole and tag.passes(tables, memory, settings.stack[:], lane.tag_bits):
        head.residual = tag.error_bound(lane)
        return
    if lane.is_sending:
        _describe(tables, memory, outputs)
    if round_.is_tested:
        lane.tests += 1
        if lane.is_sending:
            first, end = tag.tag_bits(lane, lane.tests - 1), tag.tag_bits(lane, lane.tests)
            tag.push_tag(lane, lane.stack[:], first, end)
    lane.digest = word(lane.digest, bits_of(score))
    lane.last, lane.next = lane.next, _end_of(memory, lane.next)
    lane.used, lane.is_sending = lane.next + ROUND_WORDS, False


@kernel
def _guess_last_round(tables: Integers, memory: Limbs, outputs: Symbols) -> float:
    """Suppose that the round held the whole stack, and make the working stack the best guess.

    Returns the log of how much better that guess explains the outputs than plain digits do.
    """
    settings, lane = settings_of(tables), lane_of(memory)
    round_, stack, best = round_at(memory, lane.next), settings.stack[:], -np.inf
    plain.draw_masks(settings, lane, round_.step, round_.length)
    if round_.step == 0 and round_.kinds == CODED:
        _guess_uncoded(tables, outputs)
        return 0.0
    coded.interleave(settings, round_.length)
    for kind in range(CODED, round_.kinds):
        bits = policy.coded_bits(settings, round_, kind)
        level = policy.sensing_level(settings, round_, bits)
        evidence = coded.weigh(tables, outputs, bits, level, round_.step > 0)
        if evidence > best:
            # An empty stack gives the likelier bit at each step.
            clear(settings.trial[:])
            score = evidence - coded.recover(settings, settings.trial[:], bits)
            if score > best:
                best = score
                clear(stack)
                coded.put_back(settings, stack, bits)
    return best


@kernel
def _guess_uncoded(tables: Integers, outputs: Symbols) -> None:
    """Make the working stack the likeliest digit of each use."""
    settings = settings_of(tables)
    clear(settings.stack[:])
    plain.recover(tables, outputs, CLEANEST_MODEL, settings.stack[:])
    plain.put_back(settings, settings.stack[:], len(outputs))


@kernel
def _unwind(tables: Integers, memory: Limbs) -> bool:
    """Undo every earlier round on the working stack, last first. False if it cannot be right."""
    settings, lane = settings_of(tables), lane_of(memory)
    stack, start, tests, kind, model = settings.stack[:], lane.last, lane.tests, CODED, 0
    if start:
        kind, model = pop_header(settings, lane, round_at(memory, start), stack, kind, model)
    while start:
        round_, later_kind = round_at(memory, start), kind
        outputs = symbols_at(memory, start + ROUND_WORDS, round_.length)
        if round_.is_tested:
            tests -= 1
            tag.pop_tag(tables, stack, tag.tag_bits(lane, tests), tag.tag_bits(lane, tests + 1))
        if kind != VOID:
            plain.draw_masks(settings, lane, round_.step, round_.length)
        if kind == PLAIN:
            plain.recover(tables, outputs, model, stack)
        elif kind != VOID:
            bits = policy.coded_bits(settings, round_, kind)
            coded.interleave(settings, round_.length)
            level = policy.describing_level(settings, round_, bits, model)
            coded.weigh(tables, outputs, bits, level, False)
            coded.recover(settings, stack, bits)
            coded.put_back(settings, stack, bits)
        start = round_.previous
        if start:
            kind, model = pop_header(settings, lane, round_at(memory, start), stack, kind, model)
        if later_kind == PLAIN:
            plain.put_back(settings, stack, round_.length)
        if WORDS + stack[DEPTH] > STACK_WORDS:
            return False
    return True


@kernel
def _describe(tables: Integers, memory: Limbs, outputs: Symbols) -> None:
    """At the transmitter: replace what was sent by its shortest description, given the outputs."""
    settings, lane = settings_of(tables), lane_of(memory)
    round_, kind, model = round_at(memory, lane.next), _compose(settings, memory), 0
    rest, trial, best = settings.stack[:], settings.trial[:], settings.best[:]
    if kind == PLAIN:
        model = plain.best_model(tables, lane, outputs)
        copy(rest, best)
        if lane.last:
            push_header(settings, lane, round_at(memory, lane.last), best, kind, model)
        plain.describe(tables, outputs, model, best)
    else:
        bits = policy.coded_bits(settings, round_, kind)
        for option in range(policy.OPTIONS):
            level = policy.describing_level(settings, round_, bits, option)
            coded.weigh(tables, outputs, bits, level, False)
            copy(rest, trial)
            coded.describe(settings, trial, bits)
            if option == 0 or size_of(trial) < size_of(best):
                copy(trial, best)
                model = option
    _with_header(settings, memory, trial, VOID)
    if size_of(trial) < size_of(best):
        kind, best = VOID, trial
    # A stack that has outgrown its room is dropped, and its message ends unfinished.
    if WORDS + best[DEPTH] + SPARE_WORDS <= STACK_WORDS:
        copy(best, lane.stack[:])
    else:
        clear(lane.stack[:])
    lane.kind, lane.model = kind, model
