"""The rate–reliability test on a scheme, as a function and as a report."""

import math
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from ejscode import bounds, defaults
from ejscode.code import Code, make_code
from ejscode.custom import SchemeFunction
from ejscode.figures import code_fields, counted
from ejscode.limits import MAX_COUNT, whole_number
from ejscode.seeds import choose_seed
from protocol.commandline.terminal import Progress, strict

if TYPE_CHECKING:
    from ejscode.examination import Examination

# Without --count, follow about this many channel uses, in at most this many messages.
USES, MOST_MESSAGES = 4000, 200
# A user's function gets all M entries at each use, so it is given about this many in all.
CUSTOM_ENTRIES = 2**22
EVIDENCE = "A pass is evidence, not proof: it covers only the posteriors that were examined."


@dataclass(frozen=True, kw_only=True)
class Check:
    """The outcome of `check`. Its attributes are the keys of `ejslink check --json`.

    A margin is the least of EJS minus what the test requires. A witness is None on a pass.
    """

    channel: str
    scheme: str
    bits: float
    size: int = field(repr=False)
    epsilon: float
    max_length: int
    seed: int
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

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints, with None for what is infinite."""
        fields: dict[str, Any] = strict(asdict(self))
        return fields


def check(
    channel: object = defaults.CHANNEL,
    scheme: str | SchemeFunction = defaults.SCHEME,
    *,
    bits: int | None = None,
    size: int | None = None,
    epsilon: float = defaults.EPSILON,
    count: int | None = None,
    seed: int | None = None,
    max_length: int | None = None,
) -> Check:
    """Test EJS ≥ C, and EJS ≥ ρ̃·C1 where max ρ ≥ ρ̃, along `count` messages and on hard posteriors.

    >>> found = check("bsc:0.11", "ghbz", bits=8, count=10, seed=1)
    >>> found.rate_test, found.reliability_test
    (True, False)
    """
    code = make_code(channel, scheme, bits=bits, size=size, epsilon=epsilon, max_length=max_length)
    found = check_code(code, count, seed)
    if found.interrupted:
        raise KeyboardInterrupt
    return found


def check_code(
    code: Code, count: int | None, seed: int | None, progress: Progress | None = None
) -> Check:
    """After Ctrl-C among the messages, this returns the results so far."""
    if count is None:
        length = bounds.burnashev(code.channel, code.bits, code.epsilon)
        uses = min(USES, CUSTOM_ENTRIES / code.size) if code.custom else USES
        count = min(math.ceil(uses / length), MOST_MESSAGES)
    count, seed = whole_number("--count", count, 1, MAX_COUNT), choose_seed(seed)
    # Late, so that bad input is refused before numba loads.
    from ejscode.examination import Examination

    examination = Examination(code, seed)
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
