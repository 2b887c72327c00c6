"""Launched sessions, against the simulator."""

import asyncio
import os
import signal
import subprocess
import sys

import pytest

import ejslink
from ejscode.kernels.cache import cache_folder
from ejscode.support import system
from ejscode.support.system import can_pin
from tests.commands import ejslink as command
from tests.commands import ejslink_json
from tests.processes import DEADLINE, is_running, wait_until

SCHEME = """
import numpy as np

def alternate(rho, channel):
    print("a scheme may print")
    return np.argsort(np.argsort(-rho, kind="stable")) % 2

def broken(rho, channel):
    return 1 / 0

def endless(rho, channel):
    while True:
        pass
"""
SCHEMES, SIZES = ["pm", "maxejs", "ghbz", "sed"], [9, 40, 1100]


async def assert_like_the_simulator(link=None, **options):
    linked = await ejslink.run_async(seed=7, **options, **(link or {}))
    simulated = ejslink.simulate(seed=7, **options)
    for key in ("records", "errors", "predicted_error", "transitions", "warnings"):
        assert getattr(linked, key) == getattr(simulated, key)
    assert len({os.getpid(), *linked.pids.values()}) == 4
    assert not any(map(is_running, linked.pids.values()))
    return linked


@pytest.mark.parametrize("bits", SIZES)
@pytest.mark.parametrize("scheme", SCHEMES)
async def test_run_gives_the_simulators_records(scheme, bits):
    # Each scheme and each size meets both kinds. The ring in memory tries every combination.
    feedback = ["posterior", "symbol"][(SCHEMES.index(scheme) + SIZES.index(bits)) % 2]
    link = {"feedback": feedback, "transport": "tcp" if bits == 40 else "ipc"}
    await assert_like_the_simulator(link, scheme=scheme, bits=bits, count=1 + 300 // bits)


@pytest.mark.parametrize(
    "scheme", ["bz", "sead", "two-phase", "maxejs-exact", "sed-exhaustive", "optimal"]
)
async def test_the_other_schemes_do_too(scheme):
    await assert_like_the_simulator({"lanes": 4}, scheme=scheme, size=6, count=40)


async def test_a_bursty_true_channel_and_an_emulated_link_change_no_record():
    link = {"lanes": 16, "delay": "1ms", "feedback_delay": 3e-4, "jitter": "500us", "loss": "5%"}
    result = await assert_like_the_simulator(
        {**link, "symbol_rate": "100kHz"}, count=40, true_channel="burst:0.05,0.2,0.05,0.45"
    )
    assert result.link["resent_rounds"] > 0
    assert result.link["lost_frames"] > result.link["dropped_frames"] == 0


async def test_a_recorded_pattern_and_impossible_outputs_cross_the_link(tmp_path):
    (tmp_path / "errors.txt").write_text("0000000100000000000010000000000000000001000")
    true_channel = f"pattern:{tmp_path / 'errors.txt'}"
    result = await assert_like_the_simulator(
        channel="z:0.2", scheme="pm", bits=3, epsilon=1e-9, count=200, true_channel=true_channel
    )
    assert result.errors > 0


async def test_a_scheme_of_your_own_runs_at_both_ends_under_any_loop(tmp_path, monkeypatch):
    monkeypatch.setattr("ejscode.support.system.can_start_subprocesses", lambda loop: False)
    (tmp_path / "mine.py").write_text(SCHEME)
    await assert_like_the_simulator(scheme=f"{tmp_path / 'mine.py'}:alternate", bits=4, count=3)


def test_a_scheme_may_be_in_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("EJSLINK_CACHE_DIR", str(cache_folder()))
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "mine.py").write_text(SCHEME)
    result = ejslink.run(scheme="~/mine.py:alternate", bits=3, count=2, seed=1)
    assert (result.scheme, result.count) == ("~/mine.py:alternate", 2)


