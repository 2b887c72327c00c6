"""Testing every rule in turn, and saying how each went."""

import textwrap
from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from ejslink.conformance.conversation import Bench, UntestableError
from ejslink.conformance.neighbours import BrokenRuleError, Launch, Neighbours
from ejslink.conformance.rules import RULES, Rule
from ejslink.conformance.settings import RelaySettings
from ejslink.terminal.output import Progress, labelled

SHOWN_FRAMES, SHOWN_LINES = 14, 8
OPTIONAL = {
    "blocks": "Carries blocks",
    "ping": "Passes `ping` on",
    "sends_wait": "Sends `wait` without progress",
    "says_why_it_refuses": "Sends `wait` as it refuses alphabets",
    "passes_wait_on": "Passes `wait` on (it need not)",
    "same_outputs_after_restart": "Gives the same outputs after a restart",
}


@dataclass(frozen=True)
class Finding:
    """How one rule went. A broken rule has the last frames, and the last that the relay printed."""

    name: str
    statement: str
    status: Literal["held", "broken", "untested"]
    problem: str | None = None
    frames: list[str] = field(default_factory=list)
    printed: str = ""


@dataclass(frozen=True)
class Verdict:
    findings: list[Finding]
    optional: dict[str, bool | None]  # None where the check did not get that far

    @property
    def broken(self) -> list[str]:
        return [finding.name for finding in self.findings if finding.status == "broken"]

    @property
    def passed(self) -> bool:
        return all(finding.status == "held" for finding in self.findings)

    def to_dict(self) -> dict[str, Any]:
        rules = [asdict(finding) for finding in self.findings]
        return {
            "passed": self.passed,
            "broken": self.broken,
            "optional": self.optional,
            "rules": rules,
        }


def judge(launch: Launch, settings: RelaySettings, advance: Progress = lambda *_: None) -> Verdict:
    """Test the relay that `launch` starts. Every run of it has ended when this returns."""
    bench, findings = Bench(launch, settings), dict[str, Finding]()
    try:
        for done, rule in enumerate(RULES):
            advance(done, len(RULES))
            if rule.about_blocks and not bench.optional.get("blocks"):
                continue
            findings[rule.name] = Finding(rule.name, rule.statement, "untested")
            if bench.held.issuperset(rule.needs):
                finding = _test(rule, bench)
                findings[finding.name] = finding
    finally:
        bench.stop()
    return Verdict(list(findings.values()), {key: bench.optional.get(key) for key in OPTIONAL})


def _test(rule: Rule, bench: Bench) -> Finding:
    try:
        rule.test(bench)
    except UntestableError:
        return Finding(rule.name, rule.statement, "untested")
    except BrokenRuleError as error:
        bench.spent = True
        if not bench.started:
            # Whichever rule asked for this start, the fault is in starting, and nothing can follow.
            rule = RULES[0]
            bench.held.clear()
        link = bench.neighbours
        frames, printed = ([], "") if link is None else (_last_frames(link), link.relay.printed())
        return Finding(rule.name, rule.statement, "broken", str(error), frames, printed)
    bench.held.add(rule.name)
    return Finding(rule.name, rule.statement, "held")


def _last_frames(link: Neighbours) -> list[str]:
    lines = link.transcript()
    return lines if len(lines) <= SHOWN_FRAMES else ["…", *lines[-SHOWN_FRAMES:]]


def summarise(verdict: Verdict) -> str:
    parts = [_explain(finding) for finding in verdict.findings if finding.status == "broken"]
    answers = [(OPTIONAL[key], does) for key, does in verdict.optional.items() if does is not None]
    if answers:
        table = labelled((text, "yes" if does else "no") for text, does in answers)
        parts.append("Optional:\n" + textwrap.indent(table, "  "))
    counts = Counter(finding.status for finding in verdict.findings)
    if verdict.passed:
        return "\n\n".join([*parts, f"All {counts['held']} rules held."])
    total = f"Broken: {', '.join(verdict.broken)}. {counts['held']} other rules held."
    if counts["untested"]:
        total += f" {counts['untested']} cannot be tested until that is mended."
    return "\n\n".join([*parts, total])


def _explain(finding: Finding) -> str:
    lines = [str(finding.problem), *(f"  {frame}" for frame in finding.frames)]
    if printed := finding.printed.strip().splitlines()[-SHOWN_LINES:]:
        lines += ["The last that it printed:", *(f"  {line}" for line in printed)]
    return f"BROKEN {finding.name}: {finding.statement}\n" + textwrap.indent("\n".join(lines), "  ")
