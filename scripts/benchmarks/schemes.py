"""`lookahead` beside the older schemes."""

import statistics
import time
from collections.abc import Callable, Iterator

import ejslink
from benchmarks.figures import Figure, ratio
from ejscode.channels.true_channel import as_true_channel
from ejscode.coding.code import make_code
from ejscode.coding.simulator import Simulator

MATRICES = {
    "a 3×3 matrix": "[0.8 0.15 0.05; 0.1 0.7 0.2; 0.25 0.05 0.7]",
    "a 5×5 matrix": "[0.049 0.901 0.026 0.023 0.001; 0.171 0.652 0.096 0.065 0.016; "
    "0.003 0.916 0.077 0.003 0.001; 0.172 0.501 0.045 0.001 0.281; 0.007 0.067 0.251 0.371 0.304]",
    "a 4×3 matrix": "[0.230 0.142 0.628; 0.194 0.311 0.495; 0.210 0.383 0.407; 0.263 0.431 0.306]",
}
CHANNELS = (
    *("bsc:0.11", "bsc:0.01", "bsc:1e-4", "bac:0.03,0.22", "bac:1e-4,0.3", "bac:1e-9,0.1", "z:0.7"),
    *("qsc:3,0.2", "biawgn:3,8", "biawgn:10,8", "pam:4,9,8", "pam:8,17", *MATRICES),
)
# Messages at each size, which give a standard error of at most about 0.3%.
COUNTS = {8: 20_000, 32: 5000, 1000: 200}


def measure() -> Iterator[Figure]:
    for bits in COUNTS:
        costs = {
            name: ratio(_timer(name, "lookahead", bits), _timer(name, "maxejs", bits), turns=5)
            for name in (*CHANNELS, "bec:0.3", "qsc:256,0.1")
        }
        worst, label = max(costs, key=costs.__getitem__), f"lookahead against maxejs, {bits} bits"
        yield Figure(f"{label}: median cost", statistics.median(costs.values()), "×")
        yield Figure(f"{label}: on {worst}", costs[worst], "×", most=2)


def measure_lengths() -> Iterator[Figure]:
    for bits in COUNTS:
        shares = []
        for name in CHANNELS:
            channel = ejslink.read_channel(MATRICES.get(name, name))
            best = min(_mean_length(channel, rival, bits) for rival in _rivals(channel))
            shares.append(100 * _mean_length(channel, "lookahead", bits) / best)
            label = f"lookahead against the best other, {bits} bits on {name}"
            yield Figure(label, shares[-1], "%", most=101)
        mean = statistics.geometric_mean(shares)
        yield Figure(f"geometric mean at {bits} bits", mean, "%", most=98 if bits == 8 else None)


def _rivals(channel: ejslink.Channel) -> Iterator[str]:
    """The other schemes that can be the shortest. `sed` cannot if π* leaves out an input."""
    yield from ("maxejs", "two-phase")
    if channel.input_distribution.all():
        yield "sed"
    if channel.inputs == 2:
        yield "sead"


def _mean_length(channel: ejslink.Channel, scheme: str, bits: int) -> float:
    count = COUNTS[bits]
    result = ejslink.simulate(channel, scheme, bits=bits, count=count, seed=1, per_message=False)
    return result.mean_length


def _timer(name: str, scheme: str, bits: int) -> Callable[[], float]:
    """A function that returns seconds a use, with the set-up left out."""
    code = make_code(MATRICES.get(name, name), scheme, bits=bits)
    simulator = Simulator(code, as_true_channel(code.channel), seed=1)
    count = max(4000 // (bits * code.channel.inputs), 2)

    def seconds_a_use() -> float:
        began = time.process_time()
        uses = simulator.tally(0, count).uses
        return (time.process_time() - began) / uses

    return seconds_a_use
