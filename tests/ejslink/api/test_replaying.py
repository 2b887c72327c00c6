import pytest

import ejslink
from ejscode.support.errors import InputError
from tests import commands
from tests.traces import STORED, changed, load, record, store

OWN_SCHEME = """
import pathlib
pathlib.Path(__file__).with_name("loaded").touch()

def halves(rho, channel):
    return rho.cumsum() - rho / 2 > 0.5
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trace.jsonl"


def places(result):
    return [(each["message"], each["step"], each["field"]) for each in result.differences]


def test_the_stored_trace_of_version_1_still_replays():
    result = ejslink.replay(STORED)
    assert (result.agrees, result.count, result.errors, result.symbols) == (True, 6, 3, 81)


@pytest.mark.parametrize(
    "options",
    [
        {"epsilon": 0.3, "count": 40},
        {"scheme": "sed", "bits": 200},
        {"scheme": "pm", "channel": "qsc:3,0.1", "size": 1000},
        {"scheme": "pm", "message": 10**9},
        {"channel": "z:0.2", "true_channel": "bsc:0.2"},
        {"channel": "bec:0", "true_channel": "bec:0.1"},
        {"true_channel": "burst:0.1,0.1,0,0.5", "max_length": 40},
        {"text": "héllo", "count": None},
    ],
    ids=str,
)
def test_a_replay_agrees_with_the_run(path, options):
    run, again = record(path, **{"count": 5, **options}), ejslink.replay(path)
    assert (again.agrees, again.differences, again.notes) == (True, [], [])
    assert (again.count, again.errors) == (run.count, run.errors)
    assert again.symbols == sum(map(sum, run.transitions))


def test_three_processes_record_what_the_simulator_does_with_times(path, tmp_path):
    options = {"true_channel": "burst:0.1,0.2,0,0.5", "bits": 6, "count": 9, "seed": 1}
    record(tmp_path / "simulated", **options)
    ejslink.run(**options, lanes=4, trace=path)
    lines = load(path)
    for line in lines[1:-1]:
        assert line["time_us"] == sorted(set(line["time_us"]))
        line["time_us"] = None
    assert lines == load(tmp_path / "simulated")
    assert ejslink.replay(path).agrees


def test_any_changed_input_is_found_at_its_step(path):
    inputs = load(STORED)[2]["x"]
    for step, symbol in enumerate(inputs):
        other = [*inputs[:step], 1 - symbol, *inputs[step + 1 :]]
        result = ejslink.replay(changed(path, 2, x=other))
        assert places(result) == [(1, step, "x")]
        assert [result.differences[0][key] for key in ("recorded", "replayed")] == [
            1 - symbol,
            symbol,
        ]


def test_any_changed_output_is_found_in_its_message_and_not_before_its_step(path):
    outputs = load(STORED)[5]["y"]
    for step, symbol in enumerate(outputs):
        other = [*outputs[:step], 1 - symbol, *outputs[step + 1 :]]
        result = ejslink.replay(changed(path, 5, y=other))
        assert (result.agrees, result.differing) == (False, 1)
        assert all(message == 4 and at >= step for message, at, _ in places(result))


@pytest.mark.parametrize(
    ("fields", "step", "field"),
    [
        ({"decoded": "0a"}, 7, "decoded"),
        ({"length": 9}, 7, "length"),
        ({"status": "max_length"}, 7, "status"),
        ({"residual": 0.001}, 7, "residual"),
        ({"y": []}, 0, "length"),
        ({"y": [3]}, 0, "y"),
        ({"y": [-1]}, 0, "y"),
        ({"x": []}, 0, "x"),
        ({"time_us": [1, 2]}, 2, "time_us"),
    ],
)
def test_a_changed_ending_is_named(path, fields, step, field):
    assert places(ejslink.replay(changed(path, 2, **fields))) == [(1, step, field)]


def test_a_scheme_that_a_trace_names_runs_only_when_the_user_gives_it(path, tmp_path):
    (tmp_path / "mine.py").write_text(OWN_SCHEME)
    scheme = f"{tmp_path / 'mine.py'}:halves"
    record(path, scheme=scheme, bits=4, count=3)
    (tmp_path / "loaded").unlink()
    for function in (ejslink.replay, ejslink.plot):
        with pytest.raises(InputError, match=r"Give that function as scheme FILE\.py"):
            function(path)
    assert not (tmp_path / "loaded").exists()
    assert ejslink.replay(path, scheme=scheme).agrees
    assert not ejslink.replay(path, scheme=lambda rho, _: rho.cumsum() - rho / 2 < 0.5).agrees


def test_the_command_exits_0_for_a_cut_trace_that_agrees(path):
    report = commands.ejslink_json("replay", store(path, load(STORED)[:3]))
    assert (report["agrees"], report["cut_short"], report["count"]) == (True, True, 2)


def test_the_command_exits_1_and_says_where_in_plain_text(path):
    lines = load(changed(path, 2, decoded="0a"))
    lines[0]["true_channel"] = "[red]\x1b[2J"
    shown = commands.ejslink("replay", store(path, lines), status=1).stdout
    assert "message 1, step 7: decoded is 0a, but the receiver finds 09" in shown
    assert "[red]" in shown
    assert "\x1b" not in shown
