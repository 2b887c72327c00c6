"""A channel's constants, the schemes that suit it, and the bounds on the mean length."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Unpack

from ejscode.channels.channel import Channel
from ejscode.coding.advice import RECOMMENDED, length_notes
from ejscode.coding.catalogue import SCHEMES, Scheme
from ejscode.coding.code import confirmation_threshold, entropy_of, read_problem
from ejscode.coding.report_fields import (
    bits_in,
    counted,
    describe_code,
    differs_from_label,
    spending,
)
from ejscode.settings.code import CHANNEL, EPSILON, SCHEME, CodeSettings
from ejscode.support.textfile import printable
from ejscode.theory import bounds
from ejslink.api.keywords import InfoKeywords, Real, Whole, arguments, public
from ejslink.settings import INFO
from ejslink.terminal.output import JsonReport, columns, html_table, labelled

LOWER, UPPER, ESTIMATE = "lower bound", "upper bound", "estimate"
SHARES_OF_CAPACITY = (0.0, 0.25, 0.5, 0.75, 0.9)
NO_CAPACITY = "the capacity is zero, so no message gets through"
INFINITE_C1 = "the paper assumes that C1 is finite"
UNEQUAL = "it assumes equally likely messages"
LIMITED = "the paper's theorem has no limit on cost"
SHOWN_INPUTS, SHOWN_OUTPUTS, LABEL_WIDTH = 8, 8, 16
Rows = Iterator[tuple[str, str]]


class _Row(NamedTuple):
    formula: bounds.Bound
    kind: str
    about: str
    needs_finite_c1: bool = False
    # The bound under a prior, from the channel, the entropy, log M and ε. None if there is none.
    with_prior: Callable[[Channel, float, float, float], float] | None = None


_BOUNDS = {
    "converse": _Row(
        bounds.converse,
        LOWER,
        "any scheme (Polyanskiy, Poor and Verdú)",
        with_prior=bounds.converse_with_prior,
    ),
    "reliability_converse": _Row(
        bounds.reliability_converse, LOWER, "any scheme; the better for few bits or a small ε", True
    ),
    "burnashev": _Row(
        bounds.burnashev,
        ESTIMATE,
        "the best scheme, if ε is small (Burnashev's first-order term)",
        with_prior=lambda channel, entropy, _, epsilon: bounds.burnashev(channel, entropy, epsilon),
    ),
    "stop_feedback": _Row(
        bounds.stop_feedback,
        UPPER,
        "a random code, told only when to stop",
        # A random code treats all messages alike, so its bound holds under any prior.
        with_prior=lambda channel, _, bits, epsilon: bounds.stop_feedback(channel, bits, epsilon),
    ),
    "no_feedback": _Row(
        bounds.no_feedback,
        ESTIMATE,
        "a fixed length, no feedback (normal approximation, or a known code)",
    ),
    "theorem_1": _Row(bounds.theorem_1, UPPER, "a scheme that passes both tests (Theorem 1)", True),
    "theorem_1_rate_only": _Row(
        bounds.theorem_1_rate_only, UPPER, "a scheme that passes the rate test (Theorem 1)", True
    ),
}


@dataclass(frozen=True, kw_only=True)
class Info(JsonReport):
    """The outcome of `info`. Its attributes are the keys of `ejslink info --json`."""

    channel: str
    matrix: list[list[float]] = field(repr=False)
    capacity: float
    capacity_gap: float
    input_distribution: list[float]
    c1: float
    c2: float
    confirming_inputs: list[int]
    dispersion: float
    symmetry: str | None
    bits: float
    size: int = field(repr=False)
    epsilon: float
    threshold: float
    bounds: dict[str, dict[str, Any]]
    reliability_function: list[dict[str, float | None]]
    schemes: dict[str, dict[str, str | None]]
    notes: list[str]
    # Old pickles lack these, and fall back on the defaults.
    recommended_scheme: str | None = None
    input_labels: list[str] | None = None
    output_labels: list[str] | None = None
    prior_entropy: float | None = None
    cost: list[float] | None = None
    max_cost: float | None = None
    mean_cost: float | None = None  # under π*
    es_n0_db: float | None = None

    def _repr_html_(self) -> str:
        return html_table([*_head(self), *_sections(self)])


@public(INFO)
def info(
    channel: object = CHANNEL,
    *,
    bits: Whole | None = None,
    size: Whole | None = None,
    epsilon: Real = EPSILON,
    **options: Unpack[InfoKeywords],
) -> Info:
    """Describe a channel, with the bounds on E[τ] for this size and ε.

    >>> found = info("bsc:0.11", bits=16, epsilon=1e-3)
    >>> round(found.capacity, 6), round(found.bounds["converse"]["value"], 2)
    (0.500084, 31.94)
    >>> found.schemes["sed"]["guarantee"]
    'rate and reliability'
    """
    return describe(CodeSettings.of(arguments(locals())))


def describe(settings: CodeSettings) -> Info:
    (model, size, prior), epsilon = read_problem(settings), settings.epsilon
    entropy = None if prior is None else entropy_of(prior)
    likely = size if entropy is None else max(round(2**entropy), 2)
    return Info(
        channel=model.name,
        matrix=model.matrix.tolist(),
        capacity=model.capacity,
        capacity_gap=model.capacity_gap,
        input_distribution=model.input_distribution.tolist(),
        c1=model.c1,
        c2=model.c2,
        confirming_inputs=list(model.confirming_inputs),
        dispersion=bounds.dispersion(model),
        symmetry=_symmetry(model),
        bits=bits_in(size),
        size=size,
        epsilon=epsilon,
        threshold=confirmation_threshold(size, epsilon),
        bounds={
            name: _bound(row, model, math.log2(size), epsilon, entropy)
            for name, row in _BOUNDS.items()
        },
        reliability_function=_reliability_function(model),
        schemes={
            name: _standing(scheme, model, size, epsilon, prior is not None)
            for name, scheme in SCHEMES.items()
        },
        notes=[*model.notes, *length_notes(SCHEME, model, likely, epsilon)],
        recommended_scheme=RECOMMENDED if model.capacity > 0 else None,
        input_labels=None if model.input_labels is None else list(model.input_labels),
        output_labels=None if model.output_labels is None else list(model.output_labels),
        prior_entropy=entropy,
        cost=None if (costs := model.costs) is None else costs.tolist(),
        max_cost=model.max_cost,
        **spending(model, model.input_distribution),
    )


def _symmetry(channel: Channel) -> str | None:
    if channel.is_bsc:
        return "binary symmetric"
    if channel.is_kary_symmetric:
        return f"{channel.inputs}-ary symmetric"
    return "symmetric binary-input" if channel.is_symmetric_binary else None


def _bound(
    row: _Row, channel: Channel, bits: float, epsilon: float, entropy: float | None
) -> dict[str, Any]:
    value, reason = None, None
    if channel.capacity <= 0:
        reason = NO_CAPACITY
    elif row.needs_finite_c1 and math.isinf(channel.c1):
        reason = INFINITE_C1
    elif row.needs_finite_c1 and row.kind == UPPER and channel.is_limited:
        reason = LIMITED
    elif entropy is None:
        value = row.formula(channel, bits, epsilon)
    elif row.with_prior is None:
        reason = UNEQUAL
    else:
        value = row.with_prior(channel, entropy, bits, epsilon)
    if value == math.inf:
        value, reason = None, "it is too large for a double"
    return {"value": value, "kind": row.kind, "about": row.about, "reason": reason}


def _reliability_function(channel: Channel) -> list[dict[str, float | None]]:
    if channel.capacity <= 0 or math.isinf(channel.c1) or channel.is_limited:
        return []
    return [
        {
            "rate": rate,
            "optimal": bounds.reliability(channel, rate),
            "rate_only": bounds.reliability_rate_only(channel, rate),
        }
        for rate in (share * channel.capacity for share in SHARES_OF_CAPACITY)
    ]


def _standing(
    scheme: Scheme, channel: Channel, size: int, epsilon: float, has_prior: bool
) -> dict[str, str | None]:
    """What is proven of a scheme here, and what stops it from running."""
    if channel.capacity <= 0:
        return {"guarantee": None, "obstacle": f"{NO_CAPACITY.capitalize()}."}
    # A scheme that is only too large here is still proven; one that never fits the channel is not.
    fits = scheme.obstacle(channel, 2, epsilon) is None
    obstacle = scheme.obstacle(channel, size, epsilon)
    if obstacle is None and has_prior and not scheme.takes_prior:
        obstacle = f"{scheme.name} needs equally likely messages. Use --scheme {RECOMMENDED}."
    return {"guarantee": scheme.guarantee_on(channel) if fits else None, "obstacle": obstacle}


def summarise_info(found: Info) -> str:
    sections = ("\n  ".join([heading, *body.splitlines()]) for heading, body in _sections(found))
    return "\n\n".join([labelled(_head(found)), *sections])


def _head(found: Info) -> Rows:
    yield from _constants(found)
    yield from (("Note", note) for note in found.notes)


def _sections(found: Info) -> Rows:
    code = describe_code("Mean length in channel uses", found.channel, found.size, found.epsilon)
    yield code.replace(f" on {found.channel},", " at", 1), _bounds(found)
    yield "Error exponent in bits a use, as messages grow long", _exponents(found)
    yield "Schemes, and the tests that they are proven to pass here", _schemes(found)
    if found.recommended_scheme:
        use = f"--scheme {found.recommended_scheme}"
        yield "Which to use", f"For the shortest messages, one symbol a round, use {use}."


def _constants(found: Info) -> Rows:
    shape = f"{counted(len(found.matrix), 'input')}, {counted(len(found.matrix[0]), 'output')}"
    yield "Channel", f"{found.channel}: {shape}"
    yield "Matrix", _matrix(found)
    yield "Symmetry", found.symmetry or "none that a scheme's proof uses"
    gap = f"a lower bound, within {found.capacity_gap:.0e}" if found.capacity_gap else "gap 0"
    limit = "" if found.max_cost is None else f" at a mean cost of at most {found.max_cost:g}"
    yield "Capacity C", f"{found.capacity:.6g} bits a use{limit} ({gap})"
    law = [f"{share:.6g}" for share in found.input_distribution]
    yield "Input law π*", " ".join(law[:SHOWN_INPUTS]) + (" …" if len(law) > SHOWN_INPUTS else "")
    if found.mean_cost is not None and (limit or found.es_n0_db is None):
        yield "Mean cost", f"{found.mean_cost:.6g} a use under π*"
    if differs_from_label(vars(found)):
        advice = "" if limit else ". For the capacity at that figure, add --max-cost 1"
        words = f"{found.es_n0_db:.2f} dB under π*, not the figure in {found.channel}"
        yield "Es/N0", words + advice
    if math.isinf(found.c1):
        yield "C1, C2", "infinite: some output rules out an input"
    else:
        yes, no = found.confirming_inputs
        yield "C1", f"{found.c1:.6g} bits, the divergence of input {yes} from input {no}"
        yield "C2", f"{found.c2:.6g}, the largest ratio within a column"
    yield "Dispersion V", f"{found.dispersion:.6g} bits² a use"
    if (entropy := found.prior_entropy) is not None:
        yield "Prior", f"an entropy of {entropy:.6g} bits, against log M = {found.bits:.6g}"


def _matrix(found: Info) -> str:
    matrix = found.matrix
    corner = [row[:SHOWN_OUTPUTS] for row in matrix[:SHOWN_INPUTS]]
    heading = ["", *(_heading("y", y, found.output_labels) for y in range(len(corner[0])))]
    rows = (
        [_heading("x", x, found.input_labels), *(f"{entry:.6g}" for entry in row)]
        for x, row in enumerate(corner)
    )
    table = columns([heading, *rows])
    return table if corner == matrix else f"{table}\nThis is one corner; --json lists every entry."


def _heading(letter: str, symbol: int, labels: list[str] | None) -> str:
    """Results name a symbol by its number, so the number stays beside the label."""
    if labels is None or labels[symbol] in ("", str(symbol)):
        return f"{letter}={symbol}"
    return f"{letter}={symbol} ({printable(labels[symbol], LABEL_WIDTH)})"


def _bounds(found: Info) -> str:
    if found.capacity <= 0:
        return f"No bound applies: {NO_CAPACITY}."
    values = [_length(bound["value"]) for bound in found.bounds.values()]
    width = max(map(len, values))
    lines = []
    for value, bound in zip(values, found.bounds.values(), strict=True):
        lines.append(f"{value:>{width}}  {bound['kind']:<11}  {bound['about']}")
        if bound["reason"] is not None:
            lines.append(f"{'':{width + 15}}does not apply: {bound['reason']}")
    return "\n".join(lines)


def _length(value: float | None) -> str:
    if value is None:
        return "none"
    return f"{value:,.2f}" if value < 1e9 else f"{value:.3g}"


def _exponents(found: Info) -> str:
    if not found.reliability_function:
        reason = INFINITE_C1 if math.isinf(found.c1) else LIMITED
        return f"Does not apply: {NO_CAPACITY if found.capacity <= 0 else reason}."
    labels = {
        "rate": "at rate R",
        "optimal": "C1(1 − R/C): upper bound, met if both tests pass",
        "rate_only": "C − R: lower bound, if the rate test passes",
    }
    return columns(
        [label, *(f"{point[key]:#.3g}" for point in found.reliability_function)]
        for key, label in labels.items()
    )


def _schemes(found: Info) -> str:
    if found.capacity <= 0:
        return f"None can run: {NO_CAPACITY}."
    groups: dict[str | None, list[str]] = defaultdict(list)
    obstacles = []
    for name, standing in found.schemes.items():
        if "--max-cost" in (obstacle := standing["obstacle"] or ""):
            groups["cannot keep the limit"].append(name)
        elif obstacle:
            obstacles.append(obstacle.partition(". Use ")[0])
        else:
            groups[standing["guarantee"]].append(name)
    unproven = "no proof, since C1 is infinite" if math.isinf(found.c1) else "no proof"
    rows = [(guarantee or unproven, ", ".join(names)) for guarantee, names in groups.items()]
    rows.sort(key=lambda row: (row[0].startswith("cannot"), row[0] == unproven))
    return labelled([*rows, ("cannot run", "\n".join(obstacles))] if obstacles else rows)
