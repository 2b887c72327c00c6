"""A round's header, which says how it was described: its kind, and its model.

The receiver undoes the rounds from last to first. So a header is coded given the round after it,
and is pushed during that round. Steady noise then costs a fraction of a bit a round.
"""

from ejscode.adaptive.layout import CODED, PLAIN, VOID
from ejscode.adaptive.policy import OPTIONS
from ejscode.adaptive.stack import pop_bit, pop_choice, pop_digit, push_bit, push_choice, push_digit
from ejscode.kernels.arithmetic import log2
from ejscode.kernels.jit import kernel, macro
from ejscode.support.arrays import Floats, Integers, Row

# The chance that a plain round has the same model as the plain round after it.
KEEP = 0.93
# The odds of a void round and of a coded one against a plain one, given the later round's kind.
VOID_ODDS, CODED_ODDS = (1.0, 0.03, 0.1), (0.5, 0.02, 0.7)
SHORT_BITS = 300


@macro
def _prior(settings: Row, lane: Row) -> Floats:
    return settings.short_prior[:] if lane.bits < SHORT_BITS else settings.long_prior[:]  # type: ignore[no-any-return]


@kernel
def push_header(
    settings: Row, lane: Row, round_: Row, stack: Integers, later_kind: int, later_model: int
) -> None:
    """Push the header of the last round, whose kind and model are in `lane`."""
    if lane.kind == PLAIN:
        is_kept = later_kind == PLAIN and later_model == lane.model
        if not is_kept:
            _push_option(stack, _prior(settings, lane), lane.model)
        if later_kind == PLAIN:
            push_bit(stack, KEEP, int(is_kept))
    elif lane.kind != VOID:
        push_digit(stack, OPTIONS, lane.model)
    _weigh_kinds(settings, round_, later_kind)
    _push_option(stack, settings.weights[: round_.kinds + 1], lane.kind)


@kernel
def pop_header(
    settings: Row, lane: Row, round_: Row, stack: Integers, later_kind: int, later_model: int
) -> tuple[int, int]:
    _weigh_kinds(settings, round_, later_kind)
    kind = _pop_option(stack, settings.weights[: round_.kinds + 1])
    if kind != PLAIN:
        return kind, 0 if kind == VOID else pop_digit(stack, OPTIONS)
    if later_kind == PLAIN and pop_bit(stack, KEEP):
        return kind, later_model
    return kind, _pop_option(stack, _prior(settings, lane))


@kernel
def model_bits(settings: Row, lane: Row, model: int) -> float:
    """What it adds to the headers if this plain round takes `model`."""
    if lane.kind == PLAIN and model == lane.model:
        return -log2(KEEP / (1 - KEEP))
    prior = _prior(settings, lane)
    return -log2(prior[model + 1] - prior[model])


@kernel
def _weigh_kinds(settings: Row, round_: Row, later_kind: int) -> None:
    """Put the sums of the kinds' weights in `weights`."""
    edges, later = settings.weights[:], min(later_kind, CODED)
    void, coded, plain = VOID_ODDS[later], CODED_ODDS[later], 1.0
    if round_.step == 0 and round_.kinds > CODED:
        coded, plain = 1.0, 0.0
    edges[VOID], edges[PLAIN], edges[CODED] = 0.0, void, void + plain
    for kind in range(CODED, round_.kinds):
        edges[kind + 1] = edges[kind] + coded / (round_.kinds - CODED)


@kernel
def _push_option(stack: Integers, edges: Floats, option: int) -> None:
    push_choice(stack, edges, 0.0, option)


@kernel
def _pop_option(stack: Integers, edges: Floats) -> int:
    return pop_choice(stack, edges, 0.0)
