"""The transmitter's place in the posterior: the id of a run, and an offset within it."""

from ejscode.kernels.bigint import copy_limbs, subtract_units, units_in
from ejscode.kernels.gamma import pooled_input
from ejscode.kernels.jit import inlined
from ejscode.kernels.state import Posterior, Rules
from ejscode.support.arrays import Limbs, Row, Table


@inlined
def place(head: Row, rules: Rules, message: Limbs, offset: Limbs) -> None:
    """Find `message` in the prior."""
    copy_limbs(message, offset)
    for identity in range(len(rules.prior_ledger)):
        entry = rules.prior_ledger[identity]
        head.own_run = identity
        if units_in(offset, entry.shift) < entry.units:
            return
        subtract_units(offset, entry.units, entry.shift)


@inlined
def encode(posterior: Posterior, gamma: Table, offset: Limbs, pool_input: int) -> int:
    """Return γ(the message), and follow the message into the run that the update will give it."""
    head, runs, _ = posterior
    own = 0
    while own < head.runs and runs[own].id != head.own_run:
        own += 1
    if own == head.runs:
        # Ruled-out messages go as pooled ones do.
        return pooled_input(gamma, head.segments, pool_input)
    unit = units_in(offset, runs[own].shift)
    found, identity = 0, head.entries - 1
    for segment in range(1, head.segments):
        cut = gamma[segment]
        if cut.run > own or (cut.run == own and cut.offset > unit):
            break
        found = segment
        identity += cut.offset > 0.0
    cut = gamma[found]
    if cut.run == own and cut.offset > 0.0:
        subtract_units(offset, cut.offset, runs[own].shift)
        head.own_run = identity
    return int(cut.input)
