"""One look for every figure. It is in force only while a figure is built or saved."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from inspect import Parameter, cleandoc, signature
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import matplotlib as mpl
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from experiments.results.comparison import Comparison
from experiments.results.single import Result
from sim import InputError, Scenario
from sim.errors import quoted, require

Plot: TypeAlias = Callable[..., Figure]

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


_SMALL = {
    "font.size": 7,
    "axes.labelsize": 7,
    "axes.titlesize": 7,
    "figure.titlesize": 7.5,
    "figure.constrained_layout.h_pad": 0.02,
    "figure.constrained_layout.w_pad": 0.03,
    "legend.fontsize": 6,
    "legend.handlelength": 1.3,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 0.9,
    "legend.labelspacing": 0.2,
    "legend.borderpad": 0.1,
    "lines.linewidth": 1.1,
}
_LOOK = """\
axes : Axes or a sequence of them, optional
    Your own to draw on, one for each panel.
{own}width : float, optional
    Inches, such as 3.4 for one column of a paper. Panels, type and legend adapt to it.
title : bool, default True
    False leaves out the title, and the line that says where the numbers came from.
minutes : bool, default False
    True shows minutes from the preferred time, in place of clock times.

Returns
-------
matplotlib.figure.Figure
"""


class Look(NamedTuple):
    width: float | None = None
    title: bool = True
    minutes: bool = False

    @property
    def is_narrow(self) -> bool:
        return self.width is not None and self.width < 5.5


class NoMeaningError(InputError):
    """A figure that means nothing on this road. The message says why."""


USUAL_LOOK = Look()
LOOK = ContextVar("look", default=USUAL_LOOK)


@contextmanager
def styled() -> Iterator[None]:
    """matplotlib's settings are global, so threads take turns, and only ours are put back."""
    with _DRAWING:
        # The user's font stays, with any installed one for the scripts that it lacks.
        fonts = list(dict.fromkeys([*mpl.rcParams["font.family"], *_installed_wide_fonts()]))
        ours: dict[Any, Any] = _SETTINGS | {"font.family": fonts}
        ours |= _SMALL if LOOK.get().is_narrow else {}
        theirs = {key: mpl.rcParams[key] for key in ours}
        mpl.rcParams.update(ours)
        set_to = {key: mpl.rcParams[key] for key in ours}
        try:
            yield
        finally:
            mpl.rcParams.update({k: v for k, v in theirs.items() if mpl.rcParams[k] == set_to[k]})


def drawing(needs: type | tuple[type, ...], source: str) -> Callable[[Plot], Plot]:
    """Makes a function a public figure: it gains the keywords of a `Look`, draws in this style, and
    refuses a first argument that is not of `needs`. Its docstring need tell only of the rest."""

    def decorate(plot: Plot) -> Plot:
        own = signature(plot)

        @wraps(plot)
        def checked(*args: Any, **kwargs: Any) -> Figure:
            look = Look(**{key: kwargs.pop(key) for key in Look._fields if key in kwargs})
            given = next(iter(own.bind(*args, **kwargs).arguments.values()))
            require(
                isinstance(given, needs),
                f"{plot.__name__} needs {source}, and was given a {type(given).__name__}",
            )
            require(
                look.width is None or (isinstance(look.width, Real) and 2.5 <= look.width <= 50),
                f"width = {quoted(look.width)}; give inches, from 2.5 to 50",
            )
            token = LOOK.set(look)
            try:
                with styled():
                    return plot(*args, **kwargs)
            except NoMeaningError as error:
                raise NoMeaningError(
                    f"{plot.__name__} has no meaning on this road: {error}"
                ) from None
            finally:
                LOOK.reset(token)

        more = [
            Parameter(key, Parameter.KEYWORD_ONLY, default=usual)
            for key, usual in USUAL_LOOK._asdict().items()
        ]
        vars(checked)["__signature__"] = own.replace(parameters=[*own.parameters.values(), *more])
        about, _, others = cleandoc(plot.__doc__ or "").partition("\n\nParameters\n----------\n")
        first = f"{next(iter(own.parameters))}\n    {source[0].upper()}{source[1:]}.\n"
        shared = _LOOK.format(own=f"{others}\n" if others else "")
        checked.__doc__ = f"{about}\n\nParameters\n----------\n{first}{shared}"
        return checked

    return decorate


def require_meaning(condition: object, why: str) -> None:
    if not condition:
        raise NoMeaningError(why)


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
