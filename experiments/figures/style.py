"""One look for every figure. It is in force only while a figure is built or saved."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from inspect import signature
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
from matplotlib.colors import to_hex
from matplotlib.font_manager import fontManager

from experiments.runs.comparison import Comparison
from experiments.runs.results import Result
from sim import Scenario
from sim.errors import require

Arguments = ParamSpec("Arguments")
Drawn = TypeVar("Drawn")

# Okabe and Ito's colours: warm for time spent queueing, and cool for tolls.
QUEUE = {"bottleneck": "#D55E00", "ramp": "#E69F00"}
TOLL = {"bottleneck": "#0072B2", "ramp": "#56B4E9"}
DISTINCT = ("#0072B2", "#009E73", "#E69F00", "#CC79A7", "#D55E00", "#56B4E9")
INK, GREY, PALE = "#1A1A1A", "#8C8C8C", "#DDDDDD"

_DRAWING = threading.RLock()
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
    """matplotlib's settings are global, so threads take turns, and only ours are put back."""
    with _DRAWING:
        # The user's font stays, with any installed one for the scripts that it lacks.
        fonts = list(dict.fromkeys([*mpl.rcParams["font.family"], *_installed_wide_fonts()]))
        ours: dict[Any, Any] = _SETTINGS | {"font.family": fonts}
        theirs = {key: mpl.rcParams[key] for key in ours}
        mpl.rcParams.update(ours)
        set_to = {key: mpl.rcParams[key] for key in ours}
        try:
            yield
        finally:
            mpl.rcParams.update({k: v for k, v in theirs.items() if mpl.rcParams[k] == set_to[k]})


def drawing(
    needs: type | tuple[type, ...], source: str
) -> Callable[[Callable[Arguments, Drawn]], Callable[Arguments, Drawn]]:
    """Makes a function draw in this style, and refuse a first argument that is not of `needs`."""

    def decorate(plot: Callable[Arguments, Drawn]) -> Callable[Arguments, Drawn]:
        @wraps(plot)
        def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Drawn:
            given = next(iter(signature(plot).bind(*args, **kwargs).arguments.values()))
            require(
                isinstance(given, needs),
                f"{plot.__name__} needs {source}, and was given a {type(given).__name__}",
            )
            with styled():
                return plot(*args, **kwargs)

        return checked

    return decorate


of_a_run = drawing(Result, "the result of solve, verify or replay, such as a comparison's optimum")
of_a_comparison = drawing(Comparison, "the result of compare")


@cache
def _installed_wide_fonts() -> list[str]:
    return sorted({font.name for font in fontManager.ttflist}.intersection(_WIDE_FONTS))


def ramp_colour(scenario: Scenario, ramp: int) -> str:
    return _shade("viridis", 0.3, 0.86, ramp, len(scenario.ramps))


def group_colour(scenario: Scenario, group: int) -> str:
    return _shade("RdPu", 0.92, 0.35, group, len(scenario.groups))


def _shade(scale: str, first: float, last: float, index: int, count: int) -> str:
    return to_hex(mpl.colormaps[scale](first + (last - first) * index / max(count - 1, 1)))
