"""Figures that describe one lane's posterior. Nothing here feeds back into the coding."""

import math
from typing import NamedTuple

import numpy as np

from ejscode.coding.engine import Engine
from ejscode.kernels.state import NO_RUN
from ejscode.support.arrays import Floats, Integers, Table


class Leader(NamedTuple):
    """A run of equally likely messages."""

    first: int
    count: int  # type: ignore[assignment]
    log_probability: float  # of each one, since the probability itself can underflow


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


def entropy(engine: Engine, lane: int) -> float:
    """H(ρ) in bits."""
    runs = engine.runs(lane)
    live = runs["weight"] > 0
    masses = (runs["weight"] * runs["units"])[live] / scale_of(engine, lane)
    return max(0.0, -float(masses @ log_probabilities(engine, lane)[live]))


def leaders(engine: Engine, lane: int, most: int) -> list[Leader]:
    """The likeliest runs, best first."""
    runs, logarithms = engine.runs(lane), log_probabilities(engine, lane)
    best = [at for at in np.argsort(-logarithms, kind="stable")[:most] if runs["weight"][at] > 0]
    starts = first_messages(engine, lane, runs["id"][best])
    return [
        Leader(first, int(runs["units"][at]) << int(runs["shift"][at]), float(logarithms[at]))
        for first, at in zip(starts, best, strict=True)
    ]


def first_messages(engine: Engine, lane: int, identities: Integers) -> list[int]:
    """The number of the first message in each of these runs."""
    ledger = _ledger(engine, lane)
    units, shifts, following = (ledger[name].tolist() for name in ("units", "shift", "next"))
    starts = dict.fromkeys(identities.tolist(), 0)
    identity = message = 0
    while identity != NO_RUN:
        if identity in starts:
            starts[identity] = message
        message += int(units[identity]) << shifts[identity]
        identity = following[identity]
    return list(starts.values())


def log_probability_of(engine: Engine, lane: int, identity: int) -> float:
    """log₂ of the probability of one message of a run, whether in the pool or not."""
    found = np.flatnonzero(engine.runs(lane)["id"] == identity)
    if len(found):
        return float(log_probabilities(engine, lane)[found[0]])
    head, entry = engine.state.lanes.heads[lane], _ledger(engine, lane)[identity]
    if entry["pooled"] == 0:
        return -math.inf
    weight = entry["pooled"] * head["pool_scale"] / scale_of(engine, lane)
    return math.log2(weight) + int(entry["exponent"] + head["pool_exponent"] - entry["shift"])


def _ledger(engine: Engine, lane: int) -> Table:
    return engine.state.lanes.ledgers[lane, : engine.state.lanes.heads["entries"][lane]]
