"""A session recorded under version 1. It must never be recorded again: peers rely on it.

Each frame in the file is the answer to the one before it. The transmitter restarts once.
"""

import json
from pathlib import Path

import pytest

from channel.machine import Relay
from ejscode.channels.true_channel import as_true_channel
from ejslink.watching.state import read_state
from protocol.frames import unpack
from protocol.ring import Role
from protocol.settings import Settings
from protocol.transport.emulation import Pace
from receiver.destination import InOrder
from receiver.machine import Receiver
from transmitter.encoder import Payload
from transmitter.machine import Transmitter

RECORDING = Path(__file__).parents[1] / "fixtures" / "frames-v1.jsonl"
HEADER, *EVENTS = map(json.loads, RECORDING.read_text().splitlines())
ANNOUNCEMENT = bytes.fromhex(EVENTS[0]["frame"])
TIMING = 60.0, lambda: 0.0


def new_machine(role):
    if role == Role.TRANSMITTER:
        return Transmitter(Payload(text=HEADER["text"]), None, *TIMING)
    if role == Role.CHANNEL:
        return Relay(as_true_channel(HEADER["true_channel"]), int(HEADER["noise_key"], 16), *TIMING)
    # Settings that come from logarithms may differ between CPUs, so the recorded ones are used.
    settings = Settings.from_fields(unpack(ANNOUNCEMENT).settings)
    return Receiver(InOrder(settings, None), Pace(1.0), *TIMING, iter(HEADER["epochs"]).__next__)


@pytest.mark.parametrize("role", Role)
def test_a_role_gives_the_recorded_answers_to_the_recorded_frames(role):
    machine, heard = new_machine(role), None
    for line, event in enumerate(EVENTS, start=2):
        if event.get("restart") == role:
            machine = new_machine(role)
        elif event.get("from") == role.upstream:
            heard = bytes.fromhex(event["frame"])
        elif event.get("from") == role:
            answer = machine.tick(0.0) if heard is None else machine.receive(heard, 0.0)
            assert answer == bytes.fromhex(event["frame"]), f"line {line}"
    assert (machine.over, machine.completed, machine.dropped) == (True, True, 0)
    if role == Role.RECEIVER:
        assert machine.schedule.assembler.text == HEADER["text"]


def test_the_recording_is_a_whole_session():
    frames = [unpack(bytes.fromhex(event["frame"])) for event in EVENTS if "frame" in event]
    kinds = {type(frame).__name__ for frame in frames}
    assert kinds == {"Announce", "Ready", "Feedback", "Inputs", "Outputs", "Join", "Close"}


def test_watch_reads_the_recorded_view():
    (view,) = (unpack(bytes.fromhex(event["view"])) for event in EVENTS if "view" in event)
    state = read_state(view.state)
    assert (state.status, state.size, state.lanes) == ("running", 64, 2)
    assert state.decisions[-1].number == state.done - 1 == state.message.number - 1
