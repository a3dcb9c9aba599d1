"""What many figures draw: the simulation's dots, rows of ramps, and the keys of a legend."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from analytics import Solution
from experiments.figures.canvas import MOST_PANELS, plain, wrapped
from experiments.figures.style import INK, LOOK, group_colour, ramp_colour, require_meaning
from experiments.results.single import Result, predicted, simulated
from experiments.text.labels import money, name_of, title_of
from experiments.text.terms import terms
from sim import InputError, Scenario, Schedule, Trips
from sim.arrays import Floats, Ints
from sim.model.routes import Routes


def solution_of(result: Result) -> Solution:
    if solution := predicted(result):
        return solution
    raise InputError("this figure draws a prediction; give it the result of solve or verify")


def trips_of(result: Result) -> Trips:
    if trips := simulated(result):
        return trips
    raise InputError("this figure draws a simulation; give it the result of verify or replay")


def arrival_span(*results: Result) -> tuple[float, float]:
    """From the first to the last, on the clock on which being early or late counts."""
    times = [
        time for result in results if (solution := predicted(result)) for time in solution.rush
    ]
    for trips in filter(None, map(simulated, results)):
        times += trips.span(timed(trips))
    return min(times), max(times)


def timed(trips: Trips) -> Floats:
    return trips.scenario.timed(trips.schedule.departure, trips.arrival)


def timed_label(scenario: Scenario) -> str:
    return f"{terms(scenario).timed.capitalize()} time"


def thinned(values: ArrayLike, count: int) -> Ints:
    """Up to `count` of some indices, evenly spaced, with the first and the last."""
    values = np.asarray(values, np.int64)
    return np.take(values, np.linspace(0, len(values) - 1, min(count, len(values)), dtype=int))


def sample(agents: Ints, times: Floats, count: int) -> Ints:
    """Up to `count` of `agents`, spread evenly over their `times`."""
    agents = thinned(agents, 50 * count)
    if not len(agents):
        return agents
    agents = agents[np.argsort(times[agents], kind="stable")]
    marks = np.linspace(times[agents[0]], times[agents[-1]], count)
    return np.take(agents, np.unique(np.searchsorted(times[agents], marks)))


def from_ramp(trips: Trips, ramp: int) -> Ints:
    return np.flatnonzero(trips.schedule.ramp == ramp)


def of_many(shown: int, count: int, things: str) -> str:
    return f" (the {shown} largest of {count} {things})" if shown < count else ""


def toll_note(result: Result) -> str:
    """Where a figure has tolls in minutes beside queues, what a minute stands for."""
    scenario = result.scenario
    if not (scenario.value_of_time and result.controls.tolls):
        return ""
    return f"Tolls are shown as minutes, at {money(scenario, scenario.value_of_time)} an hour."


def dots(ax: Axes, x: ArrayLike, y: ArrayLike, colour: str = INK) -> None:
    rim = 0.25 if colour == INK else 0  # to stand out on a dark curve
    ax.plot(
        x,
        y,
        "o",
        color=colour,
        ms=2 if LOOK.get().is_narrow else 2.8,
        mec="white",
        mew=rim,
        zorder=5,
    )


def ramp_name(scenario: Scenario, ramp: int, width: int = 60, lines: int = 1) -> str:
    return wrapped(title_of(scenario, "ramp", ramp), width, lines)


def rows_of(scenario: Scenario, trips: Routes | Schedule | None = None) -> Ints:
    """The row of each route, or of each agent: its ramp, or its exit counted from the entry."""
    trips = trips or scenario.routes
    return trips.ramp - trips.exit if terms(scenario).by_exit else trips.ramp


def row_routes(scenario: Scenario) -> dict[int, int]:
    """The one route of each row, for a figure that follows each from end to end."""
    require_meaning(
        terms(scenario).by_exit or not scenario.has_exits,
        "with several entries and exits, the commuters of a ramp have no one way and destination",
    )
    ours = scenario.demand.any(axis=1) | (not scenario.has_exits)
    return dict(
        sorted(zip(rows_of(scenario)[ours].tolist(), np.flatnonzero(ours).tolist(), strict=True))
    )


def require_exact(scenario: Scenario) -> None:
    require_meaning(
        not (scenario.logit_scale or scenario.profile),
        "it shows commuters who want one minute and never miss the best time",
    )


def in_row(trips: Trips, row: int) -> Ints:
    return np.flatnonzero(rows_of(trips.scenario, trips.schedule) == row)


def row_name(scenario: Scenario, row: int, width: int = 60, lines: int = 1) -> str:
    if not terms(scenario).by_exit:
        return ramp_name(scenario, row, width, lines)
    exit = int(scenario.entering.argmax()) - row
    name = name_of(scenario, "ramp", exit - 1) if exit > 0 else "the end"
    return wrapped(f"To {name}" if exit >= 0 else "", width, lines)


def route_rows(ax: Axes, scenario: Scenario) -> None:
    ramp_rows(ax, scenario, row_name)


def ramp_rows(ax: Axes, scenario: Scenario, name: Callable[..., str] = ramp_name) -> None:
    """A row a ramp on the y axis, at its index, with the nearest at the top."""
    rows = thinned(range(len(scenario.ramps)), MOST_PANELS).tolist()
    room = (18, 1) if LOOK.get().is_narrow else (36, 2) if len(rows) <= 6 else (72, 1)
    ax.set_yticks(rows, [name(scenario, ramp, *room) for ramp in rows])
    ax.set_ylim(len(scenario.ramps) - 0.4, -0.6)


def area_key(label: str, colour: str, alpha: float = 1) -> Artist:
    return Patch(facecolor=colour, alpha=alpha, label=label)


def line_key(label: str, colour: str = INK, style: Any = "-") -> Artist:
    return Line2D([], [], color=colour, linestyle=style, label=label)


def dot_key(*results: Result) -> list[Artist]:
    if not any(map(simulated, results)):
        return []
    return [Line2D([], [], color=INK, marker="o", markersize=2.5, ls="", label="Simulated")]


def row_keys(scenario: Scenario) -> list[Artist]:
    """Every row; or of more than there could be panels for, a few along the scale of colours."""
    rows = list(row_routes(scenario))
    shown = thinned(rows, MOST_PANELS if len(rows) <= MOST_PANELS else 8).tolist()
    return [
        area_key(row_name(scenario, row, key_width()), ramp_colour(scenario, row)) for row in shown
    ]


def key_width() -> int:
    return 22 if LOOK.get().is_narrow else 60


def group_keys(scenario: Scenario) -> list[Artist]:
    return [
        area_key(
            plain(title_of(scenario, "group", group), key_width()), group_colour(scenario, group)
        )
        for group in thinned(range(len(scenario.groups)), MOST_PANELS).tolist()
    ]
