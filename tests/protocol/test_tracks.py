"""A live link's packets on overlapping tracks, in memory and on a clock that the test moves."""

import random

import numpy as np
import pytest

from ejscode.kernels.state import BLOCK, IDLE
from ejscode.payloads.packets import STRIDE
from protocol import frames
from protocol.ring import Role
from tests.live_ring import LiveRing
from tests.ring import Faults

FAR = {"delay": 0.3, "feedback_delay": 0.3}
BLOCK_SCHEMES = ["blocks", "adaptive"]
BURSTS = "burst:0.02,0.08,0.0125,0.3"


def some_bytes(length):
    return random.Random(length).randbytes(length)


def linked(**settings):
    ring = LiveRing(**settings)
    return ring.run(until=lambda: ring.machines[Role.RECEIVER].is_linked)


def seconds_for(ring, data):
    began, number = ring.now, ring.offer(data, in_order=False)
    ring.run(until=lambda: number in ring.arrivals)
    return ring.arrived_at[number] - began


def records(ring):
    return {number: (arrival.data, arrival.uses) for number, arrival in ring.arrivals.items()}


@pytest.mark.parametrize("scheme", [*BLOCK_SCHEMES, "sed"])
@pytest.mark.parametrize("seed", range(3))
def test_a_packets_data_and_length_survive_loss_lateness_and_restarts(scheme, seed):
    """The reference conveys one message at a time, on a ring with no faults."""
    lengths = [0, 3, 20] if scheme == "sed" else [0, 3, 70, 300, 2500, 40, 5, 5]
    code = {"scheme": scheme, "seed": seed, "true_channel": BURSTS, "epsilon": 0.05}
    calm = LiveRing(**code, lanes=1)
    rough = LiveRing(**code, lanes=20, delay=0.004, symbol_rate=2e6)
    faults = Faults(loss=0.1, duplication=0.1, lateness=0.1, restart=0.002, seed=seed)
    for length in lengths:
        calm.offer(some_bytes(length))
        calm.settle()
        rough.offer(some_bytes(length), in_order=length % 2 == 0)
        rough.wait(0.003, faults)
    for role in Role:
        rough.wait(0.02, faults).restart(role)
    assert records(rough.settle(faults)) == records(calm)
    assert rough.failures() == {}
    has_tracks = any(type(frame) is frames.TrackInputs for frame in rough.rounds())
    assert has_tracks == (scheme != "sed")


@pytest.mark.parametrize("scheme", BLOCK_SCHEMES)
def test_a_packet_does_not_wait_for_the_round_trip_of_another(scheme):
    alone, behind = linked(scheme=scheme, **FAR), linked(scheme=scheme, **FAR)
    alone.count = 1
    behind.offer(b"first")
    assert seconds_for(behind.wait(0.05), b"ping") == pytest.approx(seconds_for(alone, b"ping"))
    assert behind.arrivals[1].rounds == alone.arrivals[1].rounds


def test_a_burst_of_packets_leaves_a_track_for_the_next():
    ring = linked(scheme="blocks", lanes=64, **FAR)
    for _ in range(40):
        ring.offer(b"burst")
    began = ring.wait(0.2).now
    seconds_for(ring, b"ping")
    assert ring.arrivals[40].began_at - began < 0.1 * 0.6


@pytest.mark.parametrize("scheme", BLOCK_SCHEMES)
def test_a_small_packet_overtakes_a_large_one_that_fills_the_channel(scheme):
    settings = {"scheme": scheme, "symbol_rate": 9600, "delay": 0.02}
    alone, shared = linked(**settings), linked(**settings)
    alone.count = 1
    shared.offer(some_bytes(30_000))
    assert seconds_for(shared.wait(3), b"ping") < 3 * seconds_for(alone, b"ping")
    assert 0 in shared.unanswered


def test_a_small_packet_gets_a_turn_in_the_only_lane():
    ring = linked(scheme="sed")
    ring.offer(bytes(200), in_order=False)
    seconds_for(ring.wait(0.5), b"")
    assert 0 in ring.unanswered


