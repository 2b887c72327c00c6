"""Every function and test that docs/paper.md names exists."""

import pkgutil
import re
from pathlib import Path

TESTS = Path(__file__).parent
PAGE = (TESTS.parent / "docs" / "paper.md").read_text(encoding="utf-8")


def test_the_named_tests_exist():
    sources = "".join(path.read_text(encoding="utf-8") for path in TESTS.rglob("test_*.py"))
    named = set(re.findall(r"`(test_\w+)`", PAGE))
    assert named
    assert named - set(re.findall(r"def (test_\w+)", sources)) == set()


def test_the_named_functions_exist():
    named = re.findall(r"`((?:ejslink|ejscode)\.[\w.]+)`", PAGE)
    assert named
    assert [name for name in named if not callable(pkgutil.resolve_name(name))] == []
