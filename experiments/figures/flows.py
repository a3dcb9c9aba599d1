"""The figures of who travels when, and of the flow that they make up.

A *window* is the period in which some commuters arrive. *Spatial sorting* is the pattern of the
ramps' windows, and *temporal sorting* the order of the groups within them. In the evening, exits
take the place of ramps and departures that of arrivals. `marks` explains the rows of a figure.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analytics import Solution
from experiments.figures import marks
from experiments.figures.canvas import Canvas, Panels, clock_axis, source
from experiments.figures.style import (
    group_colour,
    of_a_comparison,
    of_a_run,
    ramp_colour,
    require_meaning,
)
from experiments.results.comparison import Comparison
from experiments.results.single import Result, simulated
from experiments.results.summary import listed_classes
from experiments.text.terms import terms
from sim import Scenario, Trips

_MOST_BINS = 40
_AGENTS_PER_BIN = 20
_MOST_DOTTED_ROWS = 4  # with more rows, only the total flow gets dots
_SHORTEST_PHASE_DIVISOR = 200  # a phase is too short to see below 1/200 of the peak
_WINDOW_HEIGHT = 0.7  # where rows are 1 apart


@of_a_run
def plot_spatial_sorting(result: Result, axes: Panels = None) -> Figure:
    """Two panels: the flow by ramp, and each ramp's window under it."""
    scenario, solution = result.scenario, marks.solution_of(result)
    marks.require_exact(scenario)
    canvas = Canvas(
        axes,
        2,
        columns=1,
        size=(7.5, _height(scenario)),
        share="x",
        has_rows=len(scenario.ramps) > 8,
    )
    above, below = canvas.axes
    _draw_flows(above, result)
    for row, route in marks.row_routes(scenario).items():
        colour = ramp_colour(scenario, row)
        half = np.where(solution.travelling[route].any(axis=0), _WINDOW_HEIGHT / 2, 0)
        below.stairs(
            row + half, solution.common_clock, baseline=row - half, fill=True, color=colour
        )
    _finish_windows(below, result)
    title = f"Spatial sorting: when each {terms(scenario).row}'s commuters {terms(scenario).verb}"
    return canvas.finish(title, source(result), [*marks.row_keys(scenario), *marks.dot_key(result)])


@of_a_run
def plot_temporal_sorting(result: Result, axes: Panels = None) -> Figure:
    """Each ramp's window, coloured by the group that travels."""
    scenario = result.scenario
    canvas = Canvas(axes, size=(7.5, _height(scenario)), has_rows=len(scenario.ramps) > 8)
    _draw_windows(canvas.axes[0], result)
    title = f"Temporal sorting: when each group {terms(scenario).verb}s"
    return canvas.finish(
        title, source(result), [*marks.group_keys(scenario), *marks.dot_key(result)]
    )


@of_a_comparison
def plot_optimum(comparison: Comparison, axes: Panels = None) -> Figure:
    """Four panels: the system optimum's windows, flows, prices and costs."""
    result = comparison.optimum
    scenario = comparison.scenario
    canvas = Canvas(
        axes, 4, columns=2, size=(5.2, _height(scenario)), has_rows=len(scenario.ramps) > 8
    )
    windows, flows, costs, prices = canvas.axes
    _draw_windows(windows, result)
    _draw_flows(flows, result)
    _draw_prices(prices, scenario, result)
    _draw_costs(costs, scenario, result)
    for ax, title in zip(canvas.axes, ("Windows", "Flows", "Costs", "Prices"), strict=True):
        ax.set_title(title)
    keys = [*marks.group_keys(scenario), *marks.row_keys(scenario), *marks.dot_key(result)]
    return canvas.finish("The system optimum", source(result), keys)


def _draw_prices(ax: Axes, scenario: Scenario, optimum: Result) -> None:
    """Draw the tolls of a whole trip through the peak, with a line for each row."""
    solution = marks.solution_of(optimum)
    trips = simulated(optimum)
    dots_per_row = 4 + 60 // len(scenario.ramps)
    for row, route in marks.row_routes(scenario).items():
        ax.plot(solution.common_clock, solution.paid(route), color=ramp_colour(scenario, row))
        if trips:
            agents = marks.sample(marks.in_row(trips, row), marks.timed(trips), dots_per_row)
            marks.dots(ax, marks.timed(trips)[agents], trips.charged[agents])
    clock_axis(ax, scenario, marks.arrival_span(optimum), marks.timed_label(scenario))
    ax.set(ylabel="Tolls on a trip (min)", ylim=(0, None))


def _draw_costs(ax: Axes, scenario: Scenario, result: Result) -> None:
    """Draw the cost of a trip as a bar for each group in each row."""
    thickness = marks.BARS_HEIGHT / len(scenario.groups)
    routes, groups = np.transpose(listed_classes(scenario))
    heights = marks.rows_of(scenario)[routes] - marks.BARS_HEIGHT / 2 + thickness * (groups + 0.5)
    colours = [group_colour(scenario, group) for group in groups]
    ax.barh(heights, result.costs["cost_min"], height=thickness, color=colours)
    if simulated(result):
        marks.dots(ax, result.costs["simulated_cost_min"], heights)
    marks.route_rows(ax, scenario)
    ax.set_xlabel("Cost of a trip (min)")