def test_no_more_symbols_pass_than_the_rate_allows():
    ring = linked(scheme="blocks", symbol_rate=20_000, delay=0.01)
    began = ring.now
    for length in (3000, 10, 500, 10):
        ring.offer(some_bytes(length))
    ring.settle(Faults(duplication=0.3))
    uses = sum(arrival.uses for arrival in ring.arrivals.values())
    assert 0.8 < uses / 20_000 / (ring.now - began) <= 1


def test_a_withdrawn_packet_frees_its_lanes_after_one_round():
    ring = linked(scheme="blocks", **FAR)
    ring.offer(some_bytes(5000))
    ring.run(until=lambda: ring.machines[Role.RECEIVER].schedule.done > 5)
    ring.withdraw(0)
    before = len(ring.rounds())
    ring.offer(b"next")
    assert ring.settle().arrivals[1].data == b"next"
    numbers = [np.frombuffer(frame.rows, BLOCK)["number"] for frame in ring.rounds()[before:]]
    assert sum(((row != IDLE) & (row < STRIDE)).any() for row in numbers) == 1
    assert ring.machines[Role.RECEIVER].is_idle
    assert ring.failures() == {}


def test_feedback_that_overtakes_its_packet_is_answered_when_the_packet_comes():
    ring = linked(scheme="blocks")
    ring.offer(b"late", to=[Role.RECEIVER])
    assert ring.wait(0.05).rounds() == []
    ring.tell(Role.TRANSMITTER, 0)
    assert ring.wait(0.1).arrivals[0].data == b"late"
    assert ring.machines[Role.TRANSMITTER].dropped == 0


def test_a_guessed_message_damages_its_packet():
    ring = linked(scheme="blocks", bits=32, max_length=90, at_limit="guess")
    for _ in range(30):
        ring.offer(b"guess")
    arrivals = ring.settle().arrivals.values()
    wrong = [arrival for arrival in arrivals if arrival.data != b"guess"]
    assert wrong
    assert all(arrival.is_damaged for arrival in wrong)
    assert all((arrival.risk > 2e-3) <= arrival.is_damaged for arrival in arrivals)


def test_the_risks_add_up_to_the_wrong_packets():
    ring = linked(scheme="blocks", bits=32, epsilon=0.2, lanes=64)
    for _ in range(600):
        ring.offer(b"hi")
    arrivals = ring.settle().arrivals.values()
    wrong, risk = sum(a.data != b"hi" for a in arrivals), sum(a.risk for a in arrivals)
    assert 10 < wrong < risk + 4 * risk**0.5


def test_waiting_lanes_do_not_fetch_their_messages_again(monkeypatch):
    ring = linked(channel="bsc:0.001", scheme="blocks", bits=8192, lanes=64)
    source, fetched = ring.machines[Role.TRANSMITTER].encoder.source, []
    messages = source.messages
    monkeypatch.setattr(source, "messages", lambda n, c: fetched.append(n) or messages(n, c))
    ring.offer(data := some_bytes(40_000))
    assert ring.settle().arrivals[0].data == data
    assert sorted(fetched) == list(range(40))


def test_a_track_that_the_session_does_not_have_is_refused():
    ring = linked(scheme="blocks", lanes=2)
    transmitter, receiver = ring.machines[Role.TRANSMITTER], ring.machines[Role.RECEIVER]
    for track in (4, frames.MAX_TRACKS):
        feedback = frames.TrackFeedback(transmitter.epoch, 0, *[b""] * 3, 0, *[b""] * 3, track)
        outputs = frames.TrackOutputs(transmitter.epoch, 0, b"", b"", 0, 0, track)
        assert transmitter.receive(frames.pack(feedback), ring.now) is None
        assert receiver.receive(frames.pack(outputs), ring.now) is None
    assert transmitter.dropped == 2
    ring.offer(b"fine")
    assert ring.settle().arrivals[0].data == b"fine"
