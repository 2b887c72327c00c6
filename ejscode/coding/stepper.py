"""One message's posterior, advanced by hand through the same kernels as a link."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ejscode.coding import inspection
from ejscode.coding.code import Code
from ejscode.coding.engine import Engine, listed_prior
from ejscode.kernels import stepping
from ejscode.kernels.jit import side_by_side
from ejscode.kernels.posterior import LEAST_WEIGHT
from ejscode.kernels.state import LAST_SEGMENT, Status
from ejscode.support.arrays import Floats, Integers, Table
from ejscode.support.errors import SchemeError
from ejscode.support.messages import to_limbs
from ejscode.theory.divergences import grouped_ejs

MAX_DRAWS, CUSTOM_DRAWS = 256, 32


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
    """Follows message `number`, whose value `message` matters only to `inputs`.

    >>> from ejscode.coding.code import make_code
    >>> stepper = Stepper(make_code("bsc:0.25", "ghbz", bits=2))
    >>> stepper.encoding_function().tolist()
    [0, 0, 1, 1]
    >>> stepper.receive([1])
    >>> stepper.rho().round(3).tolist()
    [0.125, 0.125, 0.375, 0.375]
    """

    def __init__(self, code: Code, shared_key: int = 0, shared_epsilon: bool = False) -> None:
        self.code = code
        with side_by_side():
            self.engine = Engine(code, shared_key, shared_epsilon=shared_epsilon)
            stepping.advance.load(self.engine.state, 0)
        lanes = self.engine.state.lanes
        self._head, self._symbols = lanes.heads[0], lanes.symbols
        self.begin()

    def begin(self, number: int = 0, message: int = 0) -> None:
        """Start again from the prior."""
        self._message = message
        stepping.begin_message(self.engine.state, number, to_limbs([message], self.code.limbs)[0])

    def load(self, rho: Floats) -> None:
        """Take a plain posterior of `code.size` entries. `inputs` then has no meaning."""
        runs, ledger, (prior,) = listed_prior(self.code, rho)
        self.begin()
        self.engine.make_room(2 * len(ledger))
        lanes, head = self.engine.state.lanes, self._head
        lanes.runs[0, : len(runs)], lanes.ledgers[0, : len(ledger)] = runs, ledger
        head["runs"], head["entries"] = len(runs), len(ledger)
        head["total"], head["residual"] = prior["total"], prior["residual"]

    @property
    def rounds(self) -> int:
        return int(self._head["rounds"])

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

    def plan(self) -> int:
        """The number of symbols in the next round, or 0 once the message has ended."""
        return self.engine.call(stepping.advance, stepping.PLAN)

    def inputs(self) -> list[int]:
        """The round's inputs. A transmitter must call this exactly once before each `receive`."""
        count = self.engine.call(stepping.advance, stepping.PLAN + stepping.WRITE)
        return list(self._symbols[:count].tolist())

    def receive(self, outputs: Sequence[int]) -> None:
        is_valid = 0 <= min(outputs) <= max(outputs) < self.code.channel.outputs
        if not (is_valid and len(outputs) == self.plan()):
            raise ValueError(f"these outputs cannot be taken at step {self.step}")
        self._symbols[: len(outputs)] = outputs
        stepping.advance(self.engine.state, stepping.TAKE)

    def receive_likelihoods(self, likelihoods: Floats) -> None:
        """Take one use's output, given as its likelihood under each input."""
        if self.plan() != 1 or self.code.family.keeps_own_state:
            raise ValueError(f"likelihoods cannot be taken at step {self.step}")
        # The kernel reads likelihoods from the matrix, so borrow the column of output 0.
        column = self.engine.state.model.matrix[:, 0]
        kept = column.copy()
        try:
            column[:], self._symbols[0] = likelihoods / likelihoods.max(), 0
            stepping.advance(self.engine.state, stepping.TAKE)
        finally:
            column[:] = kept

    def decision(self) -> tuple[int, float]:
        """The likeliest message, and 1 − its probability."""
        return self.engine.decision(0)

    @property
    def pooled_input(self) -> int:
        """What this round's γ gives the messages in the pool."""
        chosen, last = self.engine.state.rules.pool_input, int(self._gamma()["input"][-1])
        return last if chosen == LAST_SEGMENT else chosen

    def log_odds(self) -> tuple[float, float]:
        """log₂ ρ/(1−ρ) for the message being sent, and for its strongest rival."""
        own, rival = inspection.view(self.engine, 0).contest(self._message)
        return self._odds(own), self._odds(rival)

    def log_probability(self, message: int) -> float:
        return inspection.view(self.engine, 0).log_probability(message)

    def leaders(self, most: int) -> list[tuple[int, float]]:
        """The likeliest messages, best first, each with log₂ of its probability."""
        return inspection.view(self.engine, 0).leaders(most)

    def groups(self) -> Groups:
        """The posterior with this step's γ."""
        runs, units, inputs = self._pieces()
        weights = self.engine.runs(0)["weight"][runs] / self._head["total"]
        return Groups(weights[weights > 0], units[weights > 0], inputs[weights > 0])

    def draws(self) -> Draws:
        """Every γ that this step could have. Afterwards the step's own draw holds again."""
        custom = self.code.custom
        listed = [] if custom is not None and "rng" in custom.asks_for else self._list_draws()
        draws = Draws(listed or self._sample_draws(), exact=bool(listed))
        if len(draws.outcomes) > 1:
            self._head["segments"] = 0
        return draws

    def rho(self) -> Floats:
        """The posterior as a plain vector, for small M."""
        return inspection.view(self.engine, 0).rho()

    def cuts(self) -> list[tuple[int, int]]:
        """γ outside the pool, in message order: the first message of each piece, and its input."""
        pieces = self._pieces()
        runs, starts = self.engine.runs(0), inspection.RunsView(self.engine, 0).first_messages()
        cuts = []
        for run, units, symbol in zip(*(part.tolist() for part in pieces), strict=True):
            identity = runs["id"][run]
            cuts.append((starts[identity], symbol))
            starts[identity] += int(units) << int(runs["shift"][run])
        return sorted(cuts)

    def encoding_function(self) -> Integers:
        """This step's γ as a plain vector, for small M. Ruled-out messages send `pooled_input`."""
        runs, units, inputs = self._pieces()
        starts = inspection.RunsView(self.engine, 0).first_messages()
        following = [starts[identity] for identity in self.engine.runs(0)["id"]]
        gamma = np.full(self.code.size, self.pooled_input)
        for run, count, symbol in zip(runs, units.astype(np.int64), inputs, strict=True):
            gamma[following[run] : following[run] + count] = symbol
            following[run] += count
        return gamma

    def _gamma(self) -> Table:
        if self.plan() > 1 or self.code.family.sends_blocks:
            raise SchemeError(
                f"{self.code.scheme} sends a block of symbols in a round, so there is no γ that "
                "gives each message one input."
            )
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
        if math.isnan(log_probability) or log_probability < -0.5:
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
        samples = MAX_DRAWS if self.code.custom is None else CUSTOM_DRAWS
        for sample in range(samples):
            self._head["draw_key"], self._head["segments"] = key ^ (sample + 1) << 32, 0
            outcomes.append((1 / samples, self.groups()))
        self._head["draw_key"] = key
        return outcomes


def encoding_function(code: Code, rho: Floats, shared_key: int) -> Integers:
    """γ for a plain posterior."""
    if code.custom is not None and not code.takes_runs:
        words = code.custom.encoding_function(rho, code.channel, 0, shared_key)
        return words[:, 0] if words.shape[1] == 1 else words
    stepper = Stepper(code, shared_key)
    if not code.family.keeps_own_state:
        stepper.load(rho)
    gamma, live = stepper.encoding_function(), rho > LEAST_WEIGHT
    if code.takes_runs:
        return gamma
    if stepper.engine.state.rules.by_probability:
        # Such schemes give the lightest messages the emptiest input, and mass 0 is the lightest.
        loads = np.bincount(gamma[live], rho[live], code.channel.inputs)
        denial = code.derived.confirming[1]
        gamma[~live] = denial if loads[denial] == loads.min() else loads.argmin()
        return gamma
    places = np.flatnonzero(live)
    return gamma[places[np.minimum(np.searchsorted(places, np.arange(len(rho))), len(places) - 1)]]
