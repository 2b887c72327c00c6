"""A role whose round takes long is told from one that has stopped."""

import pytest

from ejscode.coding.code import make_code
from ejscode.coding.engine import Engine
from protocol import frames
from protocol.machine import LONGEST_ROUND
from protocol.ring import Role
from tests.ring import Ring


def slow_round(ring, role, seconds):
    """Hold a role in one round, in which its work advances ten times a second."""
    machine, until = ring.machines[role], ring.now + seconds
    machine.interject = lambda data: ring.send(role, data)
    ring.frozen.add(role)
    while ring.now < until and not ring.failures():
        pulse_at = ring.now + 0.1
        ring.run(until=lambda: ring.now >= pulse_at)  # noqa: B023
        machine.pulse()


def under_way(**options):
    ring = Ring(timeout=2.0, **options)
    return ring.run(until=lambda: len(ring.machines[Role.RECEIVER].meter.rounds) >= 5)


@pytest.mark.parametrize("role", [Role.TRANSMITTER, Role.RECEIVER])
def test_a_busy_role_outlasts_the_timeout_and_a_stopped_one_does_not(role):
    ring = under_way()
    slow_round(ring, role, 5.0)
    assert ring.failures() == {}
    assert "is busy" in ring.machines[role.upstream].awaited(ring.now)
    stopped_at, failures = ring.now, ring.run().failures()
    assert [f"the {role} is silent" in failure for failure in failures.values()] == [True, True]
    assert ring.now - stopped_at < 2.1


def test_saying_busy_for_ever_does_not_keep_a_session_for_ever(monkeypatch):
    assert LONGEST_ROUND >= 60
    monkeypatch.setattr("protocol.machine.LONGEST_ROUND", 3.0)
    ring = under_way()
    slow_round(ring, Role.TRANSMITTER, 10.0)
    assert 5.0 <= ring.now < 5.3


def test_a_long_round_of_a_real_kernel_says_that_it_is_busy():
    ring, said = Ring(channel="qsc:256,0.1", bits=64, lanes=48, count=48), []
    receiver = ring.machines[Role.RECEIVER]
    ticks = iter(range(10**6))
    receiver.interject, receiver.clock = said.append, lambda: ring.now + next(ticks)
    receiver.schedule.tracks[0].decoder.engine.make_room(4096)
    ring.run(until=lambda: len(receiver.meter.rounds) >= 2)
    assert set(map(frames.pack, [frames.Wait("receiver", "busy")])) == set(said)


def test_making_room_counts_as_work_in_every_lane():
    engine, pulses = Engine(make_code(), key=1, lanes=5), []
    engine.pulse = lambda: pulses.append(True)
    engine.make_room(2 * engine.room)
    assert len(pulses) >= 5
