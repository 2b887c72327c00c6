import csv
import errno
import io
import shutil
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from ejscode.coding.catalogue import SCHEMES
from ejscode.coding.tally import Tally
from ejscode.support.errors import InputError
from ejslink import plot, simulate, sweep
from ejslink.sweeps.batches import Counts
from ejslink.sweeps.records import COLUMNS, Entry
from ejslink.sweeps.results_file import open_results, read_results
from tests.ejslink.sweeps.support import FIXTURE, STORED, THREE_INPUTS, file_rows, timeless

# The messages, errors and channel uses in the fixture.
TOTALS = {
    ("bsc:0.11", "pm"): (200, 8, 2002),
    ("bsc:0.11", "sed"): (200, 6, 1612),
    (THREE_INPUTS, "pm"): (200, 4, 1944),
    (THREE_INPUTS, "sed"): (200, 1, 1807),
}


@pytest.fixture
def path(tmp_path):
    return shutil.copy(FIXTURE, tmp_path / "results.csv")


@pytest.fixture(scope="module")
def fresh():
    return timeless(sweep(**STORED, count=300, seed=7))


def totals(path):
    return {
        (problem.code.channel.name, problem.code.scheme): (t.count, t.errors, t.uses)
        for problem, counts in read_results(path)
        for t in [counts.tally]
    }


def test_format_1_still_reads():
    assert totals(FIXTURE) == TOTALS


def test_format_1_still_resumes_with_its_own_seed(path, fresh):
    """If this fails because a scheme or the noise changed, old counts need keys of their own."""
    assert timeless(sweep(**STORED, count=300, output=path)) == fresh
    assert path.read_bytes().startswith(FIXTURE.read_bytes())
    assert sum(int(row["count"]) for row in file_rows(path)) == 4 * 300


def test_format_2_still_resumes(tmp_path):
    stored = FIXTURE.with_name("results-v2.csv")
    path = shutil.copy(stored, tmp_path / "results.csv")
    grid = {"scheme": ["blocks", "sed"], "bits": 8, "max_length": 40, "at_limit": "guess"}
    assert {row["format"] for row in file_rows(stored)} == {"ejslink-sweep-2"}
    assert timeless(sweep(**grid, count=80, output=path)) == timeless(
        sweep(**grid, count=80, seed=7)
    )
    assert path.read_bytes().startswith(stored.read_bytes())
    assert sum(int(row["count"]) for row in file_rows(path)) == 2 * 80


def test_a_finished_sweep_adds_nothing(path):
    sweep(**STORED, count=200, output=path)
    assert path.read_bytes() == FIXTURE.read_bytes()


def test_a_corrected_scheme_starts_its_own_counts(path, monkeypatch):
    monkeypatch.setitem(SCHEMES, "sed", replace(SCHEMES["sed"], version=lambda *_: 2))
    rows = sweep(**STORED, count=200, output=path)
    assert [row["scheme_version"] for row in rows] == [1, 2, 1, 2]
    added = file_rows(path)[len(file_rows(FIXTURE)) :]
    assert {(row["scheme"], row["format"]) for row in added} == {("sed", "ejslink-sweep-3")}
    assert sum(int(row["count"]) for row in added) == 2 * 200
    labels = [text.get_text() for text in plot(path).legends[0].texts]
    assert labels[:3] == ["sed, version 1", "sed, version 2", "pm"]


def test_rounds_are_kept_as_counts_that_add_in_a_format_of_their_own(tmp_path):
    options, path = {"bits": 8, "seed": 1}, tmp_path / "results.csv"
    sweep(scheme="sed,blocks", count=50, output=path, **options)
    _, row = sweep(scheme="sed,blocks:8,blocks", count=150, output=path, **options)
    alone = simulate(scheme="blocks", count=150, **options)
    assert row["mean_rounds"] == alone.mean_rounds < alone.mean_length / 2
    assert row["mean_rounds_stderr"] == alone.mean_rounds_stderr
    for scheme, version, mean in (("sed", 1, None), ("blocks", 2, alone.mean_rounds)):
        stored = [each for each in file_rows(path) if each["scheme"].startswith(scheme)]
        assert {(each["format"], each["scheme_version"]) for each in stored} == {
            (f"ejslink-sweep-{version}", "1")
        }
        uses, rounds = (sum(int(each[key]) for each in stored) for key in ("uses", "rounds"))
        assert rounds == (uses if mean is None else round(150 * mean))


def test_another_seed_or_setting_starts_its_own_counts(path):
    sweep(**STORED, count=10, seed=8, output=path)
    sweep(**STORED, count=20, max_length=50, output=path)
    found = Counter((each.seed, counts.tally.count) for each, counts in read_results(path))
    assert found == {(7, 200): 4, (8, 10): 4, (8, 20): 4}


def test_a_file_cut_at_any_byte_keeps_its_whole_rows(tmp_path):
    header, *rows = FIXTURE.read_bytes().splitlines(keepends=True)
    content, path = header + rows[0] + rows[-1], tmp_path / "cut.csv"
    for length in [*range(len(header) + 40), *range(len(header + rows[0]) - 20, len(content))]:
        path.write_bytes(content[:length])
        with open_results(path):
            pass
        whole = content[: length + 1].rpartition(b"\n")[0] + b"\n"
        is_begun = length >= len(header)
        assert path.read_bytes() == (whole if is_begun else f"{','.join(COLUMNS)}\n".encode()), (
            length
        )


