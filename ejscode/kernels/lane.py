"""One round of one lane. The simulator, the transmitter and the receiver all go through here.

A round is planned, its inputs are written, and its outputs are taken. It has one symbol under the
paper's schemes, and may have a block of them under others. A scheme works on the posterior's runs,
unless its family keeps its own state. Each step is then a `Task` for that scheme.
"""

import numpy as np

from ejscode.kernels.gamma import digest
from ejscode.kernels.jit import call_address, inlined, kernel, macro
from ejscode.kernels.posterior import encode, end_round, first_leader, observe, place, start
from ejscode.kernels.random import word
from ejscode.kernels.state import MAX_BLOCK, MAX_ROUNDS, Lanes, Need, Posterior, State, Status, Task
from ejscode.support.arrays import Floats, Limbs, Row, Symbols, Word

# A product of likelihoods is scaled up before it can underflow.
RESCALE_BELOW = 1e-100
# Work is counted as runs × inputs. The slowest schemes take about 50 ms for this much.
WORK_BETWEEN_PAUSES = 2**22


@macro
def posterior_of(lanes: Lanes, lane: int) -> Posterior:
    return Posterior(lanes.heads[lane], lanes.runs[lane], lanes.ledgers[lane])


@inlined
def begin(state: State, lane: int, number: int) -> None:
    """Start message `number` from the prior."""
    head, rules = state.lanes.heads[lane], state.rules
    head.number, head.status, head.limit = number, Status.OPEN.value, rules.max_length
    head.step = head.rounds = head.block = head.segments = head.digest = 0
    head.draw_key = word(rules.key, number)
    # These shares sum to ε over any number of messages, which the receiver cannot know ahead.
    share = (number + 1.0) * (number + 2.0) if rules.shared_epsilon else 1.0
    head.epsilon = rules.epsilon / share
    if rules.tasks:
        _ask_family(state, lane, Task.BEGIN.value, state.lanes.offsets[lane], state.lanes.symbols)
    else:
        start(posterior_of(state.lanes, lane), rules)


@inlined
def aim(state: State, lane: int, message: Limbs) -> None:
    """Give a transmitter's lane the message to convey. Call it after `begin`."""
    if state.rules.tasks:
        _ask_family(state, lane, Task.PLACE.value, message, state.lanes.symbols)
    else:
        place(state.lanes.heads[lane], state.rules, message, state.lanes.offsets[lane])


@inlined
def plan_round(state: State, lane: int) -> int:
    """Plan the round, unless that is already done, and set `head.block`. Returns a `Need`."""
    lanes, rules, model, scratch = state
    head, gamma = lanes.heads[lane], lanes.gammas[lane]
    if rules.tasks:
        return _plan_block(state, lane) if head.block == 0 else Need.NOTHING.value
    used = head.segments
    if used == 0:
        if lanes.work[0] > WORK_BETWEEN_PAUSES:
            lanes.work[0] = 0
            return Need.PAUSE.value
        lanes.work[0] += head.runs * len(model.matrix)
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
    head.segments, head.block = used, max(head.block, 1)
    return Need.NOTHING.value


@inlined
def round_digest(state: State, lane: int) -> Word:
    """A hash of the planned round, by which the two ends prove that they agree."""
    head = state.lanes.heads[lane]
    extra = np.uint64(head.digest)
    return extra if state.rules.tasks else digest(head, state.lanes.gammas[lane]) ^ extra


@inlined
def write_inputs(state: State, lane: int, inputs: Symbols) -> None:
    """Write the planned round's inputs. A transmitter must call this exactly once a round."""
    lanes = state.lanes
    if state.rules.tasks:
        _ask_family(state, lane, Task.ENCODE.value, lanes.offsets[lane], inputs)
        return
    posterior, gamma = posterior_of(lanes, lane), lanes.gammas[lane]
    chosen = encode(posterior, gamma, lanes.offsets[lane], state.rules.pool_input)
    if len(inputs) == 1:
        inputs[0] = chosen
    else:
        for index in range(len(inputs)):
            inputs[index] = _letter(lanes.memory[lane], chosen * len(inputs) + index)


@inlined
def take_outputs(state: State, lane: int, outputs: Symbols) -> None:
    """Bayes' rule and the stopping rule, on the planned round's outputs."""
    lanes, rules, model, scratch = state
    if rules.tasks:
        impossible = _ask_family(state, lane, Task.OBSERVE.value, lanes.offsets[lane], outputs)
        end_round(lanes.heads[lane], rules, impossible == 0)
        return
    likelihoods = model.matrix[:, outputs[0]]
    if len(outputs) > 1:
        likelihoods = lanes.likelihoods[: lanes.heads[lane].segments]
        _weigh_codewords(lanes.memory[lane], model.matrix, outputs, likelihoods)
    observe(posterior_of(lanes, lane), lanes.gammas[lane], likelihoods, rules, scratch.spare_runs)


@kernel
def decide(state: State, lane: int, message: Limbs, outcome: Row) -> None:
    """Write the likeliest message, and how the transmission ended."""
    head = state.lanes.heads[lane]
    if state.rules.tasks:
        _ask_family(state, lane, Task.DECIDE.value, message, state.lanes.symbols)
    else:
        first_leader(posterior_of(state.lanes, lane), message)
    outcome.length, outcome.status, outcome.residual = head.step, head.status, head.residual
    rounds = min(head.rounds, MAX_ROUNDS) if state.rules.tasks or head.rounds < head.step else 0
    outcome.rounds_low, outcome.rounds_high = rounds & 255, rounds >> 8


@kernel
def _ask_family(state: State, lane: int, task: int, message: Limbs, symbols: Symbols) -> int:
    lanes, rules = state.lanes, state.rules
    given = (task, lanes.heads[lane], lanes.memory[lane], rules.tables, message, symbols)
    return call_address(rules.tasks, given)


@kernel
def _plan_block(state: State, lane: int) -> int:
    lanes, head = state.lanes, state.lanes.heads[lane]
    head.block = min(MAX_BLOCK, head.limit - head.step)
    head.digest = _ask_family(state, lane, Task.PLAN.value, lanes.offsets[lane], lanes.symbols)
    if head.digest >= 0:
        return Need.NOTHING.value
    head.block = 0
    return Need.ROOM.value


@inlined
def _letter(memory: Limbs, index: int) -> int:
    """A user's codewords lie end to end in the lane's memory, a byte to an input."""
    return int(np.int64(memory[1 + (index >> 3)]) >> (8 * (index & 7)) & 255)


@kernel
def _weigh_codewords(memory: Limbs, matrix: Floats, outputs: Symbols, likelihoods: Floats) -> None:
    """The likelihood of each segment's codeword, up to a common factor."""
    scale = 1.0
    for index in range(len(outputs)):
        largest = 0.0
        for segment in range(len(likelihoods)):
            earlier = likelihoods[segment] / scale if index else 1.0
            sent = _letter(memory, segment * len(outputs) + index)
            likelihoods[segment] = earlier * matrix[sent, outputs[index]]
            largest = max(largest, likelihoods[segment])
        scale = largest if 0.0 < largest < RESCALE_BELOW else 1.0
