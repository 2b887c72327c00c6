"""No bytes make a role crash, and a frame that it drops changes nothing."""

import copy
import logging
import math

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from ejscode.kernels.state import EXTENT, FEEDBACK, RUN, SYMBOL
from protocol import frames
from protocol.machine import LOGGED_DROPS
from protocol.ring import Role
from protocol.settings import FEEDBACK_MODES
from tests.ring import Ring

ATOMS = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(2**63), 2**64 - 1),
    st.integers(-2, 40),
    st.floats(),
    st.text(max_size=8),
    st.binary(max_size=48),
)
VALUES = st.recursive(
    ATOMS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner)
)
FUZZ = settings(max_examples=60, deadline=None, derandomize=True, database=None)


def paused(role, turn=12, **options):
    """A ring in mid-session, and the frame that `role` is about to get."""
    options = {"count": 4, "bits": 6, "lanes": 2, **options}
    upcoming = Ring(**options).run().heard[role][turn]
    ring = Ring(**options)
    return ring.run(until=lambda: len(ring.heard[role]) == turn), upcoming


def replace_somewhere(value, data):
    if isinstance(value, list | dict) and value and data.draw(st.integers(0, 9)):
        keys = list(value) if isinstance(value, dict) else range(len(value))
        key = data.draw(st.sampled_from(keys[::-1]))
        value[key] = replace_somewhere(value[key], data)
        return value
    if isinstance(value, bytes) and value and data.draw(st.integers(0, 9)):
        at = data.draw(st.integers(0, len(value) - 1))
        return value[:at] + bytes([data.draw(st.integers(0, 255))]) + value[at + 1 :]
    return data.draw(VALUES)


def assert_unharmed(ring):
    assert ring.run().failures() == {}
    assert ring.records() == ring.simulated()


@pytest.mark.parametrize("role", Role)
@settings(FUZZ, max_examples=25)
@given(junk=st.lists(st.binary(max_size=64) | VALUES.map(msgpack.packb), min_size=1, max_size=8))
def test_arbitrary_bytes_are_dropped_and_counted(role, junk):
    ring, _ = paused(role)
    machine, start = ring.machines[role], frames.prefix(frames.RING) + b"\x01"
    for data in junk:
        assert machine.receive(data, ring.now) is None
        assert machine.receive(start + data, ring.now) is None
    assert machine.dropped == 2 * len(junk)
    assert_unharmed(ring)


@pytest.mark.parametrize("feedback", FEEDBACK_MODES)
@pytest.mark.parametrize("role", Role)
@FUZZ
@given(data=st.data(), turn=st.sampled_from([0, 1, 12, 20]))
def test_a_mutated_frame_is_valid_or_changes_nothing(role, feedback, data, turn):
    ring, upcoming = paused(role, turn, feedback=feedback)
    topic, version, body = msgpack.unpackb(upcoming)
    mutant = msgpack.packb([topic, version, replace_somewhere(body, data)])
    machine = ring.machines[role]
    reply = machine.receive(mutant, ring.now)
    if machine.dropped:
        assert reply is None
        assert_unharmed(ring)
    else:
        # It was a valid frame that lied. The session may fail, but it must end, in good order.
        ring.send(role, reply)
        assert all(machine.over for machine in ring.run().machines.values())
        ring.machines[Role.TRANSMITTER].take_batches()


def changed(packed, field, dtype, column, value):
    frame = frames.unpack(packed)
    rows = np.frombuffer(getattr(frame, field), dtype).copy()
    rows[column][0] = value
    return frames.pack(replace(frame, **{field: rows.tobytes()}))


@pytest.mark.parametrize(
    ("role", "change"),
    [
        (Role.RECEIVER, ("rows", SYMBOL, "symbol", 2)),
        (Role.RECEIVER, ("rows", SYMBOL, "symbol", -1)),
        (Role.RECEIVER, ("rows", SYMBOL, "step", 99)),
        (Role.RECEIVER, ("rows", SYMBOL, "number", 3)),
        (Role.CHANNEL, ("rows", SYMBOL, "symbol", 2)),
        (Role.CHANNEL, ("rows", SYMBOL, "step", -1)),
        (Role.CHANNEL, ("rows", SYMBOL, "number", -2)),
        (Role.TRANSMITTER, ("rows", FEEDBACK, "output", 2)),
        (Role.TRANSMITTER, ("rows", FEEDBACK, "step", 99)),
        (Role.TRANSMITTER, ("extents", EXTENT, "runs", 10**6)),
        (Role.TRANSMITTER, ("extents", EXTENT, "total", math.nan)),
        (Role.TRANSMITTER, ("runs", RUN, "weight", math.nan)),
        (Role.TRANSMITTER, ("runs", RUN, "weight", -1.0)),
        (Role.TRANSMITTER, ("runs", RUN, "units", 0.5)),
        (Role.TRANSMITTER, ("runs", RUN, "units", math.inf)),
        (Role.TRANSMITTER, ("runs", RUN, "shift", 4000)),
    ],
)
def test_a_value_out_of_range_is_dropped(role, change):
    ring, upcoming = paused(role, 5)
    assert ring.machines[role].receive(changed(upcoming, *change), ring.now) is None
    assert ring.machines[role].dropped == 1
    assert_unharmed(ring)


@pytest.mark.parametrize("key", Ring().settings.to_fields()["code"])
@pytest.mark.parametrize("value", [None, -1, math.nan, math.inf, "x" * 500, [], [[2.0]], {}])
def test_bad_settings_never_start_a_session(key, value):
    ring, upcoming = paused(Role.TRANSMITTER, 0)
    announce = copy.deepcopy(frames.unpack(upcoming))
    announce.settings["code"][key] = value
    reply = ring.machines[Role.TRANSMITTER].receive(frames.pack(announce), ring.now)
    assert (reply is None) == (key != "channel")  # which is only a label


@pytest.mark.parametrize("role", Role)
def test_junk_and_stale_frames_extend_no_deadline_and_are_logged_a_few_times(role, caplog):
    ring, _ = paused(role, timeout=2.0)
    machine, stale = ring.machines[role], ring.heard[role][-3]
    with caplog.at_level(logging.WARNING, "ejslink"):
        for tick in range(1, 211):
            machine.receive(b"junk", ring.now + tick / 100)
            machine.receive(stale, ring.now + tick / 100)
            machine.tick(ring.now + tick / 100)
    assert machine.over
    assert (machine.dropped, len(caplog.records)) == (210, LOGGED_DROPS)


@pytest.mark.parametrize(
    "value",
    [
        b"\xdd\xff\xff\xff\xff",
        b"\xdf\xff\xff\xff\xff",
        b"\x91" * 10**6,
        b"\xa1\xff",
        b"\x81\x80\x00",
    ],
    ids=["huge list", "huge map", "deep", "bad text", "bad key"],
)
def test_settings_that_are_a_trap_for_a_decoder_are_dropped(value):
    with pytest.raises(frames.BadFrameError):
        frames.unpack(frames.pack(frames.Announce(1, {"a": 0}))[:-1] + value)


@pytest.mark.parametrize("epoch", [True, 1.0, -1, 2**63, "1", None])
def test_only_a_whole_number_in_range_is_an_integer(epoch):
    with pytest.raises(frames.BadFrameError):
        frames.unpack(msgpack.packb(["ring", 1, ["join", epoch]]))


def test_fields_that_a_later_release_adds_are_ignored():
    assert frames.unpack(msgpack.packb(["ring", 1, ["join", 7, "more"]])) == frames.Join(7)
