"""Schemes under a limit on cost, and a user's own scheme at 200 bits."""

import math
from collections.abc import Iterator
from pathlib import Path

import ejslink
from benchmarks.figures import Figure

LIMITS = (("bsc:0.11", "0,1", 0.1), ("pam:8,0", None, 1), ("qam:16,5", None, 1))
PERCENT_OF_CAPACITY = {"pm": 97, "lookahead": 97, "blocks": 92}
HALVES = f"{Path(__file__).parents[2] / 'examples' / 'halves.py'}:halves"


def measure() -> Iterator[Figure]:
    for channel, cost, limit in LIMITS:
        for scheme, target in PERCENT_OF_CAPACITY.items():
            result = ejslink.simulate(
                channel, scheme, bits=1000, cost=cost, max_cost=limit, count=1000, seed=1
            )
            name = f"{scheme} on {channel}, limit {limit:g}, 1000 bits"
            yield Figure(f"{name}: rate", 100 * result.rate / result.capacity, "% of C", target)
            off = 100 * abs(result.mean_cost / limit - 1)
            yield Figure(f"{name}: cost off by", off, "%", most=2)
    own, sead = (ejslink.simulate(scheme=s, bits=200, count=200, seed=1) for s in (HALVES, "sead"))
    spread = math.hypot(own.mean_length_stderr, sead.mean_length_stderr)
    off = abs(own.mean_length - sead.mean_length) / spread
    yield Figure("a scheme of runs at 200 bits: mean length", own.mean_length, "uses")
    yield Figure("sead at 200 bits: mean length", sead.mean_length, "uses")
    yield Figure("their difference, in standard errors", off, "", most=3)
    seconds = own.elapsed_s / (own.count * own.mean_length)
    yield Figure("a scheme of runs at 200 bits: a use", 1e3 * seconds, "ms", most=0.3)
