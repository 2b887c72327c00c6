"""A transmitter that restarts with other messages says so, and an honest one never does."""

import pytest

from protocol.ring import Role
from tests.ring import Ring

TEXT = "The quick brown fox jumps over the lazy dog, and then it runs off into the woods."


def restarted(ring, after, **changes):
    receiver = ring.machines[Role.RECEIVER]
    ring.run(until=lambda: receiver.schedule.done >= after)
    ring.records()  # In the time that a restart takes, the receiver writes its decisions down.
    vars(ring).update(changes)
    ring.restart(Role.TRANSMITTER)
    return ring


@pytest.mark.parametrize("lanes", [1, 4])
@pytest.mark.parametrize("after", [3, 6, 11, 36])
@pytest.mark.parametrize("other", [TEXT.swapcase().replace(" ", "_"), "x" + TEXT, "Bye."])
def test_another_text_fails_all_three(other, after, lanes):
    ring = Ring(text=TEXT, lanes=lanes, scheme="sed", timeout=1.0)
    failures = restarted(ring, after, text=other).run().failures()
    assert "restarted with another text" in failures[Role.TRANSMITTER]
    assert set(failures) == set(Role)


@pytest.mark.parametrize(("bits", "epsilon"), [(16, 1e-3), (1, 1e-3), (4, 0.3)])
def test_another_seed_is_noticed_long_before_the_end(bits, epsilon):
    ring = Ring(count=10**6, bits=bits, epsilon=epsilon, scheme="sed", lanes=8, timeout=1.0)
    failures = restarted(ring, 100, message_key=1).run().failures()
    assert "restarted with another seed" in failures[Role.TRANSMITTER]
    assert ring.machines[Role.RECEIVER].schedule.done < 400


def test_a_clear_misfit_splices_nothing_in_so_the_right_transmitter_can_go_on():
    ring = restarted(Ring(text=TEXT, scheme="sed"), 20, text=TEXT[::-1])
    ring.run(until=lambda: ring.machines[Role.TRANSMITTER].over)
    assert restarted(ring, 20, text=TEXT).run().failures() == {}
    assert ring.machines[Role.RECEIVER].schedule.assembler.text == TEXT


def test_what_errors_could_explain_gets_a_warning(caplog):
    ring = restarted(Ring(text=TEXT, scheme="sed"), 20, text=TEXT.replace("brown", "green"))
    assert ring.run().failures() == {}
    assert "2 of 20 messages" in caplog.text


@pytest.mark.parametrize(
    "noise", [{"epsilon": 0.45}, {"epsilon": 0.02, "true_channel": "bsc:0.25"}]
)
def test_honest_errors_raise_no_alarm_even_under_a_wrong_model(noise):
    wrong = 0
    for seed in range(30):
        ring = Ring(seed=seed, count=120, bits=4, scheme="sed", lanes=16, **noise)
        assert restarted(ring, 3 + 4 * seed).run().failures() == {}, seed
        batches = ring.machines[Role.TRANSMITTER].take_batches()
        wrong += sum((batch.sent != batch.decoded).any(axis=1).sum() for batch in batches)
    assert wrong > 200