def test_the_launcher_spends_no_time_on_importing_numba():
    program = (
        "import ejslink, sys; ejslink.run(count=1)\n"
        "with ejslink.open_link(scheme='adaptive') as link: link.send(b'a')\n"
        "print('numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], timeout=240) == b"False\n"


def test_a_scheme_that_raises_is_bad_input(tmp_path):
    (tmp_path / "mine.py").write_text(SCHEME)
    finished = command("run", "--scheme", "mine:broken", "--bits", 3, cwd=tmp_path, status=2)
    assert "ZeroDivisionError" in finished.stderr


def test_without_room_for_ipc_a_session_makes_keys_says_so_and_can_be_watched(lab):
    (folder := lab.folder / ("long" * 30)).mkdir()
    environment = {"TMPDIR": str(folder)}
    launcher = lab.start("run", "--count", "1e9", "--json", env=environment)
    watcher = lab.start("watch", "--json", "--timeout", DEADLINE, env=environment)
    wait_until(lambda: '"running"' in watcher.stdout, "a view comes")
    launcher.popen.send_signal(signal.SIGINT)
    report = launcher.json(130)
    assert (report["link"]["transport"], report["link"]["encryption"]) == ("tcp", "CURVE")
    assert "fell back from ipc to tcp" in report["notes"][0]


def test_a_scheme_that_loops_for_ever_ends_the_session(tmp_path):
    (tmp_path / "mine.py").write_text(SCHEME)
    # Either waiting role may give up first, and only the transmitter knows the address.
    with pytest.raises(ejslink.LinkError, match=r"the receiver (at \S+ )?is silent"):
        ejslink.run(scheme=f"{tmp_path / 'mine.py'}:endless", bits=3, timeout=1.5)


def test_text_is_conveyed_traced_and_shown_as_text(tmp_path):
    text, trace = "[bold]héllo[/bold] 世界 🎉 \x1b[31m", tmp_path / "trace.jsonl"
    shown = command("run", "--text", text, "--seed", 1, "--lanes", 3, "--trace", trace).stdout
    assert "Decoded      [bold]héllo[/bold] 世界 🎉 \\x1b[31m\n" in shown
    assert all(label in shown for label in ("Errors", "Mean length", "capacity", "Round trip"))
    assert "Differences  none" in command("replay", trace).stdout


def test_latency_reports_each_part_and_saves_what_plot_draws(tmp_path):
    saved = tmp_path / "latency.json"
    report = ejslink_json("latency", "--count", 20, "--seed", 1, "--output", saved, "--pin")
    rounds = sum(report[f"{name}_us"]["count"] for name in ("round_trip", "warm_up", "resent"))
    assert rounds == round(20 * report["mean_length"])
    for name in (
        "round_trip",
        "encoding",
        "relay",
        "decoding",
        "transport",
        "bare_ring",
        "message",
    ):
        figures = report[f"{name}_us"]
        assert 0 < figures["p50"] <= figures["p90"] <= figures["p99.9"] <= figures["max"]
        assert sum(report["distributions"][name]["counts"]) == figures["count"]
    assert report["ratio_to_bare_ring"] == (
        report["round_trip_us"]["p50"] / report["bare_ring_us"]["p50"]
    )
    assert (report["transport"], report["encryption"]) == ("ipc", "none")
    assert (report["pinned"], report["cores"]) == (
        (True, 1) if can_pin() else (False, os.cpu_count())
    )
    assert "--pin" not in str(report["notes"])
    ejslink.plot(saved, tmp_path / "latency.png")
    assert (tmp_path / "latency.png").read_bytes().startswith(b"\x89PNG")


def test_latency_suggests_pinning_only_where_the_time_goes_between_cores():
    plain, delayed = (ejslink.latency(count=3, seed=1, delay=delay) for delay in (0, "1ms"))
    is_in_transit = plain.transport_us["p50"] > plain.round_trip_us["p50"] / 2
    assert ("--pin" in str(plain.notes)) == (is_in_transit and can_pin() and plain.cores > 1)
    assert "--pin" not in str(delayed.notes)


def test_the_api_works_in_a_running_loop_beside_the_users_own_modules(tmp_path):
    for name in ("channel", "receiver", "transmitter"):
        (tmp_path / f"{name}.py").write_text("MINE = True")
    (tmp_path / "script.py").write_text(
        "import asyncio, channel, ejslink, receiver\n"
        "async def cell():\n"
        "    print(ejslink.run(text='hi', seed=1).text, channel.MINE)\n"
        "asyncio.run(cell())\n"
    )
    output = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, timeout=200)
    assert output == b"hi True\n"


async def test_cancelling_ends_the_three_processes(monkeypatch):
    started, spawn = [], system.start_piped

    async def noting(*arguments, **options):
        started.append(await spawn(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(system, "start_piped", noting)
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(ejslink.run_async(count=10**9), 1.0)
    assert [process.returncode is not None for process, *_ in started] == [True] * 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"scheme": "best"}, "^scheme "),
        ({"epsilon": 0.5}, "^epsilon "),
        ({"channel": "bsc:0.5"}, "capacity zero"),
        ({"channel": "bsc:1.2"}, "bsc:1.2"),
        ({"bits": 0}, "^bits "),
        ({"channel": "qsc:3,0.1", "scheme": "ghbz"}, "ghbz"),
        ({"true_channel": "bec:0.1"}, "alphabets"),
        ({"lanes": 1025}, "^lanes "),
        ({"feedback": "none"}, "^feedback "),
        ({"transport": "udp"}, "^transport "),
        ({"delay": "5"}, "^delay "),
        ({"loss": "100%"}, "^loss "),
        ({"timeout": 0}, "^timeout "),
        ({"scheme": lambda rho, channel: rho > 0.5, "bits": 2}, "cannot import"),
    ],
)
def test_bad_input_is_refused_before_any_process_starts(monkeypatch, options, words):
    monkeypatch.delattr(asyncio, "create_subprocess_exec")
    with pytest.raises(ejslink.InputError, match=words):
        ejslink.run(**options)


def test_bad_input_on_the_command_line_is_one_line_and_exit_2():
    assert command("run", "--bits", 0, status=2).stderr.count("\n") == 1
