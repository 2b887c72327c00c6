"""One message's posterior, advanced by hand through the same kernels as a link."""

import math
from typing import NamedTuple

import numpy as np

from ejscode.coding import inspection
from ejscode.coding.code import Code
from ejscode.coding.engine import Engine
from ejscode.kernels import stepping
from ejscode.kernels.posterior import LEAST_WEIGHT
from ejscode.kernels.state import NO_RUN, OUTCOME, Status
from ejscode.support.arrays import Floats, Integers, Row, Table
from ejscode.support.messages import to_integers, to_limbs
from ejscode.theory.divergences import grouped_ejs

MAX_DRAWS = 256


class Groups(NamedTuple):
    """A posterior and a γ together: `counts[i]` units of weight `weights[i]` send `inputs[i]`.

    A unit is one message, or so light a block of messages that EJS cannot tell the difference.
    """

    weights: Floats
    counts: Floats
    inputs: Integers

    def ejs(self, matrix: Floats) -> float:
        return grouped_ejs(self.weights, self.counts, matrix[self.inputs])


class Draws(NamedTuple):
    """Each γ that a scheme may draw, with its chance; or a sample of them if there are many."""

    outcomes: list[tuple[float, Groups]]
    exact: bool


class Stepper:
    """Follows message `number`, whose value `message` matters only to `send`.

    >>> from ejscode.coding.code import make_code
    >>> stepper = Stepper(make_code("bsc:0.25", "ghbz", bits=2))
    >>> stepper.encoding_function().tolist()
    [0, 0, 1, 1]
    >>> stepper.receive(1)
    >>> stepper.rho().round(3).tolist()
    [0.125, 0.125, 0.375, 0.375]
    """

    def __init__(self, code: Code, shared_key: int = 0, shared_epsilon: bool = False) -> None:
        self.code = code
        self.engine = Engine(code, shared_key, shared_epsilon=shared_epsilon)
        self.begin()

    def begin(self, number: int = 0, message: int = 0) -> None:
        """Start again from the uniform posterior."""
        stepping.begin_message(self.engine.state, number, to_limbs([message], self.code.limbs)[0])

    def load(self, rho: Floats) -> None:
        """Take a plain posterior of `code.size` entries. `send` then has no meaning."""
        rho = np.where(rho > LEAST_WEIGHT, rho, 0.0)
        starts = np.flatnonzero(np.diff(rho, prepend=-1.0))
        units, identities = np.diff(starts, append=len(rho)), np.arange(len(starts))
        self.begin()
        self.engine.make_room(2 * len(starts))
        lanes, rules = self.engine.state.lanes, self.engine.state.rules
        ledger = lanes.ledgers[0, : len(starts)]
        ledger[:] = 0
        ledger["units"], ledger["next"] = units, np.r_[identities[1:], NO_RUN]
        if self.code.builtin is not None:
            identities = identities[rho[starts] > 0]
        if rules.by_probability:
            identities = identities[np.argsort(-rho[starts][identities], kind="stable")]
        head, runs = lanes.heads[0], lanes.runs[0, : len(identities)]
        runs["weight"], runs["units"] = rho[starts][identities], units[identities]
        runs["shift"], runs["id"] = 0, identities
        head["runs"], head["entries"], head["total"] = len(runs), len(starts), math.fsum(rho)
        head["residual"] = math.fsum(np.delete(rho, rho.argmax())) / head["total"]

    @property
    def step(self) -> int:
        return int(self._head["step"])

    @property
    def status(self) -> Status:
        return Status(self._head["status"])

    @property
    def residual(self) -> float:
        """1 − max ρ."""
        return float(self._head["residual"])

    @property
    def epsilon(self) -> float:
        """The residual at which this message stops."""
        return float(self._head["epsilon"])

    def send(self) -> int:
        """γ(the message). Call it exactly once a step, before `receive`, or never."""
        self._gamma()
        return stepping.send(self.engine.state)

    def receive(self, output: int) -> None:
        if not (self.status == Status.OPEN and 0 <= output < self.code.channel.outputs):
            raise ValueError(f"output {output} cannot be taken at step {self.step}")
        self._gamma()
        stepping.receive(self.engine.state, int(output))

    def decision(self) -> int:
        """The likeliest message."""
        message = to_limbs([0], self.code.limbs)
        stepping.conclude(self.engine.state, message[0], np.zeros(1, OUTCOME))
        return to_integers(message)[0]

    def log_odds(self) -> tuple[float, float]:
        """log₂ ρ/(1−ρ) for the message being sent, and for its strongest rival."""
        own = inspection.log_probability_of(self.engine, 0, int(self._head["own_run"]))
        runs, logarithms = self.engine.runs(0), inspection.log_probabilities(self.engine, 0)
        alone = (runs["id"] == self._head["own_run"]) & (runs["units"] == 1)
        return self._odds(own), self._odds(float(logarithms[~alone].max(initial=-math.inf)))

    def groups(self) -> Groups:
        """The posterior with this step's γ."""
        runs, units, inputs = self._pieces()
        weights = self.engine.runs(0)["weight"][runs] / self._head["total"]
        return Groups(weights[weights > 0], units[weights > 0], inputs[weights > 0])

    def draws(self) -> Draws:
        """Every γ that this step could have. Afterwards the step's own draw holds again."""
        listed = self._list_draws()
        draws = Draws(listed or self._sample_draws(), exact=bool(listed))
        if len(draws.outcomes) > 1:
            self._head["segments"] = 0
        return draws

    def rho(self) -> Floats:
        """The posterior as a plain vector, for small M."""
        ledger = self.engine.state.lanes.ledgers[0, : self._head["entries"]]
        identities = np.arange(len(ledger))
        order = np.argsort(inspection.first_messages(self.engine, 0, identities))
        logarithms = [inspection.log_probability_of(self.engine, 0, run) for run in order]
        return np.repeat(np.exp2(logarithms), ledger["units"][order].astype(np.int64))

    def encoding_function(self) -> Integers:
        """This step's γ as a plain vector, for small M. Ruled-out messages go as pooled ones."""
        runs, units, inputs = self._pieces()
        following = inspection.first_messages(self.engine, 0, self.engine.runs(0)["id"])
        gamma = np.full(self.code.size, inputs[-1])
        for run, count, symbol in zip(runs, units.astype(np.int64), inputs, strict=True):
            gamma[following[run] : following[run] + count] = symbol
            following[run] += count
        return gamma

    @property
    def _head(self) -> Row:
        return self.engine.state.lanes.heads[0]

    def _gamma(self) -> Table:
        self.engine.call(stepping.choose)
        return self.engine.state.lanes.gammas[0, : self._head["segments"]]

    def _pieces(self) -> tuple[Integers, Floats, Integers]:
        """The runs cut where γ cuts them: each piece's run, units and input."""
        gamma = self._gamma()
        runs, inside = self.engine.runs(0), gamma[gamma["offset"] > 0]
        owner = np.r_[np.arange(len(runs)), inside["run"]]
        begin = np.r_[np.zeros(len(runs)), inside["offset"]]
        order = np.lexsort((begin, owner))
        owner, begin = owner[order], begin[order]
        end = np.where(np.diff(owner, append=-1) == 0, np.roll(begin, -1), runs["units"][owner])
        firsts = gamma["run"] + np.cumsum(gamma["offset"] > 0)
        inputs = np.repeat(gamma["input"], np.diff(firsts, append=len(owner)))
        return owner, end - begin, inputs.astype(np.int64)

    def _odds(self, log_probability: float) -> float:
        if log_probability < -0.5:
            return log_probability - math.log2(1 - 2**log_probability)
        return log_probability - math.log2(self.residual) if self.residual else math.inf

    def _list_draws(self) -> list[tuple[float, Groups]]:
        """Walk the tree of the scheme's coin flips, depth first. Empty if it is too large."""
        dice, forced = self.engine.state.scratch.dice[0], 0
        outcomes: list[tuple[float, Groups]] = []
        try:
            while len(outcomes) < MAX_DRAWS:
                dice["forced"], self._head["segments"] = forced, 0
                groups = self.groups()
                outcomes.append((float(dice["chance"]), groups))
                tails = [flip for flip in range(dice["flips"]) if not forced >> flip & 1]
                if not tails:
                    return outcomes
                if tails[-1] >= 62:
                    break
                forced = forced % (1 << tails[-1]) | 1 << tails[-1]
        finally:
            dice["forced"] = -1
        return []

    def _sample_draws(self) -> list[tuple[float, Groups]]:
        outcomes, key = [], int(self._head["draw_key"])
        for sample in range(MAX_DRAWS):
            self._head["draw_key"], self._head["segments"] = key ^ (sample + 1) << 32, 0
            outcomes.append((1 / MAX_DRAWS, self.groups()))
        self._head["draw_key"] = key
        return outcomes


def encoding_function(code: Code, rho: Floats, shared_key: int) -> Integers:
    """γ for a plain posterior."""
    if code.custom is not None:
        return code.custom.encoding_function(rho, code.channel)
    stepper = Stepper(code, shared_key)
    stepper.load(rho)
    gamma, live = stepper.encoding_function(), rho > LEAST_WEIGHT
    if stepper.engine.state.rules.by_probability:
        # These rules move the lightest messages to the emptiest input, and none is lighter than 0.
        loads = np.bincount(gamma[live], rho[live], code.channel.inputs)
        denial = code.derived.confirming[1]
        gamma[~live] = denial if loads[denial] == loads.min() else loads.argmin()
        return gamma
    places = np.flatnonzero(live)
    return gamma[places[np.minimum(np.searchsorted(places, np.arange(len(rho))), len(places) - 1)]]
