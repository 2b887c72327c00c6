"""What a scheme is given besides the posterior."""

from typing import NamedTuple

from ejscode.support.arrays import Floats, Integers, Table


class Model(NamedTuple):
    """What a scheme knows of the channel."""

    matrix: Floats
    law: Floats  # π*
    policy: Integers  # the table of `optimal`
    capacity: float
    yes: int  # the confirming inputs
    no: int
    finite_c1: bool
    uniform_law: bool
    parameter: float


class Scratch(NamedTuple):
    """Working memory, so that no step allocates."""

    dice: Table
    spare_runs: Table
    drafts: Table  # two rows of segments
    loads: Floats  # two rows, an entry to an input
    mixtures: Floats  # four rows, an entry to an output
    search: Integers  # two rows, an entry to a message of an exact search
