"""The outcome of `check` as people read it."""

import math
from collections.abc import Iterator
from typing import Any

from ejscode.figures import counted, describe_code
from ejscode.limits import describe_number
from ejslink.checking import Check
from protocol.commandline.terminal import columns, labelled

SHOWN_RUNS = 6
ROUNDING = 1e-9


def summarise_check(found: Check) -> str:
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
    return labelled(rows)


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
