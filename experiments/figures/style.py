"""The colours and fonts of every figure, and the decorator that makes a function a public figure.

The style is in force only while a figure is built or saved, so it never changes the user's own
plots. A `Look` holds what the user may choose for any figure. The decorator puts it in `LOOK`, from
which the drawing code reads it.
"""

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
# Its lightness rises steadily from slow to fast, so it can be ordered without seeing its hues.
SPEED = "magma"
INK, GREY, PALE = "#1A1A1A", "#8C8C8C", "#DDDDDD"

_NARROW_BELOW = 5.5  # inches

_SETTINGS_LOCK = threading.RLock()
_EAST_ASIAN_FONTS = ("Noto Sans CJK JP", "Hiragino Sans", "Microsoft YaHei", "Arial Unicode MS")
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


_NARROW_SETTINGS = {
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
_SHARED_DOCSTRING = """\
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
    """The keywords that every figure takes. `_SHARED_DOCSTRING` describes them."""

    width: float | None = None
    title: bool = True
    minutes: bool = False

    @property
    def is_narrow(self) -> bool:
        """Whether the figure is so narrow that it needs smaller type and shorter labels."""
        return self.width is not None and self.width < _NARROW_BELOW


class NoMeaningError(InputError):
    """Raised for a figure that would mean nothing on this road. The message says why."""


USUAL_LOOK = Look()
LOOK = ContextVar("look", default=USUAL_LOOK)


@contextmanager
def styled() -> Iterator[None]:
    """Apply the project's matplotlib settings for the length of a `with` block.

    The settings are global, so threads take turns. Afterwards each setting gets its earlier value
    back, unless something else has changed it in the meantime.
    """
    with _SETTINGS_LOCK:
        # The user's font stays, with any installed one for the scripts that it lacks.
        fonts = list(dict.fromkeys([*mpl.rcParams["font.family"], *_installed_east_asian_fonts()]))
        ours: dict[Any, Any] = _SETTINGS | {"font.family": fonts}
        if LOOK.get().is_narrow:
            ours |= _NARROW_SETTINGS
        theirs = {key: mpl.rcParams[key] for key in ours}
        mpl.rcParams.update(ours)
        set_to = {key: mpl.rcParams[key] for key in ours}
        try:
            yield
        finally:
            untouched = [key for key in ours if mpl.rcParams[key] == set_to[key]]
            mpl.rcParams.update({key: theirs[key] for key in untouched})


def drawing(needs: type | tuple[type, ...], source: str) -> Callable[[Plot], Plot]:
    """Return a decorator that makes a function a public figure.

    The function gains the keywords of a `Look`, draws in the project's style, and refuses a first
    argument that is not an instance of `needs`. `source` tells the user where to get one, as in
    "the result of compare". The function's docstring need describe only the parameters after
    `axes`.
    """

    def decorate(plot: Plot) -> Plot:
        own_signature = signature(plot)

        @wraps(plot)
        def checked(*args: Any, **kwargs: Any) -> Figure:
            look = Look(**{key: kwargs.pop(key) for key in Look._fields if key in kwargs})
            given = next(iter(own_signature.bind(*args, **kwargs).arguments.values()))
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

        look_parameters = [
            Parameter(key, Parameter.KEYWORD_ONLY, default=usual)
            for key, usual in USUAL_LOOK._asdict().items()
        ]
        vars(checked)["__signature__"] = own_signature.replace(
            parameters=[*own_signature.parameters.values(), *look_parameters]
        )
        checked.__doc__ = _full_docstring(plot, source)
        return checked

    return decorate


def _full_docstring(plot: Plot, source: str) -> str:
    """Return the docstring of `plot`, with its first parameter and the shared ones added."""
    about, _, others = cleandoc(plot.__doc__ or "").partition("\n\nParameters\n----------\n")
    first_name = next(iter(signature(plot).parameters))
    first = f"{first_name}\n    {source[0].upper()}{source[1:]}.\n"
    shared = _SHARED_DOCSTRING.format(own=f"{others}\n" if others else "")
    return f"{about}\n\nParameters\n----------\n{first}{shared}"


def require_meaning(condition: object, why: str) -> None:
    """Refuse to draw unless `condition` holds. `why` follows "has no meaning on this road: "."""
    if not condition:
        raise NoMeaningError(why)


of_a_run = drawing(Result, "the result of solve, verify or replay, such as a comparison's optimum")
of_a_comparison = drawing(Comparison, "the result of compare")


@cache
def _installed_east_asian_fonts() -> list[str]:
    return sorted({font.name for font in fontManager.ttflist}.intersection(_EAST_ASIAN_FONTS))


def ramp_colour(scenario: Scenario, ramp: int) -> str:
    return _shade("viridis", 0.3, 0.86, ramp, len(scenario.ramps))


def group_colour(scenario: Scenario, group: int) -> str:
    return _shade("RdPu", 0.92, 0.35, int(scenario.group_of[group]), len(scenario.groups))


def _shade(scale: str, first: float, last: float, index: int, count: int) -> str:
    """Return colour `index` of `count`, spaced evenly from `first` to `last` on a colour map."""
    return to_hex(mpl.colormaps[scale](first + (last - first) * index / max(count - 1, 1)))
