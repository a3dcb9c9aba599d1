"""The figures that set the simulation against the prediction.

A *verification* solves a scenario, cuts the predicted flows into agents, and replays them in the
simulator. `plot_verification` draws that, and also a prediction alone or a replay alone. A *class*
is the commuters of one route and one group, who all have the same cost in equilibrium.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.artist import Artist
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

# Times and minutes, by form and place. The form is "toll", or for a queue the kind of its place.
Curves: TypeAlias = dict[tuple[str, Place], tuple[Floats, Floats]]

_DOTS = 90  # in a panel, shared among its curves
_POINTS = 1500  # on a curve that is itself simulated
_LEAST_WAIT = 1e-4  # minutes; a queue with no longer wait gets no curve
_OTHERS = "#C4C4C4"  # for the ramps that have no colour of their own
_LINES = {"bottleneck": "-", "ramp": "--", "toll": "-."}
_LEGEND = {"bottleneck": "Mainline queue", "ramp": "Ramp queue", "toll": "Toll"}


@of_a_run
def plot_verification(result: Result, axes: Panels = None) -> Figure:
    """Three panels: cumulative curves, queues and tolls, and costs. A verification has a fourth,
    for each agent's error. With no prediction, the curves are the simulation's own."""
    scenario = result.scenario
    solution = predicted(result)
    trips = simulated(result)
    if isinstance(result, Verification):
        canvas = Canvas(axes, 4, columns=2, size=(4.8, 2.8))
        _draw_errors(canvas.axes[3], result)
        title = f"The simulation {'matches' if result.passed else 'FAILED to match'} the prediction"
    else:
        canvas = Canvas(axes, 3, size=(3.8, 3.2))
        title = "The prediction" if solution else "The simulation"
    counts, queues, costs = canvas.axes[:3]
    curves = _curves(result)
    colours = _colours(result, curves)
    span = _whole_span(result)

    if solution:
        _draw_predicted_counts(counts, solution)
    if trips:
        _draw_simulated_counts(counts, trips, as_dots=solution is not None)
    clock_axis(counts, scenario, span, "Time")
    counts.set(title="Departures and arrivals, from all ramps", ylabel="Vehicles so far")
    counts.legend(loc="upper left")

    _draw_queues_and_tolls(queues, result, curves, colours, span)
    _draw_costs(costs, result, colours)
    keys = _legend(result, curves, colours)
    return canvas.finish(title, source(result), keys, marks.toll_note(result))


def _draw_queues_and_tolls(
    ax: Axes, result: Result, curves: Curves, colours: Mapping[int, str], span: tuple[float, float]
) -> None:
    """Draw the panel of queues and tolls, with any meters' timetables on a second y axis."""
    for (form, place), (times, heights) in curves.items():
        ax.plot(times, heights, _LINES[form], **_line_look(colours, place.ramp))
    trips = simulated(result)
    if trips and predicted(result):
        coloured = [(form, place) for form, place in curves if place.ramp in colours]
        _draw_waits_and_tolls_met(ax, trips, coloured)
    if timetables := result.controls.timetables:
        rates = ax.twinx()
        times = np.linspace(*span, _POINTS)
        for ramp, meter in timetables.items():
            rates.plot(times, 60 * meter.at(times), ":", **_line_look(colours, ramp, width=1))
        rates.set(ylabel="Meters, dotted (veh/h)", ylim=(0, None))
    forms = {form for form, _ in curves}
    if forms == {"toll"}:
        title = "Tolls"
    elif "toll" in forms:
        title = "Queues and tolls"
    else:
        title = "Queues"
    clock_axis(ax, result.scenario, span, "Time of reaching the place")
    ax.set(title=title + marks.on_main_road(result.scenario), ylabel="Minutes")
    ax.set_ylim(top=max(ax.get_ylim()[1], 1))


def _draw_costs(ax: Axes, result: Result, colours: Mapping[int, str]) -> None:
    """Draw the panel of the cost of a trip, predicted and simulated."""
    scenario = result.scenario
    solution = predicted(result)
    if solution:
        _draw_predicted_costs(ax, solution, colours)
    if trips := simulated(result):
        if solution and solution.logsums:
            _draw_simulated_expected_costs(ax, result)
        else:
            _draw_simulated_costs(ax, trips, colours, as_dots=solution is not None)
    clock_axis(ax, scenario, marks.arrival_span(result), marks.timed_label(scenario))
    ax.set(title=choice_terms(scenario).cost_levels if solution else "Costs")
    ax.set_ylabel("Cost of a trip (min)")
    ax.set_ylim(min(0, ax.dataLim.ymin), 1.08 * max(ax.dataLim.ymax, 1e-3))


