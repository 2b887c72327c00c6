"""What every picture shares: its style, its colours, users' text, and saving.

Build a figure inside `with style():`, from `new_figure()`. Nothing here uses pyplot, so no
display is needed and the user's own Matplotlib settings and figures stay as they are.
"""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib import font_manager, rcsetup
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ejscode.support.errors import InputError
from ejscode.support.files import replacing
from ejscode.support.textfile import printable

# Okabe and Ito's colours for colour-blind readers, without the yellow that fades on white.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, BLACK, GREY = "#E69F00", "#56B4E9", "#000000", "#666666"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK)
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
LINE_STYLES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))

FONT = "DejaVu Sans"  # it ships with Matplotlib, so a picture is the same on every machine
# With no date inside, the same data give the same file.
METADATA: dict[str, dict[str, None]] = {
    "png": {},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}
SETTINGS: dict[str, Any] = {
    "font.family": FONT,
    "font.size": 9,
    "figure.titlesize": 10,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": rcsetup.cycler(color=COLOURS),
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "errorbar.capsize": 2,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    "svg.hashsalt": "ejslink",
}


@contextmanager
def style() -> Iterator[None]:
    """Our settings in place of the user's, until the block ends. It also works as a decorator."""
    with matplotlib.style.context(SETTINGS, after_reset=True):
        yield


class _StyledFigure(Figure):
    """Keeps its style when it is drawn later, which is when Matplotlib makes the ticks."""

    def draw(self, renderer: RendererBase) -> None:
        with style():
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        """A notebook shows this, even if pyplot was never imported."""
        return _render(self, "png", dpi=110)


def new_figure(width: float = 6.4, height: float = 4.2) -> Figure:
    """An empty figure, sized in inches, whose layout makes room for labels and legends."""
    figure = _StyledFigure(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def series(index: int) -> dict[str, Any]:
    """Keywords for `plot` that tell series number `index` from the others, in grey print too.

    >>> series(1)
    {'color': '#D55E00', 'marker': 's', 'linestyle': '--'}
    """
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": MARKERS[index % len(MARKERS)],
        "linestyle": LINE_STYLES[index % len(LINE_STYLES)],
    }


def literal(text: str, width: int = 80) -> str:
    r"""A user's text as one line of a title or label, which Matplotlib will show as it is.

    >>> literal("$x$.csv"), literal("_mine")
    ('\\$x\\$.csv', '\u200b_mine')
    """
    shown = "".join(c if ord(c) in _glyphs() else ascii(c)[1:-1] for c in printable(text, width))
    # A legend leaves out a label that starts with "_", but not after a zero-width space.
    return ("\u200b" if shown.startswith("_") else "") + shown.replace("$", r"\$")


def image_format(path: str | os.PathLike[str]) -> str:
    """The format that a file's name asks for.

    >>> image_format("rate.PDF")
    'pdf'
    """
    extension = Path(path).suffix.lower().removeprefix(".")
    if extension not in METADATA:
        raise InputError(f"--output {printable(os.fspath(path))} must end in .png, .svg or .pdf.")
    return extension


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write the figure whole, or else leave what was at `path` as it was."""
    image = _render(figure, image_format(path))
    with replacing("--output", Path(os.path.expanduser(path))) as file:  # noqa: PTH111
        file.write(image)


def _render(figure: Figure, extension: str, **options: Any) -> bytes:
    image = io.BytesIO()
    with style():
        figure.savefig(image, format=extension, metadata=METADATA[extension], **options)
    return image.getvalue()


@cache
def _glyphs() -> frozenset[int]:
    """What the font can show. Anything else is spelt out, since an empty box says nothing."""
    with style():
        return frozenset(font_manager.get_font(font_manager.findfont(FONT)).get_charmap())
