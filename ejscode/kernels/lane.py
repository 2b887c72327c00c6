"""One step of one lane. The simulator, the transmitter and the receiver all go through here."""

from ejscode.kernels.cursor import encode
from ejscode.kernels.jit import call_address, inlined, macro
from ejscode.kernels.posterior import observe
from ejscode.kernels.state import Lanes, Need, Posterior, State


@macro
def posterior_of(lanes: Lanes, lane: int) -> Posterior:
    return Posterior(lanes.heads[lane], lanes.runs[lane], lanes.ledgers[lane])


@inlined
def choose_gamma(state: State, lane: int) -> int:
    """Have the scheme choose γ for this step, unless it has. Returns a `Need`."""
    lanes, rules, model, scratch = state
    head, gamma = lanes.heads[lane], lanes.gammas[lane]
    used = head.segments
    if used == 0:
        used = Need.PYTHON_SCHEME.value
        if rules.scheme != 0:
            dice = scratch.dice[0]
            dice.key, dice.step, dice.flips, dice.chance = head.draw_key, head.step, 0, 1.0
            runs = lanes.runs[lane][: head.runs]
            used = call_address(rules.scheme, (runs, head.total, model, scratch, gamma))
    # Each segment can add a run, and the ledger has an entry for every run.
    if used > 0 and head.entries + used >= len(gamma):
        used = Need.ROOM.value
    if used < 0:
        lanes.waiting[0] = lane
        return int(used)
    head.segments = used
    return Need.NOTHING.value


@inlined
def input_symbol(lanes: Lanes, lane: int) -> int:
    return encode(posterior_of(lanes, lane), lanes.gammas[lane], lanes.offsets[lane])


@inlined
def take_output(state: State, lane: int, output: int) -> None:
    lanes, rules, model, scratch = state
    posterior, likelihoods = posterior_of(lanes, lane), model.matrix[:, output]
    observe(posterior, lanes.gammas[lane], likelihoods, rules, scratch.spare_runs)
