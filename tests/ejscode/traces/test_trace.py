"""Writing traces, and reading them whole, cut short and damaged."""

import json

import pytest

import ejslink
from ejscode.channels.true_channel import as_true_channel
from ejscode.coding.code import make_code
from ejscode.coding.simulator import Simulator
from ejscode.kernels.state import Status
from ejscode.support.errors import InputError
from ejscode.traces.reader import read_trace
from ejscode.traces.writer import Symbols, TraceSettings, TraceWriter
from tests.traces import STORED, changed, load, record, store


def read(path):
    with read_trace(path) as trace:
        return list(trace), trace


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trace.jsonl"


def test_the_stored_trace_of_version_1_is_still_read():
    messages, trace = read(STORED)
    code = trace.settings.code
    assert code.channel.matrix.tolist() == [[0.9, 0.1, 0], [0.2, 0.8, 0]]
    assert (code.scheme, code.size, code.epsilon, code.max_length) == ("pm", 32, 0.1, 24)
    assert (trace.settings.seed, trace.cut_short, trace.notes) == (39, False, [])
    assert messages[2].symbols == Symbols(
        [1, 0, 0, 0, 0], [1, 1, 1, 0, 2], [13097, 13625, 14103, 14706, 15180]
    )
    assert [(each.sent, each.decoded, each.length, each.status) for each in messages] == [
        (0x0B, 0x0C, 13, Status.DECODED),
        (0x09, 0x09, 8, Status.DECODED),
        (0x15, 0x1C, 5, Status.IMPOSSIBLE_OUTPUT),
        (0x0B, 0x0C, 24, Status.MAX_LENGTH),
        (0x0F, 0x0F, 16, Status.DECODED),
        (0x1C, 0x1C, 15, Status.DECODED),
    ]


def test_the_stored_trace_of_version_2_is_still_read_and_replays():
    stored = STORED.with_name("trace-v2.jsonl")
    messages, trace = read(stored)
    code = trace.settings.code
    assert (load(stored)[0]["version"], code.at_limit, len(messages)) == (2, "guess", 6)
    assert code.prior.tolist() == [0.5, 0.25, 0.125, 0, 0.125]
    assert ejslink.replay(stored).agrees


def test_a_new_trace_has_the_keys_of_version_1(path):
    record(path, count=6)
    new, old = load(path), load(STORED)
    assert new[0]["version"] == 1
    assert [[key for key in line if key != "rounds"] for line in new] == list(map(list, old))
    assert list(new[0]["code"]) == list(old[0]["code"])


@pytest.mark.parametrize("bits", [3, 200])
def test_a_trace_holds_the_records_of_the_same_run_without_one(path, bits):
    options = {"bits": bits, "epsilon": 0.2, "count": 30}
    traced, plain = record(path, **options), record(None, **options)
    assert traced.records == plain.records
    assert [(each.sent, each.decoded, len(each.symbols.y)) for each in read(path)[0]] == [
        (int(row["sent"], 16), int(row["decoded"], 16), row["length"]) for row in plain.records
    ]


def test_each_message_and_its_times_can_be_read_before_the_writer_closes(path):
    code = make_code()
    batch, _ = Simulator(code, as_true_channel(code.channel), 1).transcript(7)
    writer, symbols = TraceWriter(path, TraceSettings(code, 5, False, "x", 1)), ([0], [1], [2**40])
    writer.add(batch, [Symbols(*symbols)])
    (message,), trace = read(path)
    assert (message.number, message.symbols, trace.cut_short) == (7, Symbols(*symbols), True)
    writer.close()
    assert not read(path)[1].cut_short


def test_a_trace_cut_at_any_byte_keeps_each_whole_message(path):
    whole, (messages, _) = STORED.read_bytes(), read(STORED)
    ends = [at for at, byte in enumerate(whole) if byte == ord("\n")]
    for size in range(len(whole)):
        path.write_bytes(whole[:size])
        if size < ends[0]:
            with pytest.raises(
                InputError, match="cut short in its first line" if size else "empty"
            ):
                read(path)
            continue
        found, trace = read(path)
        assert found == messages[: sum(end <= size for end in ends[1:])]
        assert trace.cut_short == bool(trace.notes) == (size < ends[-1])


def test_zeros_that_a_power_cut_left_at_the_end_are_a_cut(path):
    path.write_bytes(b"".join(STORED.read_bytes().splitlines(True)[:3]) + bytes(4096))
    found, trace = read(path)
    assert (len(found), trace.cut_short) == (2, True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r", "\n\n"])
def test_encodings_line_ends_key_order_and_new_keys_make_no_difference(path, encoding, line_end):
    lines = (json.dumps({**line, "added": [1]}, sort_keys=True) for line in load(STORED))
    path.write_bytes(line_end.join(lines).encode(encoding))
    found, trace = read(path)
    assert (found, trace.notes) == (read(STORED)[0], [])


@pytest.mark.parametrize(
    ("line", "fields", "words"),
    [
        (0, {"version": 4}, "version 4, and this ejslink reads up to 3. Upgrade"),
        (0, {"version": 4, "code": "laid out anew"}, "Upgrade ejslink"),
        (0, {"version": "1"}, "version is missing or damaged"),
        (0, {"format": "other"}, "not a trace"),
        (0, {"code": {}}, "first line is damaged"),
        (0, {"shared_key": "1" * 17}, '"shared_key" is out of range'),
        (2, {"sent": "20"}, 'line 3 is damaged: "sent" is out of range'),
        (2, {"decoded": 9}, '"decoded" must be hexadecimal'),
        (2, {"status": "open"}, '"status" must be one of'),
        (2, {"residual": float("nan")}, '"residual" must be a probability'),
        (2, {"y": [0, True]}, '"y" must be a list of whole numbers'),
        (2, {"time_us": [2**63]}, '"time_us" must be a list of whole numbers'),
    ],
)
def test_a_bad_value_is_refused_by_name(path, line, fields, words):
    with pytest.raises(InputError, match=f"trace.jsonl.*{words}"):
        read(changed(path, line, **fields))


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda lines: [*lines[:2], lines[2][:30], *lines[3:]], "line 3 .* not a JSON object"),
        (lambda lines: lines + lines, "line 9 .* a second trace begins"),
        (lambda lines: [*lines, lines[1]], "line 9 .* after the end line"),
        (lambda lines: lines[1:], "not a trace"),
        (lambda lines: [json.dumps(json.loads(lines[0]), indent=1)], "as one JSON object"),
        (lambda lines: [lines[0], "[" * 100_000, lines[1]], "line 2 .* not a JSON object"),
    ],
)
def test_damage_before_the_last_line_is_not_taken_for_a_cut(path, damage, words):
    path.write_text("\n".join(damage(STORED.read_text().splitlines())))
    with pytest.raises(InputError, match=words):
        read(path)


def test_a_deleted_message_is_noted(path):
    lines = load(STORED)
    found, trace = read(store(path, lines[:2] + lines[3:]))
    assert [message.number for message in found] == [0, 2, 3, 4, 5]
    assert "6 recorded, 5 present" in trace.notes[0]


def test_a_trace_replaces_a_trace_and_no_other_file(path):
    record(path, count=3)
    record(path, count=2)
    assert len(read(path)[0]) == 2
    path.write_text("a thesis")
    with pytest.raises(InputError, match="exists and is not a trace"):
        record(path)
    assert path.read_text() == "a thesis"


@pytest.mark.parametrize("name", [".", "missing/trace.jsonl"])
def test_a_place_that_cannot_be_written_is_refused(tmp_path, name):
    with pytest.raises(InputError, match=r"^trace "):
        record(tmp_path / name)
