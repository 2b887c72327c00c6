"""The rate–reliability test (Corollary 3), put to one posterior after another."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ejscode import inspection
from ejscode.code import Code, confirmation_threshold
from ejscode.errors import SchemeError
from ejscode.hard_posteriors import hard_posteriors
from ejscode.layout import Status
from ejscode.seeds import Stream, stream_key
from ejscode.simulator import Simulator
from ejscode.stepper import Draws, Stepper
from ejscode.true_channel import as_true_channel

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

    >>> from ejscode.code import make_code
    >>> examination = Examination(make_code("bsc:0.11", "ghbz", bits=4), seed=1)
    >>> examination.try_hard_posteriors()
    >>> examination.rate.failures, examination.reliability.failures > 0
    (0, True)
    """

    def __init__(self, code: Code, seed: int) -> None:
        self.code, self.seed = code, seed
        self.threshold = confirmation_threshold(code.size, code.epsilon)
        self.rate = Condition(code.channel.capacity)
        self.reliability = Condition(self.threshold * code.channel.c1)
        self.messages = self.hard = self.randomised = self.sampled = 0
        self._key = stream_key(seed, Stream.SHARED)

    def try_hard_posteriors(self) -> None:
        # A user's function may be written for one size only.
        size = self.code.size if self.code.custom else min(self.code.size, PLAIN_SIZE)
        stepper = Stepper(replace(self.code, size=size), self._key)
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
                stepper.receive(output)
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
    runs = inspection.leaders(stepper.engine, 0, stepper.engine.room)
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
