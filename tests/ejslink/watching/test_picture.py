import io
import json
import re

import pytest

from ejslink.watching.displays import JsonLines, Lines
from ejslink.watching.observer import Sighting
from ejslink.watching.picture import draw
from ejslink.watching.screen import Screen
from ejslink.watching.state import read_state
from tests.views import HOSTILE, view_state


def picture(width=80, height=23, footer="", **changes):
    state = read_state(view_state(**changes))
    return [line.plain for line in draw(state, [1.0, 0.875], footer, width, height)]


def filled(line):
    full, half, empty = map(line.count, "━╸┄")
    return (full + half / 2) / (full + half + empty)


@pytest.mark.parametrize(
    ("start", "figure", "share"),
    [
        ("2 ", "0.5000", 1 / 2),
        ("0 ", "×2     0.1250", 1 / 4),
        ("Entropy", "1.75 bits", 7 / 8),
        ("To 1−ε", "33%", 1 / 3),
        ("Rate", "0.250, 50% of C", 1 / 2),
        ("Capacity", "0.500", 1),
    ],
)
def test_a_bar_is_as_long_as_its_figure(start, figure, share):
    (line,) = (line for line in picture() if line.startswith(start))
    assert figure in line
    assert filled(line) == pytest.approx(share, abs=0.01)


@pytest.mark.parametrize("width", [1, 12, 30, 44, 60, 80, 300])
@pytest.mark.parametrize("height", [0, 8, 15, 23])
def test_the_picture_fits_and_keeps_what_matters(width, height):
    lines = picture(width, height, "A gap.", channel="長" * 50)
    assert len(lines) <= max(height, 1)
    assert all(len(line) + line.count("長") <= width for line in lines)
    if width >= 30 and height >= 8:
        for wanted in ("Message 7", "0.5000", "1.75 bits", "33%", "0.250", "A gap."):
            assert any(wanted in line for line in lines), wanted


def blocks_view(step, rounds, entropy):
    leaders = [{"first": "2", "count": "0x1", "log2_probability": -9.0}]
    changes = {"step": step, "rounds": rounds, "entropy": entropy, "leaders": leaders}
    message = view_state()["message"] | changes
    return {"scheme": "blocks:8", "size": hex(2**16), "message": message}


def test_blocks_shows_its_rounds_its_one_leader_and_that_its_entropy_is_an_estimate():
    lines = picture(**blocks_view(30, 2, 17.5))
    assert lines[1].startswith("Message 7, step 30, round 2")
    assert [line.split()[:2] for line in lines[3:5]] == [["Leader", "ρ"], ["0002", "0.0020"]]
    assert len(lines) == len(picture(height=30)) - 7
    assert any(line.endswith("≈16.0 bits") for line in lines)


@pytest.mark.parametrize("scheme", ["adaptive:8", "arq"])
def test_a_scheme_with_no_posterior_shows_its_uses_and_no_leader(scheme, capsys):
    view = blocks_view(6, 2, 16.0) | {"scheme": scheme}
    lines, sighting = picture(**view), Sighting(0, read_state(view_state(**view)))
    (uses,) = [line for line in lines if line.startswith("Uses")]
    assert uses.endswith("6, mean 8")
    assert filled(uses) == pytest.approx(6 / 8, abs=0.02)
    Lines(stream := io.StringIO()).show(sighting)
    assert "message 7 step 6, round 2: no tag has passed yet" in stream.getvalue()
    assert not re.search("leader|entropy|1−ε", " ".join(lines) + stream.getvalue(), re.IGNORECASE)
    JsonLines().show(sighting)
    shown = json.loads(capsys.readouterr().out)
    assert (shown["progress"], shown["message"]["entropy"]) == (None, None)


def test_a_round_of_many_symbols_takes_as_many_columns_of_the_chart():
    with Screen(stream := io.StringIO()) as screen:
        for number, view in enumerate([(0, 0, 16.0), (12, 1, 8.0), (15, 2, 0.0)]):
            screen.show(Sighting(number, read_state(view_state(**blocks_view(*view)))))
    assert " " + "█" * 12 + "▄▄▄ " in stream.getvalue()


def test_the_screen_counts_gaps_and_shows_hostile_text_as_text(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "110")
    state, stream = read_state(view_state(scheme=HOSTILE)), io.StringIO()
    with Screen(stream) as screen:
        screen.show(Sighting(5, state, missed=4))
        screen.show(Sighting(9, state, missed=3))
    text = re.sub(r"\x1b\[(\?25[hl]|[0-9;]*m|2K|1A)|\r|\n", "", stream.getvalue())
    assert text.isprintable()
    assert r"\x1b]0;x\x07\x9b2J[red]r[/]:smile:\u202e" in text
    assert "7 views missed in 2 gaps." in text
