import io
import math
from contextlib import redirect_stdout

import pytest

from ejscode.coding.tally import Tally
from ejslink.watching.displays import JsonLines, Lines
from ejslink.watching.observer import Sighting
from ejslink.watching.picture import draw
from ejslink.watching.state import read_state
from protocol.frames import BadFrameError, View, pack, unpack
from protocol.ring import Role
from receiver.view import describe
from tests.commands import strict_json
from tests.ring import Ring
from tests.views import HOSTILE, view_state

ODD_VALUES = [
    *(None, True, 0, -1, 1, 2**64 - 1, 0.5, 5e-324, -1e308, 1e308, math.inf, math.nan),
    *("", "0", "-0x1", "f" * 5000, HOSTILE, b"0", [], [[]], [{}], {}),
]


def mutations(value):
    """Every way to put one odd value somewhere within `value`."""
    yield from ODD_VALUES
    if type(value) is dict:
        yield from ({**value, key: new} for key in value for new in mutations(value[key]))
    elif type(value) is list:
        yield from ([new, *value[1:]] for new in mutations(value[0]))


def test_the_figures_follow_from_the_view():
    state = read_state(view_state(a_later_key=1))
    assert (state.rate, read_state(view_state(prior_entropy=1.5)).rate) == (2 / 8, 1.5 / 8)
    assert [leader.mass for leader in state.message.leaders] == [0.5, 0.25, 0.25]
    # The odds began at 1/3, stand at 1, and must reach 9.
    assert state.progress == pytest.approx(math.log(3) / math.log(27))


def test_a_damaged_view_is_refused_or_else_shown_as_plain_text():
    refused = shown = 0
    for values in mutations(view_state()):
        try:
            sighting = Sighting(0, read_state(values))
        except BadFrameError:
            refused += 1
            continue
        with redirect_stdout(io.StringIO()) as written:
            JsonLines().show(sighting)
            strict_json(written.getvalue())
            Lines(written).show(sighting)
        picture = [line.plain for line in draw(sighting.state, [1.0], "", 80, 24)]
        assert all(line.isprintable() for line in [*written.getvalue().split("\n"), *picture])
        shown += 1
    assert min(refused, shown) > 50


@pytest.mark.parametrize(
    "changes",
    [{"done": True}, {"size": "0x2"}, {"capacity": math.nan}, {"status": "over"}, {"lanes": 0}],
)
def test_a_value_out_of_range_is_refused(changes):
    with pytest.raises(BadFrameError):
        read_state(view_state(**changes))


@pytest.mark.parametrize(
    "options",
    [
        {"bits": 16, "count": 36, "lanes": 2, "scheme": "pm"},
        {"bits": 1100, "count": 1, "feedback": "symbol", "channel": "bsc:0.01"},
        {"bits": 64, "count": 20, "scheme": "blocks:8"},
        {"size": 3, "count": 20, "epsilon": 0.49},
        {"bits": 8, "channel": "z:0.3", "epsilon": 1e-100, "max_length": 12},
    ],
)
def test_every_view_of_a_session_is_valid_and_names_the_true_decisions(options):
    ring, states = Ring(**options), []
    receiver = ring.machines[Role.RECEIVER]

    def look():
        heard = len(ring.heard[Role.RECEIVER])
        if heard % 11 == 0 or receiver.schedule.complete:
            states.append(read_state(unpack(pack(View(0, describe(receiver, Tally())))).state))

    records = ring.run(until=look).records()
    assert states[-1].decisions[-1].number == len(records) - 1
    for decision in {decision for state in states for decision in state.decisions}:
        record = records[decision.number]
        decoded = None if "unfinished" in record else int(record["decoded"], 16)
        assert (decision.decoded, decision.length) == (decoded, record["length"])
