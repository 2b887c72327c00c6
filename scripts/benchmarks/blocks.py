"""What `blocks:R` costs in uses, rounds, time and memory, at ε = 1e-3."""

from collections.abc import Iterator
from functools import partial

import ejslink
from benchmarks.figures import Figure, interleaved, ratio
from benchmarks.resources import megabytes

THREE = "[0.8 0.15 0.05; 0.1 0.7 0.2; 0.25 0.05 0.7]"
# uses + 8 × rounds of the best fixed-length code on BSC(0.11), by the normal approximation.
FIXED_LENGTH = {16: 85, 64: 212, 256: 660, 1000: 2275}
# uses + R × rounds at R = 1 and 8 of a baseline that has only matching and confirmation, with its
# three constants set to the best values found for each channel, size and R.
BASELINE = {
    ("bsc:0.11", 16): (48.12, 92.9),
    ("bsc:0.11", 64): (150.3, 219.46),
    ("bsc:0.11", 256): (544.09, 642.12),
    ("bsc:0.11", 1000): (2053.1, 2187.44),
    ("bsc:0.01", 256): (288.05, 319.94),
    ("bac:0.03,0.22", 256): (544.63, 643.8),
    (THREE, 256): (523.35, 666.34),
}
# Enough that a cost's standard error is about 0.1% at 256 bits.
BITS_A_POINT = 1_500_000
BITS_A_TURN = 100_000


def simulate(channel: str, bits: int, scheme: str, total: int = BITS_A_POINT) -> ejslink.Result:
    count = total // bits
    return ejslink.simulate(channel, scheme, bits=bits, count=count, seed=1, per_message=False)


def seconds_a_use(bits: int, scheme: str = "blocks") -> float:
    total = BITS_A_TURN if scheme == "blocks" else BITS_A_POINT
    result = simulate("bsc:0.11", bits, scheme, total)
    return result.elapsed_s / (result.count * result.mean_length)


def measure() -> Iterator[Figure]:
    for (channel, bits), baselines in BASELINE.items():
        for worth, most in zip((1, 8), baselines, strict=True):
            result = simulate(channel, bits, f"blocks:{worth}")
            if (channel, worth) == ("bsc:0.11", 8):
                most = min(most, FIXED_LENGTH[bits])
            name = f"uses + {worth} × rounds, {'3×3' if channel == THREE else channel}, {bits} bits"
            yield Figure(name, result.mean_length + worth * result.mean_rounds, "uses", most=most)
    for channel in ("bec:0.3", "z:0.3"):
        result, capacity = simulate(channel, 256, "blocks"), ejslink.read_channel(channel).capacity
        share = 100 * 256 / result.mean_length / capacity
        yield Figure(f"{channel}, 256 bits, rate against capacity", share, "%", least=88)
        yield Figure(f"{channel}, 256 bits, rounds", result.mean_rounds, "", most=20)
    measures = {bits: partial(seconds_a_use, bits) for bits in (256, 1024, 8192)}
    for bits, seconds in interleaved(measures, turns=5).items():
        yield Figure(f"blocks, a use at {bits} bits", 1e6 * seconds, "µs", most=5)
    growth = ratio(measures[8192], measures[256], turns=7)
    yield Figure("blocks, a use at 8192 bits against 256", growth, "×", most=2)
    line = "simulate --scheme blocks --bits 8192 --count 100"
    yield Figure(line, megabytes(line), "MB", most=300)
