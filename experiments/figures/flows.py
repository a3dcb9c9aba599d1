"""Who arrives when: the sorting of ramps and groups, and the flow at the destination."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.figures.canvas import Canvas, Panels, clock_axis, source
from experiments.figures.marks import (
    ARRIVAL,
    arrival_span,
    dot_key,
    dots,
    from_ramp,
    group_keys,
    ramp_keys,
    ramp_rows,
    sample,
    solution_of,
)
from experiments.figures.style import group_colour, of_a_comparison, of_a_run, ramp_colour
from experiments.runs.comparison import Comparison
from experiments.runs.results import Result, simulated
from sim import Scenario

_BINS = 40


@of_a_run
def plot_spatial_sorting(result: Result, axes: Panels = None) -> Figure:
    """Two panels: the flow at the destination by ramp, and each ramp's window under it."""
    scenario, solution = result.scenario, solution_of(result)
    canvas = Canvas(axes, 2, columns=1, size=(7.5, _height(scenario)), share="x")
    above, below = canvas.axes
    _flows(above, result)
    for ramp, used in enumerate(np.any(solution.travelling, axis=1)):
        colour, half = ramp_colour(scenario, ramp), 0.35 * used
        below.stairs(ramp + half, solution.times, baseline=ramp - half, fill=True, color=colour)
    _ends(below, result)
    ramp_rows(below, scenario)
    clock_axis(below, scenario, arrival_span(result), ARRIVAL)
    title = "Spatial sorting: when each ramp's commuters arrive"
    return canvas.finish(title, source(result), [*ramp_keys(scenario), *dot_key(result)])


@of_a_run
def plot_temporal_sorting(result: Result, axes: Panels = None) -> Figure:
    """Each ramp's window, coloured by the group that arrives."""
    scenario = result.scenario
    canvas = Canvas(axes, size=(7.5, _height(scenario)))
    _windows(canvas.axes[0], result)
    title = "Temporal sorting: when each group arrives"
    return canvas.finish(title, source(result), [*group_keys(scenario), *dot_key(result)])


@of_a_comparison
def plot_optimum(comparison: Comparison, axes: Panels = None) -> Figure:
    """Four panels: the system optimum's windows, flows, prices and costs."""
    result, scenario = comparison.optimum, comparison.scenario
    solution, trips = result.solution, result.replay.trips
    canvas = Canvas(axes, 4, columns=2, size=(5.2, _height(scenario)))
    windows, flows, costs, prices = canvas.axes
    _windows(windows, result)
    _flows(flows, result)
    for ramp in range(len(scenario.ramps)):
        prices.plot(solution.times, solution.paid(ramp), color=ramp_colour(scenario, ramp))
        agents = sample(from_ramp(trips, ramp), trips.arrival, 4 + 60 // len(scenario.ramps))
        dots(prices, trips.arrival[agents], trips.charged[agents])
    clock_axis(prices, scenario, arrival_span(result), ARRIVAL)
    prices.set(ylabel="Tolls paid on a trip (min)", ylim=(0, None))

    thickness = 0.8 / len(scenario.groups)
    rows = [ramp - 0.4 + thickness * (group + 0.5) for ramp, group in scenario.classes]
    colours = [group_colour(scenario, group) for _, group in scenario.classes]
    costs.barh(rows, result.costs["cost_min"], thickness, color=colours)
    dots(costs, result.costs["simulated_cost_min"], rows)
    ramp_rows(costs, scenario)
    costs.set_xlabel("Cost of a trip (min)")
    for ax, title in zip(canvas.axes, ("Windows", "Flows", "Costs", "Prices"), strict=True):
        ax.set_title(title)
    keys = [*group_keys(scenario), *ramp_keys(scenario), *dot_key(result)]
    return canvas.finish("The system optimum", source(result), keys)


@of_a_comparison
def plot_arrival_flows(comparison: Comparison, axes: Panels = None) -> Figure:
    """Two panels: the flow at the destination by ramp, at the optimum and untolled."""
    scenario, results = comparison.scenario, (comparison.optimum, comparison.untolled)
    canvas = Canvas(axes, 2, size=(4.6, 3.2), share="xy")
    titles = "System optimum", "User equilibrium, untolled"
    for ax, result, title in zip(canvas.axes, results, titles, strict=True):
        _flows(ax, result)
        clock_axis(ax, scenario, arrival_span(*results), ARRIVAL)
        ax.set_title(title)
    keys = [*ramp_keys(scenario), *dot_key(*results)]
    return canvas.finish("Arrival flows", source(*results, policy=False), keys)


def _height(scenario: Scenario) -> float:
    return float(np.clip(0.8 + 0.16 * len(scenario.ramps), 2.6, 4.6))


def _flows(ax: Axes, result: Result) -> None:
    """Stacked with the outermost ramp at the bottom, so each top is a bottleneck's flow."""
    scenario, solution, trips = result.scenario, solution_of(result), simulated(result)
    # A phase too short to see is merged with the next, where alone it would be a spike.
    seen, shortest = [0], np.ptp(solution.rush) / 200
    for index, time in enumerate(solution.times):
        if time - solution.times[seen[-1]] > shortest:
            seen.append(index)
    seen[-1] = len(solution.times) - 1
    times = solution.times[seen]
    rates = 60 * np.diff(solution.arrived.sum(axis=1)[:, seen]) / np.diff(times)
    for ramp, top in enumerate(rates[::-1].cumsum(axis=0)[::-1]):
        ax.stairs(top, times, fill=True, color=ramp_colour(scenario, ramp))
    span = arrival_span(result)
    if trips:
        edges = np.linspace(*span, min(_BINS, len(trips.schedule) // 20 + 1) + 1)
        for ramp in range(len(rates) if len(rates) <= 4 else 1):
            weights = trips.schedule.weight * (trips.schedule.ramp >= ramp)
            vehicles, _ = np.histogram(trips.arrival, len(edges) - 1, span, weights=weights)
            middle, used = (edges[:-1] + edges[1:]) / 2, vehicles > 0
            dots(ax, middle[used], (60 * vehicles / np.diff(edges))[used])
    clock_axis(ax, scenario, span, ARRIVAL)
    ax.set_ylabel("Flow at the destination (veh/h)")


def _windows(ax: Axes, result: Result) -> None:
    scenario, solution = result.scenario, solution_of(result)
    vehicles = np.diff(solution.arrived) * solution.travelling
    shares = vehicles / np.maximum(vehicles.sum(axis=1, keepdims=True), 1e-300)
    tops = shares.cumsum(axis=1)
    for ramp, group in scenario.classes:
        top = ramp - 0.35 + 0.7 * tops[ramp, group]
        base, colour = top - 0.7 * shares[ramp, group], group_colour(scenario, group)
        ax.stairs(top, solution.times, baseline=base, fill=True, color=colour)
    _ends(ax, result)
    ramp_rows(ax, scenario)
    clock_axis(ax, scenario, arrival_span(result), ARRIVAL)


def _ends(ax: Axes, result: Result) -> None:
    """Each class's first and last simulated arrival."""
    if trips := simulated(result):
        for (ramp, _), agents in trips.members.items():
            arrival = trips.arrival[agents]
            dots(ax, [arrival.min(), arrival.max()], [ramp, ramp])
