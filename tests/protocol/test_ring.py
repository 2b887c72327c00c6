"""The roles in memory: the same records as the simulator, whatever the network does."""

import random
from types import SimpleNamespace

import numpy as np
import pytest

from ejscode.channels.true_channel import as_true_channel
from ejscode.kernels.state import SYMBOL
from protocol import frames
from protocol.ring import Role
from protocol.settings import FEEDBACK_MODES
from tests.ring import Faults, Ring
from transmitter.encoder import Payload
from transmitter.machine import Transmitter


def alternate(rho, _):
    return np.argsort(np.argsort(-rho, kind="stable")) % 2


def random_words(rho, channel, rng):
    return rng.integers(channel.inputs, size=(len(rho), 5))


def late_words(rho, channel, step, rng):
    return alternate(rho, channel) if step < 3 else random_words(rho, channel, rng)


def flips(inputs, rng):
    return inputs ^ (rng.random(len(inputs)) < 0.1)


PRIOR = np.r_[0, np.arange(300) % 70, 0, 0] ** 2
THREE_INPUTS = "[0.7 0.2 0.1; 0.1 0.6 0.3; 0.25 0.15 0.6]"
CODES = [
    *(
        {"scheme": scheme, "bits": bits}
        for scheme in ("pm", "maxejs", "ghbz", "sed")
        for bits in (9, 40, 1100)
    ),
    *({"scheme": scheme, "bits": 70} for scheme in ("bz", "lambda:0.5", "sead", "two-phase")),
    *({"scheme": scheme, "size": 6} for scheme in ("optimal", "maxejs-exact", "sed-exhaustive")),
    {"channel": THREE_INPUTS, "size": 3**100},
    {"channel": "qsc:5,0.2", "scheme": "sed", "bits": 200},
    {"channel": THREE_INPUTS, "scheme": "lookahead", "bits": 70},
    {"channel": "bec:0.3", "bits": 300},
    {"channel": "z:0.3", "scheme": "pm", "bits": 300},
    {"bits": 60, "epsilon": 1e-100},
    {"bits": 60, "true_channel": "burst:0.05,0.2,0.05,0.4"},
    {"bits": 200, "true_channel": "bsc:0.3", "max_length": 900},
    {"channel": "z:0.2", "true_channel": "bsc:0.1", "bits": 8},
    {"scheme": alternate, "size": 37},
    {"scheme": random_words, "size": 37},
    {"scheme": late_words, "size": 37, "channel": "z:0.3", "max_length": 20, "at_limit": "guess"},
    *({"scheme": "blocks", "bits": bits} for bits in (1, 9, 1100)),
    {"scheme": "blocks:0", "channel": THREE_INPUTS, "size": 3**100, "epsilon": 1e-100},
    {"scheme": "blocks:64", "channel": "bec:0.3", "text": "héllo, 世界", "bits": 40},
    {"scheme": "blocks", "bits": 60, "true_channel": "burst:0.05,0.2,0.05,0.4"},
    {"scheme": "blocks", "bits": 200, "true_channel": "bsc:0.5", "max_length": 900},
    {"scheme": "blocks", "channel": "z:0.2", "true_channel": "bsc:0.1", "bits": 30},
    *({"scheme": "adaptive", "bits": bits} for bits in (1, 9, 8192)),
    {"scheme": "adaptive:0", "channel": THREE_INPUTS, "size": 3**100, "epsilon": 1e-100},
    {"scheme": "adaptive:2000", "channel": "bec:0.3", "text": "héllo, 世界", "bits": 40},
    {"scheme": "adaptive", "bits": 600, "true_channel": "burst:0.05,0.2,0.05,0.4"},
    {"scheme": "adaptive", "bits": 200, "true_channel": "bsc:0.5", "max_length": 900},
    {"scheme": "arq", "bits": 20, "true_channel": "bsc:0.03"},
    *({"scheme": s, "bits": 20, "true_channel": flips} for s in ("sed", "blocks", "adaptive")),
    *({"scheme": scheme, "prior": PRIOR} for scheme in ("pm", "maxejs", alternate)),
    {"text": "héllo, 世界", "bits": 11},
]
FAULT_SCHEMES = ["pm", "maxejs", "ghbz", "sed", "blocks", "blocks:1", "adaptive", "arq"]