def _legend(result: Result, curves: Curves, colours: Mapping[int, str]) -> list[Artist]:
    scenario = result.scenario
    keys = [
        marks.area_key(marks.ramp_name(scenario, ramp, marks.key_width()), colour)
        for ramp, colour in colours.items()
    ]
    if len(colours) < len(scenario.ramps):
        keys.append(marks.area_key("Other ramps", _OTHERS))
    forms = {form for form, _ in curves}
    keys += [
        marks.line_key(text, GREY, _LINES[form]) for form, text in _LEGEND.items() if form in forms
    ]
    if predicted(result):
        keys += marks.dot_key(result)
    return keys


def _whole_span(result: Result) -> tuple[float, float]:
    """Return the times of the first departure and of the last arrival."""
    if trips := simulated(result):
        return trips.span(trips.schedule.departure)[0], trips.span(trips.arrival)[1]
    solution = marks.solution_of(result)
    first, last = np.interp(solution.rush, solution.common_clock, solution.times)
    return first - solution.scenario.free_flow[-1], last


def _curves(result: Result) -> Curves:
    """Return the curve of each queue that forms and of each toll, by time of reaching its place."""
    solution, trips = predicted(result), simulated(result)
    curves: Curves = {}
    for place in capacities_met(result):
        if solution:
            times, waits = solution.clock(place), solution.queue(place)
        elif trips and len((log := trips.line(place)).agents):
            shown = marks.sample(np.arange(len(log.agents)), log.reach, _POINTS)
            shown = np.union1d(shown, log.wait.argmax())
            times, waits = log.reach[shown], log.wait[shown]
        else:
            continue
        # Where a verification failed, a queue that only the replay has must show too.
        simulated_wait = 0
        if trips and place in trips.queues:
            simulated_wait = trips.queues[place].wait.max(initial=0)
        has_failed = isinstance(result, Verification) and not result.passed
        if waits.max() > _LEAST_WAIT or (simulated_wait and has_failed):
            curves[place.kind, place] = times, waits
    for place, toll in result.controls.tolls.items():
        times = np.r_[toll.times[0], toll.times, toll.times[-1]]
        curves["toll", place] = times, np.r_[0, toll.amounts, 0]
    return curves


def _colours(result: Result, curves: Curves) -> dict[int, str]:
    """Return the colours of the few ramps that get one of their own, by ramp.

    Only a few colours can be told apart. They go to the ramps with the highest queues and tolls.
    Demand adds a tiny amount to a ramp's score, so that it decides only among ramps that are equal.
    """
    demand = result.scenario.entering
    scores = 1e-6 * (1 + demand / demand.sum())
    for (_, place), (_, heights) in curves.items():
        scores[place.ramp] += abs(heights).max()
    most = len(DISTINCT) if len(scores) <= len(DISTINCT) else 4
    return dict(zip(busiest(scores, most), DISTINCT, strict=False))


def _line_look(colours: Mapping[int, str], ramp: int, width: float = 1.6) -> dict[str, Any]:
    if ramp in colours:
        return {"color": colours[ramp], "linewidth": width}
    return {"color": _OTHERS, "linewidth": 0.7, "zorder": 1}