@of_a_comparison
def plot_arrival_flows(comparison: Comparison, axes: Panels = None) -> Figure:
    """Two panels: the flow by ramp, at the optimum and untolled."""
    scenario, results = comparison.scenario, (comparison.optimum, comparison.untolled)
    canvas = Canvas(axes, 2, size=(4.6, 3.2), share="xy")
    titles = "System optimum", "User equilibrium, untolled"
    for ax, result, title in zip(canvas.axes, results, titles, strict=True):
        _draw_flows(ax, result)
        clock_axis(ax, scenario, marks.arrival_span(*results), marks.timed_label(scenario))
        ax.set_title(title)
    keys = [*marks.row_keys(scenario), *marks.dot_key(*results)]
    title = f"{terms(scenario).timed.capitalize()} flows"
    return canvas.finish(title, source(*results, policy=False), keys)


def _height(scenario: Scenario) -> float:
    """Return the height of a panel in inches, which grows with the number of ramps."""
    return float(np.clip(0.8 + 0.16 * len(scenario.ramps), 2.6, 4.6))


def _draw_flows(ax: Axes, result: Result) -> None:
    """Draw the rows' flows, stacked with the farthest at the bottom.

    The upper edge of each layer is then the flow through one bottleneck.
    """
    scenario = result.scenario
    solution = marks.solution_of(result)
    routes = marks.row_routes(scenario)
    require_meaning(
        sum(map(bool, scenario.entering)) == 1 if scenario.evening else not scenario.has_exits,
        "there is no one place at which everyone arrives, or in the evening departs",
    )
    steps = _visible_steps(solution)
    times = solution.common_clock[steps]
    counts = solution.arrived.sum(axis=1)[list(routes.values())]
    rates = 60 * np.diff(counts[:, steps]) / np.diff(times)
    stacked = rates[::-1].cumsum(axis=0)[::-1]
    for row, top in zip(routes, stacked, strict=True):
        ax.stairs(top, times, fill=True, color=ramp_colour(scenario, row))
    span = marks.arrival_span(result)
    if trips := simulated(result):
        _draw_simulated_flows(ax, scenario, trips, span)
    clock_axis(ax, scenario, span, marks.timed_label(scenario))
    ax.set_ylabel(f"{terms(scenario).timed.capitalize()}s (veh/h)")


def _visible_steps(solution: Solution) -> list[int]:
    """Return the indices of the solution's times between which a flow is drawn.

    A phase too short to see is merged with the next, since by itself it would show as a spike.
    """
    clock = solution.common_clock
    shortest = np.ptp(solution.rush) / _SHORTEST_PHASE_DIVISOR
    steps = [0]
    for index, time in enumerate(clock):
        if time - clock[steps[-1]] > shortest:
            steps.append(index)
    steps[-1] = len(clock) - 1
    return steps


def _draw_simulated_flows(
    ax: Axes, scenario: Scenario, trips: Trips, span: tuple[float, float]
) -> None:
    """Draw the simulated flows as dots, stacked as the predicted flows are."""
    bins = min(_MOST_BINS, len(trips.schedule) // _AGENTS_PER_BIN + 1)
    edges = np.linspace(*span, bins + 1)
    middles = (edges[:-1] + edges[1:]) / 2
    rows = list(marks.row_routes(scenario))
    if len(rows) > _MOST_DOTTED_ROWS:
        rows = [rows[0]]
    agent_rows = marks.rows_of(scenario, trips.schedule)
    for row in rows:
        weights = np.where(agent_rows >= row, trips.schedule.weight, 0)
        vehicles, _ = np.histogram(marks.timed(trips), bins=bins, range=span, weights=weights)
        used = vehicles > 0
        marks.dots(ax, middles[used], (60 * vehicles / np.diff(edges))[used])


def _draw_windows(ax: Axes, result: Result) -> None:
    """Draw each row's window as a bar, whose height the groups share as they do its flow."""
    scenario, solution = result.scenario, marks.solution_of(result)
    marks.require_exact(scenario)
    vehicles = np.diff(solution.arrived) * solution.travelling
    shares = vehicles / np.maximum(vehicles.sum(axis=1, keepdims=True), 1e-300)
    tops = shares.cumsum(axis=1)
    rows = marks.rows_of(scenario)
    for route, group in scenario.classes:
        top = rows[route] - _WINDOW_HEIGHT / 2 + _WINDOW_HEIGHT * tops[route, group]
        base = top - _WINDOW_HEIGHT * shares[route, group]
        colour = group_colour(scenario, group)
        ax.stairs(top, solution.common_clock, baseline=base, fill=True, color=colour)
    _finish_windows(ax, result)


def _finish_windows(ax: Axes, result: Result) -> None:
    """Label a panel of windows, and dot where each class's simulated window begins and ends."""
    if trips := simulated(result):
        rows = marks.rows_of(result.scenario, trips.schedule)
        for agents in trips.classes.values():
            row = rows[agents[0]]
            marks.dots(ax, trips.span(marks.timed(trips), agents), [row, row])
    marks.route_rows(ax, result.scenario)
    clock_axis(ax, result.scenario, marks.arrival_span(result), marks.timed_label(result.scenario))
