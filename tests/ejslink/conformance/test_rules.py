"""Each mistake of a relay breaks its own rule, and no other."""

import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from ejslink.conformance import conversation
from ejslink.conformance.rules import RULES
from ejslink.conformance.settings import RelaySettings
from ejslink.conformance.verdict import judge, summarise
from tests.ejslink.conformance.toy_relay import INPUTS, OUTPUTS, InThread

BREAKS = {
    "stays": "close-exit",
    "has no timer": "close-timer",
    "stays after a first ready": "first-ready-alphabets",
    "stays after a first round": "first-round-alphabets",
    "needs a first ready": "restart",
    "ignores close": "close",
    "answers the wrong round": "round",
    "keeps its round in a new epoch": "new-epoch",
    "swallows ready": "handshake",
    "sorts the rows": "rows",
    "draws too high": "output-range",
    "disturbs idle lanes": "idle-lanes",
    "512 lanes": "full-frame",
    "drops encoding_ns": "encoding-ns",
    "draws a repeat again": "repeated-round",
    "ignores a repeat": "repeated-round",
    "takes a late round": "late-round",
    "answers a late round": "late-round",
    "cannot skip": "skipped-rounds",
    "needs ready": "epoch-without-ready",
    "refuses extra fields": "extra-fields",
    "takes floats": "wrong-fields",
    "takes a negative step": "wrong-rows",
    "takes the round of bad rows": "wrong-rows",
    "takes a large symbol": "large-symbol",
    "exits on any other alphabets": "other-alphabets",
    "takes a negative symbol": "negative-symbol",
    "crashes on garbage": "undecodable",
    "takes any version": "other-version",
    "echoes unknown kinds": "unknown-kind",
    "forgets its round on ready": "repeated-ready",
    "cuts epochs to 32 bits": "large-numbers",
    "swallows join": "join",
    "forgets its round on wait": "wait",
    "takes any close": "stray-close",
    "keeps 17 epochs": "forgotten-epoch",
    "answers while closing": "close-ends-rounds",
    "swallows lap 2": "close-lap-2",
    "waits for its timer": "close-exit",
    "keeps 15 epochs": "old-epoch-close",
    "does not repeat close": "close-repeat",
    "sends a float": "well-formed",
    "suspects nobody": "well-formed",
}
BREAKS_WITH_BLOCKS = {
    "always says 2": "handshake",
    "swallows an offer of blocks": "blocks-offer",
    "blocks: answers as outputs": "blocks-round",
    "blocks: loses a symbol": "blocks-rows",
    "blocks: draws too high": "blocks-output-range",
    "blocks: takes a late round": "blocks-late-round",
    "blocks: takes a large symbol": "blocks-large-symbol",
    "blocks: trusts the counts": "blocks-counts",
    "keeps the kinds apart": "blocks-mixed",
}
CASES = {
    **{(fault, "no blocks"): rule for fault, rule in BREAKS.items()},
    **{(fault,): rule for fault, rule in BREAKS_WITH_BLOCKS.items()},
    ("draws a repeat again", "noiseless", "no blocks"): "repeated-round",
}
SEVERAL = "disturbs idle lanes", "takes a late round", "crashes on garbage", "no blocks"
BARE = "no blocks", "no wait", "swallows ping"
ADOPTING, TRUSTING = ("adopts alphabets", "no blocks"), ("trusts at first", "no blocks")
FULL = "noiseless", "passes wait on"


def check(*faults):
    return judge(partial(InThread, faults), RelaySettings(INPUTS, OUTPUTS, timeout=3))


@pytest.fixture(scope="module")
def verdicts():
    """A check mostly waits, so several run at once."""
    relays = [*CASES, SEVERAL, BARE, FULL, ADOPTING, TRUSTING]
    with ThreadPoolExecutor(12) as pool:
        return dict(zip(relays, pool.map(lambda faults: check(*faults), relays), strict=True))


def test_each_mistake_breaks_its_own_rule(verdicts):
    wrong = {
        faults: summarise(verdict)
        for faults, rule in CASES.items()
        if (verdict := verdicts[faults]).broken != [rule] or verdict.passed
    }
    assert not wrong, "\n\n".join(f"{faults}\n{text}" for faults, text in wrong.items())


def test_the_mistakes_cover_every_rule():
    """`start` has its tests among those of the command. Other rules for blocks share a test."""
    own = {rule.name for rule in RULES if not rule.statement.startswith("Also with blocks")}
    assert own - set(CASES.values()) == {"start"}


def test_a_broken_rule_is_shown_with_what_was_sent_and_what_came_back(verdicts):
    text = summarise(verdicts["takes a negative symbol", "no blocks"])
    rows = ", 9, <0000000000000000 0000000000000000 0100000000000000 00000000ffffffff>, 3, 4, 0]"
    assert text.startswith("BROKEN negative-symbol: It drops a round with a negative symbol")
    assert "It was sent the symbol -1." in text
    assert re.search(rf'sent \["inputs", \d+{re.escape(rows)}', text)
    assert re.search(r'got  \["outputs", \d+, 9, <', text)
    crash = summarise(verdicts["crashes on garbage", "no blocks"])
    assert "It exited with status 1 instead of sending `outputs`" in crash
    assert "incomplete input" in crash


def test_rules_that_a_fault_hides_are_untested_and_not_held(verdicts):
    findings = verdicts["ignores close", "no blocks"].findings
    assert {finding.name for finding in findings if finding.status == "untested"} == {
        "close-ends-rounds", "close-lap-2", "close-exit", "old-epoch-close", "close-repeat",
        "close-timer",
    }  # fmt: skip


def test_several_mistakes_are_all_named(verdicts):
    assert verdicts[SEVERAL].broken == ["idle-lanes", "late-round", "undecodable"]


def test_what_is_optional_is_reported_and_not_demanded(verdicts):
    bare, full = verdicts[BARE], verdicts[FULL]
    assert (bare.passed, full.passed) == (True, True)
    assert set(bare.optional.values()) == {False}
    assert set(full.optional.values()) == {True}
    assert len(bare.findings) < len(full.findings) == len(RULES)


def test_a_relay_may_take_the_first_alphabets_if_it_keeps_them(verdicts):
    assert verdicts[ADOPTING].passed
    assert verdicts[TRUSTING].broken == ["first-ready-alphabets", "first-round-alphabets"]


def test_no_verdict_changes_when_every_answer_seems_late(monkeypatch):
    monkeypatch.setattr(conversation, "PAUSE_SECONDS", 0)
    assert check("takes a negative symbol", "no blocks").broken == ["negative-symbol"]
