"""A round's header, which says how it was described: its kind, and its model.

The receiver undoes the rounds from last to first. So a header is coded given the round after it,
and is pushed during that round. Steady noise then costs a fraction of a bit a round.
"""

from ejscode.adaptive.layout import CODED, MODELS, PLAIN, VOID
from ejscode.adaptive.stack import pop_bit, pop_choice, pop_digit, push_bit, push_choice, push_digit
from ejscode.kernels.arithmetic import log2, power_of_two
from ejscode.kernels.jit import kernel, macro
from ejscode.support.arrays import Floats, Integers, Row

# The model of a coded round is one of this many levels.
OPTIONS = 3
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
            push_bit(stack, settings.knobs[25], int(is_kept))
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
    if later_kind == PLAIN and pop_bit(stack, settings.knobs[25]):
        return kind, later_model
    return kind, _pop_option(stack, _prior(settings, lane))


@kernel
def price_models(settings: Row, lane: Row) -> None:
    """Set `costs` to minus the bits that each model would add to the headers."""
    prior, keep = _prior(settings, lane), settings.knobs[25]
    for model in range(MODELS):
        settings.costs[model] = log2(prior[model + 1] - prior[model])
    if lane.kind == PLAIN:
        settings.costs[lane.model] = min(log2(keep / (1 - keep)), 0.0) - 1e-9
        for model in range(MODELS):
            if model != lane.model:
                settings.costs[model] -= max(log2(keep / (1 - keep)), 0.0)


@kernel
def _weigh_kinds(settings: Row, round_: Row, later_kind: int) -> None:
    k, edges = settings.knobs, settings.weights[:]
    void, coded = k[26], k[27]
    if later_kind == PLAIN:
        void, coded = 0.03, 0.02
    elif later_kind == VOID:
        void, coded = 1.0, 0.5
    is_coded_only = round_.step == 0 and round_.kinds > CODED
    edges[VOID], edges[PLAIN], edges[CODED] = 0.0, void, void + (not is_coded_only)
    for kind in range(CODED, round_.kinds):
        weight = 1.0 if is_coded_only else coded / (round_.kinds - CODED)
        if kind == round_.sensed:
            weight *= 1 + k[28] * power_of_two(int(min(max(round_.evidence, -8.0), 12.0)))
        edges[kind + 1] = edges[kind] + weight


@kernel
def _push_option(stack: Integers, edges: Floats, option: int) -> None:
    push_choice(stack, edges, 0.0, option)


@kernel
def _pop_option(stack: Integers, edges: Floats) -> int:
    return pop_choice(stack, edges, 0.0)
