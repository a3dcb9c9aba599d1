"""A figure's frame: its panels, title, legend and clock axes."""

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
_SHARED_Y: dict[str, Any] = {"": False, "x": False, "xy": True, "columns": "col"}
_INCHES_PER_LETTER = 0.075
_NARROWEST_PANEL, _LOWEST_PANEL = 2.2, 1.7  # inches


class Canvas:
    """`count` panels of `size` inches: the user's own axes, or those of a new figure."""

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
        self._is_ours, self._look = axes is None, LOOK.get()
        self.is_narrow = self._look.is_narrow
        columns, (width, height) = columns or count, size
        if self._look.width and axes is None:
            fitting = columns if share == "columns" else int(self._look.width / _NARROWEST_PANEL)
            is_stacked, columns = fitting < columns, min(columns, max(fitting, 1))
            shrink = min(self._look.width / columns / width, 1)
            width = self._look.width / columns
            # Rows of names need their height however narrow the panel is.
            height *= max(shrink, 0.85 if has_rows else 0.55)
            if is_stacked and not has_rows:
                height = min(height, max(width / 2, _LOWEST_PANEL))
        self._columns = columns
        if axes is None:
            rows = math.ceil(count / columns)
            inches = self._look.width or max(width * columns, 6), height * rows + 0.5
            self.figure: Figure = Picture(figsize=inches, layout="constrained")
            grid = self.figure.subplots(
                rows, columns, sharex=bool(share), sharey=_SHARED_Y[share], squeeze=False
            ).ravel()
            for spare in grid[count:]:
                spare.remove()
            self.axes: list[Axes] = list(grid[:count])
            for ax in self.axes:
                ax.tick_params(labelsize=6.5 if self.is_narrow else 8, labelbottom=True)
        else:
            self.axes = list(np.asarray(axes, object).ravel())
            require(
                len(self.axes) == count,
                f"this figure has {count} panel(s), and {len(self.axes)} axes were given",
            )
            figure = self.axes[0].figure.figure
            assert isinstance(figure, Figure)
            self.figure = figure

    @classmethod
    def grid(cls, axes: Panels, count: int) -> "Canvas":
        """Small panels on the same scales."""
        columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
        size = (7, 3.6) if count == 1 else (3.1, 3) if count <= 3 else (2.9, 1.9)
        return cls(axes, count, columns=columns, size=size, share="xy")

    @property
    def letters(self) -> int:
        """About how many fit across one panel."""
        return int(0.9 * (self.figure.get_figwidth() - 0.6) / self._columns / self._letter)

    @property
    def _letter(self) -> float:
        return _INCHES_PER_LETTER * (0.78 if self.is_narrow else 1)

    def label(self, x: str, y: str) -> None:
        """Name the axes that all the panels share, along the bottom and the left."""
        for index, ax in enumerate(self.axes):
            if index + self._columns >= len(self.axes):
                ax.set_xlabel(
                    time_label(x) if isinstance(ax.xaxis.get_major_locator(), _ClockTicks) else x
                )
            if index % self._columns == 0:
                ax.set_ylabel(y)

    def finish(
        self, title: str, source: str, keys: Iterable[Artist] = (), note: str = ""
    ) -> Figure:
        """Add the title and, under the panels, the legend. The user's figure keeps its title."""
        keys, figure = list(keys), self.figure
        width, height = figure.get_size_inches()
        if not self._is_ours:
            if _NOT_EQUILIBRIUM in source:
                self.axes[0].set_title(_NOT_EQUILIBRIUM, loc="right")
            if keys:
                self.axes[-1].legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1))
            return figure
        if not self._look.width:
            names = [label.get_text() for label in self.axes[0].get_yticklabels()]
            longest = max(map(len, "\n".join(names).splitlines()), default=0)
            width += 0.8 * self._letter * max(longest - 12, 0)
        letters, leading = int(width / self._letter) - 4, 0.17 * self._letter / _INCHES_PER_LETTER
        texts = [title, source, plain(note, 8 * letters)]
        if not self._look.title:  # a warning stays, title or no title
            texts = [_NOT_EQUILIBRIUM] if _NOT_EQUILIBRIUM in source else []
        if lines := [line for text in texts for line in textwrap.wrap(text, letters)]:
            figure.suptitle("\n".join(lines), x=0.01, ha="left")
        height += leading * (len(lines) - 2)
        if keys:
            rows = _legend_rows(
                [len(str(key.get_label())) for key in keys], letters, self.is_narrow
            )
            figure.legend(
                handles=keys, loc="outside lower center", ncols=math.ceil(len(keys) / rows)
            )
            height += (0.11 if self.is_narrow else 0.18) * rows
        figure.set_size_inches(width, height)
        return figure


def _legend_rows(lengths: list[int], letters: int, is_narrow: bool) -> int:
    """The fewest at which the columns fit side by side."""
    handle, room = (5, 1.25 * letters) if is_narrow else (7, letters)
    for rows in range(1, len(lengths)):
        columns = np.array_split(lengths, math.ceil(len(lengths) / rows))
        if sum(column.max() + handle for column in columns) <= room:
            return rows
    return len(lengths)


def plain(text: str, most: int = 40) -> str:
    """A user's text, cut to fit, and never taken for mathematics."""
    text = printable(text)
    return (text if len(text) <= most else f"{text[: most - 1]}…").replace("$", r"\$")


def wrapped(text: str, width: int, lines: int = 2) -> str:
    """`plain`, on several lines before anything is cut."""
    parts = textwrap.wrap(printable(text), width)
    parts = [*parts[: lines - 1], " ".join(parts[lines - 1 :])]
    return "\n".join(plain(part, width) for part in parts if part)


def busiest(loads: Floats, most: int = MOST_PANELS) -> list[int]:
    """Which to give a panel each: all with any load, or the most loaded of many."""
    ranked = np.argsort(-loads, kind="stable")[:most]
    return sorted(index for index in ranked.tolist() if loads[index] > 0)


def worth_a_panel(axes: Panels, sizes: Floats) -> tuple[list[int], list[int]]:
    """Those that have something to show, and the empty rest. Axes for all of them get all."""
    shown, every = busiest(sizes), busiest(1 + sizes)
    if axes is not None and np.asarray(axes, object).size == len(every):
        shown = every
    shown = shown or [0]
    return shown, [index for index, size in enumerate(sizes) if not size and index not in shown]


def source(*results: Result, policy: bool = True) -> str:
    """Where a figure's numbers came from: the scenario, the policy and the method."""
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
    return f"{label} (min)" if label and LOOK.get().minutes else label


class _ClockTicks(Locator):
    def __init__(self, origin: float) -> None:
        self._origin = origin

    def __call__(self) -> list[float]:
        assert isinstance(self.axis, Axis)
        first, last = np.add(self.axis.get_view_interval(), self._origin)
        least = (last - first) / np.clip(0.7 * self.axis.get_tick_space(), 2.5, 9)
        step = round_step(least)
        counts = range(math.ceil(first / step), math.floor(last / step) + 1)
        return [count * step - self._origin for count in counts]


class _ClockLabels(Formatter):
    def __init__(self, origin: float) -> None:
        self._origin = origin

    def __call__(self, x: float, pos: int | None = None) -> str:
        assert isinstance(self.axis, Axis)
        span, time = np.ptp(self.axis.get_view_interval()), self._origin + x
        day = f"\nday {math.floor(time / DAY):+d}" if span > DAY else ""
        return format_clock(time, seconds=span <= 4.5) + day
