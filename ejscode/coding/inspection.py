"""Figures that describe one lane's posterior. Nothing here feeds back into the coding."""

import itertools
import math

import numpy as np

from ejscode.coding.engine import Engine
from ejscode.kernels.family import Leader, View
from ejscode.kernels.state import NO_RUN
from ejscode.support.arrays import Floats


def view(engine: Engine, lane: int) -> View:
    """One lane's posterior, in the form that its family keeps."""
    code, (lanes, rules, *_) = engine.code, engine.state
    if code.family.keeps_own_state:
        return code.family.view(lanes.heads[lane], lanes.memory[lane], rules.tables, code.size)
    return RunsView(engine, lane)


class RunsView:
    """The `View` of a posterior that is a list of runs. It holds until the lane's next round."""

    def __init__(self, engine: Engine, lane: int) -> None:
        self._engine, self._lane, self._runs = engine, lane, engine.runs(lane)
        self._head = engine.state.lanes.heads[lane]
        self._ledger = engine.state.lanes.ledgers[lane, : self._head["entries"]]
        # What the weights must be divided by to be probabilities.
        self._scale = float(self._head["total"] + self._head["pool_mass"])

    def glance(self, most: int) -> tuple[float, list[Leader]]:
        live = self._runs["weight"] > 0
        masses = (self._runs["weight"] * self._runs["units"])[live] / self._scale
        entropy = max(0.0, -float(masses @ self._logarithms()[live]))
        return entropy, self.likeliest_runs(most)

    def leaders(self, most: int) -> list[tuple[int, float]]:
        """Of messages that tie, the one that the receiver would decide on comes first."""
        decision = self._engine.decision(self._lane)[0]
        runs = [run for run in self.all_runs() if run.log_probability > -math.inf]
        runs.sort(key=lambda run: (run.first != decision, -run.log_probability))
        each = ((run.first + at, run.log_probability) for run in runs for at in range(run.count))
        return list(itertools.islice(each, most))

    def log_probability(self, message: int) -> float:
        runs = self.all_runs()
        return next(run.log_probability for run in runs if message < run.first + run.count)

    def contest(self, sent: int) -> tuple[float, float]:
        own_run = self._head["own_run"]
        alone = (self._runs["id"] == own_run) & (self._runs["units"] == 1)
        rival = self._logarithms()[~alone].max(initial=-math.inf)
        return float(self._logarithms_by_id()[own_run]), float(rival)

    def rho(self) -> Floats:
        _, counts, logarithms = zip(*self.all_runs(), strict=True)
        return np.repeat(np.exp2(logarithms), counts)

    def likeliest_runs(self, most: int) -> list[Leader]:
        """The likeliest runs outside the pool, best first."""
        logarithms, starts = self._logarithms(), self.first_messages()
        best = np.argsort(-logarithms, kind="stable")[:most]
        return [
            Leader(starts[run["id"]], int(run["units"]) << int(run["shift"]), logarithm)
            for run, logarithm in zip(self._runs[best], logarithms[best].tolist(), strict=True)
            if run["weight"] > 0
        ]

    def all_runs(self) -> list[Leader]:
        """The whole posterior in message order, with pooled and ruled-out runs too."""
        starts, logarithms = self.first_messages(), self._logarithms_by_id().tolist()
        edges = itertools.pairwise([*starts.values(), self._engine.code.size])
        return [
            Leader(first, end - first, logarithms[identity])
            for identity, (first, end) in zip(starts, edges, strict=True)
        ]

    def first_messages(self) -> dict[int, int]:
        """The first message of every run ever made, by the run's id and in message order."""
        units, shifts, following = (
            self._ledger[key].tolist() for key in ("units", "shift", "next")
        )
        starts = {}
        identity = message = 0
        while identity != NO_RUN:
            starts[identity] = message
            message += int(units[identity]) << shifts[identity]
            identity = following[identity]
        return starts

    def _logarithms(self) -> Floats:
        """log₂ of the probability of one message, for each run outside the pool."""
        with np.errstate(divide="ignore"):
            return np.asarray(np.log2(self._runs["weight"] / self._scale) - self._runs["shift"])

    def _logarithms_by_id(self) -> Floats:
        """The same for every run ever made, whether in the pool or not."""
        head, ledger = self._head, self._ledger
        scale = math.log2(head["pool_scale"] / self._scale)
        with np.errstate(divide="ignore"):
            logarithms: Floats = np.log2(ledger["pooled"]) + scale
        logarithms += ledger["exponent"] + head["pool_exponent"] - ledger["shift"]
        logarithms[self._runs["id"]] = self._logarithms()
        return logarithms
