"""What the shared tables and a lane's memory hold."""

import numpy as np

from ejscode.adaptive.stack import WORD_BITS, WORDS
from ejscode.kernels.jit import inlined
from ejscode.kernels.records import array_at, record_at
from ejscode.kernels.state import MAX_BLOCK
from ejscode.support.arrays import Integers, Limbs, Row
from ejscode.support.limits import MAX_BITS

# A model of the noise is a level, from nearly clean to nearly useless, and a pattern of bursts.
LEVELS, PATTERNS = 16, 49
MODELS = LEVELS * PATTERNS
MOST_NEIGHBOURS = 14

# A coded round's input depends on the last WINDOW bits of its word.
WINDOW = 6
STATES, BRANCHES = 1 << WINDOW - 1, 1 << WINDOW
LABELLINGS = 8
MOST_CODED_BITS = 2048

# The kinds of round. A void round told the receiver nothing, and is passed over. Kind CODED + i
# carries a word of the i-th size, and sizes fall by a constant ratio.
VOID, PLAIN, CODED = range(3)
MOST_KINDS = 32

MOST_TAG_BITS = 1200
# A stack starts as a message and its tag. Void rounds add a fraction of a bit each.
STACK_WORDS = WORDS + (MAX_BITS + MOST_TAG_BITS + 8192) // WORD_BITS
# One round's description may be added to that, and none takes over a word for each use.
WORK_WORDS = STACK_WORDS + MAX_BLOCK
MESSAGE_WORDS = MAX_BITS // 64 + 1

# The start of the tables. The lanes take turns, so they also share the working arrays here.
SETTINGS = np.dtype(
    [
        ("base", "i8"),  # how many inputs are used
        ("outputs", "i8"),
        ("bits", "i8"),  # of a message, or 0 if its number gives its size
        ("worth", "f8"),  # R
        ("own_level", "i8"),  # the level that is the user's model
        ("fits_at", "i8"),  # [y, x, level]: P(x | y) times `base`
        ("edges_at", "i8"),  # [level, y, x]: the sums of P(x | y) below x
        ("states", "i8"),
        ("largest", "u8", MESSAGE_WORDS),  # M − 1
        ("inputs", "i8", 256),  # the input that stands for each digit
        ("rates", "f8", LEVELS),  # the bits a use that each level lets through
        ("starts", "f8", PATTERNS),  # the chance that a burst starts at a use
        ("ends", "f8", PATTERNS),
        ("depths", "f8", PATTERNS),  # the share of a burst's outputs that say nothing
        ("short_prior", "f8", MODELS + 1),  # the sums of the models' weights
        ("long_prior", "f8", MODELS + 1),
        ("neighbours", "i8", MODELS * MOST_NEIGHBOURS),  # where the search for a model goes next
        ("shares", "f8", MOST_KINDS),  # the size of each coded kind, as a share of the first
        ("labels", "i4", LABELLINGS * BRANCHES),  # the digit that each window sends
        # The working arrays.
        ("stack", "i8", WORK_WORDS),
        ("trial", "i8", WORK_WORDS),
        ("best", "i8", WORK_WORDS),
        ("tag", "i8", MOST_TAG_BITS),
        ("weights", "f8", MOST_KINDS + 1),
        ("is_tried", "u1", MODELS),
        ("masks", "i8", MAX_BLOCK),
        ("digits", "i8", MAX_BLOCK),  # a round's inputs, with the mask
        ("cells", "i8", MAX_BLOCK),  # where each use is in `fits`, or the order of a coded round
        ("blends", "f8", MAX_BLOCK),
        ("windows", "i8", MOST_CODED_BITS + WINDOW),
        ("ahead", "f4", STATES),
        ("paths", "f4", (MOST_CODED_BITS + WINDOW) * BRANCHES),
    ]
)

# The start of a lane's memory. Its rounds follow, each a ROUND and then its outputs.
LANE = np.dtype(
    [
        ("used", "i8"),  # words
        ("last", "i8"),  # where the last round starts, or 0
        ("next", "i8"),
        ("bits", "i8"),  # of the message
        ("tag_bits", "i8"),  # of the first test
        ("tests", "i8"),  # of the tag, so far
        ("is_sending", "i8"),  # whether this end wrote the round's inputs
        ("kind", "i8"),  # how the transmitter described the last round
        ("model", "i8"),
        ("digest", "u8"),  # of all that the two ends have computed from the outputs
        ("mask_key", "u8"),
        ("tag_key", "u8"),
        ("message", "u8", MESSAGE_WORDS),
        ("guess", "u8", MESSAGE_WORDS),
        ("stack", "i8", STACK_WORDS),
    ]
)

# What both ends know of a round.
ROUND = np.dtype(
    [
        ("previous", "i8"),
        ("step", "i8"),  # the uses before it
        ("length", "i8"),
        ("kinds", "i8"),  # it is of one of this many kinds
        ("most_bits", "i8"),  # the size of its first coded kind
        ("pace", "f8"),  # the bits a use that the message will have had, if it ends about now
        ("is_tested", "i8"),  # whether the receiver tested a tag after it
    ]
)
SETTINGS_WORDS, LANE_WORDS, ROUND_WORDS = (kind.itemsize // 8 for kind in (SETTINGS, LANE, ROUND))

settings_at, lane_at, round_at = record_at(SETTINGS), record_at(LANE), record_at(ROUND)
floats_at, integers_at, symbols_at = (array_at(kind) for kind in (np.float64, np.int32, np.uint16))


@inlined
def settings_of(tables: Integers) -> Row:
    return settings_at(tables, 0)


@inlined
def lane_of(memory: Limbs) -> Row:
    return lane_at(memory, 0)