def name(code):
    return ",".join(getattr(value, "__name__", str(value))[:12] for value in code.values())


def round_reached(ring, number):
    return lambda: len(ring.machines[Role.RECEIVER].meter.rounds) >= number


@pytest.mark.parametrize("lanes", [1, 3])
@pytest.mark.parametrize("feedback", FEEDBACK_MODES)
@pytest.mark.parametrize("code", CODES, ids=name)
def test_the_ring_gives_the_simulators_records(code, feedback, lanes):
    ring = Ring(count=4, feedback=feedback, lanes=lanes, **code).run()
    assert ring.failures() == {}
    assert ring.records() == ring.simulated()
    assert [machine.dropped for machine in ring.machines.values()] == [0, 0, 0]


@pytest.mark.parametrize("hundred", range(10))
def test_a_thousand_schedules_of_faults_give_the_fault_free_records(hundred):
    for seed in range(100 * hundred, 100 * hundred + 100):
        draw = random.Random(seed)
        ring = Ring(
            seed=seed,
            scheme=draw.choice(FAULT_SCHEMES),
            bits=draw.choice([2, 5, 9]),
            text=draw.choice([None, None, "né"]),
            true_channel=draw.choice([None, "burst:0.1,0.3,0.05,0.3"]),
            feedback=draw.choice(FEEDBACK_MODES),
            lanes=draw.choice([1, 2, 7]),
        )
        shares = [draw.uniform(0, most) for most in (0.2, 0.3, 0.3, 0.006)]
        ring.run(Faults(*shares, seed))
        assert ring.failures() == {}, seed
        assert ring.records() == ring.simulated(), seed


@pytest.mark.parametrize("role", Role)
@pytest.mark.parametrize("lanes", [1, 8])
@pytest.mark.parametrize(("scheme", "rounds"), [("maxejs", 130), ("adaptive", 6)])
def test_a_restart_in_mid_message_loses_nothing(role, lanes, scheme, rounds):
    ring = Ring(scheme=scheme, count=20, bits=40, lanes=lanes)
    ring.run(until=round_reached(ring, rounds))
    assert 0 < len(ring.records()) < 20
    ring.restart(role)
    assert ring.run().records() == ring.simulated()


@pytest.mark.parametrize("faults", [Faults(), Faults(0.1, 0.1, 0.1, 0.001, seed=1)])
def test_blocks_that_do_not_fit_in_one_frame_take_turns(faults):
    ring = Ring(scheme="blocks", channel="bsc:0.01", bits=100, count=1100, lanes=1024).run(faults)
    assert ring.records() == ring.simulated()
    forward = [*ring.heard[Role.CHANNEL], *ring.heard[Role.RECEIVER]]
    assert 0.9 * frames.MAX_FORWARD_BYTES < max(map(len, forward)) <= frames.MAX_FORWARD_BYTES


@pytest.mark.parametrize("scheme", ["blocks", late_words])
@pytest.mark.parametrize("passed_on", [0, frames.ASKS_BLOCKS])
def test_a_relay_that_cannot_carry_blocks_is_named(scheme, passed_on, monkeypatch):
    monkeypatch.setattr("channel.machine.CARRIES_BLOCKS", passed_on)
    failures = Ring(scheme=scheme, bits=4).run().failures()
    assert "the relay cannot carry blocks" in failures[Role.RECEIVER]
    assert set(failures) == set(Role)


def test_a_resent_round_does_not_call_the_true_channel_again():
    calls = []

    def noting(inputs, rng):
        calls.append(len(inputs))
        return flips(inputs, rng)

    ring = Ring(scheme="blocks", true_channel=noting, lanes=2).run(Faults(0.3, 0.3, seed=1))
    assert len(ring.heard[Role.CHANNEL]) > len(calls) == sum(r["rounds"] for r in ring.records())
    assert sum(calls) == sum(record["length"] for record in ring.records())


@pytest.mark.parametrize("rounds", [0, 10])
@pytest.mark.parametrize("role", Role)
def test_a_frozen_peer_is_named_by_both_others_within_the_timeout(role, rounds):
    ring = Ring(timeout=3.0)
    ring.run(until=round_reached(ring, rounds))
    ring.frozen.add(role)
    failures = ring.run().failures()
    assert set(failures) == set(Role) - {role}
    assert all(f"the {role} is silent" in failure for failure in failures.values())
    assert 3.0 <= ring.now < 3.2


