"""The data that kernels work on. It needs no numba, so frames and files can use it too."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ejscode.support.arrays import Floats, Integers, Limbs, Row, Symbols, Table

# Consecutive, equally likely messages: `units` units of 2^shift messages, each unit of
# probability `weight`. While shift > 0 there are at least 2^52 units, so one unit is always
# below rounding and a scheme may treat it as a single message.
RUN = np.dtype([("weight", "<f8"), ("units", "<f8"), ("shift", "<i4"), ("id", "<i4")])

# An encoding function γ is a list of segments. Each sends `input` from unit `offset` of run
# number `run` up to where the next segment starts.
SEGMENT = np.dtype([("offset", "f8"), ("run", "i4"), ("input", "i4")])

# The ledger has an entry for each run ever made, by id, linked in message order. A run that is
# set aside in the pool has weight `pooled` · 2^exponent, times the pool's own scale.
ENTRY = np.dtype(
    [("units", "f8"), ("pooled", "f8"), ("exponent", "i8"), ("shift", "i4"), ("next", "i4")]
)

# The scalars of one message in flight.
HEAD = np.dtype(
    [
        ("number", "i8"),
        ("step", "i8"),  # channel uses so far
        ("limit", "i8"),  # the channel uses after which the message ends
        ("rounds", "i8"),
        ("block", "i8"),  # the symbols of this round; 0 until the round is planned
        ("status", "i8"),
        ("runs", "i8"),
        ("entries", "i8"),
        ("segments", "i8"),  # 0 until γ is chosen for this step
        ("total", "f8"),  # weights are normalised one step late, to save a pass
        ("residual", "f8"),  # 1 − max ρ
        ("epsilon", "f8"),
        ("pool_mass", "f8"),
        ("pool_scale", "f8"),
        ("pool_exponent", "i8"),
        ("pool_at", "i8"),  # the number of runs at which to look for light ones again
        ("own_run", "i8"),  # the transmitter's message lies in the run with this id
        ("draw_key", "u8"),
        ("digest", "i8"),  # a hash of the block's plan or a user's codewords, or else 0
    ]
)

# A scheme's only source of randomness. With `forced` ≥ 0 its bits decide the flips instead, and
# `chance` collects their probability, so that every outcome can be listed.
DICE = np.dtype(
    [("key", "u8"), ("step", "i8"), ("flips", "i8"), ("forced", "i8"), ("chance", "f8")]
)

# What a lane's head holds before the first round, and M in units of its first run.
PRIOR = np.dtype([("total", "f8"), ("residual", "f8"), ("pool_mass", "f8"), ("units", "f8")])

# How a message ended. Its last three bytes are its rounds, or 0 if each had one symbol.
OUTCOME = np.dtype(
    [
        ("residual", "<f8"),
        ("length", "<i4"),
        ("status", "u1"),
        ("rounds_low", "u1"),
        ("rounds_high", "<u2"),
    ]
)
MAX_ROUNDS = 2**24 - 1

# A lane's row in a frame: what the receiver feeds back, and the symbol that goes forward.
FEEDBACK = np.dtype([("number", "<i8"), ("step", "<i4"), ("output", "<i4"), ("digest", "<u8")])
SYMBOL = np.dtype([("number", "<i8"), ("step", "<i4"), ("symbol", "<i4")])
# With blocks, a lane's row instead claims `count` of the frame's symbols, each a LETTER.
BLOCK = np.dtype([("number", "<i8"), ("step", "<i4"), ("count", "<i4")])
LETTER = np.dtype([("symbol", "<u2")])
# Says how many of a frame's runs are one lane's posterior, their mass, and the pool's.
EXTENT = np.dtype([("runs", "<i8"), ("total", "<f8"), ("pool_mass", "<f8")])

# The symbols of one lane's round, and of all lanes in one frame, which then stays under 64 KiB.
MAX_BLOCK, FRAME_SYMBOLS = 2**14, 24_000
# In a sized session, message `number` has `number % SIZE_FIELD` bytes.
SIZE_FIELD = 2**11
IDLE = -1
NO_RUN = -1
LAST_SEGMENT = -1
# A posterior that equals 1 − ε on paper must stop, whichever way it was rounded.
STOP_TOLERANCE = 1e-11
# `lookahead` expects the same wasted uses for every message whose odds are below this.
LEAST_ODDS = 2.0**-6
# A mean `overspend` below this is only the rounding of π*, and counts as within the limit on cost.
LEAST_OVERSPEND = 2.0**-32


def is_sure(residual: Any, epsilon: float) -> Any:
    """The stopping rule, max ρ ≥ 1 − ε, given 1 − max ρ as a number or an array."""
    return residual <= epsilon * (1.0 + STOP_TOLERANCE)


def rounds_of(outcomes: Table) -> Integers:
    """The rounds that each message took."""
    rounds = outcomes["rounds_high"].astype(np.int64) << 8 | outcomes["rounds_low"]
    return np.asarray(np.where(rounds > 0, rounds, outcomes["length"]))


class Status(IntEnum):
    """How a message stands."""

    OPEN = 0
    DECODED = 1
    MAX_LENGTH = 2
    IMPOSSIBLE_OUTPUT = 3


class Need(IntEnum):
    """Why a kernel returned early. It can be called again once the need is met."""

    NOTHING = 0
    ROOM = -1
    PYTHON_SCHEME = -2
    SMALLER_SEARCH = -3
    MESSAGES = -4
    BUFFER = -5
    OUTPUTS = -8  # of a true channel that is a Python function
    BLOCK_FRAMES = -9
    PAUSE = -10  # lets Python report progress during a long round
    # These two cannot be met: the frame is invalid, or the two ends planned different rounds.
    VALID_FRAME = -6
    AGREEMENT = -7


class Task(IntEnum):
    """What a lane asks of a scheme whose family keeps its own state."""

    BEGIN = 0  # Start a message, and set `head.residual`.
    PLACE = 1  # At a transmitter: take the message to convey.
    PLAN = 2  # Lower `head.block` to this round's length. Return a digest, or `Need.ROOM`.
    ENCODE = 3  # Write the round's inputs.
    OBSERVE = 4  # Take its outputs, and set `head.residual`. Return 1 if they are impossible.
    DECIDE = 5  # Write the receiver's best guess.


class Posterior(NamedTuple):
    """One lane's posterior. Only the first `head.runs` runs are in use."""

    head: Row
    runs: Table
    ledger: Table


