"""The layout of a figure: its panels, title, legend and clock axes.

A figure function makes a `Canvas`, draws on the canvas's `axes`, and returns `canvas.finish(...)`.
A *key* is one entry of the legend. Text is never measured: its width is estimated from its number
of letters.
"""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, Locator
from numpy.typing import NDArray

from experiments.figures.picture import Picture
from experiments.figures.style import LOOK
from experiments.results.single import Prediction, Replay, Result
from sim import Scenario
from sim.arrays import Floats
from sim.errors import printable, require
from sim.model.clock import DAY, format_clock, round_step

Panels: TypeAlias = Axes | Sequence[Axes] | NDArray[Any] | None

MOST_PANELS = 24
_NOT_EQUILIBRIUM = "NOT AN EQUILIBRIUM"
# matplotlib's `sharey` for each value of a Canvas's `share`.
_SHARED_Y: dict[str, Any] = {"": False, "x": False, "xy": True, "columns": "col"}
_INCHES_PER_LETTER = 0.075
_INCHES_PER_LINE = 0.17
_NARROW_TYPE_SCALE = 0.78  # the size of a narrow figure's type, as a share of the usual size
_NARROWEST_PANEL = 2.2  # inches
_LOWEST_PANEL = 1.7  # inches
# A figure's first size allows for this much text. `finish` adjusts it to the actual text.
_USUAL_NAME_LETTERS = 12
_USUAL_TITLE_LINES = 2
_MOST_LINES = 6  # of a name, in a panel's title or a key
_LONGEST_SPAN_WITH_SECONDS = 4.5  # minutes