def test_a_recording_plays_on_across_messages_as_in_the_simulator(tmp_path):
    (tmp_path / "errors").write_text("".join(random.Random(1).choices("01", [9, 1], k=3000)))
    noise = f"recording:{tmp_path / 'errors'}"
    ring = Ring(scheme="adaptive", bits=200, count=12, true_channel=noise)
    assert ring.run(Faults(0.2, 0.2, seed=1)).records() == ring.simulated()


def test_only_noisy_symbols_tell_the_receiver_anything_of_the_message():
    """Behind a channel that ignores its input, other messages must give the very same bytes."""

    def heard(true_channel, text):
        ring = Ring(text=text, true_channel=true_channel, lanes=2)
        ring.run(until=round_reached(ring, 300))
        return ring.heard[Role.RECEIVER]

    deaf = "[0.5 0.5; 0.5 0.5]"
    assert heard(deaf, "a") == heard(deaf, "another text, " * 20)

    first, second = heard("bsc:0.11", "a" * 200), heard("bsc:0.11", "b" * 300)
    assert first != second
    for frame in map(frames.unpack, first):
        assert type(frame) in (frames.Ready, frames.Outputs)
        if type(frame) is frames.Outputs:
            assert (frame.encoding_ns, frame.relay_ns) == (0, 0)
            assert set(np.frombuffer(frame.rows, SYMBOL)["symbol"]) <= {0, 1}


@pytest.mark.parametrize("feedback", FEEDBACK_MODES)
def test_ends_that_derive_another_gamma_stop_with_a_clear_error(feedback):
    calls = iter(range(10**6))

    def moody(rho, _):
        return (np.arange(len(rho)) + next(calls)) % 2

    failures = Ring(scheme=moody, size=4, feedback=feedback).run().failures()
    assert "different γ" in failures[Role.TRANSMITTER]
    assert "derived another γ" in failures[Role.RECEIVER]


def test_a_frame_cannot_make_the_transmitter_load_code(tmp_path):
    scheme = tmp_path / "theirs.py"
    scheme.write_text(f"open({str(tmp_path / 'loaded')!r}, 'w').close()")
    settings = Ring(size=4).settings.to_fields()
    settings["code"]["scheme"] = f"{scheme}:encode"
    transmitter = Transmitter(Payload(), None, 1.0, lambda: 0.0)
    transmitter.receive(frames.pack(frames.Announce(1, settings)), 0.0)
    assert "Give the transmitter scheme" in str(transmitter.failure)
    assert not (tmp_path / "loaded").exists()


def test_a_relay_with_other_alphabets_leaves_and_one_that_fits_takes_over():
    ring = Ring()
    right, ring.true_channel = ring.true_channel, as_true_channel("bec:0.1")
    ring.restart(Role.CHANNEL)
    ring.run(until=lambda: ring.now > 2)
    assert "alphabets differ" in ring.failures()[Role.CHANNEL]
    assert "other alphabets" in ring.machines[Role.RECEIVER].awaited(ring.now)
    ring.true_channel = right
    ring.restart(Role.CHANNEL)
    assert ring.run().records() == ring.simulated()


def test_a_peer_of_another_version_is_named():
    ring = Ring(timeout=2.0)
    ring.frozen.add(Role.CHANNEL)
    ring.send(Role.CHANNEL, frames.pack(frames.Join(1)).replace(b"ring\x01", b"ring\x02"))
    assert "the channel speaks protocol version 2" in ring.run().failures()[Role.RECEIVER]


def test_a_text_whose_end_never_arrives_is_given_up():
    failures = Ring(text="hi", true_channel="bsc:0.89", bits=2, lanes=16).run().failures()
    assert "never got through" in failures[Role.TRANSMITTER]


def test_posteriors_that_outgrow_a_frame_are_refused(monkeypatch):
    monkeypatch.setattr("receiver.decoder.OTHER_FEEDBACK_BYTES", frames.MAX_FEEDBACK_BYTES - 500)
    assert "no longer fit in one frame" in Ring(bits=60).run().failures()[Role.RECEIVER]


def test_lanes_that_outgrow_the_free_memory_are_refused(monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=2**27))
    with pytest.raises(MemoryError):
        Ring(prior=np.arange(5000), lanes=1024, feedback="symbol")
