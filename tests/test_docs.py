"""The manual's examples run, and its links lead somewhere.

A `pycon` block is a doctest. In a `console` block each `$` line must exit 0, and print what is
shown under it, if anything is. There `…` stands for any text, and timings may differ.
Other blocks are not run.
"""

import doctest
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

from channel.command import channel
from ejslink.cli import make_app
from ejslink.terminal.options import grouped
from ejslink.terminal.program import new_app
from receiver.command import receiver
from transmitter.command import transmitter

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(console|pycon)\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
TIMING = re.compile(r"\d[\d.,]* ?(?:[nµm]?s|min|[kM]?(?:B|bit)/s)\b")
WITH_EXAMPLES = [page for page in PAGES if BLOCK.search(page.read_text())]


def plain_lines(text):
    """Without timings, and without the spaces whose number depends on them."""
    return [
        " ".join(TIMING.sub("TIME", line).split()) for line in text.splitlines() if line.strip()
    ]


def is_shown_rightly(shown, stdout, stderr=""):
    """A page may show any lines of stderr. The rest of what it shows must be all of stdout."""

    def pattern(line):
        return "(?:.*\n)*" if line == "…" else re.escape(line).replace("…", ".*") + "\n"

    def is_in(lines, wanted):
        return re.fullmatch("".join(map(pattern, wanted)), "".join(f"{x}\n" for x in lines))

    notes = plain_lines(stderr)
    wanted = [x for x in plain_lines(shown) if x == "…" or not is_in(notes, ["…", x, "…"])]
    return bool(is_in(plain_lines(stdout), wanted))


@pytest.mark.parametrize(
    ("shown", "is_right"),
    [
        ("note: slow\nCount 4  in 1.2 s\nErrors 0\nRate 0.40", True),
        ("Count 4 in …\n…", True),
        ("Count 5 in 197 ms\n…", False),
        ("Count 4 in 197 ms\nRate 0.40", False),
        ("…\nRate 0.4", False),
        ("note: quick\n…", False),
    ],
)
def test_a_wrong_figure_or_a_missing_line_is_noticed(shown, is_right):
    printed = "Count   4 in 197 ms\nErrors  0\nRate    0.40\n"
    assert is_shown_rightly(shown, printed, "note: slow\n") == is_right


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=lambda *_: ["node_modules"])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    runner, names = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS), {}
    for kind, text in BLOCK.findall(page.read_text()):
        if kind == "pycon":
            test = doctest.DocTestParser().get_doctest(text, names, page.name, str(page), 0)
            assert runner.run(test, clear_globs=False).failed == 0
            names = test.globs
            continue
        for line, shown in COMMAND.findall(text):
            shell = ["bash", "-eo", "pipefail", "-c", line]
            ended = subprocess.run(shell, capture_output=True, text=True, timeout=240, check=False)
            assert ended.returncode == 0, (line, ended.stderr)
            if shown.strip():
                printed = f"$ {line}\n{ended.stderr}{ended.stdout}"
                assert is_shown_rightly(shown, ended.stdout, ended.stderr), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_every_option_is_in_the_manual():
    roles = new_app()
    for role in (transmitter, channel, receiver):
        roles.command()(grouped(role))
    commands = [*get_command(make_app()).commands.values(), *get_command(roles).commands.values()]
    options = {option for each in commands for given in each.params for option in given.opts}
    documented = set(re.findall(r"--[a-z-]+", " ".join(page.read_text() for page in PAGES)))
    assert {option for option in options if option.startswith("--")} - documented == set()
