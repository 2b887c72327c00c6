import numpy as np
import pytest

from ejscode.support.errors import InputError
from ejslink import sweep
from ejslink.sweeps.grid import make_grid
from ejslink.sweeps.grid_file import read_grids
from ejslink.sweeps.ranges import expand_numbers, expand_spec
from tests.ejslink.sweeps.support import THREE_INPUTS, timeless

GRID = """\
seed = 3
count = 50
scheme = ["pm", "sed"]

[[grid]]
bits = "2..4"

[[grid]]
size = [3]
epsilon = [1e-2, 1e-6]
max-errors = 5
"""


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("8..32:8", [8, 16, 24, 32]),
        ("5..3", [5, 4, 3]),
        ("2..20:x3, 1e2", [2, 6, 18, 100]),
        ("0.1..0.3:0.1", [0.1, 0.2, 0.3]),
        ("1e-20..1e-60:/1e20", [1e-20, 1e-40, 1e-60]),
        ("2^3..2^5:x2", [8, 16, 32]),
    ],
)
def test_ranges_hit_their_ends_exactly(text, expected):
    assert [float(number) for number in expand_numbers("--bits", text)] == expected


@pytest.mark.parametrize(
    "text", ["", "4..", "1..9:0", "0..8:x2", "1..8:x1", "1..1e9", "0.1..0.2", "a", "1,,2"]
)
def test_a_bad_range_names_its_option(text):
    with pytest.raises(InputError, match="bits"):
        expand_numbers("--bits", text)


@pytest.mark.parametrize(
    "spec", ["../1..3.csv", r"C:\runs\1..3.csv", "pattern:1..3", "bac:0.1,0.2"]
)
def test_what_holds_no_range_is_left_alone(spec):
    assert expand_spec("--channel", spec) == [spec]


@pytest.mark.parametrize(
    ("channel", "count"),
    [
        ([[0.9, 0.1], [0.2, 0.8]], 1),
        (np.eye(2), 1),
        ([np.eye(2), np.eye(3)], 2),
        (["bsc:0.1..0.3:0.1", [[0.9, 0.1], [0.2, 0.8]]], 4),
    ],
)
def test_a_matrix_is_one_channel_and_a_list_is_several(channel, count):
    points = make_grid({"channel": channel}).points
    assert len({point.problem.code.channel.name for point in points}) == len(points) == count


@pytest.mark.parametrize(
    "change",
    [
        {"channel": "bsc:0.1100001"},
        {"true_channel": "bsc:0.12"},
        {"true_channel": "burst:0.1,0.1,0.11,0.11"},
        {"scheme": "lambda:0.51"},
        {"size": 2**200 + 1},
        {"epsilon": 1.000001e-3},
        {"max_length": 999},
        {"at_limit": "guess"},
    ],
)
def test_each_setting_is_part_of_the_key(change):
    base = {"scheme": "lambda:0.5", "size": 2**200, "max_length": 1000}
    assert _problem(base) != _problem(base | change)


def test_spellings_and_stopping_rules_are_not_part_of_the_key():
    matrix = "[0.75 0.25; 0.25 0.75]"
    assert _problem({"channel": "bsc:0.25", "scheme": "lambda:.5", "bits": 4}) == _problem(
        {"channel": matrix, "true_channel": matrix, "scheme": "lambda:0.50", "size": 16, "count": 5}
    )


@pytest.mark.parametrize(
    ("schemes", "costs"),
    [("blocks:{0,1,8,64}", [0, 1, 8, 64]), ("sed,blocks:1..8:x2", [1, 2, 4, 8])],
)
def test_the_cost_of_a_round_takes_lists_and_ranges(schemes, costs):
    names = [point.problem.code.scheme for point in make_grid({"scheme": schemes}).points]
    assert names[-4:] == [f"blocks:{cost}" for cost in costs]
    assert _problem({"scheme": "blocks"}) == _problem({"scheme": "blocks:8.0"})


def test_a_priors_weights_are_part_of_the_key():
    assert _problem({"prior": [1, 1, 2]}) == _problem({"prior": "0.25 0.25 0.5", "size": 3})
    keys = {_problem({"prior": prior, "size": 3}) for prior in (None, [1, 1, 2], [2, 1, 1])}
    assert len(keys) == 3


def test_an_edited_scheme_gets_a_new_key(tmp_path):
    def cut_at(share):
        return lambda rho, channel: np.cumsum(rho) > share

    assert _problem({"scheme": cut_at(0.5)}) == _problem({"scheme": cut_at(0.5)})
    assert _problem({"scheme": cut_at(0.5)}) != _problem({"scheme": cut_at(0.4)})
    path, problems = tmp_path / "mine.py", set()
    for share in ("0.5", "0.45"):
        path.write_text(f"def encode(rho, channel):\n    return rho.cumsum() > {share}\n")
        problems.add(_problem({"scheme": f"{path}:encode"}))
    assert len(problems) == 2


def _problem(options):
    (point,) = make_grid(options).points
    return point.problem.digest


