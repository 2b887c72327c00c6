"""Figures that describe one lane's posterior. Nothing here feeds back into the coding."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ejscode.coding.engine import Engine
from ejscode.kernels.family import Leader, View
from ejscode.kernels.state import NO_RUN
from ejscode.support.arrays import Floats, Table


def view(engine: Engine, lane: int) -> View:
    """One lane's posterior, in the form that its family keeps."""
    code, (lanes, rules, *_) = engine.code, engine.state
    if code.family.keeps_own_state:
        return code.family.view(lanes.heads[lane], lanes.memory[lane], rules.tables, code.size)
    return RunsView(engine, lane)


def glance(engine: Engine, lane: int, most: int) -> tuple[float, list[Leader]]:
    return view(engine, lane).glance(most)


@dataclass(frozen=True)
class RunsView:
    """The `View` of a posterior that is a list of runs."""

    engine: Engine
    lane: int

    def glance(self, most: int) -> tuple[float, list[Leader]]:
        engine, lane = self.engine, self.lane
        runs = engine.runs(lane)
        live = runs["weight"] > 0
        masses = (runs["weight"] * runs["units"])[live] / scale_of(engine, lane)
        entropy = max(0.0, -float(masses @ log_probabilities(engine, lane)[live]))
        return entropy, leaders(engine, lane, most)

    def leaders(self, most: int) -> list[tuple[int, float]]:
        """Of messages that tie, the one that the receiver would decide on comes first."""
        decision = self.engine.decision(self.lane)[0]
        runs = [run for run in all_runs(self.engine, self.lane) if run.log_probability > -math.inf]
        runs.sort(key=lambda run: (run.first != decision, -run.log_probability))
        each = ((run.first + at, run.log_probability) for run in runs for at in range(run.count))
        return list(itertools.islice(each, most))

    def log_probability(self, message: int) -> float:
        runs = all_runs(self.engine, self.lane)
        return next(run.log_probability for run in runs if message < run.first + run.count)

    def contest(self, sent: int) -> tuple[float, float]:
        engine, lane = self.engine, self.lane
        own_run, runs = engine.state.lanes.heads[lane]["own_run"], engine.runs(lane)
        alone = (runs["id"] == own_run) & (runs["units"] == 1)
        rival = log_probabilities(engine, lane)[~alone].max(initial=-math.inf)
        return float(log_probabilities_by_id(engine, lane)[own_run]), float(rival)

    def rho(self) -> Floats:
        _, counts, logarithms = zip(*all_runs(self.engine, self.lane), strict=True)
        return np.repeat(np.exp2(logarithms), counts)


def scale_of(engine: Engine, lane: int) -> float:
    """What the weights must be divided by to be probabilities."""
    head = engine.state.lanes.heads[lane]
    return float(head["total"] + head["pool_mass"])


def log_probabilities(engine: Engine, lane: int) -> Floats:
    """log₂ of the probability of one message, for each run."""
    runs = engine.runs(lane)
    with np.errstate(divide="ignore"):
        logarithms: Floats = np.log2(runs["weight"] / scale_of(engine, lane)) - runs["shift"]
    return logarithms


def leaders(engine: Engine, lane: int, most: int) -> list[Leader]:
    """The likeliest runs outside the pool, best first."""
    runs, logarithms = engine.runs(lane), log_probabilities(engine, lane)
    best = [at for at in np.argsort(-logarithms, kind="stable")[:most] if runs["weight"][at] > 0]
    starts = dict(first_messages(engine, lane))
    return [
        Leader(
            starts[runs["id"][at]],
            int(runs["units"][at]) << int(runs["shift"][at]),
            float(logarithms[at]),
        )
        for at in best
    ]


def first_messages(engine: Engine, lane: int) -> list[tuple[int, int]]:
    """The id and the first message of every run ever made, in message order."""
    ledger = ledger_of(engine, lane)
    units, shifts, following = (ledger[name].tolist() for name in ("units", "shift", "next"))
    starts = []
    identity = message = 0
    while identity != NO_RUN:
        starts.append((identity, message))
        message += int(units[identity]) << shifts[identity]
        identity = following[identity]
    return starts


def all_runs(engine: Engine, lane: int) -> list[Leader]:
    """The whole posterior in message order, with pooled and ruled-out runs too."""
    starts, logarithms = (
        first_messages(engine, lane),
        log_probabilities_by_id(engine, lane).tolist(),
    )
    ends = [*(first for _, first in starts[1:]), engine.code.size]
    return [
        Leader(first, end - first, logarithms[identity])
        for (identity, first), end in zip(starts, ends, strict=True)
    ]


def log_probabilities_by_id(engine: Engine, lane: int) -> Floats:
    """log₂ of the probability of one message of each run, whether in the pool or not."""
    head, ledger = engine.state.lanes.heads[lane], ledger_of(engine, lane)
    scale = math.log2(head["pool_scale"] / scale_of(engine, lane))
    with np.errstate(divide="ignore"):
        logarithms: Floats = np.log2(ledger["pooled"]) + scale
    logarithms += ledger["exponent"] + head["pool_exponent"] - ledger["shift"]
    logarithms[engine.runs(lane)["id"]] = log_probabilities(engine, lane)
    return logarithms


def ledger_of(engine: Engine, lane: int) -> Table:
    return engine.state.lanes.ledgers[lane, : engine.state.lanes.heads["entries"][lane]]
