"""The figures of a view, in the words that the picture and the plain lines share."""

import math
import os
from collections.abc import Sequence

from ejscode.coding.report_fields import counted, describe_code
from ejscode.support.messages import shortened, to_hex
from ejscode.support.textfile import printable
from ejslink.watching.state import Decision, Leader, Message, State

NAME_WIDTH, AGREED_DIGITS = 40, 2


def title(state: State) -> str:
    names = printable(state.scheme, NAME_WIDTH), printable(state.channel, NAME_WIDTH)
    lanes = f", {state.lanes} lanes" if state.lanes > 1 else ""
    return describe_code(*names, state.size, state.epsilon) + lanes


def standing(state: State) -> str:
    if state.status == "running":
        return f"{state.done:,}{'' if state.count is None else f' of {state.count:,}'} done"
    verb = "ended" if state.status == "done" else "failed"
    return f"The session {verb} after {counted(state.done, 'message')}."


def place(message: Message) -> str:
    """How far a message has come, with its rounds where they differ from its steps."""
    if message.rounds in (None, message.step):
        return f"step {message.step}"
    return f"step {message.step}, round {message.rounds}"


def entropy(state: State, message: Message) -> str:
    is_estimate = state.family.keeps_own_state
    return f"≈{message.entropy:.1f} bits" if is_estimate else f"{message.entropy:.2f} bits"


def waiting(state: State) -> str:
    return "" if state.waiting is None else f"Waiting, because {printable(state.waiting)}."


def digits(message: int, size: int, width: int) -> str:
    """A message in hex, without its middle if it is long.

    >>> digits(0xBEEF, 2**16, 9), digits(2**64 - 2, 2**64, 9)
    ('beef', 'ffff…fffe')
    """
    return shortened(to_hex(message, size), width)


def telling_digits(leaders: Sequence[Leader], size: int, width: int) -> list[str]:
    """Each leader's first message. Of long ones, only the stretch where they begin to differ.

    >>> leaders = Leader(0xAAAAAA12BBBBBBBB, 1, -1), Leader(0xAAAAAA3400000000, 1, -1)
    >>> telling_digits(leaders, 2**64, 9)
    ['…aa12bbb…', '…aa34000…']
    """
    names = [to_hex(leader.first, size) for leader in leaders]
    if not names or (length := len(names[0])) <= width:
        return names
    lasts = [to_hex(leader.first + leader.count - 1, size) for leader in leaders]
    agreed = len(os.path.commonprefix(names + lasts))  # noqa: RUF071 (they are not paths)
    start = min(max(agreed - AGREED_DIGITS - 1, 0), length - width)
    before, after = "…" * (start > 0), "…" * (start + width < length)
    return [
        before + name[start + len(before) : start + width - len(after)] + after for name in names
    ]


def decided(decision: Decision, size: int, width: int) -> str:
    name = "unfinished" if decision.decoded is None else digits(decision.decoded, size, width)
    return f"{name} after {counted(decision.length, 'use')}"


def probability(logarithm: float) -> str:
    """A probability, given as its log₂ since it may be too small for a double.

    >>> probability(-1), probability(-1e-9), probability(-2000.26)
    ('0.5000', '>0.9999', '2^-2000.3')
    """
    if (value := math.exp2(logarithm)) > 0.9999:
        return ">0.9999"
    return f"{value:.4f}" if value >= 0.001 else f"2^{logarithm:.1f}"


def amount(count: int) -> str:
    """A count, as a power of two if it is large.

    >>> amount(65536), amount(3 * 2**900)
    ('65,536', '2^901.6')
    """
    return f"{count:,}" if count < 10**6 else f"2^{math.log2(count):.1f}"