@pytest.mark.parametrize("padding", [b"", b"\0" * 500])
def test_a_torn_row_is_reported_and_redone(path, fresh, padding, caplog):
    path.write_bytes(path.read_bytes()[:-60] + padding)
    assert timeless(sweep(**STORED, count=300, output=path)) == fresh
    assert "torn row at line 9" in caplog.text
    assert {count for count, *_ in totals(path).values()} == {300}


def test_deleted_rows_are_redone(path, fresh):
    header, *rows = path.read_text().splitlines(keepends=True)
    path.write_text("".join([header, *rows[2:]]))
    with pytest.raises(InputError, match="lost the first row"):
        read_results(path)
    assert timeless(sweep(**STORED, count=300, output=path)) == fresh
    assert {count for count, *_ in totals(path).values()} == {300}


def test_joined_files_count_no_message_twice(path):
    path.write_bytes(path.read_bytes() * 2)
    assert totals(path) == TOTALS


def resave(path, encoding="utf-8", change=lambda row: row, **dialect):
    rows = [change(row) for row in file_rows(path)]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), **dialect)
    writer.writeheader()
    writer.writerows(reversed(rows))
    path.write_bytes(text.getvalue().encode(encoding))


def as_a_spreadsheet(row):
    numbers = {"seed": "7,00E+00", "epsilon": "0,05", "elapsed_s": "0,00"}
    return {"my note": "é", **dict(reversed(row.items())), **numbers}


@pytest.mark.parametrize(
    "form",
    [
        {"encoding": "utf-8-sig", "quoting": csv.QUOTE_ALL},
        {"encoding": "cp1252", "delimiter": ";", "change": as_a_spreadsheet},
        {"encoding": "utf-16", "delimiter": "\t"},
        {"lineterminator": "\r"},
    ],
)
def test_a_file_saved_by_a_spreadsheet_reads_and_resumes(path, fresh, form):
    resave(path, **form)
    assert totals(path) == TOTALS
    assert timeless(sweep(**STORED, count=300, output=path)) == fresh
    assert {count for count, *_ in totals(path).values()} == {300}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda row: row | {"data": row["data"][:255]}, "line 2: its key, data or check was cut"),
        (lambda row: row | {"errors": "99"}, "its errors says 99"),
        (lambda row: {k: v for k, v in row.items() if k != "data"}, "lost the column data"),
        (lambda row: row | {"format": "ejslink-sweep-99"}, "Upgrade"),
    ],
)
def test_what_was_lost_is_named_and_the_file_is_left(path, change, words):
    resave(path, change=change)
    before = path.read_bytes()
    with pytest.raises(InputError, match=words):
        sweep(**STORED, output=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("content", [b"a,b\n1,2\n", b"notes", b"\x89PNG\r\n\x1a\n\0\0", b"PK\3\4"])
def test_a_file_that_is_not_ours_is_never_touched(path, content):
    path.write_bytes(content)
    with pytest.raises(InputError, match="not a sweep's results file"):
        sweep(count=1, output=path)
    assert path.read_bytes() == content


def test_a_second_writer_is_refused_even_through_a_link(path):
    (link := path.with_name("link.csv")).symlink_to(path)
    with open_results(path), pytest.raises(InputError, match="another sweep is writing"):
        sweep(count=1, output=link)
    assert path.read_bytes() == FIXTURE.read_bytes()


def test_a_file_system_without_locks_still_takes_results(path, fresh, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    assert timeless(sweep(**STORED, count=300, output=path)) == fresh


def test_a_save_by_another_program_stops_the_sweep(path):
    problem, counts = read_results(path)[0]
    with open_results(path) as results:
        resave(path, delimiter=";", quoting=csv.QUOTE_ALL)
        with pytest.raises(InputError, match="another program changed"):
            results.append(problem, [Entry(counts, None)])
    assert totals(path) == TOTALS


def test_a_long_batch_is_split_into_cells_that_a_spreadsheet_can_hold(tmp_path):
    problem, path = read_results(FIXTURE)[0].problem, tmp_path / "long.csv"
    tally = Tally(Counter(range(1, 9000)), rounds=Counter(range(1, 9000)))
    with open_results(path) as results:
        results.append(problem, [Entry(Counts(0, tally, np.eye(2, dtype=int)), None)])
    assert [len(row["data"]) < 32_767 for row in file_rows(path)] == [True] * 3
    assert read_results(path)[0].counts.tally == tally
    path.write_bytes(path.read_bytes()[:-5000])
    with open_results(path):
        assert file_rows(path) == []


@pytest.mark.parametrize("name", ["=1+1.csv", "@a;=b,-c.csv", "+3-4", " =x.csv"])
def test_a_users_text_is_no_formula(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_text("0.9,0.1\n0.1,0.9\n")
    (row,) = sweep(tmp_path.joinpath(name).relative_to(tmp_path), "sed", count=5, output="out.csv")
    for separator in ",;":
        lines = (tmp_path / "out.csv").read_text().splitlines()
        cells = [cell.strip() for line in csv.reader(lines, delimiter=separator) for cell in line]
        assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]
    assert read_results("out.csv")[0].problem.code.channel.name == row["channel"]
