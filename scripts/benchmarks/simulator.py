"""The simulator beside a length-M NumPy loop, on BSC(0.11) at ε = 1e-3."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np

import ejslink
from benchmarks.figures import Figure, interleaved, ratio

CROSSOVER, EPSILON = 0.11, 1e-3
SCHEMES, SIZES = ("ghbz", "pm", "sed", "maxejs"), (16, 100, 1000, 8192)
BITS_A_TURN = 200_000


def numpy_ghbz(bits: int, count: int) -> float:
    """Seconds a symbol. It works in place, with one cumulative sum, one scaling and one maximum."""
    random, size, uses = np.random.default_rng(1), 2**bits, 0
    posterior, cumulative = np.empty(size), np.empty(size)
    began = time.perf_counter()
    for message in random.integers(size, size=count):
        posterior.fill(1 / size)
        while posterior.max() < 1 - EPSILON:
            np.cumsum(posterior, out=cumulative)
            last = int(cumulative.searchsorted(0.5))
            last -= last > 0 and 0.5 - cumulative[last - 1] <= cumulative[last] - 0.5
            output = (message > last) != (random.random() < CROSSOVER)
            left = CROSSOVER if output else 1 - CROSSOVER
            total = left * cumulative[last] + (1 - left) * (cumulative[-1] - cumulative[last])
            posterior[: last + 1] *= left / total
            posterior[last + 1 :] *= (1 - left) / total
            uses += 1
    return (time.perf_counter() - began) / uses


def ours(scheme: str, bits: int) -> float:
    """Seconds a symbol."""
    count = BITS_A_TURN // bits
    result = ejslink.simulate(scheme=scheme, bits=bits, count=count, seed=1, per_message=False)
    return result.elapsed_s / (count * result.mean_length)


def measure() -> Iterator[Figure]:
    measures = {(name, bits): partial(ours, name, bits) for name in SCHEMES for bits in SIZES}
    measures["ghbz", 12] = partial(ours, "ghbz", 12)
    measures["NumPy ghbz", 12] = partial(numpy_ghbz, 12, 200)
    measures["NumPy ghbz", 16] = partial(numpy_ghbz, 16, 15)
    cost = interleaved(measures, turns=5)
    for (name, bits), seconds in sorted(cost.items()):
        yield Figure(f"{name}, a symbol at {bits} bits", 1e6 * seconds, "µs")
    for bits, count, target in ((12, 60, 100), (16, 7, 1500)):
        gain = ratio(partial(numpy_ghbz, bits, count), measures["ghbz", bits], turns=41)
        yield Figure(f"ghbz against the NumPy loop at {bits} bits", gain, "×", least=target)
    yield Figure("sed, 1000 bits against 100", cost["sed", 1000] / cost["sed", 100], "×", most=8)
    yield Figure(
        "maxejs against sed, 100 bits", cost["maxejs", 100] / cost["sed", 100], "×", most=5
    )
