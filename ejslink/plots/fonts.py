"""Fonts for a user's text, such as a file's name in Chinese, that our own font cannot show."""

import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

FONT = "DejaVu Sans"  # it ships with Matplotlib, so a picture is the same on every machine
# A placeholder font has a box for every character, even for this one, which is never assigned.
NONCHARACTER = 0xFDD0

log = logging.getLogger("ejslink")


@contextmanager
def legible(texts: Iterable[Text], viewer_has_fonts: bool) -> Iterator[str]:
    """Within the block, each text has the fonts that it needs. Yields the characters with none.

    Those are spelt out as code points, since an empty box says nothing, unless the picture's viewer
    will draw them with its own fonts.
    """
    lacking: dict[str, None] = {}
    originals = {}
    for text in texts:
        foreign = [each for each in text.get_text() if not _is_ours(each)]
        if families := dict.fromkeys(filter(None, map(_family_with, foreign))):
            text.set_fontfamily([FONT, *families])
        if missing := {each: None for each in foreign if _family_with(each) is None}:
            lacking |= missing
            originals[text] = text.get_text()
            if viewer_has_fonts:
                text.set_fontfamily([FONT, *families, "sans-serif"])
            else:
                text.set_text(originals[text].translate({ord(c): ascii(c)[1:-1] for c in missing}))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            yield "".join(lacking)
    finally:
        for text, original in originals.items():
            text.set_text(original)


def report_lacking(characters: str) -> None:
    log.warning(
        "warning: no font here has the characters %s, so the picture gives their code points. "
        "Install a font that has them, such as Noto Sans CJK for Chinese, or write an SVG file.",
        characters,
    )


def _is_ours(character: str) -> bool:
    return character.isascii() or ord(character) in _our_characters()


@cache
def _our_characters() -> frozenset[int]:
    return frozenset(FT2Font(font_manager.findfont(FONT)).get_charmap())


@cache
def _family_with(character: str) -> str | None:
    for entry in _installed():
        with suppress(OSError, RuntimeError):
            font = FT2Font(entry.fname)
            if font.get_char_index(ord(character)) and not font.get_char_index(NONCHARACTER):
                return entry.name
    return None


@cache
def _installed() -> list[font_manager.FontEntry]:
    """The upright fonts, regular ones first. Matplotlib's list lacks those installed since."""
    manager = font_manager.fontManager
    for path in set(font_manager.findSystemFonts()) - {entry.fname for entry in manager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):
            manager.addfont(path)
    upright = (entry for entry in manager.ttflist if entry.style == "normal")
    return sorted(upright, key=lambda entry: (entry.weight not in (400, "normal"), entry.name))