def test_what_cannot_run_is_skipped_and_the_rest_goes_on(caplog):
    def broken(rho, channel):
        raise KeyError("oops")

    rows = sweep(["bsc:0.1", "bsc:0.5", THREE_INPUTS], ["ghbz", "pm", broken], bits=3, count=20)
    assert [(row["channel"], row["scheme"]) for row in rows] == [
        ("bsc:0.1", "ghbz"),
        ("bsc:0.1", "pm"),
        (THREE_INPUTS, "pm"),
    ]
    for reason in ("capacity zero", "ghbz needs two inputs", "KeyError: 'oops'"):
        assert reason in caplog.text


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"channel": "bsc:0.5"}, "no point of the grid can run"),
        ({"scheme": ["pm", "sedd"]}, "Did you mean sed"),
        ({"bits": [4, 0]}, "bits"),
        ({"bits": []}, "bits"),
        ({"epsilon": [0.5]}, "epsilon"),
        ({"bits": "1..200", "epsilon": "1e-1..1e-99"}, "19,800 points"),
        ({"count": 0}, "count"),
        ({"prior": [1, -1]}, "^prior: weight 2 is negative"),
        ({"prior": [1, 2, 3], "bits": 4}, "3 weights, but there are 16"),
        ({"at_limit": "wait"}, "at_limit"),
        ({"max_length": [10, 0]}, "max_length"),
        ({"channel": "bsc:0.01:0.01:0.05"}, r"MATLAB.* bsc:0\.01\.\.0\.05:0\.01\."),
        ({"bits": "4,8:8:32"}, r"MATLAB.* 4,8\.\.32:8\."),
        ({"table": "."}, "is a folder"),
        ({"precision": 0}, "precision"),
        ({"max_time": "soon"}, "max_time"),
        ({"workers": 0}, "workers"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
    ],
)
def test_bad_options_are_refused_before_a_file_is_made(options, words, tmp_path):
    with pytest.raises(InputError, match=words):
        sweep(**options, output=tmp_path / "results.csv")
    assert not list(tmp_path.iterdir())


def test_a_grid_file_gives_what_the_arguments_give(tmp_path):
    (path := tmp_path / "grid.toml").write_text(GRID)
    common = {"scheme": ["pm", "sed"], "count": 50, "seed": 3}
    first = sweep(bits=[2, 3, 4], **common)
    second = sweep(size=3, epsilon=[1e-2, 1e-6], max_errors=5, **common)
    assert timeless(sweep(grid=path)) == timeless(first + second)
    replaced = sweep(grid=path, scheme="sed", bits=5, epsilon=0.1, seed=4)
    assert [(row["scheme"], row["bits"], row["seed"]) for row in replaced] == [("sed", 5, 4)]


@pytest.mark.parametrize(
    "content",
    [
        GRID.encode("utf-16"),
        GRID.replace("\n", "\r\n").encode("utf-8-sig"),
        GRID.replace(" = ", "\N{NO-BREAK SPACE}= ").encode("cp1252"),
        f'format = "1"\n{GRID}'.encode(),
    ],
)
def test_a_grid_file_reads_as_editors_save_it(content, tmp_path):
    (tmp_path / "plain.toml").write_text(GRID)
    (tmp_path / "saved.toml").write_bytes(content)
    assert read_grids(tmp_path / "saved.toml") == read_grids(tmp_path / "plain.toml")


def test_files_are_found_beside_the_grid(tmp_path):
    (tmp_path / "bench.csv").write_text("1,0\n0,1\n")
    (tmp_path / "grid.toml").write_text('channel = "bench.csv"\nscheme = "sed"\ncount = 5')
    assert sweep(grid=tmp_path / "grid.toml")[0]["mean_length"] == 16
    (tmp_path / "weights.txt").write_text("2\n1\n1\n")
    with (tmp_path / "grid.toml").open("a") as grid:
        grid.write('\nprior = "weights.txt"')
    (row,) = sweep(grid=tmp_path / "grid.toml")
    assert (row["size"], row["prior_entropy"]) == (3, 1.5)


@pytest.mark.parametrize("prefix", ["pattern:", "pattern:packed:", "pattern:packed-lsb:"])
@pytest.mark.parametrize("name", ["errors.bin", "pattern"])
def test_an_error_pattern_is_found_beside_the_grid(tmp_path, prefix, name):
    (tmp_path / name).write_bytes(bytes([0, 0, 0, 1, 0, 0, 0]))
    (tmp_path / "grid.toml").write_text(f'true_channel = "{prefix}{name}"\nbits = 4\ncount = 5')
    (grid,), _ = read_grids(tmp_path / "grid.toml")
    assert grid["true_channel"] == f"{prefix}{tmp_path / name}"
    assert sweep(grid=tmp_path / "grid.toml")[0]["count"] == 5


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "sets nothing"),
        ("bits = 1..4", "need quotes"),
        ('schemes = ["pm"]', "Did you mean scheme"),
        ("format = 2", "Upgrade"),
        ("bits = true", "bits must be"),
        ("bits = 2024-01-01", "bits"),
        ("epsilon = [[0.1]]", "epsilon"),
        ("channel = 3", "channel"),
        ("count = [1, 2]", "count"),
        ('smooth = "much"', "smooth"),
        ("[[grid]]\nseed = 1", "above the first"),
        ('figure = "rate.jpg"', "must end in"),
        ('figure = "missing/rate.png"', "cannot be written"),
        ('figure = "rate.png"\nkind = "pie"', "reliability"),
        ('kind = "rate"', "also give figure"),
    ],
)
def test_a_bad_grid_file_says_what_is_wrong(text, words, tmp_path):
    (path := tmp_path / "grid.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        sweep(grid=path)
