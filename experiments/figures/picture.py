"""A figure that can show itself and be saved, though pyplot does not know of it."""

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
_say_once = cache(notice)


class Picture(Figure):
    def save(self, path: str | PathLike[str]) -> None:
        save_figure(self, path)

    def show(self, warn: bool = True) -> None:
        """Open it in a window, as `pyplot.show` would one of its own."""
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
    file: BinaryIO = io.BytesIO()
    with styled(), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _NO_GLYPH)
        figure.savefig(file, format=format, dpi=dpi, metadata=_METADATA[format])
    for warning in caught:
        _say_once(
            "in figures, some letters of the names show as boxes, as no installed font has them"
            if re.match(_NO_GLYPH, str(warning.message))
            else f"in a figure: {warning.message}"
        )
    file.seek(0)
    return file.read()
