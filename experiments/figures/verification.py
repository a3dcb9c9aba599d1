"""The simulation against the prediction."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analytics import Solution
from experiments.figures import marks
from experiments.figures.canvas import Canvas, Panels, busiest, clock_axis, source
from experiments.figures.style import DISTINCT, GREY, INK, PALE, drawing, of_a_run
from experiments.results.single import Result, Verification, capacities_met, predicted, simulated
from experiments.text.terms import choice_terms
from sim import Place, Trips
from sim.arrays import Floats
from sim.errors import require

Curves: TypeAlias = dict[tuple[str, Place], tuple[Floats, Floats]]

_DOTS = 90  # in a panel, shared among its curves
_POINTS = 1500  # on a curve that is itself simulated
_OTHERS = "#C4C4C4"
_LINES = {"bottleneck": "-", "ramp": "--", "toll": "-."}
_LEGEND = {"bottleneck": "Mainline queue", "ramp": "Ramp queue", "toll": "Toll"}


@of_a_run
def plot_verification(result: Result, axes: Panels = None) -> Figure:
    """Three panels: cumulative curves, queues and tolls, and costs. A verification has a fourth,
    for each agent's error. With no prediction, the curves are the simulation's own."""
    scenario, solution, trips = result.scenario, predicted(result), simulated(result)
    if isinstance(result, Verification):
        canvas = Canvas(axes, 4, columns=2, size=(4.8, 2.8))
        _errors(canvas.axes[3], result)
        title = f"The simulation {'matches' if result.passed else 'FAILED to match'} the prediction"
    else:
        canvas = Canvas(axes, 3, size=(3.8, 3.2))
        title = "The prediction" if solution else "The simulation"
    counts, queues, costs = canvas.axes[:3]
    curves, (first, last) = _curves(result), marks.arrival_span(result)
    colours = _colours(result, curves)
    span = _whole_span(result)
    for (form, place), (times, heights) in curves.items():
        queues.plot(times, heights, _LINES[form], **_look(colours, place.ramp))
    if solution:
        _predicted(counts, costs, solution, colours)
    if trips:
        _simulated(counts, trips, as_dots=solution is not None)
        if solution and solution.logsums:
            _expected(costs, result)
        else:
            _paid(costs, trips, colours, as_dots=solution is not None)
    if trips and solution:
        _met(queues, trips, [key for key in curves if key[1].ramp in colours])

    if timetables := result.controls.timetables:
        rates, times = queues.twinx(), np.linspace(*span, _POINTS)
        for ramp, meter in timetables.items():
            rates.plot(times, 60 * meter.at(times), ":", **_look(colours, ramp, 1))
        rates.set(ylabel="Meters, dotted (veh/h)", ylim=(0, None))
    forms = {form for form, _ in curves}
    kinds = "Tolls" if forms == {"toll"} else "Queues and tolls" if "toll" in forms else "Queues"
    clock_axis(counts, scenario, span, "Time")
    clock_axis(queues, scenario, span, "Time of reaching the place")
    clock_axis(costs, scenario, (first, last), marks.timed_label(scenario))
    counts.set(title="Departures and arrivals, from all ramps", ylabel="Vehicles so far")
    counts.legend(loc="upper left")
    queues.set(title=kinds, ylabel="Minutes")
    queues.set_ylim(top=max(queues.get_ylim()[1], 1))
    costs.set(title=choice_terms(scenario).cost_levels if solution else "Costs")
    costs.set_ylabel("Cost of a trip (min)")
    costs.set_ylim(min(0, costs.dataLim.ymin), 1.08 * max(costs.dataLim.ymax, 1e-3))
    keys = [
        marks.area_key(marks.ramp_name(scenario, ramp, marks.key_width()), colour)
        for ramp, colour in colours.items()
    ]
    if len(colours) < len(scenario.ramps):
        keys.append(marks.area_key("Other ramps", _OTHERS))
    keys += [
        marks.line_key(text, GREY, _LINES[form]) for form, text in _LEGEND.items() if form in forms
    ]
    keys += marks.dot_key(result) if solution else []
    return canvas.finish(title, source(result), keys, marks.toll_note(result))


def _whole_span(result: Result) -> tuple[float, float]:
    """From the first departure to the last arrival."""
    if trips := simulated(result):
        return trips.span(trips.schedule.departure)[0], trips.span(trips.arrival)[1]
    solution = marks.solution_of(result)
    first, last = np.interp(solution.rush, solution.common_clock, solution.times)
    return first - solution.scenario.free_flow[-1], last


def _curves(result: Result) -> Curves:
    """Each queue that forms and each toll, on its own clock."""
    solution, trips = predicted(result), simulated(result)
    curves: Curves = {}
    for place in capacities_met(result):
        if solution:
            times, waits = solution.clock(place), solution.queue(place)
        elif trips and len((log := trips.queues[place]).agents):
            shown = marks.sample(np.arange(len(log.agents)), log.reach, _POINTS)
            shown = np.union1d(shown, log.wait.argmax())
            times, waits = log.reach[shown], log.wait[shown]
        else:
            continue
        # A queue that only the replay has must show too.
        seen = trips.queues[place].wait.max(initial=0) if trips and place in trips.queues else 0
        if waits.max() > 1e-4 or (seen and isinstance(result, Verification) and not result.passed):
            curves[place.kind, place] = times, waits
    for place, toll in result.controls.tolls.items():
        times = np.r_[toll.times[0], toll.times, toll.times[-1]]
        curves["toll", place] = times, np.r_[0, toll.amounts, 0]
    return curves


def _colours(result: Result, curves: Curves) -> dict[int, str]:
    """Only a few ramps can be told apart: those where the most is paid, and then the busiest."""
    demand = result.scenario.entering
    loads = 1e-6 * (1 + demand / demand.sum())
    for (_, place), (_, heights) in curves.items():
        loads[place.ramp] += abs(heights).max()
    most = len(DISTINCT) if len(loads) <= len(DISTINCT) else 4
    return dict(zip(busiest(loads, most), DISTINCT, strict=False))


def _look(colours: Mapping[int, str], ramp: int, width: float = 1.6) -> dict[str, Any]:
    if ramp in colours:
        return {"color": colours[ramp], "linewidth": width}
    return {"color": _OTHERS, "linewidth": 0.7, "zorder": 1}


def _predicted(counts: Axes, costs: Axes, solution: Solution, colours: Mapping[int, str]) -> None:
    scenario, times = solution.scenario, solution.times
    ramps = [Place("ramp", ramp) for ramp in range(len(scenario.ramps))]
    clock = np.linspace(min(solution.clock(at)[0] for at in ramps), times[-1], _POINTS // 2)
    left = sum(np.interp(clock, solution.forward_clock(at), solution.passed(at)) for at in ramps)
    counts.plot(clock, left, color=_OTHERS, linewidth=3, label="Departed")
    routes, vehicles = scenario.routes, solution.arrived.sum(axis=1)
    arrived = sum(
        np.interp(clock, solution.arrival(exit), vehicles[routes.exit == exit].sum(axis=0))
        for exit in np.unique(routes.exit).tolist()
    )
    counts.plot(clock, arrived, color=GREY, lw=3, label="Arrived")
    if solution.logsums:
        means = routes.by_ramp(np.nansum(solution.costs * scenario.demand, axis=1))
        for ramp in np.flatnonzero(scenario.entering).tolist():
            costs.plot(
                solution.rush,
                [means[ramp] / scenario.entering[ramp]] * 2,
                **_look(colours, ramp, 3),
            )
        return
    ends = np.column_stack([solution.common_clock[:-1], solution.common_clock[1:]]).ravel()
    for route, group in scenario.classes:
        level = np.where(solution.travelling[route, group], solution.costs[route, group], np.nan)
        costs.plot(ends, level.repeat(2), **_look(colours, routes[route][0], 3))


def _expected(costs: Axes, result: Result) -> None:
    """With logit a trip's own cost is above its class's, so a dot is a ramp's simulated rho."""
    table = result.costs.assign(total=lambda costs: costs["simulated_cost_min"] * costs["vehicles"])
    sums = table.groupby("ramp")[["total", "vehicles"]].sum()
    marks.dots(
        costs,
        np.full(len(sums), np.mean(marks.arrival_span(result))),
        sums["total"] / sums["vehicles"],
    )


