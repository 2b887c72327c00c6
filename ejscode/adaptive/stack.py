"""A stack of information, coded with asymmetric numeral systems (Duda, 2013).

Pushing a choice of probability p makes the stack log 1/p bits longer, and popping with the same
probabilities undoes that exactly. Any stack can be popped with any probabilities, and an empty one
gives the likelier side of every choice and stays empty.

A stack is an array: a state below 2^47, a depth, and then that many words of 16 bits. The state is
at least 2^31 while there are words. It starts at 0, so a short stack has no fixed overhead.
"""

import numpy as np

from ejscode.kernels.arithmetic import exponent_of
from ejscode.kernels.jit import inlined, kernel
from ejscode.support.arrays import Floats, Integers

STATE, DEPTH, WORDS = range(3)
WORD_BITS, LOW_BITS = 16, 31
# Probabilities are rounded to multiples of 1/ONE, and a digit has at most ONE values.
ONE = 1 << WORD_BITS
LOW = 1 << LOW_BITS


@inlined
def clear(stack: Integers) -> None:
    stack[STATE] = stack[DEPTH] = 0


@kernel
def copy(source: Integers, target: Integers) -> None:
    for index in range(WORDS + source[DEPTH]):
        target[index] = source[index]


@inlined
def size_of(stack: Integers) -> int:
    """How many binary digits must be popped to empty it."""
    state_bits = max(exponent_of(float(stack[STATE])) + 1, 0)
    return int(state_bits + WORD_BITS * stack[DEPTH])


@inlined
def push_digit(stack: Integers, base: int, digit: int) -> None:
    """Push one of `base` equally likely values."""
    state = stack[STATE] * base + digit
    stack[STATE] = _spill(stack, state) if state >= LOW * ONE else state


@inlined
def pop_digit(stack: Integers, base: int) -> int:
    state = stack[STATE]
    if state < LOW * base:
        state = _refill(stack, state)
    stack[STATE] = rest = _quotient(state, base)
    return int(state - rest * base)


@inlined
def push_bit(stack: Integers, chance_of_one: float, bit: int) -> None:
    likely_bit, share = _likelier(chance_of_one)
    is_unlikely = bit ^ likely_bit
    share = ONE - share if is_unlikely else share
    state = stack[STATE]
    if state >= share << LOW_BITS:
        state = _spill(stack, state)
    stack[STATE] = _quotient((state << WORD_BITS) + is_unlikely * (ONE - 1), share)


@inlined
def pop_bit(stack: Integers, chance_of_one: float) -> int:
    likely_bit, share = _likelier(chance_of_one)
    state = stack[STATE]
    # The states that stand for the likely bit are spread evenly. This many lie below this one.
    scaled = state * share + ONE - 1
    likely_below = scaled >> WORD_BITS
    is_likely = (scaled + share >> WORD_BITS) - likely_below
    state = likely_below if is_likely else state - likely_below
    stack[STATE] = _refill(stack, state) if state < LOW else state
    return int(likely_bit ^ is_likely ^ 1)


@inlined
def push_choice(stack: Integers, edges: Floats, blend: float, choice: int) -> None:
    """Push one of several options, by halves.

    Option i weighs edges[i+1] − edges[i], but a share `blend` of all the weight is spread evenly.
    """
    count, half = len(edges) - 1, 1
    while half < count:
        low = choice & -2 * half
        if low + half < count:
            push_bit(stack, _upper_share(edges, blend, low, half), int(choice & half != 0))
        half *= 2


@inlined
def pop_choice(stack: Integers, edges: Floats, blend: float) -> int:
    count, half, low = len(edges) - 1, 1, 0
    while 2 * half < count:
        half *= 2
    while half:
        if low + half < count:
            low += half * pop_bit(stack, _upper_share(edges, blend, low, half))
        half >>= 1
    return low


@inlined
def _upper_share(edges: Floats, blend: float, low: int, half: int) -> float:
    middle, high = low + half, min(low + 2 * half, len(edges) - 1)
    even = blend / (len(edges) - 1)
    upper = (1 - blend) * (edges[high] - edges[middle]) + even * (high - middle)
    return float(upper / ((1 - blend) * (edges[high] - edges[low]) + even * (high - low)))


@inlined
def _likelier(chance_of_one: float) -> tuple[int, int]:
    """The likelier bit and its share of ONE. The other bit keeps a share, whatever its chance."""
    ones = int(chance_of_one * ONE + 0.5) if 0.0 <= chance_of_one <= 1.0 else ONE // 2
    return int(2 * ones > ONE), min(max(ones, ONE - ones), ONE - 1)


@inlined
def _spill(stack: Integers, state: int) -> int:
    stack[WORDS + stack[DEPTH]] = state & ONE - 1
    stack[DEPTH] += 1
    return state >> WORD_BITS


@inlined
def _refill(stack: Integers, state: int) -> int:
    if stack[DEPTH] == 0:
        return state
    stack[DEPTH] -= 1
    return int(state << WORD_BITS | stack[WORDS + stack[DEPTH]])


@inlined
def _quotient(dividend: int, divisor: int) -> int:
    """Unsigned division is quicker than Python's, which allows for negative numbers."""
    return np.int64(np.uint64(dividend) // np.uint64(divisor))  # type: ignore[return-value]
