"""Random channels and posteriors for the tests of the mathematics."""

import functools
from fractions import Fraction

import numpy as np

from ejscode.channels.channel import Channel
from ejscode.channels.true_channel import as_true_channel
from ejscode.coding.code import make_code
from ejscode.coding.simulator import Simulator
from ejscode.coding.stepper import Stepper


def random_channel(random, inputs=None, zeros=False):
    """Its capacity is at least 0.05, so that messages are short."""
    while True:
        shape = (inputs or random.integers(2, 5), random.integers(2, 5))
        matrix = random.dirichlet(np.full(shape[1], 0.7), shape[0]) + 1e-3
        if zeros:
            matrix[0, matrix[0].argmin()] = 0
        channel = Channel(matrix / matrix.sum(axis=1, keepdims=True))
        if channel.capacity >= 0.05:
            return channel


def symmetric_channel(random):
    while True:
        row = random.dirichlet(np.full(random.integers(2, 6), 0.7)) + 1e-3
        channel = Channel(np.array([row, row[::-1]]) / row.sum())
        if channel.capacity >= 0.05:
            return channel


def random_posterior(random, size, lead=None):
    """From flat to very uneven, often with ties; `lead` gives one message that much."""
    weights = random.dirichlet(np.full(size, random.choice([0.2, 1, 10]))) + 1e-6
    if random.random() < 0.3:
        weights = random.choice(weights[:3], size)
    if lead is not None:
        leader = random.integers(size)
        weights[leader] = 0
        weights[leader] = weights.sum() * lead / (1 - lead)
    return weights / weights.sum()


def exact_posterior(random, size):
    """Fractions, with many exact ties among the messages and among their sums."""
    weights = random.integers(1, random.choice([2, 4, 10, 1000]), size).tolist()
    return [Fraction(weight, sum(weights)) for weight in weights]


def loaded(channel, scheme, rho, epsilon=1e-3):
    stepper = Stepper(make_code(channel, scheme, size=len(rho), epsilon=epsilon))
    stepper.load(np.array(rho, float))
    return stepper


@functools.cache
def tally(channel, scheme, size, epsilon, count):
    """The counts of a simulation, which tests share."""
    code = make_code(channel, scheme, size=size, epsilon=epsilon)
    return Simulator(code, as_true_channel(code.channel), seed=1).tally(0, count)
