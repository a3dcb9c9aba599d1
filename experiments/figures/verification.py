"""The simulation against the prediction."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analytics import Solution
from experiments.figures.canvas import Canvas, Panels, clock_axis, source
from experiments.figures.marks import (
    ARRIVAL,
    area_key,
    arrival_span,
    dot_key,
    dots,
    from_ramp,
    line_key,
    ramp_keys,
    sample,
    thinned,
)
from experiments.figures.style import (
    GREY,
    INK,
    PALE,
    drawing,
    of_a_run,
    ramp_colour,
)
from experiments.runs.results import Result, Verification, predicted, simulated
from sim import Place, Trips
from sim.errors import require

_DOTS = 90  # in a panel, shared among its curves
_POINTS = 1500  # on a curve that is itself simulated


@of_a_run
def plot_verification(result: Result, axes: Panels = None) -> Figure:
    """Three panels: cumulative curves, queues and costs. A verification has a fourth, for each
    agent's error. With no prediction, the curves are the simulation's own."""
    scenario, solution, trips = result.scenario, predicted(result), simulated(result)
    if isinstance(result, Verification):
        canvas = Canvas(axes, 4, columns=2, size=(4.8, 2.8))
        _errors(canvas.axes[3], result)
        title = f"Simulation over prediction: {'passed' if result.passed else 'FAILED'}"
    else:
        canvas = Canvas(axes, 3, size=(3.8, 3.2))
        title = "The prediction" if solution else "The simulation"
    counts, queues, costs = canvas.axes[:3]
    if solution:
        _predicted(counts, queues, costs, solution)
    if trips:
        _simulated(counts, queues, costs, trips, as_dots=solution is not None)

    first, last = arrival_span(result)
    start = trips.schedule.departure.min() if trips else first - scenario.free_flow[-1]
    clock_axis(counts, scenario, (start, last), "Time")
    clock_axis(queues, scenario, (start, last), "Time of reaching the queue")
    clock_axis(costs, scenario, (first, last), ARRIVAL)
    counts.set(title="Departures and arrivals", ylabel="Vehicles so far")
    queues.set(title="Queues", ylabel="Wait (min)")
    queues.set_ylim(top=max(queues.get_ylim()[1], 1))
    costs.set(title="Costs, a level for each class" if solution else "Costs")
    costs.set_ylabel("Cost of a trip (min)")
    costs.set_ylim(min(0, costs.dataLim.ymin), 1.08 * max(costs.dataLim.ymax, 1e-3))
    keys = [
        *ramp_keys(scenario),
        line_key("Arrivals; bottleneck", GREY),
        line_key("Departures; ramp meter", GREY, dashed=True),
    ]
    if isinstance(result, Verification):
        keys += [*dot_key(result), area_key("Tolerance", PALE)]
    return canvas.finish(title, source(result), keys)


def _predicted(counts: Axes, queues: Axes, costs: Axes, solution: Solution) -> None:
    scenario, times = solution.scenario, solution.times
    for ramp in range(len(scenario.ramps)):
        colour, on_ramp = ramp_colour(scenario, ramp), Place("ramp", ramp)
        counts.plot(solution.clock(on_ramp), solution.passed(on_ramp), "--", color=colour, lw=1)
        counts.plot(times, solution.passed(on_ramp), color=colour)
        for place in (Place("bottleneck", ramp), on_ramp)[: 1 + (ramp in solution.meters)]:
            line = "--" if place.kind == "ramp" else "-"
            queues.plot(solution.clock(place), solution.queue(place), line, color=colour)
    ends = np.column_stack([times[:-1], times[1:]]).ravel()
    for ramp, group in scenario.classes:
        level = np.where(solution.travelling[ramp, group], solution.costs[ramp, group], np.nan)
        costs.plot(ends, level.repeat(2), color=ramp_colour(scenario, ramp), linewidth=3)


def _simulated(counts: Axes, queues: Axes, costs: Axes, trips: Trips, as_dots: bool) -> None:
    scenario, schedule = trips.scenario, trips.schedule
    size = 5 + _DOTS // len(scenario.ramps) if as_dots else _POINTS
    for ramp in range(len(scenario.ramps)):
        colour, agents = ramp_colour(scenario, ramp), from_ramp(trips, ramp)
        for times, line in ((trips.arrival, "-"), (schedule.departure, "--")):
            ordered = agents[np.argsort(times[agents], kind="stable")]
            shown = thinned(np.arange(len(agents)), size)
            curve = times[ordered[shown]], schedule.weight[ordered].cumsum()[shown]
            if not as_dots:
                counts.plot(*curve, line, color=colour, drawstyle="steps-post")
            elif line == "-":
                dots(counts, *curve)
        shown = sample(agents, trips.arrival, size)
        dots(costs, trips.arrival[shown], trips.cost[shown], INK if as_dots else colour)
    for place, log in trips.queues.items():
        reach, wait = log.reach, log.wait
        shown = sample(np.arange(len(reach)), reach, size)
        if as_dots:
            dots(queues, reach[shown], wait[shown])
        elif len(wait):
            shown, line = np.union1d(shown, wait.argmax()), "--" if place.kind == "ramp" else "-"
            queues.plot(reach[shown], wait[shown], line, color=ramp_colour(scenario, place.ramp))


def _errors(ax: Axes, result: Verification) -> None:
    trips = result.replay.trips
    errors = 60 * (trips.arrival - result.predicted_arrival)
    shown = np.union1d(thinned(np.arange(len(errors)), 400), abs(errors).argmax())
    tolerance = 60 * result.checks["arrival"].tolerance
    ax.axhspan(-tolerance, tolerance, color=PALE, linewidth=0)
    dots(ax, result.predicted_arrival[shown], errors[shown])
    clock_axis(ax, result.scenario, arrival_span(result), "Predicted arrival time")
    ax.set(title="Error in arrival", ylabel="Simulated less predicted (s)")


@drawing(Iterable, "a list of results of verify")
def plot_convergence(results: Sequence[Verification], axes: Panels = None) -> Figure:
    """Two panels: the worst errors of verifications with different numbers of agents."""
    results = list(results)
    require(
        results and all(isinstance(result, Verification) for result in results),
        "plot_convergence needs a list of results of verify, with different agents",
    )
    results = sorted(results, key=lambda result: len(result.predicted_arrival))
    agents = [len(result.predicted_arrival) for result in results]
    canvas = Canvas(axes, 2, size=(4.2, 3.2), share="xy")
    keys = []
    panels = {"Times": ("arrival", "queue"), "Costs": ("cost", "regret")}
    markers = iter("osD^")
    for ax, (title, names) in zip(canvas.axes, panels.items(), strict=True):
        for name, colour in zip(names, (INK, GREY), strict=True):
            errors = [60 * abs(result.checks[name].error) or np.nan for result in results]
            keys += ax.plot(agents, errors, color=colour, marker=next(markers), ms=4, lw=1)
            keys[-1].set_label(name.capitalize())
        bound = [60 * result.checks[names[0]].tolerance for result in results]
        ax.plot(agents, bound, "--", color=INK)
        ax.set(title=title, xscale="log", yscale="log")
    canvas.label("Agents", "Worst error (s)")
    legend = [*keys, line_key("Tolerance", dashed=True)]
    return canvas.finish("Error against the number of agents", source(*results), legend)
