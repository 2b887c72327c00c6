"""What a scheme is given besides the posterior."""

from typing import NamedTuple

from ejscode.support.arrays import Floats, Integers, Table

# To `lookahead`, all messages of lower odds than this have the same waste ahead of them.
LEAST_ODDS = 2.0**-6
# A mean `overspend` below this is the rounding of π*, and keeps the limit.
LEAST_OVERSPEND = 2.0**-32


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
