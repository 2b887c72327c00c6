"""The receiver's timings, on a clock that the test controls."""

import numpy as np
import pytest

from protocol.ring import Role
from receiver.meter import Durations
from tests.ring import HOP, Faults, Ring

ROUND_US = 3e6 * HOP


def test_rounds_and_messages_take_what_the_network_makes_them_take():
    ring = Ring(count=30, timed=True).run()
    report, lengths = (
        ring.machines[Role.RECEIVER].meter.latency(),
        [r["length"] for r in ring.records()],
    )
    assert report["round_trip_us"]["max"] == pytest.approx(ROUND_US, rel=2e-3)
    assert report["message_us"]["max"] == pytest.approx(max(lengths) * ROUND_US, rel=2e-3)
    assert (report["warm_up_us"]["count"], report["round_trip_us"]["count"]) == (
        15,
        sum(lengths) - 15,
    )
    assert report["goodput_bits_per_s"] == pytest.approx(30 * 16e6 / (sum(lengths) * ROUND_US))


def test_percentiles_have_three_digits_from_microseconds_to_hours():
    durations, seconds = Durations(), np.exp(np.random.default_rng(1).uniform(-13, 9, 4000))
    for part in np.split(seconds, 4):
        durations.add(part)
    ordered, summary = 1e6 * np.sort(seconds), durations.summary()
    for key, rank in {"p50": 2000, "p90": 3600, "p99": 3960, "p99.9": 3996, "max": 4000}.items():
        assert summary[key] == pytest.approx(ordered[rank - 1], rel=1e-3)
    buckets = durations.distribution()
    assert np.repeat(buckets["us"], buckets["counts"]) == pytest.approx(ordered, rel=1e-3)


def test_resent_rounds_are_kept_apart():
    meter = Ring(count=10).run(Faults(loss=0.05)).machines[Role.RECEIVER].meter
    assert meter.summary("round_trip")["max"] == pytest.approx(ROUND_US, rel=2e-3)
    assert meter.summary("resent")["p50"] > 3 * ROUND_US


def test_time_spent_on_measuring_is_in_no_figure():
    ring = Ring(count=1)
    receiver = ring.machines[Role.RECEIVER]
    ring.run(until=lambda: len(receiver.meter.rounds) == 5)
    ring.pause(0.5)
    receiver.leave_out(0.5)
    expected = ring.run().records()[0]["length"] * ROUND_US
    assert receiver.meter.elapsed == pytest.approx(expected / 1e6)
    assert receiver.meter.summary("message")["max"] == pytest.approx(expected, rel=2e-3)
    assert receiver.meter.summary("round_trip")["max"] == pytest.approx(ROUND_US, rel=2e-3)
