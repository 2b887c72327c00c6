"""Merging the three roles' frames, on a clock that the test moves."""

from types import SimpleNamespace

import pytest

from ejslink.live import frames
from protocol.frames import Wait, pack
from protocol.pipe import SentFrames
from protocol.ring import Role


@pytest.fixture
def ring(monkeypatch):
    ring = SimpleNamespace(now=0.0, reader=frames.Backlog(keep=10, origin=0.0))
    monkeypatch.setattr(frames, "clock", SimpleNamespace(perf_counter=lambda: ring.now))
    merger, ring.reader.since = frames.Merger(), 0.0
    merger.readers.append(ring.reader)

    def report(role, until, *times):
        sent = [(time, pack(Wait(role, "silent"))) for time in times]
        merger.add(role, SentFrames(sent, 0, until))
        merger.release(Role)

    def released():
        taken = [ring.reader.take() for _ in range(10)]
        return [frame.time for frame in taken if isinstance(frame, frames.Frame)]

    ring.report, ring.released = report, released
    for role in Role:
        report(role, 0.0)
    return ring


def test_frames_stay_in_order_when_the_caller_was_held_up(ring):
    ring.now = 10 * frames.LATE_SECONDS
    ring.report(Role.RECEIVER, 0.5, 0.3)
    ring.report(Role.CHANNEL, 0.5, 0.2)
    assert ring.released() == []
    ring.report(Role.TRANSMITTER, 0.5, 0.1)
    assert ring.released() == [0.1, 0.2, 0.3]


def test_a_frozen_role_holds_the_others_frames_back_only_for_a_while(ring):
    ring.report(Role.RECEIVER, 0.1, 0.05)
    for tenth in range(1, 13):
        assert tenth > 9 or ring.released() == []
        ring.now = tenth * frames.LATE_SECONDS / 10
        ring.report(Role.RECEIVER, ring.now)
        ring.report(Role.CHANNEL, ring.now)
    assert ring.released() == [0.05]
