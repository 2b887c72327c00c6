"""What the shared tables and a lane's memory hold."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from ejscode.kernels.jit import fields_of, inlined
from ejscode.kernels.records import record_at
from ejscode.support.arrays import Integers, Limbs, Row

# A probability in a table is a whole multiple of 1/WHOLE.
WHOLE_BITS = 62
WHOLE = 1 << WHOLE_BITS
# What is added to each probability that is not zero, so that no rounding can lower it.
PADDING = 2
# A trellis code labels each symbol with this many bits, and a table turns labels into inputs.
LABEL_BITS = 10
LEAST_LIKELIHOOD = 2.0**-200
# The most quantiles at which the posterior is sampled after each round.
SAMPLES = 8

# The start of the tables. Fields that end in `_at` say where in the tables an array starts.
SETTINGS = np.dtype(
    [
        ("inputs", "i8"),
        ("outputs", "i8"),
        ("yes", "i8"),
        ("no", "i8"),
        ("bits", "i8"),  # ⌈log M⌉
        ("message_limbs", "i8"),  # enough for M itself
        ("is_power_of_two", "i8"),
        ("has_binary_cells", "i8"),  # whether π* is uniform on a power of two of inputs
        ("version", "i8"),  # of the rules that choose a round
        ("worth", "f8"),  # R
        ("capacity", "f8"),
        ("cutoff_rate", "f8"),
        ("entropy", "f8"),  # H(π*)
        ("size_at", "i8"),  # M, and then the fraction 1/M
        ("prior_at", "i8"),  # π*, cumulative
        ("posteriors_at", "i8"),  # [y] -> P(x | y), cumulative; all zero if y cannot occur
        ("labels_at", "i8"),  # [label] -> x
        ("likelihoods_at", "i8"),  # [y, x] -> P(y | x) over the largest for that y
        ("faintest_at", "i8"),  # [y] -> the least of those that is not zero
        ("answers_at", "i8"),  # P(y | yes), then P(y | no)
    ]
)

# The start of a lane's memory. Its numbers follow, and then its rounds.
LANE = np.dtype(
    [
        ("used", "i8"),
        ("limbs", "i8"),  # of each number
        ("message_limbs", "i8"),
        ("first", "i8"),  # where the first round starts
        ("last", "i8"),  # where the last finished round starts, or 0
        ("next", "i8"),  # where the round in progress starts
        ("work", "i8"),  # about how many steps it takes to carry a point through every round
        ("is_placed", "i8"),
        ("digest", "u8"),
        ("leader_surprise", "f8"),  # log 1/ρ of the likeliest message found
        ("samples", "i8"),  # how many quantiles were taken after the last round
        ("entropy", "f8"),  # the mean of the samples
        ("surprises", "f8", (SAMPLES,)),  # log 1/ρ of the message at each quantile, in order
    ]
)

# The start of a round. The lower ends of the latest piece follow, and then its body.
ROUND = np.dtype(
    [
        ("kind", "i8"),
        ("length", "i8"),  # channel uses
        ("words", "i8"),  # of memory, with this record
        ("previous", "i8"),  # where the round before starts, or 0
        ("body", "i8"),  # where the part that depends on its kind starts
        ("spans", "i8", (2,)),  # the latest piece visited, before and after the round; or 0
        ("units", "i8", (2,)),
        ("bits", "i8"),  # the rest is for a trellis code: the bits that it carries,
        ("window", "i8"),  # how many of them a symbol depends on,
        ("key", "u8"),  # and the seed of its taps
    ]
)

SETTINGS_WORDS, LANE_WORDS, ROUND_WORDS = (kind.itemsize // 8 for kind in (SETTINGS, LANE, ROUND))
LIMBS_WORD = dict(LANE.fields or {})["limbs"][1] // 8


class Kind(IntEnum):
    """The kinds of round."""

    MATCHING = 0
    TRELLIS = 1
    CONFIRMATION = 2


# A lane's numbers. LEADER and MESSAGE are integers, and the others are points of [0, 1].
LEADER, LEADER_LOW, LEADER_HIGH, OWN_LOW, OWN_HIGH = range(5)
# These are working space. KEPT and PRODUCT take three places each.
MESSAGE, LOW, HIGH, POINT, IMAGE, SPARE, KEPT = range(5, 12)
PRODUCT = KEPT + 3
NUMBERS = PRODUCT + 3

# A point has GUARD limbs for rounding, then its fraction, then one limb for the whole part.
GUARD = 2
# The fraction has log M + log 1/ε bits and this many more. The chance that the sent message ever
# becomes too narrow to hold is then about ε · 2^−SPARE_BITS.
SPARE_BITS = 96
MOST_EPSILON_BITS = 1000


def most_limbs(bits: int) -> int:
    """The limbs of a point at the smallest ε."""
    return GUARD + (bits + MOST_EPSILON_BITS + SPARE_BITS + 63) // 64 + 1


_settings_at, _lane_at, round_at = record_at(SETTINGS), record_at(LANE), record_at(ROUND)


@inlined
def settings_of(tables: Integers) -> Row:
    return _settings_at(tables, 0)


@inlined
def lane_of(memory: Limbs) -> Row:
    return _lane_at(memory, 0)


def _number(_context: Any, memory: Any, _which: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        array = fields_of(context, builder, memory, values[0])
        word = values[1].type
        limbs = builder.load(builder.gep(array.data, [word(LIMBS_WORD)]))
        start = builder.add(word(LANE_WORDS), builder.mul(values[1], limbs))
        array.data, array.nitems = builder.gep(array.data, [start]), limbs
        array.shape = builder.insert_value(array.shape, limbs, 0)
        # The slice holds no reference. Where numba counts them, it would free the memory twice.
        array.meminfo = array.meminfo.type(None)
        return array._getvalue()

    return memory(memory, numba.int64), generate


# One of a lane's numbers, as a slice of its memory. An ordinary kernel cannot return a slice.
number: Callable[[Limbs, int], Limbs] = intrinsic(_number)
