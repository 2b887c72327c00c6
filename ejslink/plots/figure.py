"""What every picture shares: its style, its colours, users' text, and saving.

Build a figure inside `with style():`, from `new_figure()`. Nothing here uses pyplot, so no
display is needed and the user's own Matplotlib settings and figures stay as they are.
"""

import io
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib import rcsetup
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from ejscode.settings import record
from ejscode.support.errors import InputError
from ejscode.support.files import replacing
from ejscode.support.textfile import printable
from ejslink.plots import fonts

# Okabe and Ito's colours for colour-blind readers, without the yellow that fades on white.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, BLACK, GREY = "#E69F00", "#56B4E9", "#000000", "#666666"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK)
# Further colours are from Paul Tol's palettes, which are for such readers too.
SCHEME_COLOURS = {
    "maxejs": BLUE,
    "sed": VERMILION,
    "lookahead": GREEN,
    "blocks": PURPLE,
    "two-phase": SKY,
    "ghbz": ORANGE,
    "pm": BLACK,
    "bz": "#999933",
    "sead": "#882255",
    "lambda": "#332288",
    "maxejs-exact": "#44AA99",
    "sed-exhaustive": "#CC6677",
    "optimal": "#117733",
    "adaptive": "#6A3D9A",
    "arq": "#8C510A",
}
OWN_SCHEME_COLOURS = ("#AA4499", "#663333", "#EE3377", "#225555", "#77AADD", "#666633", "#EE8866")
# 12 markers and 5 line styles share no factor, so cycling both gives one colour 60 styles.
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "<", ">", "p", "d")
LINE_STYLES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))

# With no date inside, the same data give the same file.
METADATA: dict[str, dict[str, None]] = {
    "png": {},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}
SETTINGS: dict[str, Any] = {
    "font.family": fonts.FONT,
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

    _has_warned = False

    def draw(self, renderer: RendererBase) -> None:
        with self._drawing():
            super().draw(renderer)

    def get_tightbbox(self, *arguments: Any, **options: Any) -> Any:
        with self._drawing():
            return super().get_tightbbox(*arguments, **options)

    @contextmanager
    def _drawing(self) -> Iterator[None]:
        is_svg = self.canvas.get_default_filetype() == "svg"
        with style(), fonts.legible(self.findobj(Text), viewer_has_fonts=is_svg) as lacking:
            if lacking and is_svg:
                matplotlib.rcParams["svg.fonttype"] = "none"  # as text, and not as outlines
            elif lacking and not self._has_warned:
                self._has_warned = True
                fonts.report_lacking(lacking)
            yield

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


def scheme_rank(family: str) -> int:
    """A scheme's place in a legend. A user's own come last."""
    return [*SCHEME_COLOURS, family].index(family)


def scheme_style(family: str, variant: int = 0) -> dict[str, Any]:
    """Like `series`, with the colour that this scheme has in every picture.

    >>> scheme_style("sed"), scheme_style("sed", 1)["color"]
    ({'color': '#D55E00', 'marker': 's', 'linestyle': '--'}, '#D55E00')
    """
    digest = zlib.crc32(family.rpartition(":")[2].encode(errors="replace"))
    colour = SCHEME_COLOURS.get(family, OWN_SCHEME_COLOURS[digest % len(OWN_SCHEME_COLOURS)])
    return series(scheme_rank(family) + variant) | {"color": colour}


def literal(text: str, width: int = 80) -> str:
    r"""A user's text as one line of a title or label, which Matplotlib will show as it is.

    >>> literal("$x$.csv"), literal("_mine")
    ('\\$x\\$.csv', '\u200b_mine')
    """
    shown = printable(text, width)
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
    with replacing("--output", record.path("--output", path)) as file:
        file.write(image)


def _render(figure: Figure, extension: str, **options: Any) -> bytes:
    image = io.BytesIO()
    with style():
        figure.savefig(image, format=extension, metadata=METADATA[extension], **options)
    return image.getvalue()
