"""The posterior as runs: the prior, Bayes' rule, stopping, and where the sent message lies."""

from ejscode.kernels.arithmetic import MANTISSA_BITS, exponent_of, power_of_two
from ejscode.kernels.bigint import add_units, copy_limbs, subtract_units, units_in
from ejscode.kernels.gamma import pooled_input
from ejscode.kernels.jit import inlined, kernel, move_bytes
from ejscode.kernels.ordering import leading_run, sort_by_probability
from ejscode.kernels.pool import HEAVY_POOL, bring_back, scale_pool, set_aside
from ejscode.kernels.state import RUN, Posterior, Rules, Status, is_sure
from ejscode.support.arrays import Floats, Limbs, Row, Table

# Below this a weight is taken as ruled out; it is 1e-170 of the least mass that ε can ask about.
LEAST_WEIGHT = 1e-290
LEAST_NORMAL = 1e-305
RUN_BYTES = RUN.itemsize
_is_sure = inlined(is_sure)


@kernel
def start(posterior: Posterior, rules: Rules) -> None:
    """Make the posterior the prior. A uniform M of over 53 bits has its remainder in the pool."""
    head, runs, ledger = posterior
    head.runs, head.entries = len(rules.prior_runs), len(rules.prior_ledger)
    for entry in range(head.entries):
        ledger[entry] = rules.prior_ledger[entry]
    for run in range(head.runs):
        runs[run] = rules.prior_runs[run]
    prior = rules.prior[0]
    head.total, head.residual, head.pool_mass = prior.total, prior.residual, prior.pool_mass
    head.pool_scale, head.pool_exponent, head.pool_at = 1.0, 0, rules.pool_from


@inlined
def observe(
    posterior: Posterior, gamma: Table, likelihoods: Floats, rules: Rules, spare: Table
) -> None:
    """Take in a round's outputs, of probability `likelihoods[x]` under input x, and end it."""
    head = posterior.head
    likeliest = 0.0
    for segment in range(head.segments):
        likeliest = max(likeliest, likelihoods[gamma[segment].input])
    if likeliest > 0.0:
        pooled = likelihoods[pooled_input(gamma, head.segments, rules.pool_input)]
        scale_pool(posterior, pooled / likeliest * (1.0 / head.total))
        largest, least = _multiply(posterior, gamma, likelihoods, likeliest)
        floor = max(LEAST_WEIGHT * head.total, LEAST_NORMAL)
        if least < floor:
            _rule_out(posterior, floor, rules.scheme == 0)
        rest = _mass_behind(posterior, largest)
        head.residual = rest / (head.total + head.pool_mass)
        _tidy(posterior, rest, rules, spare)
    end_round(head, rules, likeliest > 0.0)


@inlined
def end_round(head: Row, rules: Rules, was_possible: bool) -> None:
    """Count the round, and decide whether the message goes on."""
    head.step += head.block
    head.rounds += 1
    head.block = head.segments = 0
    if not was_possible:
        head.status = Status.IMPOSSIBLE_OUTPUT.value
    elif _is_sure(head.residual, head.epsilon):
        head.status = Status.DECODED.value
    elif head.step >= head.limit:
        head.status = Status.DECODED.value if rules.guesses else Status.MAX_LENGTH.value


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
        # Looping over a slice, here and elsewhere, avoids numba's check for a negative index.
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
    start = int(runs.ctypes.data)
    move_bytes(start + places * RUN_BYTES, start, max(len(runs) - places, 0) * RUN_BYTES)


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
        lift = min(run.shift, MANTISSA_BITS - exponent_of(run.units))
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
def first_leader(posterior: Posterior, message: Limbs) -> None:
    """Write the first message of the likeliest run: the sum of the sizes of the runs before it."""
    head, runs, ledger = posterior
    identity = runs[leading_run(runs[: head.runs])].id
    for limb in range(len(message)):
        message[limb] = 0
    entry = 0
    while entry != identity:
        add_units(message, ledger[entry].units, ledger[entry].shift)
        entry = ledger[entry].next


# The transmitter knows its message as the id of a run, and an offset within that run.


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
        # The message is pooled or ruled out. Both kinds send the same input.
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