class Lanes(NamedTuple):
    """The messages in flight, a row of each array to a lane."""

    heads: Table
    runs: Table
    ledgers: Table
    gammas: Table
    memory: Limbs  # a family's own state, or a user's codewords; word 0 counts the words in use
    offsets: Limbs  # where the transmitter's message lies within its run
    # The rest are shared by all lanes.
    symbols: Symbols  # one round's inputs or outputs
    likelihoods: Floats  # of a user's codewords
    waiting: Integers  # one entry: the lane that has a `Need`
    work: Integers  # one entry: the scheme's work since the last pause, in runs × inputs


class Rules(NamedTuple):
    """What holds for every message of a session."""

    scheme: int  # the address of the compiled scheme, or 0 for a Python function
    tasks: int  # or instead, the address of a scheme that keeps its own state
    tables: Integers  # the tables that such a scheme's lanes share
    by_probability: bool
    prior: Table  # one row
    prior_runs: Table
    prior_ledger: Table
    pool_from: int
    pool_input: int  # what pooled messages send, or LAST_SEGMENT
    key: np.uint64
    epsilon: float
    shared_epsilon: bool
    max_length: int
    guesses: bool  # whether a message at that length is decided, rather than unfinished


class Outlook(NamedTuple):
    """What `lookahead` knows of the uses to come. `ejscode.theory.outlook` works it out."""

    waste: Floats  # by a message's log-odds, in cells from the goal downward; the last is 0
    waste_at_goal: float
    cells_a_bit: float
    leak: float  # how much of the log of their mass tied leaders lose, for each bit conveyed
    laws: Floats  # the input laws that `Model.policy` refers to, one to a row
    entropies: Floats  # of each input's output


class Model(NamedTuple):
    """What a scheme knows of the channel."""

    matrix: Floats
    law: Floats  # π*
    policy: Integers  # the table of `optimal` or `lookahead`
    capacity: float
    yes: int  # the confirming inputs
    no: int
    finite_c1: bool
    uniform_law: bool
    parameter: float
    epsilon: float  # the code's; a block of a file may stop at a smaller one
    outlook: Outlook
    is_limited: bool  # whether some input costs more than a limit on the mean cost
    overspend: Floats  # each input's cost minus that limit, at most 1 in size; or all 0


class Scratch(NamedTuple):
    """Working memory, so that no step allocates."""

    dice: Table
    spare_runs: Table
    drafts: Table  # two rows of segments
    loads: Floats  # three rows, an entry to an input
    mixtures: Floats  # five rows, an entry to an output
    search: Integers  # two rows, an entry to a message of an exact search


class State(NamedTuple):
    """Everything that a coding kernel needs."""

    lanes: Lanes
    rules: Rules
    model: Model
    scratch: Scratch
