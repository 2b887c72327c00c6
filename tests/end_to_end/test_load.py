"""`latency` under a load of packets, on real processes."""

import json
import signal

import numpy as np
import pytest

import ejslink
from ejslink.experiments.packet_log import read_log
from ejslink.live import load
from tests.processes import is_running, wait_until


def test_an_overload_shows_as_a_backlog_even_beyond_what_the_link_holds(tmp_path, monkeypatch):
    """40 packets are due within 0.1 s, and the channel needs over a second for them."""
    monkeypatch.setattr(load, "HELD_PACKETS", 4)
    log, link = tmp_path / "log", {"symbol_rate": 8000, "delay": "3ms"}
    result = ejslink.latency(
        "bsc:0", "blocks", packet_rate=400, packet_bytes=30, count=40, seed=1, log=log, **link
    )
    packets = list(read_log(log)[1])
    uses = np.array([packet.uses for packet in packets])
    assert (result.count, result.errors, result.mean_length) == (40, 0, uses.mean())
    assert result.load == pytest.approx(400 * uses.mean() / 8000)
    assert result.fixed_length_us == pytest.approx(3000 + 1e6 * 240 / 8000)
    np.testing.assert_allclose(np.diff([packet.time_s for packet in packets]), 1 / 400, atol=2e-6)
    # No packet can arrive before the channel has carried it and all those before it.
    earliest = np.cumsum(uses) / 8000 - np.arange(40) / 400
    latencies = np.array([packet.latency_s for packet in packets])
    assert (latencies >= earliest).all()
    assert result.packet_us["max"] == pytest.approx(1e6 * latencies.max(), rel=2e-3)
    (warning,) = result.warnings
    advised = float(warning.partition("--packet-rate ")[2].split()[0])
    assert "overloaded" in warning
    assert 0 < advised * uses.mean() < 8000
    assert "overloaded" in result._repr_html_()


def test_ctrl_c_under_a_light_load_gives_the_packets_so_far_and_their_report(lab):
    log, report = lab.folder / "log", lab.folder / "report.json"
    words = "latency --scheme adaptive --packet-rate 20 --count 1e6 --symbol-rate 1M --json"
    launcher = lab.start(*words.split(), "--log", log, "--output", report)
    wait_until(lambda: log.exists() and log.read_text().count("\n") > 3, "packets arrive")
    launcher.popen.send_signal(signal.SIGINT)
    result = launcher.json(130)
    assert result == json.loads(report.read_text())
    assert (result["interrupted"], result["warnings"], result["packet_bytes"]) == (True, [], 64)
    assert result["packet_us"]["count"] == result["count"] >= 3
    assert 0 < result["load"] < 0.1
    assert not any(map(is_running, result["pids"].values()))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"packet_rate": 0}, "packet_rate must be from 0.001 to 10,000"),
        ({"packet_rate": "11k"}, "packet_rate must be from"),
        ({"packet_rate": 1, "packet_bytes": 2**20 + 1}, "packet_bytes must be"),
        ({"packet_bytes": 10}, "give packet_rate too"),
        ({"log": "log"}, "give packet_rate too"),
        ({"packet_rate": 1, "text": "a"}, "takes no text"),
        ({"packet_rate": 1, "prior": [1, 2]}, "takes no prior"),
        ({"packet_rate": 1, "log": "same", "output": "same"}, "is also the output"),
        ({"packet_rate": 1, "log": "."}, "is a folder"),
    ],
)
def test_what_cannot_be_measured_is_refused_at_once(options, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ejslink.InputError, match=words):
        ejslink.latency(**options)
    assert not list(tmp_path.iterdir())


def test_a_wrong_model_is_named_and_its_wrong_packets_are_counted():
    options = {"true_channel": "bsc:1", "bits": 16, "lanes": 8, "seed": 1}
    result = ejslink.latency("bsc:0.01", "sed", packet_rate=50, packet_bytes=2, count=4, **options)
    assert (result.errors, result.goodput_bits_per_s, result.load) == (4, 0, None)
    assert "--scheme adaptive" in result.warnings[-1]


def test_too_many_rounds_are_an_overload_too_and_it_is_not_followed_for_ever(monkeypatch):
    """A packet takes 24 rounds of 5 ms on one lane, so at most 8.4 arrive in a second."""
    monkeypatch.setattr(load, "LONGEST_SECONDS", 1.2)
    options = {"packet_rate": 1000, "packet_bytes": 1, "bits": 8, "delay": "5ms"}
    result = ejslink.latency("bsc:0", "sed", **options)
    assert (result.interrupted, result.load, result.fixed_length_us) == (False, None, 5000)
    assert 3 <= result.count <= 12
    assert result.packets_per_s < 8.4
    assert "it carried only" in result.warnings[0]
