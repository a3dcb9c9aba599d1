"""What many figures share: the simulation's dots, the names on a y axis, and the keys of a legend.

Many figures sort commuters into *rows*, and give each row a bar, a colour or a panel. A row is
usually the commuters of one on-ramp, and has that ramp's index. Where everyone enters at one ramp
and the road has exits, a row is the commuters of one exit, and row 0 is the first exit after the
entry.

The *timed* end of a trip is the end at which being early or late counts: the arrival in the
morning, and the departure in the evening.
"""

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

# The height that a row's bars take together, where rows are 1 apart.
BARS_HEIGHT = 0.8
# `sample` sorts only this many agents for each that it returns, which keeps large replays quick.
_CANDIDATES_PER_SAMPLE = 50


def solution_of(result: Result) -> Solution:
    """Return the result's prediction, or refuse a result that has none."""
    if solution := predicted(result):
        return solution
    raise InputError("this figure draws a prediction; give it the result of solve or verify")


def trips_of(result: Result) -> Trips:
    """Return the result's simulated trips, or refuse a result that has none."""
    if trips := simulated(result):
        return trips
    raise InputError("this figure draws a simulation; give it the result of verify or replay")


def main_road_trips(result: Result) -> Trips:
    """Return the simulated trips on the main road alone, for a figure of its places."""
    by_facility = trips_of(result).by_facility
    require_meaning(0 in by_facility, "nobody takes the main road")
    return by_facility[0]


def on_main_road(scenario: Scenario) -> str:
    """Return words for a title, if a figure leaves out the facilities beside the main road."""
    return " on the main road" if scenario.has_other_facilities else ""


def arrival_span(*results: Result) -> tuple[float, float]:
    """Return when the peak begins and ends, at the timed end of a trip, over all the results."""
    times: list[float] = []
    for result in results:
        if solution := predicted(result):
            times += solution.rush
        if trips := simulated(result):
            times += trips.span(timed(trips))
    return min(times), max(times)


def timed(trips: Trips) -> Floats:
    """Return each agent's arrival time, or in the evening its departure time."""
    return trips.scenario.timed(trips.schedule.departure, trips.arrival)


def timed_label(scenario: Scenario) -> str:
    return f"{terms(scenario).timed.capitalize()} time"


def thinned(values: ArrayLike, count: int) -> Ints:
    """Return up to `count` of the integers `values`, at even steps from the first to the last."""
    values = np.asarray(values, np.int64)
    return np.take(values, np.linspace(0, len(values) - 1, min(count, len(values)), dtype=int))


def sample(agents: Ints, times: Floats, count: int) -> Ints:
    """Return up to `count` of `agents`, evenly spread in time. `times` is indexed by agent."""
    agents = thinned(agents, _CANDIDATES_PER_SAMPLE * count)
    if not len(agents):
        return agents
    agents = agents[np.argsort(times[agents], kind="stable")]
    targets = np.linspace(times[agents[0]], times[agents[-1]], count)
    return np.take(agents, np.unique(np.searchsorted(times[agents], targets)))


def from_ramp(trips: Trips, ramp: int) -> Ints:
    """Return the indices of the agents that enter the main road at a ramp."""
    return np.flatnonzero((trips.schedule.ramp == ramp) & (trips.schedule.facility == 0))


def of_many(shown: int, count: int, things: str) -> str:
    """Return words for a title, such as " (the 8 largest of 20 ramps)", or "" if all are shown."""
    return f" (the {shown} largest of {count} {things})" if shown < count else ""


def toll_note(result: Result) -> str:
    """Return a note on what a minute of toll is in money, or "" with no tolls or value of time."""
    scenario = result.scenario
    if not (scenario.value_of_time and result.controls.tolls):
        return ""
    return f"Tolls are shown as minutes, at {money(scenario, scenario.value_of_time)} an hour."


