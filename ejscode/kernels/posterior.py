"""The run-length posterior: its start, the Bayes update and the stopping rule."""

import numpy as np

from ejscode.kernels.arithmetic import BIAS, MANTISSA_BITS, bits_of, power_of_two
from ejscode.kernels.bigint import add_units
from ejscode.kernels.jit import inlined, kernel
from ejscode.kernels.ordering import leading_run, sort_by_probability
from ejscode.kernels.pool import HEAVY_POOL, bring_back, scale_pool, set_aside
from ejscode.kernels.random import word
from ejscode.kernels.state import Posterior, Rules, Status, is_sure
from ejscode.support.arrays import Floats, Limbs, Row, Table

# Below this a weight is taken as ruled out; it is 1e-170 of the least mass that ε can ask about.
LEAST_WEIGHT = 1e-290
LEAST_NORMAL = 1e-305
_is_sure = inlined(is_sure)


@inlined
def start(posterior: Posterior, rules: Rules, number: int) -> None:
    """Make the posterior uniform. An M of over 53 bits has its remainder in the pool."""
    head, runs, ledger = posterior
    for entry in range(len(rules.prior)):
        ledger[entry] = rules.prior[entry]
    runs[0].units, runs[0].shift, runs[0].id = ledger[0].units, ledger[0].shift, 0
    runs[0].weight = 1.0 / ledger[0].units
    head.number, head.step, head.status = number, 0, Status.OPEN.value
    head.runs, head.entries, head.segments = 1, len(rules.prior), 0
    head.total = runs[0].weight * runs[0].units
    head.residual = 1.0 - runs[0].weight
    head.pool_mass, head.pool_scale, head.pool_exponent = rules.prior_pool_mass, 1.0, 0
    head.pool_at = rules.pool_from
    head.draw_key = word(rules.key, number)
    # These shares sum to ε over any number of messages, which the receiver cannot know ahead.
    share = (number + 1.0) * (number + 2.0) if rules.shared_epsilon else 1.0
    head.epsilon = rules.epsilon / share


@inlined
def observe(
    posterior: Posterior, gamma: Table, likelihoods: Floats, rules: Rules, spare: Table
) -> None:
    """Take in one output, of probability `likelihoods[x]` under input x, and decide to stop."""
    head = posterior.head
    likeliest = 0.0
    for segment in range(head.segments):
        likeliest = max(likeliest, likelihoods[gamma[segment].input])
    head.step += 1
    if likeliest == 0.0:
        head.status = Status.IMPOSSIBLE_OUTPUT.value
    else:
        largest, least = _multiply(posterior, gamma, likelihoods, likeliest)
        floor = max(LEAST_WEIGHT * head.total, LEAST_NORMAL)
        if least < floor:
            _rule_out(posterior, floor, rules.scheme == 0)
        rest = _mass_behind(posterior, largest)
        head.residual = rest / (head.total + head.pool_mass)
        _tidy(posterior, rest, rules, spare)
        if _is_sure(head.residual, head.epsilon):
            head.status = Status.DECODED.value
        elif head.step >= rules.max_length:
            head.status = Status.MAX_LENGTH.value
    head.segments = 0


