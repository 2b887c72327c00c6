"""Builds the tables and the working memory that a compiled scheme is given."""

import numpy as np

from ejscode.channels.channel import has_conclusive_outputs
from ejscode.coding.catalogue import BSC_SEARCH_SIZE, crossover_of
from ejscode.coding.code import Code
from ejscode.kernels.state import DICE, RUN, SEGMENT, Model, Outlook, Scratch
from ejscode.theory import control, outlook


def make_model(code: Code) -> Model:
    channel, derived = code.channel, code.derived
    policy, overspend = np.zeros((2, 2), np.int64), channel.overspend
    ahead = Outlook(np.zeros(1), 0.0, 0.0, 0.0, np.zeros((1, 1)), np.zeros(1))
    if code.scheme == "lookahead":
        known = outlook.Known(
            channel.matrix, np.array(derived.law), derived.capacity, *derived.confirming, overspend
        )
        ahead, policy = outlook.solve(known, code.epsilon, threshold=derived.parameter)
    if code.scheme == "optimal":
        crossover = crossover_of(channel)
        grid = control.choose_grid(crossover, code.size, code.epsilon)
        assert grid is not None, "the catalogue refuses a problem that has no grid"
        policy = control.solve(crossover, code.size, code.epsilon, grid).policy
    return Model(
        matrix=channel.matrix.copy(),
        law=np.array(derived.law),
        policy=np.ascontiguousarray(policy),
        capacity=derived.capacity,
        yes=derived.confirming[0],
        no=derived.confirming[1],
        finite_c1=not has_conclusive_outputs(channel.matrix),
        uniform_law=len(set(derived.law)) == 1,
        parameter=derived.parameter,
        epsilon=code.epsilon,
        outlook=ahead,
        is_limited=channel.is_limited,
        overspend=overspend,
    )


def make_scratch(code: Code, room: int) -> Scratch:
    dice = np.zeros(1, DICE)
    dice["forced"], dice["chance"] = -1, 1.0
    return Scratch(
        dice,
        spare_runs=np.zeros(room, RUN),
        drafts=np.zeros((2, room), SEGMENT),
        loads=np.zeros((3, code.channel.inputs)),
        mixtures=np.zeros((5, code.channel.outputs)),
        search=np.zeros((2, BSC_SEARCH_SIZE), np.int64),
    )