class Canvas:
    """The panels of one figure: the user's own `axes`, or else those of a new figure.

    There are `count` panels, each of `size` inches, in one row unless `columns` is given. `share`
    says which scales they have in common: "" for none, "x", "xy", or "columns" for x throughout and
    y within each column. `has_rows` says that the y axis lists names, which need their height
    however narrow the panel is.
    """

    def __init__(
        self,
        axes: Panels,
        count: int = 1,
        *,
        columns: int | None = None,
        size: tuple[float, float] = (7, 3.6),
        share: str = "",
        has_rows: bool = False,
    ) -> None:
        self._is_ours = axes is None
        self._look = LOOK.get()
        self.is_narrow = self._look.is_narrow
        self._columns = columns or count
        self.figure: Figure
        self.axes: list[Axes]
        if self._is_ours:
            if self._look.width:
                self._columns, size = _fit_to_width(
                    self._look.width, self._columns, size, share, has_rows
                )
            self._create_panels(count, size, share)
        else:
            self._adopt_panels(axes, count)

    def _create_panels(self, count: int, size: tuple[float, float], share: str) -> None:
        width, height = size
        rows = math.ceil(count / self._columns)
        inches = self._look.width or max(width * self._columns, 6), height * rows + 0.5
        self.figure = Picture(figsize=inches, layout="constrained")
        grid = self.figure.subplots(
            rows, self._columns, sharex=bool(share), sharey=_SHARED_Y[share], squeeze=False
        ).ravel()
        for spare in grid[count:]:
            spare.remove()
        self.axes = list(grid[:count])
        for ax in self.axes:
            ax.tick_params(labelsize=6.5 if self.is_narrow else 8, labelbottom=True)

    def _adopt_panels(self, axes: Panels, count: int) -> None:
        self.axes = list(np.asarray(axes, object).ravel())
        require(
            len(self.axes) == count,
            f"this figure has {count} panel(s), and {len(self.axes)} axes were given",
        )
        figure = self.axes[0].figure.figure  # the whole figure, if the axes are in a subfigure
        assert isinstance(figure, Figure)
        self.figure = figure

    @classmethod
    def grid(cls, axes: Panels, count: int) -> "Canvas":
        """Return a canvas of `count` panels on the same scales, which are smaller if many."""
        if count == 1:
            return cls(axes, count, size=(7, 3.6), share="xy")
        if count <= 3:
            return cls(axes, count, size=(3.1, 3), share="xy")
        if count == 4:
            columns = 2
        elif count <= 9:
            columns = 3
        else:
            columns = 4
        return cls(axes, count, columns=columns, size=(2.9, 1.9), share="xy")

    @property
    def letters(self) -> int:
        """The rough number of letters that fit across one panel."""
        return int(0.9 * (self.figure.get_figwidth() - 0.6) / self._columns / self._letter_inches)

    @property
    def _letter_inches(self) -> float:
        return _INCHES_PER_LETTER * (_NARROW_TYPE_SCALE if self.is_narrow else 1)

    def name_panel(self, ax: Axes, title: str, spare_letters: int = 0) -> None:
        """Give a panel a title, on as many lines as keep it from running into its neighbour's."""
        ax.set_title(wrapped(title, max(self.letters - spare_letters, 16), _MOST_LINES))

    def label(self, x: str, y: str) -> None:
        """Name the axes that all the panels share, along the bottom and the left."""
        for index, ax in enumerate(self.axes):
            is_lowest_in_column = index + self._columns >= len(self.axes)
            if is_lowest_in_column:
                shows_time = isinstance(ax.xaxis.get_major_locator(), _ClockTicks)
                ax.set_xlabel(time_label(x) if shows_time else x)
            if index % self._columns == 0:
                ax.set_ylabel(y)

    def finish(
        self, title: str, source: str, keys: Iterable[Artist] = (), note: str = ""
    ) -> Figure:
        """Add the title, the `source` line, any `note` and the legend, and return the figure.

        A new figure grows to make space for them. The user's own figure keeps its title and its
        size, and gets only the legend and any warning that the result is not an equilibrium.
        """
        keys = list(keys)
        if not self._is_ours:
            if _NOT_EQUILIBRIUM in source:
                self.axes[0].set_title(_NOT_EQUILIBRIUM, loc="right")
            if keys:
                self.axes[-1].legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1))
            return self.figure
        width, height = self.figure.get_size_inches()
        if not self._look.width:
            width += self._width_for_long_names()
        letters = int(width / self._letter_inches) - 4
        height += self._add_title(title, source, note, letters)
        if keys:
            height += self._add_legend(keys, letters)
        self.figure.set_size_inches(width, height)
        return self.figure

    def _width_for_long_names(self) -> float:
        """Return the extra inches that the names on the first panel's y axis need."""
        names = [label.get_text() for label in self.axes[0].get_yticklabels()]
        longest = max(map(len, "\n".join(names).splitlines()), default=0)
        return 0.8 * self._letter_inches * max(longest - _USUAL_NAME_LETTERS, 0)

    def _add_title(self, title: str, source: str, note: str, letters: int) -> float:
        """Add the title in lines of `letters`, and return the change of height, in inches."""
        if self._look.title:
            texts = [title, source, plain(note, 8 * letters)]
        elif _NOT_EQUILIBRIUM in source:
            texts = [_NOT_EQUILIBRIUM]  # the warning stays even if the user wants no title
        else:
            texts = []
        lines = [line for text in texts for line in textwrap.wrap(text, letters)]
        if lines:
            self.figure.suptitle("\n".join(lines), x=0.01, ha="left")
        line_height = _INCHES_PER_LINE * self._letter_inches / _INCHES_PER_LETTER
        return line_height * (len(lines) - _USUAL_TITLE_LINES)

    def _add_legend(self, keys: list[Artist], letters: int) -> float:
        """Add the legend under the panels, and return its height, in inches."""
        labels = [str(key.get_label()).splitlines() or [""] for key in keys]
        rows = _legend_rows([max(map(len, lines)) for lines in labels], letters, self.is_narrow)
        self.figure.legend(
            handles=keys, loc="outside lower center", ncols=math.ceil(len(keys) / rows)
        )
        extra_lines = sum(sorted((len(lines) - 1 for lines in labels), reverse=True)[:rows])
        return (0.11 if self.is_narrow else 0.18) * (rows + extra_lines)


def _fit_to_width(
    figure_width: float, columns: int, size: tuple[float, float], share: str, has_rows: bool
) -> tuple[int, tuple[float, float]]:
    """Return the number of columns, and the size of a panel, for a figure of a given width."""
    usual_width, height = size
    # Panels that share a scale down each column must stay in their columns.
    fitting = columns if share == "columns" else int(figure_width / _NARROWEST_PANEL)
    is_stacked = fitting < columns
    columns = min(columns, max(fitting, 1))
    width = figure_width / columns
    shrink = min(width / usual_width, 1)
    height *= max(shrink, 0.85 if has_rows else 0.55)
    if is_stacked and not has_rows:
        height = min(height, max(width / 2, _LOWEST_PANEL))
    return columns, (width, height)


def _legend_rows(lengths: list[int], letters: int, is_narrow: bool) -> int:
    """Return the fewest rows in which labels of these `lengths` fit a width of `letters`."""
    symbol_letters = 5 if is_narrow else 7  # the width of the symbol before each label
    available = 1.25 * letters if is_narrow else letters
    for rows in range(1, len(lengths)):
        columns = np.array_split(lengths, math.ceil(len(lengths) / rows))
        if sum(column.max() + symbol_letters for column in columns) <= available:
            return rows
    return len(lengths)


