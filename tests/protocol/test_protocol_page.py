"""docs/protocol.md, held to the code."""

import json
import re
from pathlib import Path
from typing import get_origin, get_type_hints

import msgpack
import numpy as np
import pytest

from channel.machine import Relay
from ejscode.channels.true_channel import as_true_channel
from ejscode.coding.tally import Tally
from ejscode.kernels import state as layout
from ejslink.conformance import trials
from ejslink.settings import ROLE_TIMEOUT
from ejslink.watching.observer import MAX_VIEW_BYTES
from protocol import frames, machine
from protocol.ring import ENDINGS, STALLS, Role
from protocol.transport import emulation
from receiver import service
from receiver.machine import ANNOUNCE_EVERY
from receiver.view import describe
from tests.ring import Ring

PAGE = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text(encoding="utf-8")
SESSION = {"seed": 1, "count": 1, "scheme": "sed", "bits": 1, "epsilon": 0.02}
TYPES = {int: "int", bytes: "bin", str: "str", dict: "map"}
KINDS = {kind.__struct_config__.tag: kind for kind in frames.Frame.__args__}


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.S | re.M)


def table(heading):
    """The rows of the table whose first column has this heading, without their backticks."""
    found = re.search(rf"^\| {re.escape(heading)} \|.*\n.*\n((?:\|.*\n)+)", PAGE, re.M)
    lines = found[1].replace("`", "").splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def examples(block):
    """Each example's body, and its bytes if they are given."""
    found = re.findall(r"(\[.*?\])\n((?: {4}[0-9a-f ]+\n)*)", block, re.S)
    assert "".join(f"{body}\n{digits}" for body, digits in found) == block
    return [(read_body(body), bytes.fromhex(digits)) for body, digits in found]


def read_body(text):
    marked = re.sub(r"<(.*?)>", r'{"bin": "\1"}', text.replace("\n", ""))
    return json.loads(marked, object_hook=lambda field: bytes.fromhex(field["bin"]))


def rounded(value):
    return json.loads(json.dumps(value), parse_float=lambda text: round(float(text), 6))


@pytest.mark.parametrize(("body", "data"), [e for block in blocks("text") for e in examples(block)])
def test_an_example_has_the_bytes_that_the_code_gives_its_body(body, data):
    frame, packed = KINDS[body[0]](*body[1:]), msgpack.packb(["ring", 1, body])
    assert frames.pack(frame) == packed
    assert data in (packed, b"")
    assert frames.unpack(packed) == frame


def test_the_example_session_is_what_the_roles_say():
    fed_back, inputs, outputs = Ring(**SESSION).run().heard.values()
    rounds = zip(fed_back[1:-2], inputs[1:-2], outputs[1:-1], strict=True)
    said = [inputs[0], *(frame for trio in rounds for frame in trio), *fed_back[-2:]]
    assert [msgpack.packb(["ring", 1, body]) for body, _ in examples(blocks("text")[0])] == said


def test_our_relay_answers_the_example_block_as_shown():
    *_, ready, sent, answer = [body for body, _ in examples(blocks("text")[1])]
    always_one = as_true_channel("[0 1; 0 1]")
    relay = Relay(always_one, key=1, timeout=60, clock=lambda: 0.0)
    for given, expected in (([*ready[:4], 1], ready), (sent, answer)):
        reply = relay.receive(msgpack.packb(["ring", 1, given]), 0.0)
        assert msgpack.unpackb(reply) == ["ring", 1, expected]


def test_the_limits_are_as_stated():
    text = " ".join(PAGE.split())
    block, frame = layout.MAX_BLOCK, layout.FRAME_SYMBOLS
    assert f"at most {block:,} symbols and a frame at most {frame:,}" in text
    assert (block, frame) == (trials.LARGEST_BLOCK, trials.MOST_SYMBOLS)
    assert f"up to {frames.MAX_TRACKS} *tracks*" in text
    assert text.count(f"the last {machine.REMEMBERED_EPOCHS} ") == 2


def test_the_settings_and_the_view_are_those_of_the_example_session():
    ring = Ring(**SESSION)
    ring.run(until=lambda: len(ring.heard[Role.RECEIVER]) == 2)
    settings, view = map(json.loads, blocks("json"))
    assert rounded(msgpack.unpackb(ring.heard[Role.TRANSMITTER][0])[2]) == ["announce", 1, settings]
    assert rounded(describe(ring.machines[Role.RECEIVER], Tally())) == view
    listed = [key for row in table("key") for key in row[0].split(", ")]
    assert listed == list(describe(Ring(prior=[1, 2]).machines[Role.RECEIVER], Tally()))


def test_every_kind_is_listed_with_its_fields():
    def fields(kind):
        hints = [(name, get_type_hints(kind)[name]) for name in kind.__struct_fields__]
        return ", ".join(f"{name} {TYPES[get_origin(hint) or hint]}" for name, hint in hints)

    listed = {row[0]: row[1] for row in table("kind")}
    listed["ready"] = listed["ready"].replace("[blocks int]", "blocks int")
    for name, cell in listed.items():
        listed[name] = re.sub(r"the fields of (\w+)", lambda found: listed[found[1]], cell)
    assert listed == {name: fields(kind) or "none" for name, kind in KINDS.items()}


def test_the_packed_rows_have_the_listed_layouts():
    dtypes = layout.SYMBOL, layout.BLOCK, layout.FEEDBACK, layout.EXTENT, layout.RUN, layout.OUTCOME
    for (_, size, listed), dtype in zip(table("field"), dtypes, strict=True):
        # NumPy has no integer of three bytes.
        listed = listed.replace("rounds u24", "rounds_low u8, rounds_high u16")
        columns = re.findall(r"(\w+) ([iuf])(\d+)", listed)
        assert (
            np.dtype([(name, f"<{kind}{int(bits) // 8}") for name, kind, bits in columns]) == dtype
        )
        assert int(size) == dtype.itemsize


def test_the_sockets_are_as_listed():
    def size(text):
        number, unit = text.split()
        return int(number) << {"KiB": 10, "MiB": 20}[unit]

    rows, forward = table("role"), frames.MAX_FORWARD_BYTES
    assert [row[:2] for row in rows[:3]] == [[role, role.default_address] for role in Role]
    limits = [frames.MAX_FEEDBACK_BYTES, forward, forward, MAX_VIEW_BYTES]
    assert [size(row[3]) for row in rows] == limits
    assert all(f"`{frames.prefix(topic).hex(' ')}`" in PAGE for topic in (frames.RING, frames.VIEW))


def test_the_reasons_and_timers_are_as_listed():
    assert [row[0] for row in table("`wait` reason")] == list(STALLS)
    assert [row[0] for row in table("`close` reason")] == list(ENDINGS)
    assert {row[0]: float(row[1]) for row in table("timer")} == {
        "Repeat announce": ANNOUNCE_EVERY,
        "Resend feedback": emulation.RESEND_AFTER,
        "Repeat wait": machine.WAIT_EVERY,
        "Suspect a silent role": machine.SILENCE,
        "Repeat close": machine.CLOSE_EVERY,
        "Exit while closing": machine.CLOSE_FOR,
        "Exit without progress": ROLE_TIMEOUT,
        "Least time between views": service.VIEW_SECONDS,
        "Repeat a view while idle": service.IDLE_VIEW_SECONDS,
    }
