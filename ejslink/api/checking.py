"""The rate–reliability test on a scheme, as a function and as a report."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Unpack

from ejscode.coding.code import build_code
from ejscode.coding.custom import SchemeFunction
from ejscode.coding.report_fields import code_fields, counted, describe_code
from ejscode.settings.code import CHANNEL, EPSILON, SCHEME
from ejscode.support.limits import describe_number
from ejscode.support.seeds import choose_seed
from ejscode.theory import bounds
from ejslink.api.keywords import CodeKeywords, Real, Whole, arguments, public
from ejslink.reports.results import CodeReport
from ejslink.settings import CHECK, ExperimentSettings
from ejslink.terminal.output import Progress, columns, html_table, labelled

if TYPE_CHECKING:
    from ejscode.checks.examination import Examination

# Without --count, follow about this many channel uses, in at most this many messages.
USES, MOST_MESSAGES = 4000, 200
# A user's function gets all M entries at each use, so it is given about this many in all.
CUSTOM_ENTRIES = 2**22
EVIDENCE = "A pass is evidence, not proof: it covers only the posteriors that were examined."
SHOWN_RUNS = 6
# A margin below this share of the capacity is shown as 0.
ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True)
class Check(CodeReport):
    """The outcome of `check`. Its attributes are the keys of `ejslink check --json`.

    A margin is the least of EJS minus what the test requires. A witness is None on a pass.
    """

    count: int
    capacity: float
    c1: float
    threshold: float
    guarantee: str | None
    hard_posteriors: int
    rate_test: bool
    rate_margin: float
    rate_posteriors: int
    rate_failures: int
    rate_witness: dict[str, Any] | None = field(repr=False)
    reliability_test: bool
    reliability_margin: float
    reliability_posteriors: int
    reliability_failures: int
    reliability_witness: dict[str, Any] | None = field(repr=False)
    notes: list[str]
    interrupted: bool

    def _repr_html_(self) -> str:
        return html_table(_rows(self))


@public(CHECK)
def check(
    channel: object = CHANNEL,
    scheme: str | SchemeFunction = SCHEME,
    *,
    bits: Whole | None = None,
    size: Whole | None = None,
    epsilon: Real = EPSILON,
    count: Whole | None = None,
    seed: Whole | None = None,
    **options: Unpack[CodeKeywords],
) -> Check:
    """Test EJS ≥ C, and EJS ≥ ρ̃·C1 where max ρ ≥ ρ̃, along `count` messages and on hard posteriors.

    >>> found = check("bsc:0.11", "ghbz", bits=8, count=10, seed=1)
    >>> found.rate_test, found.reliability_test
    (True, False)
    """
    found = check_code(ExperimentSettings.of(arguments(locals())))
    if found.interrupted:
        raise KeyboardInterrupt
    return found


def check_code(settings: ExperimentSettings, progress: Progress | None = None) -> Check:
    """After Ctrl-C among the messages, this returns the results so far."""
    code, count = build_code(settings.code), settings.count
    if count is None:
        length = bounds.burnashev(code.channel, code.bits, code.epsilon)
        uses = min(USES, CUSTOM_ENTRIES / code.size) if code.custom else USES
        uses /= 8 if code.custom and "rng" in code.custom.asks_for else 1
        count = min(math.ceil(uses / length), MOST_MESSAGES)
    # Late, so that bad input is refused before numba loads.
    from ejscode.checks.examination import Examination

    examination = Examination(code, choose_seed(settings.seed))
    examination.try_hard_posteriors()
    try:
        for done in examination.follow_messages(count):
            if progress is not None:
                progress(done, count)
    except KeyboardInterrupt:
        return _outcome(examination, interrupted=True)
    return _outcome(examination, interrupted=False)


def _outcome(examination: "Examination", interrupted: bool) -> Check:
    code, figures = examination.code, code_fields(examination.code)
    for name, condition in (("rate", examination.rate), ("reliability", examination.reliability)):
        figures |= {
            f"{name}_test": condition.failures == 0,
            f"{name}_margin": condition.margin,
            f"{name}_posteriors": condition.posteriors,
            f"{name}_failures": condition.failures,
            f"{name}_witness": condition.witness,
        }
    return Check(
        **figures,
        seed=examination.seed,
        count=examination.messages,
        capacity=code.channel.capacity,
        c1=code.channel.c1,
        threshold=examination.threshold,
        guarantee=code.builtin.guarantee_on(code.channel) if code.builtin else None,
        hard_posteriors=examination.hard,
        notes=_notes(examination),
        interrupted=interrupted,
    )


def _notes(examination: "Examination") -> list[str]:
    notes = examination.code.notes
    if examination.randomised:
        notes.append("The scheme is randomised, so each EJS is its mean over the draw.")
    if examination.sampled:
        notes.append(
            f"On {counted(examination.sampled, 'posterior')} the draws were too many to list. "
            "A sampled mean fails only if it is short by more than its sampling error allows."
        )
    if examination.threshold >= 1 - examination.code.epsilon:
        notes.append("Messages stop before ρ̃ at this ε, so only hard posteriors test reliability.")
    return [*notes, EVIDENCE]


def summarise_check(found: Check) -> str:
    return labelled(_rows(found))


def _rows(found: Check) -> list[tuple[str, str]]:
    code = describe_code(found.scheme, found.channel, found.size, found.epsilon)
    along = counted(found.rate_posteriors - found.hard_posteriors, "posterior")
    hard = f"{found.hard_posteriors} hard ones"
    confirming = f"ρ̃·C1 = {found.threshold * found.c1:.6g} where max ρ ≥ ρ̃ = {found.threshold:.6g}"
    rows = [
        ("Code", f"{code}, seed {found.seed}"),
        ("Examined", f"{along} along {counted(found.count, 'message')}, and {hard}"),
        ("Rate", "\n".join(_verdict(found, "rate", f"C = {found.capacity:.6g}"))),
        ("Reliability", "\n".join(_verdict(found, "reliability", confirming))),
        ("Proven", found.guarantee or "nothing, for this scheme on this channel"),
        *(("Note", note) for note in found.notes),
    ]
    if found.interrupted:
        rows.append(("Interrupted", "these are the results so far"))
    return rows


def _verdict(found: Check, test: str, requirement: str) -> Iterator[str]:
    margin, posteriors, failures, witness = (
        getattr(found, f"{test}_{key}") for key in ("margin", "posteriors", "failures", "witness")
    )
    yield f"{'FAILS' if failures else 'passes'} EJS ≥ {requirement}"
    least = f"least margin {margin:+.4g} bits"
    if margin == math.inf:
        least = "EJS is infinite"
    elif not failures and abs(margin) < ROUNDING * found.capacity:
        least = "least margin 0, to rounding"
    if not failures:
        yield f"{least}, over {counted(posteriors, 'posterior')}"
        return
    yield f"{least}; short on {failures:,} of {counted(posteriors, 'posterior')}"
    yield f"The worst has EJS = {witness['ejs']:.6g}: {_place(witness, found.size)}"
    yield from (f"  {line}" for line in _posterior(witness).splitlines())


def _place(witness: dict[str, Any], size: int) -> str:
    if witness["message"] is not None:
        return f"message {witness['message']} after {counted(witness['step'], 'channel use')}"
    smaller = f", on {witness['size']:,} messages" if witness["size"] < size else ""
    return f"a hard posterior ({witness['source']}{smaller})"


def _posterior(witness: dict[str, Any]) -> str:
    """The heaviest runs, in message order."""
    runs, gamma = sorted(witness["runs"], key=lambda run: -run["mass"]), witness["gamma"]
    rows = [["messages", "total ρ", "input" if gamma else ""]]
    for run in sorted(runs[:SHOWN_RUNS], key=lambda run: run["first"]):
        first, end = run["first"], run["first"] + run["count"]
        inputs = sorted(set(gamma[first:end])) if gamma else []
        shown = ", ".join(map(str, inputs)) if len(inputs) < 5 else "several"
        rows.append([_span(first, run["count"]), _mass(run["mass"], runs), shown])
    if others := runs[SHOWN_RUNS:]:
        rows.append(["all others", f"{math.fsum(run['mass'] for run in others):.6g}", ""])
    return columns(rows)


def _mass(mass: float, runs: list[dict[str, Any]]) -> str:
    if mass > 1 - 1e-6 and len(runs) > 1:
        return f"1 − {math.fsum(run['mass'] for run in runs[1:]):.3g}"
    return f"{mass:.6g}"


def _span(first: int, count: int) -> str:
    if count == 1:
        return describe_number(first)
    if first + count < 10**12:
        return f"{first} to {first + count - 1}"
    return f"a run of 2^{math.log2(count):.4g}"