def _simulated(counts: Axes, trips: Trips, as_dots: bool) -> None:
    schedule = trips.schedule
    ends = ("Departed", schedule.departure, _OTHERS), ("Arrived", trips.arrival, GREY)
    for label, times, colour in ends:
        ordered = np.argsort(times, kind="stable")
        shown = marks.thinned(np.arange(len(times)), _DOTS // 3 if as_dots else _POINTS)
        curve = times[ordered[shown]], schedule.weight[ordered].cumsum()[shown]
        if as_dots:
            marks.dots(counts, *curve)
        else:
            counts.plot(*curve, color=colour, drawstyle="steps-post", label=label)


def _paid(costs: Axes, trips: Trips, colours: Mapping[int, str], as_dots: bool) -> None:
    for ramp in colours if as_dots else range(len(trips.scenario.ramps)):
        size = 5 + _DOTS // len(colours) if as_dots else _POINTS // len(colours)
        shown = marks.sample(marks.from_ramp(trips, ramp), marks.timed(trips), size)
        colour = INK if as_dots else colours.get(ramp, _OTHERS)
        marks.dots(costs, marks.timed(trips)[shown], trips.cost[shown], colour)


def _met(ax: Axes, trips: Trips, curves: Sequence[tuple[str, Place]]) -> None:
    """Dots for the waits and the tolls that some agents met."""
    for form, place in curves:
        if log := trips.queues.get(place):
            agents, times = log.agents, log.reach
        else:
            agents = marks.from_ramp(trips, place.ramp)
            times = trips.schedule.departure[agents]
        shown = marks.sample(np.arange(len(agents)), times, min(5 + _DOTS // len(curves), 30))
        met = (trips.toll_at(place) if form == "toll" else trips.wait_at(place))[agents]
        shown = np.union1d(shown, met.argmax()) if len(met) else shown
        marks.dots(ax, times[shown], met[shown])


def _errors(ax: Axes, result: Verification) -> None:
    trips = result.replay.trips
    errors = 60 * (trips.arrival - result.predicted_arrival)
    shown = np.union1d(marks.thinned(np.arange(len(errors)), 400), abs(errors).argmax())
    tolerance = 60 * result.checks["arrival"].tolerance
    ax.axhspan(-tolerance, tolerance, color=PALE, linewidth=0)
    marks.dots(ax, result.predicted_arrival[shown], errors[shown])
    clock_axis(ax, result.scenario, trips.span(result.predicted_arrival), "Predicted arrival time")
    ax.set(
        title="Error in arrival; in grey, the widest tolerance", ylabel="Later than predicted (s)"
    )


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
        for name, colour in zip(
            filter(results[0].checks.__contains__, names), (INK, GREY), strict=False
        ):
            errors = [60 * abs(result.checks[name].error) or np.nan for result in results]
            keys += ax.plot(agents, errors, color=colour, marker=next(markers), ms=4, lw=1)
            keys[-1].set_label(name.capitalize())
        bound = [60 * result.checks[names[0]].tolerance for result in results]
        ax.plot(agents, bound, "--", color=INK)
        ax.set(title=title, xscale="log", yscale="log")
    canvas.label("Agents", "Worst error (s)")
    legend = [*keys, marks.line_key("Tolerance", style="--")]
    return canvas.finish("Error against the number of agents", source(*results), legend)
