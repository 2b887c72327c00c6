"""Noticing that the noise is not the model, and saying what to do about it."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ejscode.channels.true_channel import TrueChannel
from ejscode.coding.code import Code
from ejscode.coding.tally import FALSE_ALARM
from ejscode.support.arrays import Floats, Integers

USE_ADAPTIVE = "Use --scheme adaptive, whose error bound holds on any noise."
# The model is compared with Dirichlet laws centred on it, each as firm as this many observed uses.
RIVALS = (1.0, 30.0, 1000.0, 30_000.0)
LONGEST_PATTERN = 2**20


def remedy(code: Code) -> str:
    """What to do when messages come out wrong or unfinished."""
    if code.family.has_posterior:
        return f"The noise is probably not the model. {USE_ADAPTIVE}"
    other = "" if code.family.takes_any_size else " Use --scheme adaptive, or fewer --bits."
    return f"The noise was too heavy to finish within --max-length {code.max_length}.{other}"


def wrong_model(code: Code, transitions: ArrayLike, true: TrueChannel | None = None) -> list[str]:
    """One sentence or two, if the noise contradicts the model. It may be asked at any time.

    They are a warning, unless the code has no posterior: its error bound then holds all the same.

    >>> from ejscode.coding.code import make_code
    >>> code = make_code("bsc:0.11", "sed")
    >>> wrong_model(code, [[880, 120], [100, 900]])
    []
    >>> wrong_model(code, [[820, 180], [170, 830]])[0].split(". ")[0]
    'The outputs contradict the model: input 0 gave output 1 in 18% of its uses, not 11%'
    """
    counts, matrix = np.asarray(transitions, np.int64), code.channel.matrix
    if counts.shape == matrix.shape and contradicts(matrix, counts):
        uses = np.maximum(counts.sum(axis=1, keepdims=True), 1)
        excess = (counts - uses * matrix) / np.sqrt(uses * matrix + 0.1)
        x, y = np.unravel_index(excess.argmax(), excess.shape)
        found = (
            f"The outputs contradict the model: input {x} gave output {y} in "
            f"{100 * counts[x, y] / uses[x, 0]:.3g}% of its uses, not {100 * matrix[x, y]:.3g}%."
        )
    elif true is not None and _has_bursts(true):
        found = "The true channel's errors come in bursts, and the model's do not."
    else:
        return []
    if code.family.has_posterior:
        return [f"{found} So more than ε of the messages may be wrong. {USE_ADAPTIVE}"]
    return [f"{found} The error bound of {code.scheme} holds all the same."]


def contradicts(matrix: Floats, counts: Integers) -> bool:
    """Whether a mixture of rivals explains the counts 1/FALSE_ALARM times better than the matrix.

    Under the matrix that ratio is a martingale, however the inputs are chosen. So by Ville's
    inequality it ever gets so high with probability at most FALSE_ALARM.
    """
    seen = counts > 0
    if not matrix[seen].all():
        return True
    modelled = float(counts[seen] @ np.log(matrix[seen]))
    # Each rival is a Dirichlet law round the model's rows, with room for what the model finds rare.
    best = max(
        _log_rising(uses * matrix[seen] + 0.5 / matrix.shape[1], counts[seen])
        - _log_rising(np.full(len(counts), uses + 0.5), counts.sum(axis=1))
        for uses in RIVALS
    )
    return best - math.log(len(RIVALS)) - modelled > -math.log(FALSE_ALARM)


def _log_rising(starts: Floats, counts: Integers) -> float:
    """The logarithm of the product of every a(a+1)…(a+n−1)."""
    pairs = zip(starts.tolist(), counts.tolist(), strict=True)
    return math.fsum(math.lgamma(start + count) - math.lgamma(start) for start, count in pairs)


def _has_bursts(true: TrueChannel) -> bool:
    if len(true.matrices) > 1:
        lingers = true.to_bad > 0 and 0 < true.to_good < 1 - true.to_bad
        return lingers and not np.array_equal(*true.matrices)
    flips = (true.pattern[:LONGEST_PATTERN] != 0).astype(np.int64)
    if not flips.any():
        return False
    pairs, rate = np.bincount(2 * flips[:-1] + flips[1:], minlength=4).reshape(2, 2), flips.mean()
    memoryless = np.array([[1 - rate, rate]] * 2)
    return pairs[1, 1] > rate * pairs[1].sum() and contradicts(memoryless, pairs)
