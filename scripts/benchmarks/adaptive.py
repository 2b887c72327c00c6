"""What `adaptive` costs in uses, rounds, time and memory, at ε = 1e-3."""

import statistics
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import ejslink
from benchmarks.blocks import seconds_a_use
from benchmarks.figures import Figure, interleaved, ratio
from benchmarks.link import FILE_BYTES, file_speed
from benchmarks.noise import recording
from benchmarks.resources import megabytes

BSC, SIZES = "bsc:0.11", (64, 1024, 8192)
# For a model and a true channel: uses + 8 × rounds at each size, of a plain form of the method
# with 169 models of the noise and repetition as its last code.
PLAIN_METHOD = {
    (BSC, "bsc:0"): (86.0, 1046.0, 8214.0),
    (BSC, "bsc:0.01"): (110.0, 1201.1, 9110.2),
    (BSC, "bsc:0.11"): (304.7, 2395.1, 17232.5),
    (BSC, "bsc:0.2"): (697.8, 4552.8, 31405.0),
    (BSC, "bsc:0.3"): (2403.8, 12751.9, 75531.0),
    (BSC, "burst:0.02,0.08,0.0125,0.5"): (234.4, 1930.6, 14250.9),
    ("biawgn:0,8", "biawgn:-3,8"): (342.3, 2501.8, 17937.4),
    ("qam:16,12", "qam:16,9"): (89.9, 510.5, 3464.6),
    ("bec:0.3", "[0.75 0.05 0.2; 0.05 0.75 0.2]"): (276.2, 2248.9, 16337.2),
    (BSC, "differential"): (180.1, 1567.9, 11422.5),
    (BSC, "slow_fading"): (182.1, 1533.5, 11483.1),
    (BSC, "bluetooth"): (132.9, 1292.3, 9432.4),
}
# The same cost at 1,024 bits, of hybrid ARQ with an LDPC code that is not told the channel.
HYBRID_ARQ = {"bsc:0.01": 1224, BSC: 2419, "bsc:0.2": 4434}
HYBRID_ARQ |= {"differential": 1703, "slow_fading": 1674, "bluetooth": 1375}
COUNTS = {64: 10_000, 1024: 3000, 8192: 600}


def measure_costs() -> Iterator[Figure]:
    shares: dict[int, list[float]] = {bits: [] for bits in SIZES}
    unfinished = 0.0
    for (model, name), costs in PLAIN_METHOD.items():
        is_recorded = name.isidentifier()
        if is_recorded and recording(name) is None:
            continue
        true = f"pattern:{recording(name)}" if is_recorded else name
        for bits, most in zip(SIZES, costs, strict=True):
            result = ejslink.simulate(
                model, "adaptive", bits=bits, true_channel=true, count=COUNTS[bits], seed=1
            )
            cost = result.mean_length + 8 * result.mean_rounds
            shares[bits].append(100 * cost / most)
            unfinished = max(unfinished, 100 * result.unfinished / result.count)
            label = f"uses + 8 × rounds, {bits} bits on {name}"
            yield Figure(label, cost, "uses", most=most)
            if bits == 1024 and name in HYBRID_ARQ:
                yield Figure("  to blind hybrid ARQ's", cost / HYBRID_ARQ[name], "×", most=1)
    for bits, found in shares.items():
        label = f"{bits} bits, to the plain method's, as a geometric mean"
        yield Figure(label, statistics.geometric_mean(found), "%", most=90 if bits == 64 else 100)
    yield Figure("the most that were unfinished", unfinished, "%", most=0.5)


def measure_speed() -> Iterator[Figure]:
    uses = {bits: partial(seconds_a_use, bits, "adaptive") for bits in SIZES}
    for bits, seconds in interleaved(uses, turns=5).items():
        yield Figure(f"adaptive, a use at {bits} bits", 1e6 * seconds, "µs")
    share = ratio(uses[8192], partial(seconds_a_use, 8192, "blocks"), turns=7)
    yield Figure("a use at 8192 bits, to one of blocks", share, "×", most=0.2)
    sends = {scheme: partial(file_speed, scheme) for scheme in ("adaptive", "blocks")}
    speed = interleaved(sends, turns=3)
    yield Figure(f"send, {FILE_BYTES // 1000} kB", speed["adaptive"], "kB/s", least=250)
    yield Figure("  to send with blocks", speed["adaptive"] / speed["blocks"], "×", least=5)
    with tempfile.TemporaryDirectory() as folder:
        for size in (FILE_BYTES, 10 * FILE_BYTES):
            Path(folder, "file").write_bytes(bytes(size))
            peak = megabytes(f"send {folder}/file --output {folder}/copy --scheme adaptive")
            yield Figure(f"send, {size // 1000} kB", peak, "MB", most=300)
