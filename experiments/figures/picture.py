"""Showing and saving a finished figure.

The figures are made without pyplot, which would keep every one of them in memory until it was
closed. `Picture` gives such a figure the means to show itself, in a window or in a notebook.
"""

import io
import re
import warnings
from functools import cache
from os import PathLike
from pathlib import Path
from typing import BinaryIO

from matplotlib.figure import Figure

from experiments.figures.style import styled
from sim.errors import notice, quoted, require_known

# Dates and version numbers are left out, so that a figure's file changes only if it does.
_METADATA: dict[str, dict[str, None]] = {
    "png": {"Software": None},
    "svg": {"Date": None, "Creator": None},
    "pdf": {"CreationDate": None, "Creator": None, "Producer": None},
}


_NO_GLYPH = "Glyph .* missing|Matplotlib currently does not support"
# The cache keeps a notice from being repeated for each letter and each figure.
_say_once = cache(notice)


class Picture(Figure):
    """A matplotlib figure that can show and save itself, though pyplot does not know of it."""

    def save(self, path: str | PathLike[str]) -> None:
        save_figure(self, path)

    def show(self, warn: bool = True) -> None:
        """Open the figure in a window, as `pyplot.show` does for the figures that pyplot made."""
        import matplotlib.pyplot as plt

        if self.canvas.manager is None:
            canvas = plt.figure(figsize=tuple(self.get_size_inches())).canvas
            canvas.figure = self
            self.set_canvas(canvas)
        plt.show()

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", dpi=100)


def check_format(format: str) -> None:
    require_known(format, _METADATA, f"format {quoted(format)}")


def save_figure(figure: Figure, path: str | PathLike[str]) -> None:
    """Write a figure to a file. The same figure gives the same bytes.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
        Any figure.
    path : str or path
        Ending in .png, .svg or .pdf.
    """
    format = Path(path).suffix.removeprefix(".").lower()
    check_format(format)
    Path(path).write_bytes(rendered(figure, format))


def rendered(figure: Figure, format: str, dpi: int = 130) -> bytes:
    """Return the bytes of the figure's file, and turn matplotlib's warnings into notices."""
    file: BinaryIO = io.BytesIO()
    with styled(), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _NO_GLYPH)
        figure.savefig(file, format=format, dpi=dpi, metadata=_METADATA[format])
    for warning in caught:
        if re.match(_NO_GLYPH, str(warning.message)):
            _say_once(
                "in figures, some letters of the names show as boxes, as no installed font has them"
            )
        else:
            _say_once(f"in a figure: {warning.message}")
    file.seek(0)
    return file.read()