def _draw_predicted_counts(ax: Axes, solution: Solution) -> None:
    """Draw how many vehicles have departed, and how many have arrived, by each time."""
    scenario = solution.scenario
    ramps = [Place("ramp", ramp) for ramp in range(len(scenario.ramps))]
    first = min(solution.clock(ramp)[0] for ramp in ramps)
    times = np.linspace(first, solution.times[-1], _POINTS // 2)
    departed = sum(
        np.interp(times, road.forward_clock(ramp), road.passed(ramp))
        for road in solution.by_facility
        for ramp in ramps
    )
    ax.plot(times, departed, color=_OTHERS, linewidth=3, label="Departed")
    exits = scenario.routes.exit
    arrived = sum(
        np.interp(times, road.arrival(exit), road.arrived[exits == exit].sum(axis=(0, 1)))
        for road in solution.by_facility
        for exit in np.unique(exits).tolist()
    )
    ax.plot(times, arrived, color=GREY, lw=3, label="Arrived")


def _draw_predicted_costs(ax: Axes, solution: Solution, colours: Mapping[int, str]) -> None:
    """Draw each class's cost as a level while it travels; under logit, each ramp's mean cost."""
    scenario = solution.scenario
    if solution.logsums:
        costs = solution.costs * scenario.worth_in_group  # as in the table that gives the dots
        totals = scenario.routes.by_ramp(np.nansum(costs * scenario.demand, axis=1))
        for ramp in np.flatnonzero(scenario.entering).tolist():
            mean = totals[ramp] / scenario.entering[ramp]
            ax.plot(solution.rush, [mean, mean], **_line_look(colours, ramp, width=3))
        return
    # Each interval gives its two ends, and NaN breaks the line where the class does not travel.
    ends = np.column_stack([solution.common_clock[:-1], solution.common_clock[1:]]).ravel()
    for route, group in scenario.classes:
        level = np.where(solution.travelling[route, group], solution.costs[route, group], np.nan)
        ramp, _ = scenario.routes[route]
        ax.plot(ends, level.repeat(2), **_line_look(colours, ramp, width=3))


def _draw_simulated_expected_costs(costs: Axes, result: Result) -> None:
    """Draw one dot for each ramp, in the middle of the peak: its mean simulated expected cost.

    Under logit, the cost of a single trip is not its class's expected cost (rho), so dots for
    single agents would not lie on the predicted levels.
    """
    table = result.costs.assign(total=lambda costs: costs["simulated_cost_min"] * costs["vehicles"])
    sums = table.groupby("ramp")[["total", "vehicles"]].sum()
    marks.dots(
        costs,
        np.full(len(sums), np.mean(marks.arrival_span(result))),
        sums["total"] / sums["vehicles"],
    )


def _draw_simulated_counts(counts: Axes, trips: Trips, as_dots: bool) -> None:
    """Draw the cumulative departures and arrivals: as dots over a prediction, or else as steps."""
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


def _draw_simulated_costs(
    ax: Axes, trips: Trips, colours: Mapping[int, str], as_dots: bool
) -> None:
    """Draw what some agents paid: a few black dots over a prediction, or else many in colour."""
    if as_dots:
        dot_colours = dict.fromkeys(colours, INK)
        count = 5 + _DOTS // len(colours)
    else:
        dot_colours = {
            ramp: colours.get(ramp, _OTHERS) for ramp in range(len(trips.scenario.ramps))
        }
        count = _POINTS // len(colours)
    for ramp, colour in dot_colours.items():
        on_any_facility = np.flatnonzero(trips.schedule.ramp == ramp)
        shown = marks.sample(on_any_facility, marks.timed(trips), count)
        marks.dots(ax, marks.timed(trips)[shown], trips.cost[shown], colour)


def _draw_waits_and_tolls_met(ax: Axes, trips: Trips, curves: Sequence[tuple[str, Place]]) -> None:
    """Draw dots for the waits and tolls that some agents met, always with the highest of each."""
    for form, place in curves:
        if place in trips.queues:
            log = trips.line(place)
            agents, times = log.agents, log.reach
        else:
            agents = marks.from_ramp(trips, place.ramp)
            times = trips.schedule.departure[agents]
        shown = marks.sample(np.arange(len(agents)), times, min(5 + _DOTS // len(curves), 30))
        met = (trips.toll_at(place) if form == "toll" else trips.wait_at(place))[agents]
        if len(met):
            shown = np.union1d(shown, met.argmax())
        marks.dots(ax, times[shown], met[shown])


def _draw_errors(ax: Axes, result: Verification) -> None:
    """Draw how many seconds later than predicted some agents arrived, always with the worst."""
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
        checked = [name for name in names if name in results[0].checks]
        for name, colour in zip(checked, (INK, GREY), strict=False):
            # An error of 0 has no place on a log scale, so it is left out as NaN.
            errors = [60 * abs(result.checks[name].error) or np.nan for result in results]
            (line,) = ax.plot(agents, errors, color=colour, marker=next(markers), ms=4, lw=1)
            line.set_label(name.capitalize())
            keys.append(line)
        bound = [60 * result.checks[names[0]].tolerance for result in results]
        ax.plot(agents, bound, "--", color=INK)
        ax.set(title=title, xscale="log", yscale="log")
    canvas.label("Agents", "Worst error (s)")
    legend = [*keys, marks.line_key("Tolerance", style="--")]
    return canvas.finish("Error against the number of agents", source(*results), legend)