def dots(ax: Axes, x: ArrayLike, y: ArrayLike, colour: str = INK) -> None:
    """Draw simulated or observed values as dots, above the curves."""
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
    """Return the row of each of the scenario's routes, or of each agent of a given schedule."""
    trips = trips or scenario.routes
    if terms(scenario).by_exit:
        return trips.ramp - trips.exit
    return trips.ramp


def row_routes(scenario: Scenario) -> dict[int, int]:
    """Return each row's route index, by row. Refuse a road where a row has several routes."""
    require_meaning(
        terms(scenario).by_exit or not scenario.has_exits,
        "with several entries and exits, the commuters of a ramp have no one way and destination",
    )
    if scenario.has_exits:
        routes = np.flatnonzero(scenario.demand.any(axis=1))
    else:
        routes = np.arange(len(scenario.demand))
    rows = rows_of(scenario)[routes]
    return dict(sorted(zip(rows.tolist(), routes.tolist(), strict=True)))


def require_exact(scenario: Scenario) -> None:
    """Refuse a scenario with logit choice, or with a spread of preferred times."""
    require_meaning(
        not (scenario.logit_scale or scenario.profile),
        "it shows commuters who want one minute and never miss the best time",
    )


def in_row(trips: Trips, row: int) -> Ints:
    """Return the indices of the agents of a row."""
    return np.flatnonzero(rows_of(trips.scenario, trips.schedule) == row)


def row_name(scenario: Scenario, row: int, width: int = 60, lines: int = 1) -> str:
    """Return the name of a row's ramp, or where rows are exits, words such as "To the end"."""
    if not terms(scenario).by_exit:
        return ramp_name(scenario, row, width, lines)
    exit = int(scenario.entering.argmax()) - row
    if exit < 0:  # the entry is not at the upstream end, so there are more ramps than exits
        return ""
    name = name_of(scenario, "ramp", exit - 1) if exit > 0 else "the end"
    return wrapped(f"To {name}", width, lines)


def route_rows(ax: Axes, scenario: Scenario) -> None:
    """Name the rows on the y axis, by their ramps or by their exits."""
    ramp_rows(ax, scenario, row_name)


def ramp_rows(ax: Axes, scenario: Scenario, name: Callable[..., str] = ramp_name) -> None:
    """Name the ramps on the y axis, each at its index, with the farthest downstream on top."""
    ramps = thinned(range(len(scenario.ramps)), MOST_PANELS).tolist()
    if LOOK.get().is_narrow:
        letters, lines = 18, 1
    elif len(ramps) <= 6:
        letters, lines = 36, 2
    else:
        letters, lines = 72, 1
    ax.set_yticks(ramps, [name(scenario, ramp, letters, lines) for ramp in ramps])
    ax.set_ylim(len(scenario.ramps) - 0.4, -0.6)


def area_key(label: str, colour: str, alpha: float = 1) -> Artist:
    return Patch(facecolor=colour, alpha=alpha, label=label)


def line_key(label: str, colour: str = INK, style: Any = "-") -> Artist:
    return Line2D([], [], color=colour, linestyle=style, label=label)


def dot_key(*results: Result) -> list[Artist]:
    """Return a list with the key for the dots, or an empty list if nothing was simulated."""
    if not any(map(simulated, results)):
        return []
    return [Line2D([], [], color=INK, marker="o", markersize=2.5, ls="", label="Simulated")]


def row_keys(scenario: Scenario) -> list[Artist]:
    """Return a key for each row, or if there are very many, for eight along the colour scale."""
    rows = list(row_routes(scenario))
    shown = thinned(rows, MOST_PANELS if len(rows) <= MOST_PANELS else 8).tolist()
    return [
        area_key(row_name(scenario, row, key_width()), ramp_colour(scenario, row)) for row in shown
    ]


def key_width() -> int:
    """Return the most letters that a name may have in a legend."""
    return 22 if LOOK.get().is_narrow else 60


def group_keys(scenario: Scenario) -> list[Artist]:
    return [
        area_key(
            plain(title_of(scenario, "group", group), key_width()), group_colour(scenario, group)
        )
        for group in thinned(range(len(scenario.groups)), MOST_PANELS).tolist()
    ]
