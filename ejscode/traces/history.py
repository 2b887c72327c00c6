"""How one recorded message fared, step by step."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ejscode.channels.channel import SYMMETRY_TOLERANCE
from ejscode.coding.code import Code
from ejscode.coding.stepper import Stepper
from ejscode.kernels.state import Status
from ejscode.support.arrays import Floats, Integers
from ejscode.traces.reader import TracedMessage
from ejscode.traces.replay import rounds

# A message of over MOST_STEPS is sampled evenly, except that its LAST_STEPS are all kept.
MOST_STEPS, LAST_STEPS = 20_000, 60


@dataclass(frozen=True)
class History:
    """`ejs[i]` is for use number `uses[i]`, counted from 1, and the log-odds are those after it.

    The log-odds have one more entry at the front, for the prior. A round of many symbols has
    one entry, at its last use, and its EJS is NaN.
    """

    uses: Integers
    ejs: Floats
    own: Floats
    rival: Floats
    threshold: float
    corrupted: NDArray[np.bool_]  # one for every use
    erased: NDArray[np.bool_]


def follow(stepper: Stepper, message: TracedMessage) -> History:
    """Recompute the posterior from the recorded outputs, as far as the receiver takes them."""
    stepper.begin(message.number, message.sent)
    outputs, matrix = message.symbols.y, stepper.code.channel.matrix
    stride = math.ceil(len(outputs) / MOST_STEPS)
    uses, gains, odds, inputs = [], [], [stepper.log_odds()], []
    for block in rounds(stepper, message):
        use = stepper.step + len(block)
        is_block = len(block) > 1 or stepper.code.family.sends_blocks
        if kept := is_block or use % stride == 0 or use >= len(outputs) - LAST_STEPS:
            gains.append(math.nan if is_block else stepper.groups().ejs(matrix))
        inputs += stepper.inputs()
        stepper.receive(block)
        if kept:
            uses.append(use)
            # An impossible output is not taken in, so it leaves the posterior as it was.
            ignored = stepper.status == Status.IMPOSSIBLE_OUTPUT
            odds.append(odds[-1] if ignored else stepper.log_odds())
    own, rival = np.array(odds).T
    pairs = np.array([inputs, outputs[: len(inputs)]], np.int64)
    corrupted, erased = (table[pairs[0], pairs[1]] for table in damage(stepper.code))
    threshold = math.log2((1 - stepper.epsilon) / stepper.epsilon)
    return History(np.array(uses, int), np.array(gains), own, rival, threshold, corrupted, erased)


def damage(code: Code) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """For each (x, y), whether the model calls it corrupted, and whether erased.

    Corrupted: y is impossible under x, or likelier under another input that the code uses.
    Erased: y is equally likely under all of these inputs.

    >>> from ejscode.coding.code import make_code
    >>> corrupted, erased = damage(make_code("[0.7 0.2 0.1; 0.1 0.2 0.7]"))
    >>> corrupted.astype(int).tolist(), erased.astype(int).tolist()
    ([[0, 0, 1], [1, 0, 0]], [[0, 1, 0], [0, 1, 0]])
    """
    matrix = code.channel.matrix
    used = matrix[[*np.flatnonzero(code.derived.law), *code.derived.confirming]]
    likeliest = used.max(axis=0) * (1 - SYMMETRY_TOLERANCE)
    corrupted = (matrix < likeliest) | (matrix == 0)
    return corrupted, ~corrupted & (used.min(axis=0) >= likeliest)
