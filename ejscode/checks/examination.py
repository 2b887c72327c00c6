"""The rate–reliability test (Corollary 3), put to one posterior after another."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ejscode.channels.true_channel import as_true_channel
from ejscode.coding.code import Code, confirmation_threshold
from ejscode.coding.inspection import RunsView
from ejscode.coding.simulator import Simulator
from ejscode.coding.stepper import Draws, Stepper
from ejscode.kernels.state import Status
from ejscode.support.arrays import Floats
from ejscode.support.errors import SchemeError
from ejscode.support.seeds import Stream, stream_key

# Beyond this many messages, hard posteriors are smaller than M and witnesses have no vector.
PLAIN_SIZE = 1024
# EJS equals C to rounding while all messages are light, so a shortfall this small is none.
RELATIVE_TOLERANCE, ABSOLUTE_TOLERANCE = 1e-9, 1e-14
# A mean over sampled draws fails only when it is this many standard errors short.
STANDARD_ERRORS = 5


@dataclass
class Condition:
    """EJS ≥ `required`, and how a scheme has fared against it."""

    required: float
    posteriors: int = 0
    failures: int = 0
    margin: float = math.inf
    witness: dict[str, Any] | None = None

    def record(self, ejs: float, uncertainty: float) -> bool:
        """Count one posterior. True if it is the worst failure so far."""
        # An infinite EJS meets even an infinite requirement.
        margin = math.inf if math.isinf(ejs) else ejs - self.required
        self.posteriors += 1
        self.margin = min(self.margin, margin)
        if ejs + uncertainty + ABSOLUTE_TOLERANCE >= self.required * (1 - RELATIVE_TOLERANCE):
            return False
        self.failures += 1
        return self.witness is None or bool(ejs < self.witness["ejs"])


class Examination:
    """Holds a code to EJS ≥ C everywhere, and to EJS ≥ ρ̃·C1 where max ρ ≥ ρ̃.

    >>> from ejscode.coding.code import make_code
    >>> examination = Examination(make_code("bsc:0.11", "ghbz", bits=4), seed=1)
    >>> examination.try_hard_posteriors()
    >>> examination.rate.failures, examination.reliability.failures > 0
    (0, True)
    """

    def __init__(self, code: Code, seed: int) -> None:
        if code.family.sends_blocks:
            raise SchemeError(
                f"the test does not apply to {code.scheme}. It judges the γ of each single channel "
                "use, chosen after the output before it, but a block is sent with no feedback "
                "inside it. `ejslink simulate` measures its length, rounds and errors."
            )
        self.code, self.seed = code, seed
        self.threshold = confirmation_threshold(code.size, code.epsilon)
        self.rate = Condition(code.channel.capacity)
        self.reliability = Condition(self.threshold * code.channel.c1)
        self.messages = self.hard = self.randomised = self.sampled = 0
        self._key = stream_key(seed, Stream.SHARED)

    def try_hard_posteriors(self) -> None:
        # A user's function of the vector may be written for one size only.
        size = min(self.code.size, PLAIN_SIZE) if self.code.compiled else self.code.size
        stepper = Stepper(replace(self.code, size=size, prior=None), self._key)
        random = np.random.default_rng(self.seed)
        for kind, rho in hard_posteriors(size, self.threshold, self.code.epsilon, random):
            stepper.load(rho)
            try:
                self._examine(stepper, kind)
            except SchemeError as error:
                where = f"The posterior: {kind}, with {rho.max():.6g} on message {rho.argmax()}."
                raise SchemeError(f"{error}\n{where}") from error.__cause__
            self.hard += 1

    def follow_messages(self, count: int) -> Iterator[float]:
        """Examine each step of the messages that `simulate` conveys under this seed.

        Yields the number of messages done, with a fraction for the one under way.
        """
        simulator = Simulator(self.code, as_true_channel(self.code.channel), self.seed)
        stepper = Stepper(self.code, self._key)
        for number in range(count):
            outputs = simulator.transcript(number)[1][:, 1].tolist()
            stepper.begin(number)
            self.messages += 1
            for step, output in enumerate(outputs):
                self._examine(stepper, "trajectory", number, step)
                stepper.receive([output])
                if stepper.status != Status.OPEN:
                    break
                yield number + step / len(outputs)

    def _examine(
        self, stepper: Stepper, source: str, message: int | None = None, step: int | None = None
    ) -> None:
        draws = stepper.draws()
        ejs, uncertainty = self._expected_ejs(draws)
        self.randomised += len(draws.outcomes) > 1
        self.sampled += not draws.exact
        # A leader within rounding of ρ̃ may be taken either way by a scheme that compares with it.
        confirming = stepper.residual <= (1 - self.threshold) * (1 - RELATIVE_TOLERANCE)
        for condition in (self.rate, self.reliability) if confirming else (self.rate,):
            if condition.record(ejs, uncertainty):
                place = {"source": source, "message": message, "step": step}
                condition.witness = {**place, "ejs": ejs, **_describe(stepper, draws)}

    def _expected_ejs(self, draws: Draws) -> tuple[float, float]:
        """The mean of EJS over the draw, and how far it may be too low through sampling."""
        possible = [(chance, groups) for chance, groups in draws.outcomes if chance > 0]
        values = [groups.ejs(self.code.channel.matrix) for _, groups in possible]
        mean = math.fsum(chance * ejs for (chance, _), ejs in zip(possible, values, strict=True))
        if draws.exact or math.isinf(mean):
            return mean, 0.0
        return mean, STANDARD_ERRORS * float(np.std(values, ddof=1)) / math.sqrt(len(values))


def _describe(stepper: Stepper, draws: Draws) -> dict[str, Any]:
    """The posterior as runs, likeliest first; and as vectors too, where M allows."""
    plain = stepper.code.size <= PLAIN_SIZE
    runs = RunsView(stepper.engine, 0).likeliest_runs(stepper.engine.room)
    return {
        "size": stepper.code.size,
        "runs": [
            {"first": first, "count": count, "mass": 2 ** (logarithm + math.log2(count))}
            for first, count, logarithm in runs
        ],
        "rho": stepper.rho().tolist() if plain else None,
        "gamma": (
            stepper.encoding_function().tolist() if plain and len(draws.outcomes) == 1 else None
        ),
    }


LEADS = (0.1, 0.25, 1 / 3, 0.4, 0.499, 0.5, 0.501, 0.6, 2 / 3, 0.75)
TIED = (2, 3, 4, 5, 7)
NEAR = 1e-6
RANDOM_POSTERIORS, MOST_HEAVY = 60, 6


def hard_posteriors(
    size: int, threshold: float, epsilon: float, random: np.random.Generator
) -> Iterator[tuple[str, Floats]]:
    """Each posterior with the name of its kind. Some always have a leader above `threshold`.

    >>> sorted({kind for kind, _ in hard_posteriors(8, 0.9, 1e-3, np.random.default_rng(1))})
    ['a few leaders', 'near ties', 'one leader', 'uniform']
    """
    yield "uniform", np.full(size, 1 / size)
    doubt = 1 - threshold
    doubts = (doubt * (1 - NEAR), doubt / 2, doubt / 10, min(2 * epsilon, doubt / 20))
    for rest in (*(1 - lead for lead in LEADS), *doubts):
        if 1 - rest > 1 / size:
            for place in sorted({0, size // 3, size // 2, size - 1}):
                yield "one leader", _posterior(size, [place], np.ones(1), rest)
    for tied in (count for count in TIED if count <= size):
        for spread in (0.0, NEAR, 0.01):
            weights = 1 + spread * random.permutation(tied)
            for rest in (NEAR, 0.1):
                yield "near ties", _posterior(size, _places(size, tied, random), weights, rest)
    for _ in range(RANDOM_POSTERIORS):
        heavy = int(random.integers(2, min(size, MOST_HEAVY) + 1))
        weights, rest = 10 ** random.uniform(-2.5, 0, heavy), 10 ** random.uniform(-3, -0.3)
        yield "a few leaders", _posterior(size, _places(size, heavy, random), weights, rest)


def _places(size: int, count: int, random: np.random.Generator) -> list[int]:
    return [int(place) for place in random.choice(size, count, replace=False)]


def _posterior(size: int, places: Sequence[int], weights: Floats, rest: float) -> Floats:
    """The other messages, if there are any, share the mass `rest`."""
    others = size - len(places)
    rho = np.full(size, rest / max(others, 1))
    rho[places] = weights / weights.sum() * (1 - rest if others else 1)
    return rho
