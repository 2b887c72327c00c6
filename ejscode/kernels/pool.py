"""The pool: runs too light to matter, kept out of each step's work without losing their mass.

Every pooled run sends the same input, so one scale factor updates them all, exactly. Schemes do
not see the pool. It is kept below 2^-44 of the mass outside the leading message, and its heavier
runs come back when it grows past that.
"""

import math

from ejscode.kernels.arithmetic import TINY
from ejscode.kernels.jit import inlined, kernel
from ejscode.kernels.state import NO_RUN, Posterior

LIGHT_RUN = 2.0**-52
FULL_POOL = 2.0**-48
HEAVY_POOL = 2.0**-44


@inlined
def scale_pool(posterior: Posterior, factor: float) -> None:
    head = posterior.head
    if head.pool_mass == 0.0:
        return
    if factor == 0.0:
        head.pool_mass = 0.0
        for entry in range(head.entries):
            posterior.ledger[entry].pooled = 0.0
        return
    # The floor stops a pool that holds anything from looking empty.
    head.pool_mass = max(head.pool_mass * factor, TINY)
    head.pool_scale, exponent = math.frexp(head.pool_scale * factor)
    head.pool_exponent += exponent


@kernel
def set_aside(posterior: Posterior, rest: float) -> None:
    """Move light runs to the pool, given the mass outside the leading message."""
    head, runs, _ = posterior
    kept = 0
    for index in range(head.runs):
        run = runs[index]
        mass = run.weight * run.units
        if mass < LIGHT_RUN * rest and head.pool_mass + mass < FULL_POOL * rest:
            _pool(posterior, index)
            head.pool_mass += mass
        else:
            runs[kept] = run
            kept += 1
    head.runs = kept


@inlined
def _pool(posterior: Posterior, index: int) -> None:
    head, run = posterior.head, posterior.runs[index]
    entry = posterior.ledger[run.id]
    entry.pooled = run.weight / head.pool_scale
    entry.exponent = -head.pool_exponent


@inlined
def pooled_weight(posterior: Posterior, identity: int) -> float:
    head, entry = posterior.head, posterior.ledger[identity]
    exponent = max(entry.exponent + head.pool_exponent, -4096)
    return math.ldexp(entry.pooled * head.pool_scale, exponent)


@kernel
def bring_back(posterior: Posterior, rest: float) -> None:
    """Rebuild the list of runs in message order, leaving only the lightest in the pool."""
    head, runs, ledger = posterior
    for index in range(head.runs):
        _pool(posterior, index)
    floor = max(FULL_POOL * rest / head.entries, TINY)
    head.runs, head.total, head.pool_mass = 0, 0.0, 0.0
    identity = 0
    while identity != NO_RUN:
        entry = ledger[identity]
        if entry.pooled > 0.0:
            weight = pooled_weight(posterior, identity)
            mass = weight * entry.units
            if mass < floor:
                head.pool_mass += max(mass, TINY)
            else:
                run = runs[head.runs]
                run.weight, run.units = weight, entry.units
                run.shift, run.id = entry.shift, identity
                entry.pooled = 0.0
                head.runs += 1
                head.total += mass
        identity = entry.next
