"""Who travels when: the sorting of ramps and groups, and the flow that they make up.

In the evening, exits take the place of ramps and departures that of arrivals.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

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
from sim import Scenario

_BINS = 40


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
    _flows(above, result)
    for row, route in marks.row_routes(scenario).items():
        colour, half = ramp_colour(scenario, row), 0.35 * solution.travelling[route].any(axis=0)
        below.stairs(
            row + half, solution.common_clock, baseline=row - half, fill=True, color=colour
        )
    _rows(below, result)
    title = f"Spatial sorting: when each {terms(scenario).row}'s commuters {terms(scenario).verb}"
    return canvas.finish(title, source(result), [*marks.row_keys(scenario), *marks.dot_key(result)])


@of_a_run
def plot_temporal_sorting(result: Result, axes: Panels = None) -> Figure:
    """Each ramp's window, coloured by the group that travels."""
    scenario = result.scenario
    canvas = Canvas(axes, size=(7.5, _height(scenario)), has_rows=len(scenario.ramps) > 8)
    _windows(canvas.axes[0], result)
    title = f"Temporal sorting: when each group {terms(scenario).verb}s"
    return canvas.finish(
        title, source(result), [*marks.group_keys(scenario), *marks.dot_key(result)]
    )


@of_a_comparison
def plot_optimum(comparison: Comparison, axes: Panels = None) -> Figure:
    """Four panels: the system optimum's windows, flows, prices and costs."""
    result, scenario = comparison.optimum, comparison.scenario
    solution, trips = result.solution, simulated(result)
    canvas = Canvas(
        axes, 4, columns=2, size=(5.2, _height(scenario)), has_rows=len(scenario.ramps) > 8
    )
    windows, flows, costs, prices = canvas.axes
    _windows(windows, result)
    _flows(flows, result)
    for row, route in marks.row_routes(scenario).items():
        prices.plot(solution.common_clock, solution.paid(route), color=ramp_colour(scenario, row))
        if trips:
            agents = marks.sample(
                marks.in_row(trips, row), marks.timed(trips), 4 + 60 // len(scenario.ramps)
            )
            marks.dots(prices, marks.timed(trips)[agents], trips.charged[agents])
    clock_axis(prices, scenario, marks.arrival_span(result), marks.timed_label(scenario))
    prices.set(ylabel="Tolls on a trip (min)", ylim=(0, None))

    thickness, (routes, groups) = 0.8 / len(scenario.groups), np.transpose(listed_classes(scenario))
    heights = marks.rows_of(scenario)[routes] - 0.4 + thickness * (groups + 0.5)
    colours = [group_colour(scenario, group) for group in groups]
    costs.barh(heights, result.costs["cost_min"], thickness, color=colours)
    if trips:
        marks.dots(costs, result.costs["simulated_cost_min"], heights)
    marks.route_rows(costs, scenario)
    costs.set_xlabel("Cost of a trip (min)")
    for ax, title in zip(canvas.axes, ("Windows", "Flows", "Costs", "Prices"), strict=True):
        ax.set_title(title)
    keys = [*marks.group_keys(scenario), *marks.row_keys(scenario), *marks.dot_key(result)]
    return canvas.finish("The system optimum", source(result), keys)


@of_a_comparison
def plot_arrival_flows(comparison: Comparison, axes: Panels = None) -> Figure:
    """Two panels: the flow by ramp, at the optimum and untolled."""
    scenario, results = comparison.scenario, (comparison.optimum, comparison.untolled)
    canvas = Canvas(axes, 2, size=(4.6, 3.2), share="xy")
    titles = "System optimum", "User equilibrium, untolled"
    for ax, result, title in zip(canvas.axes, results, titles, strict=True):
        _flows(ax, result)
        clock_axis(ax, scenario, marks.arrival_span(*results), marks.timed_label(scenario))
        ax.set_title(title)
    keys = [*marks.row_keys(scenario), *marks.dot_key(*results)]
    title = f"{terms(scenario).timed.capitalize()} flows"
    return canvas.finish(title, source(*results, policy=False), keys)


def _height(scenario: Scenario) -> float:
    return float(np.clip(0.8 + 0.16 * len(scenario.ramps), 2.6, 4.6))


def _flows(ax: Axes, result: Result) -> None:
    """Stacked with the farthest at the bottom, so each top is a bottleneck's flow."""
    scenario, solution, trips = result.scenario, marks.solution_of(result), simulated(result)
    rows, clock = marks.row_routes(scenario), solution.common_clock
    require_meaning(
        sum(map(bool, scenario.entering)) == 1 if scenario.evening else not scenario.has_exits,
        "there is no one place at which everyone arrives, or in the evening departs",
    )
    # A phase too short to see is merged with the next, where alone it would be a spike.
    seen, shortest = [0], np.ptp(solution.rush) / 200
    for index, time in enumerate(clock):
        if time - clock[seen[-1]] > shortest:
            seen.append(index)
    seen[-1] = len(clock) - 1
    counts = solution.arrived.sum(axis=1)[[*rows.values()]]
    rates = 60 * np.diff(counts[:, seen]) / np.diff(clock[seen])
    for row, top in zip(rows, rates[::-1].cumsum(axis=0)[::-1], strict=True):
        ax.stairs(top, clock[seen], fill=True, color=ramp_colour(scenario, row))
    span = marks.arrival_span(result)
    if trips:
        edges = np.linspace(*span, min(_BINS, len(trips.schedule) // 20 + 1) + 1)
        for row in list(rows)[: len(rows) if len(rows) <= 4 else 1]:
            weights = trips.schedule.weight * (marks.rows_of(scenario, trips.schedule) >= row)
            vehicles, _ = np.histogram(marks.timed(trips), len(edges) - 1, span, weights=weights)
            middle, used = (edges[:-1] + edges[1:]) / 2, vehicles > 0
            marks.dots(ax, middle[used], (60 * vehicles / np.diff(edges))[used])
    clock_axis(ax, scenario, span, marks.timed_label(scenario))
    ax.set_ylabel(f"{terms(scenario).timed.capitalize()}s (veh/h)")


def _windows(ax: Axes, result: Result) -> None:
    scenario, solution = result.scenario, marks.solution_of(result)
    marks.require_exact(scenario)
    vehicles = np.diff(solution.arrived) * solution.travelling
    shares = vehicles / np.maximum(vehicles.sum(axis=1, keepdims=True), 1e-300)
    tops, rows = shares.cumsum(axis=1), marks.rows_of(scenario)
    for route, group in scenario.classes:
        top = rows[route] - 0.35 + 0.7 * tops[route, group]
        base, colour = top - 0.7 * shares[route, group], group_colour(scenario, group)
        ax.stairs(top, solution.common_clock, baseline=base, fill=True, color=colour)
    _rows(ax, result)


def _rows(ax: Axes, result: Result) -> None:
    """The axes of some windows, and each class's first and last simulated trip."""
    if trips := simulated(result):
        rows = marks.rows_of(result.scenario, trips.schedule)
        for agents in trips.classes.values():
            marks.dots(ax, trips.span(marks.timed(trips), agents), rows[agents[[0, 0]]])
    marks.route_rows(ax, result.scenario)
    clock_axis(ax, result.scenario, marks.arrival_span(result), marks.timed_label(result.scenario))
