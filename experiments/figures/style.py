"""One look for every figure. It is in force only while a figure is built or saved."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO

import matplotlib as mpl
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from sim import Scenario
from sim.errors import quoted, require_known

# Okabe and Ito's colours: warm for time spent queueing, and cool for tolls.
QUEUE = {"bottleneck": "#D55E00", "ramp": "#E69F00"}
TOLL = {"bottleneck": "#0072B2", "ramp": "#56B4E9"}
INK, GREY, PALE = "#1A1A1A", "#8C8C8C", "#DDDDDD"

# Dates and version numbers are left out, so that a figure's file changes only if it does.
_METADATA: dict[str, dict[str, None]] = {
    "png": {"Software": None},
    "svg": {"Date": None, "Creator": None},
    "pdf": {"CreationDate": None, "Creator": None, "Producer": None},
}
_WIDE_FONTS = ("Noto Sans CJK JP", "Hiragino Sans", "Microsoft YaHei", "Arial Unicode MS")
_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.labelsize": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "figure.constrained_layout.h_pad": 0.06,
    "figure.constrained_layout.w_pad": 0.08,
    "figure.titlesize": 10,
    "hatch.linewidth": 0.4,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "text.usetex": False,
    "text.parse_math": True,
    "pdf.fonttype": 42,
    "svg.hashsalt": "qrpsim",
}


@contextmanager
def styled() -> Iterator[None]:
    """The user's font stays, with any installed one for the scripts that it lacks."""
    fonts = [*mpl.rcParams["font.family"], *_installed_wide_fonts()]
    with mpl.rc_context(_SETTINGS | {"font.family": fonts}):
        yield


@cache
def _installed_wide_fonts() -> list[str]:
    return sorted({font.name for font in fontManager.ttflist}.intersection(_WIDE_FONTS))


def ramp_colour(scenario: Scenario, ramp: int) -> str:
    return _shade("viridis", 0.3, 0.86, ramp, len(scenario.ramps))


def group_colour(scenario: Scenario, group: int) -> str:
    return _shade("RdPu", 0.92, 0.35, group, len(scenario.groups))


def _shade(scale: str, first: float, last: float, index: int, count: int) -> str:
    return to_hex(mpl.colormaps[scale](first + (last - first) * index / max(count - 1, 1)))


def check_format(format: str) -> None:
    require_known(format, _METADATA, f"format {quoted(format)}")


def save_figure(figure: Figure, path: str | PathLike[str]) -> None:
    """Write a PNG, SVG or PDF, by the path's suffix. The same figure gives the same bytes."""
    format = Path(path).suffix.removeprefix(".").lower()
    check_format(format)
    with Path(path).open("wb") as file:
        render(figure, file, format)


def render(figure: Figure, file: BinaryIO, format: str, dpi: int = 130) -> None:
    with styled(), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(file, format=format, dpi=dpi, metadata=_METADATA[format])
    if caught:
        logging.getLogger("qrpsim").warning("in a figure: %s", caught[0].message)