@inlined
def _multiply(
    posterior: Posterior, gamma: Table, likelihoods: Floats, likeliest: float
) -> tuple[float, float]:
    """Bayes' rule, splitting runs where γ does. Returns the largest and the least weight.

    It works backward, so the list can grow in place.
    """
    head, runs, ledger = posterior
    splits = 0
    for segment in range(head.segments):
        splits += gamma[segment].offset > 0.0
    normaliser = 1.0 / head.total
    source = head.runs - 1
    total, largest, least = 0.0, 0.0, 1.0
    head.runs += splits
    head.entries += splits
    identity = head.entries
    for segment in range(head.segments - 1, -1, -1):
        cut = gamma[segment]
        factor = likelihoods[cut.input] / likeliest * normaliser
        if segment == head.segments - 1:
            scale_pool(posterior, factor)
        end = source + splits + 1
        if splits > 0:
            _move_up(runs[cut.run + 1 : end], splits)
        first = cut.run + splits
        runs[first] = runs[cut.run]
        source = cut.run - 1
        if cut.offset > 0.0:
            identity -= 1
            _split(runs[cut.run], runs[first], cut.offset, identity, ledger)
            source, splits = cut.run, splits - 1
        # Only a segment's two end runs can have been cut.
        _refine(runs[first], ledger)
        _refine(runs[end - 1], ledger)
        # Slices, here and elsewhere, spare the check for a negative index.
        for run in runs[first:end]:
            weight = run.weight * factor
            run.weight = weight
            total += weight * run.units
            largest = weight if weight > largest else largest
            least = weight if weight < least else least
    head.total = total
    return largest, least


@inlined
def _move_up(runs: Table, places: int) -> None:
    for index in range(len(runs) - 1, places - 1, -1):
        runs[np.uint64(index)] = runs[np.uint64(index - places)]


@inlined
def _split(front: Row, back: Row, offset: float, identity: int, ledger: Table) -> None:
    back.units -= offset
    back.id = identity
    front.units = offset
    ledger[identity].pooled = 0.0
    ledger[identity].next = ledger[front.id].next
    ledger[front.id].next = identity


@inlined
def _refine(run: Row, ledger: Table) -> None:
    """Restore a run's 53 bits of resolution after a cut, and enter its size in the ledger."""
    if run.shift > 0:
        lift = min(run.shift, BIAS + MANTISSA_BITS - (bits_of(run.units) >> MANTISSA_BITS))
        run.units *= power_of_two(lift)
        run.weight *= power_of_two(-lift)
        run.shift -= lift
    ledger[run.id].units = run.units
    ledger[run.id].shift = run.shift


@kernel
def _rule_out(posterior: Posterior, floor: float, keep_places: bool) -> None:
    """Drop the runs of no weight. A Python scheme sees every message, so there they stay, at 0."""
    head, runs, _ = posterior
    kept = 0
    for index in range(head.runs):
        if runs[index].weight < floor:
            runs[index].weight = 0.0
        if keep_places or runs[index].weight > 0.0:
            runs[kept] = runs[index]
            kept += 1
    head.runs = kept


@inlined
def _mass_behind(posterior: Posterior, largest: float) -> float:
    """The mass outside the leading message. Near 1 it must be summed: 1 − 1e-17 is 1."""
    head, runs, _ = posterior
    rest = head.total - largest
    if rest < 0.01 * head.total:
        rest = 0.0
        for run in runs[: head.runs]:
            rest += run.weight * run.units if run.weight < largest else 0.0
    return float(rest + head.pool_mass)


@inlined
def _tidy(posterior: Posterior, rest: float, rules: Rules, spare: Table) -> None:
    head = posterior.head
    if head.pool_mass > HEAVY_POOL * rest:
        bring_back(posterior, rest)
    elif head.runs >= head.pool_at:
        set_aside(posterior, rest)
        head.pool_at = max(rules.pool_from, head.runs + head.runs // 8 + 1)
    if rules.by_probability:
        sort_by_probability(posterior.runs[: head.runs], spare)


@inlined
def first_message(ledger: Table, identity: int, message: Limbs) -> None:
    """Write the number of a run's first message: the sizes of all the runs before it."""
    for limb in range(len(message)):
        message[limb] = 0
    entry = 0
    while entry != identity:
        add_units(message, ledger[entry].units, ledger[entry].shift)
        entry = ledger[entry].next


@inlined
def decide(posterior: Posterior, message: Limbs, outcome: Row) -> None:
    """Write the likeliest message, and how the transmission ended."""
    head, runs, ledger = posterior
    first_message(ledger, runs[leading_run(runs[: head.runs])].id, message)
    outcome.length, outcome.status, outcome.residual = head.step, head.status, head.residual
