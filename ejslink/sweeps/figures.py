"""The figures that a grid file asks for. Matplotlib loads only if it asks for some."""

import os
from pathlib import Path

from ejscode.errors import InputError, blaming
from ejscode.textfile import printable
from ejslink.sweeps.session import Sweep
from protocol.files import check_output


def check_figures(sweep: Sweep) -> None:
    """Refuse before the sweep what would fail after it."""
    for name, drawing in sweep.drawings.items():
        from ejslink.plots.figure import METADATA
        from ejslink.plots.sweep import check_kind

        with blaming(f"figure {printable(name)}"):
            check_kind(drawing.kind)
            if Path(name).suffix.lower()[1:] not in METADATA:
                raise InputError("its name must end in .png, .svg or .pdf.")
        check_output("figure", Path(os.path.expanduser(name)))  # noqa: PTH111


def save_figures(sweep: Sweep) -> list[str]:
    """Draw each figure from the points of the grids that name it, and return the files' names."""
    saved = []
    for name, drawing in sweep.drawings.items():
        from ejslink.plots.figure import save
        from ejslink.plots.sweep import draw_points

        if points := [each for each in sweep.measured if each.settings.problem in drawing.problems]:
            with blaming(f"figure {printable(name)}"):
                save(draw_points(points, drawing.kind), name)
            saved.append(name)
    return saved
