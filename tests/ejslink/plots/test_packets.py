"""The packet log, and its picture."""

import json
from contextlib import closing

import numpy as np
import pytest

import ejslink
from ejscode.support.errors import InputError
from ejslink.experiments.packet_log import EndedPacket, PacketLog, read_log
from tests.traces import STORED

pytestmark = pytest.mark.filterwarnings("error")
COSTS = {"bytes": 4, "wait_s": 0.001, "uses": 80, "rounds": 3, "risk": 1e-4}
PACKETS = [
    EndedPacket(number=0, time_s=0.5, latency_s=0.02, outcome="delivered", **COSTS),
    EndedPacket(number=2, time_s=2.5, latency_s=0.04, outcome="delivered", **COSTS),
    EndedPacket(number=1, time_s=1.5, bytes=4, latency_s=2, outcome="timed_out"),
]


@pytest.fixture
def log(tmp_path):
    with closing(PacketLog(tmp_path / "log", {"scheme": "$\\frac$", "channel": "bsc:0"})) as file:
        for packet in PACKETS:
            file.write(packet)
        yield tmp_path / "log"


def test_a_log_that_is_still_open_is_drawn_with_each_outcome_apart(log, tmp_path):
    figure = ejslink.plot(log, tmp_path / "log.png")
    delivered = [axes.lines[0].get_xydata().tolist() for axes in figure.axes]
    assert delivered == [[[0.5, 20], [2.5, 40]], [[0.5, 1], [2.5, 1]], [[0.5, 80], [2.5, 80]]]
    np.testing.assert_equal(
        [axes.lines[1].get_ydata()[0] for axes in figure.axes], [2e3, np.nan, np.nan]
    )
    assert [text.get_text() for text in figure.legends[0].texts] == [
        "delivered (2)",
        "timed out (1)",
    ]
    assert "median 20.0 ms, p99 40.0 ms" in figure.get_suptitle()


def test_a_torn_last_line_other_keys_and_another_encoding_do_no_harm(log, tmp_path):
    text = log.read_text().replace('"bytes"', '"mine": 1, "bytes"') + '{"number": 3, "ti'
    (copy := tmp_path / "copy").write_text(text, encoding="utf-16", newline="\r\n")
    assert list(read_log(copy)[1]) == PACKETS


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda lines: lines[:1], "holds no packets"),
        (lambda lines: lines[1:], "lost its first line"),
        (lambda lines: lines + lines, "line 5 is not a packet"),
        (lambda lines: [lines[0] | {"version": 2}], "Upgrade ejslink"),
        (lambda lines: [lines[0], lines[1] | {"latency_s": -1}], "line 2 .*latency_s"),
        (lambda lines: [lines[0], lines[1] | {"outcome": "fine"}], "line 2 .*outcome"),
    ],
)
def test_a_damaged_log_is_refused_with_the_cause(log, edit, words, tmp_path):
    lines = edit([json.loads(line) for line in log.read_text().splitlines()])
    (copy := tmp_path / "copy").write_text("".join(json.dumps(line) + "\n" for line in lines))
    with pytest.raises(InputError, match=words):
        ejslink.plot(copy)


def test_a_full_disk_ends_the_log_with_one_warning(tmp_path, caplog):
    class Full:
        closed = False

        def write(self, _):
            raise OSError(28, "No space left on device")

        def close(self):
            self.closed = True

    log = PacketLog(tmp_path / "log", {})
    log.close()
    log._file = Full()
    for packet in PACKETS:
        log.write(packet)
    assert caplog.text.count("No space left on device") == 1


def test_a_stored_log_and_its_report_are_read_and_agree():
    """One run of `latency` wrote both. Never record them again: later releases must read them."""
    about, packets = read_log(path := STORED.with_name("packets-v1.jsonl"))
    slowest = max(packet.latency_s for packet in packets)
    assert (about["scheme"], about["emulated"]["symbol_rate_hz"]) == ("blocks", 9600)
    assert ejslink.plot(path).axes[0].lines[0].get_ydata().max() == pytest.approx(1e3 * slowest)
    (axes,) = ejslink.plot(path.with_name("latency-load-v1.json")).axes
    packet, _, fixed = (line.get_ydata()[-1] for line in axes.lines)
    assert (packet, fixed) == pytest.approx((1e6 * slowest, 56.8e3), rel=2e-3)
    assert axes.get_title("left").endswith("of 16 bytes, 58% of the symbol rate")
