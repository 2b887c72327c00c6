"""Figures that describe one lane's posterior. Nothing here feeds back into the coding."""

import math
from typing import NamedTuple

import numpy as np

from ejscode.coding.engine import Engine
from ejscode.kernels.state import NO_RUN
from ejscode.support.arrays import Floats, Integers, Limbs, Row, Table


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


def glance(engine: Engine, lane: int, most: int) -> tuple[float, list[Leader]]:
    """H(ρ) in bits, and the likeliest runs. For `blocks`, an estimate and the one leader."""
    if engine.code.is_blocks:
        from ejscode.blocks import inspection

        entropy, message, logarithm = inspection.glance(*blocks_posterior(engine, lane)[:2])
        return entropy, [Leader(message, 1, logarithm)]
    runs = engine.runs(lane)
    live = runs["weight"] > 0
    masses = (runs["weight"] * runs["units"])[live] / scale_of(engine, lane)
    entropy = max(0.0, -float(masses @ log_probabilities(engine, lane)[live]))
    return entropy, leaders(engine, lane, most)


def blocks_posterior(engine: Engine, lane: int) -> tuple[Row, Limbs, Integers]:
    """The first arguments of the functions in `ejscode.blocks.inspection`."""
    lanes = engine.state.lanes
    return lanes.heads[lane], lanes.memory[lane], engine.state.rules.tables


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
