"""Each setting is declared once, and means the same as a flag, a keyword and a grid key."""

import asyncio
import inspect
import subprocess
import sys

import pytest

import ejslink
from ejscode.settings.record import flag
from ejscode.support import units
from ejslink import settings
from tests.commands import ejslink as command
from tests.commands import ejslink_json
from tests.release.face import commands

TABLES = {
    "simulate": settings.SIMULATE,
    "run": settings.RUN,
    "send": settings.SEND,
    "latency": settings.LATENCY,
    "info": settings.INFO,
    "check": settings.CHECK,
    "sweep": settings.SWEEP,
    "replay": {},
    "plot": {},
}
DISPLAY = {"--json", "--watch"}


@pytest.mark.parametrize("name", TABLES)
def test_every_option_is_a_keyword_with_the_same_default(name):
    keywords = inspect.signature(getattr(ejslink, name)).parameters
    options = {given.opts[0] for given in commands()[name].params if given.opts[0][0] == "-"}
    assert options - DISPLAY - set(map(flag, keywords)) == set()
    for keyword, entry in TABLES[name].items():
        assert keywords[keyword].default in (None, entry.default), keyword
    own = {"file", "path", "output", "grid", "progress", "message", "scheme", "kind"}
    assert keywords.keys() - TABLES[name].keys() <= own


def test_o_is_short_for_output_everywhere():
    outputs = [p.opts for each in commands().values() for p in each.params if "--output" in p.opts]
    assert outputs == [["--output", "-o"]] * 5


@pytest.mark.parametrize("name", ["simulate", "run", "latency", "info", "check", "sweep"])
def test_an_unknown_keyword_names_the_function_and_suggests_the_right_one(name):
    with pytest.raises(TypeError, match=rf"^{name}\(\) .* 'eps'. Did you mean 'epsilon'\?"):
        getattr(ejslink, name)(eps=1e-3)


def test_a_coroutine_refuses_an_unknown_keyword_too():
    assert inspect.iscoroutinefunction(ejslink.run_async)
    with pytest.raises(TypeError, match=r"^run_async\(\) .* Did you mean 'lanes'"):
        asyncio.run(ejslink.run_async(lane=2))


def test_an_error_names_the_keyword_in_python_and_the_flag_in_a_command():
    with pytest.raises(ejslink.InputError, match=r"^max_length must be a whole number"):
        ejslink.simulate(max_length="soon")
    assert "error: --max-length must" in command("run", "--max-length", "soon", status=2).stderr
    with pytest.raises(ejslink.InputError, match=r"^text must be a string"):
        ejslink.simulate(text=b"abc")


@pytest.mark.parametrize("epsilon", ["10^-3", "1e-3", "0.1%", "10**-3", " .001 "])
def test_a_value_is_spelled_alike_as_a_keyword_and_in_a_grid(epsilon, tmp_path):
    result = ejslink.simulate(scheme="sed", bits="2^2", epsilon=epsilon, count="1k", seed="1")
    assert (result.bits, result.epsilon, result.count, result.seed) == (4, 1e-3, 1000, 1)
    (grid := tmp_path / "grid.toml").write_text(f'epsilon = "{epsilon}"\ncount = "1k"')
    (row,) = ejslink.sweep(scheme="sed", bits="2^2", grid=grid, seed="1")
    assert (row["epsilon"], row["mean_length"]) == (1e-3, result.mean_length)


def test_flags_and_ranges_take_the_same_spellings():
    found = ejslink_json("info", "--bits", "1k", "--epsilon", "2^-10")
    assert (found["bits"], found["epsilon"]) == (1000, 2**-10)
    rows = ejslink.sweep("bsc:1%..3%:1%", "sed", bits=2, epsilon="10^-2..0.1%", count=1)
    assert [(row["channel"], row["epsilon"]) for row in rows] == [
        (f"bsc:{crossover}", epsilon)
        for crossover in (0.01, 0.02, 0.03)
        for epsilon in (1e-2, 1e-3)
    ]


@pytest.mark.parametrize("text", ["", "1m", "5%", "1.5", "2^-1", "9^999999", "0^0", "1e9999", "½"])
def test_what_is_no_whole_number_in_range_is_refused(text):
    with pytest.raises(ejslink.InputError, match=r"^count must be a whole number"):
        units.integer("--count", text, 0, 2**62)


def test_a_matrix_is_read_with_the_same_keywords_everywhere():
    matrix, reading = "[9 2; 0 8]", {"transpose": True, "smooth": "1"}
    assert ejslink.info(matrix, **reading).matrix == [[10 / 11, 1 / 11], [0.25, 0.75]]
    capacity = ejslink.read_channel(matrix, **reading).capacity
    assert ejslink.simulate(matrix, "sed", count=1, **reading).capacity == capacity
    assert ejslink.sweep(matrix, "sed", count=1, **reading)[0]["capacity"] == capacity


def test_the_library_works_beside_a_users_own_protocol_module(tmp_path):
    (tmp_path / "protocol.py").write_text("OURS = False")
    (tmp_path / "script.py").write_text(
        "import protocol\nfrom ejslink import *\n"
        "simulate(scheme='sed', count=1), info(), check(scheme='sed', bits=2, count=1)\n"
        "sweep(scheme='sed', count=1, workers=2)\n"
        "try: run(count=1)\nexcept InputError as error: print(error)"
    )
    options = {"cwd": tmp_path, "text": True, "timeout": 240}
    printed = subprocess.check_output([sys.executable, "script.py"], **options)
    assert f"{tmp_path / 'protocol.py'} hides" in printed
    printed = subprocess.check_output([sys.executable, "-m", "ejslink", "--help"], **options)
    assert "simulate" in printed