def plain(text: str, most: int = 40) -> str:
    """Return a user's text, cut to `most` letters, in a form that matplotlib shows as it is."""
    text = printable(text)
    if len(text) > most:
        text = f"{text[: most - 1]}…"
    return text.replace("$", r"\$")  # matplotlib takes text between dollars for mathematics


def wrapped(text: str, width: int, lines: int = 2) -> str:
    """Return the text as `plain` does, but on up to `lines` lines. Only the last line is cut."""
    parts = textwrap.wrap(printable(text), width)
    parts = [*parts[: lines - 1], " ".join(parts[lines - 1 :])]
    return "\n".join(plain(part, width) for part in parts if part)


def key_text(text: str) -> str:
    """Return a name for the legend, on as many lines as keep it within the figure."""
    return wrapped(text, 44 if LOOK.get().is_narrow else 70, _MOST_LINES)


def busiest(loads: Floats, most: int = MOST_PANELS) -> list[int]:
    """Return the indices of the positive `loads` in order, keeping only the `most` largest."""
    ranked = np.argsort(-loads, kind="stable")[:most]
    return sorted(index for index in ranked.tolist() if loads[index] > 0)


def worth_a_panel(axes: Panels, sizes: Floats) -> tuple[list[int], list[int]]:
    """Return the indices of the items that get a panel, and of the empty items that get none.

    An item is empty if its size is 0. It still gets a panel if the user gave axes for every item.
    If all are empty, the first gets a panel, so that there is a figure.
    """
    shown = busiest(sizes)
    including_empty = busiest(1 + sizes)
    if axes is not None and np.asarray(axes, object).size == len(including_empty):
        shown = including_empty
    shown = shown or [0]
    return shown, [index for index, size in enumerate(sizes) if not size and index not in shown]


def source(*results: Result, policy: bool = True) -> str:
    """Return the line under a title that names the scenario, the policy and the method."""
    parts = [plain(results[0].scenario.name, 200)]
    if policy:
        parts.append(f"policy {plain(results[0].policy, 200)}")
    predictions = [result for result in results if isinstance(result, Prediction)]
    methods = " and ".join(sorted({prediction.method for prediction in predictions}))
    parts.append(f"{methods} solution" if methods else "replay of a given schedule")
    if isinstance(results[0], Replay) and results[0].own_tolls:
        parts.append("with given tolls")
    if not all(prediction.converged for prediction in predictions):
        parts.append(_NOT_EQUILIBRIUM)
    return ", ".join(parts)


def clock_axis(ax: Axes, scenario: Scenario, span: tuple[float, float], label: str = "") -> None:
    """Show x, which is minutes from the preferred arrival, as clock times over `span`."""
    margin = 0.06 * (span[1] - span[0]) or 1
    ax.set_xlim(span[0] - margin, span[1] + margin)
    origin = 0 if LOOK.get().minutes else scenario.preferred_arrival
    ax.xaxis.set_major_locator(_ClockTicks(origin))
    if not LOOK.get().minutes:
        ax.xaxis.set_major_formatter(_ClockLabels(origin))
    ax.set_xlabel(time_label(label))


def time_label(label: str) -> str:
    """Return the label of a time axis, with its unit if the axis shows minutes."""
    return f"{label} (min)" if label and LOOK.get().minutes else label


class _ClockTicks(Locator):
    """Puts ticks at round clock times, on an axis whose 0 is `origin` minutes after midnight."""

    def __init__(self, origin: float) -> None:
        self._origin = origin

    def __call__(self) -> list[float]:
        assert isinstance(self.axis, Axis)
        first, last = np.add(self.axis.get_view_interval(), self._origin)
        shortest_step = (last - first) / np.clip(0.7 * self.axis.get_tick_space(), 2.5, 9)
        step = round_step(shortest_step)
        multiples = range(math.ceil(first / step), math.floor(last / step) + 1)
        return [multiple * step - self._origin for multiple in multiples]


class _ClockLabels(Formatter):
    """Writes ticks as clock times, with the day if the axis spans more than a day."""

    def __init__(self, origin: float) -> None:
        self._origin = origin

    def __call__(self, x: float, pos: int | None = None) -> str:
        assert isinstance(self.axis, Axis)
        span = np.ptp(self.axis.get_view_interval())
        time = self._origin + x
        day = f"\nday {math.floor(time / DAY):+d}" if span > DAY else ""
        return format_clock(time, seconds=span <= _LONGEST_SPAN_WITH_SECONDS) + day
