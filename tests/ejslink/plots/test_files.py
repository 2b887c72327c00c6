"""Choosing a picture from a file's content, and saving it."""

from xml.etree import ElementTree

import matplotlib as mpl
import pytest
from matplotlib.text import Text

import ejslink
from ejscode.support.errors import InputError
from ejslink.plots import fonts
from tests import commands
from tests.traces import STORED, changed


def test_the_command_draws_a_file_of_any_name_with_users_text_as_it_is(tmp_path):
    changed(tmp_path / "results.csv", 0, true_channel="$\\frac$ 信道\x1b")
    done = commands.ejslink("plot", "results.csv", "--output", "a.PNG", cwd=tmp_path)
    assert "Glyph" not in done.stderr
    assert (tmp_path / "a.PNG").read_bytes().startswith(b"\x89PNG")
    assert len(list(tmp_path.iterdir())) == 2


def test_a_name_gets_a_font_that_has_it(tmp_path, caplog):
    """Of Matplotlib's own fonts, STIX has の and DejaVu does not."""
    result = ejslink.simulate(scheme="sed", count=3, seed=1).to_dict() | {"lengths": {30: 3}}
    figure = ejslink.plot(result | {"channel": "の.csv"}, tmp_path / "a.png")
    (title,) = figure.findobj(lambda part: isinstance(part, Text) and "の" in part.get_text())
    assert len(title.get_fontfamily()) == 2
    assert caplog.text == ""


def test_without_a_font_an_svg_keeps_the_name_and_other_formats_say_so(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(fonts, "_family_with", lambda character: None)
    trace = changed(tmp_path / "trace.jsonl", 0, true_channel="信道.csv")
    ejslink.plot(trace, tmp_path / "a.svg")
    shown = ElementTree.parse(tmp_path / "a.svg").iter("{http://www.w3.org/2000/svg}text")
    assert "True channel: 信道.csv" in [element.text for element in shown]
    assert caplog.text == ""
    ejslink.plot(trace, tmp_path / "a.pdf")
    assert caplog.text.count("no font here has the characters 信道") == 1


@pytest.mark.parametrize(("name", "start"), [("a.svg", b"<?xml"), ("a.pdf", b"%PDF")])
def test_the_same_data_give_the_same_file_whatever_the_users_settings(tmp_path, name, start):
    ejslink.plot(STORED, tmp_path / name)
    first = (tmp_path / name).read_bytes()
    with mpl.rc_context({"font.size": 30, "text.usetex": True}):
        ejslink.plot(STORED, tmp_path / name)
        assert mpl.rcParams["font.size"] == 30
    assert first.startswith(start)
    assert (tmp_path / name).read_bytes() == first


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"output": "a.gif"}, r"must end in \.png, \.svg or \.pdf"),
        ({"output": "trace.svg"}, "is the file to be plotted"),
        ({"output": "missing/a.png"}, "cannot be written"),
        ({"output": "folder.png"}, "is a folder"),
        ({"output": "old.png", "message": 99}, "no message 99"),
        ({"message": -1}, "^message "),
        ({"kind": "rate"}, "kind is only for a sweep's results"),
        ({"scheme": "sed"}, "recorded with pm"),
    ],
)
def test_a_refusal_leaves_every_file_as_it_was(tmp_path, monkeypatch, options, words):
    monkeypatch.chdir(tmp_path)
    files = {"trace.svg": STORED.read_bytes(), "old.png": b"old"}
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    (tmp_path / "folder.png").mkdir()
    with pytest.raises(InputError, match=words):
        ejslink.plot("trace.svg", **options)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()} == files


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (" \n", "is empty"),
        ('{"count": 3}', "not a trace or a latency report"),
        ('{"format": "ejslink-lat', "damaged or cut short"),
        ('{"format":"ejslink-trace","ver', "cut short in its first line"),
    ],
)
def test_other_content_is_refused(tmp_path, content, words):
    (tmp_path / "file").write_text(content)
    with pytest.raises(InputError, match=words):
        ejslink.plot(tmp_path / "file")


def test_an_unknown_keyword_gets_a_suggestion():
    with pytest.raises(TypeError, match=r"^plot\(\) .* 'kinds'. Did you mean 'kind'\?"):
        ejslink.plot(STORED, kinds="rate")
