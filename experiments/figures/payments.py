"""Queues and tolls: the queue replacement principle, and who pays what where."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analytics import Solution
from experiments.figures.canvas import Canvas, Panels, clock_axis, source
from experiments.figures.marks import (
    ARRIVAL,
    area_key,
    arrival_span,
    busiest,
    dot_key,
    dots,
    from_ramp,
    line_key,
    of_many,
    ramp_name,
    sample,
    solution_of,
)
from experiments.figures.style import GREY, INK, QUEUE, TOLL, of_a_comparison, of_a_run
from experiments.runs.comparison import Comparison
from experiments.runs.results import Result, Verification, simulated
from sim import Place
from sim.arrays import Floats
from sim.place import route

_FORMS = {
    "Mainline queue": QUEUE["bottleneck"],
    "Bottleneck toll": TOLL["bottleneck"],
    "Ramp queue": QUEUE["ramp"],
    "Ramp toll": TOLL["ramp"],
}


@of_a_comparison
def plot_queue_replacement(comparison: Comparison, axes: Panels = None) -> Figure:
    """Four panels, at the bottleneck with the longest queue: its cumulative curves untolled and
    at the optimum, and under them the queue and the toll."""
    scenario, results = comparison.scenario, (comparison.untolled, comparison.optimum)
    queues = comparison.untolled.solution.queues
    place = max(queues, key=lambda place: queues[place].max())
    canvas = Canvas(axes, 4, columns=2, size=(4.4, 2.5))
    curves, heights = canvas.axes[:2], canvas.axes[2:]
    span = arrival_span(*results)
    at_place = span[0] - scenario.free_flow[place.ramp], span[1] - scenario.free_flow[place.ramp]
    highest = max((it.solution.queue(place) + it.solution.toll(place)).max() for it in results)
    for result, above, below in zip(results, curves, heights, strict=True):
        _cumulative(above, result, place)
        clock_axis(above, scenario, at_place, "Time at the bottleneck")
        _queue_or_toll(below, result, place)
        clock_axis(below, scenario, span, ARRIVAL)
        below.set_ylim(0, 1.08 * highest)
    curves[0].set_title("Untolled")
    curves[1].set_title("With the optimal toll")
    heights[0].set_ylabel("Queue (min)")
    heights[1].set_ylabel("Toll (min)")
    keys = [
        line_key("Reached the bottleneck", GREY),
        line_key("Passed it", dashed=True),
        area_key("Queue", QUEUE["bottleneck"]),
        area_key("Toll", TOLL["bottleneck"]),
        *dot_key(*results),
    ]
    title = f"The queue and the toll that replaces it, at {place}"
    return canvas.finish(title, source(*results, policy=False), keys)


def _cumulative(ax: Axes, result: Verification, place: Place) -> None:
    solution, trips = result.solution, result.replay.trips
    reach, vehicles = solution.clock(place), solution.passed(place)
    leave = reach + solution.queue(place)
    ax.fill_betweenx(vehicles, reach, leave, color=QUEUE["bottleneck"], alpha=0.25, linewidth=0)
    ax.plot(reach, vehicles, color=GREY)
    ax.plot(leave, vehicles, "--", color=INK, linewidth=1)
    first, last = trips.queues[place].leave[[0, -1]]
    times = np.linspace(first, last, 25)
    for count in trips.counts(place, times):
        dots(ax, times, count)
    ax.set_ylabel("Vehicles so far")


def _queue_or_toll(ax: Axes, result: Verification, place: Place) -> None:
    solution, trips = result.solution, result.replay.trips
    colour = (TOLL if solution.policy.has_tolls else QUEUE)[place.kind]
    paid = solution.queue(place) + solution.toll(place)
    ax.fill_between(solution.times, paid, color=colour, linewidth=0)
    agents = sample(trips.queues[place].agents, trips.arrival, 30)
    dots(ax, trips.arrival[agents], (trips.wait_at(place) + trips.toll_at(place))[agents])


@of_a_comparison
def plot_corridor_qrp(comparison: Comparison, axes: Panels = None) -> Figure:
    """A panel a bottleneck: its untolled queue, and its optimal toll."""
    scenario, results = comparison.scenario, (comparison.untolled, comparison.optimum)
    untolled, optimum = (result.solution for result in results)
    places = [Place("bottleneck", ramp) for ramp in range(len(scenario.ramps))]
    peaks = [max(untolled.queue(place).max(), optimum.toll(place).max()) for place in places]
    ramps = busiest(1 + np.array(peaks))
    canvas = Canvas.grid(axes, len(ramps))
    span = arrival_span(*results)
    for ax, ramp in zip(canvas.axes, ramps, strict=True):
        _queue_or_toll(ax, comparison.untolled, places[ramp])
        ax.plot(optimum.times, optimum.toll(places[ramp]), color=TOLL["bottleneck"])
        clock_axis(ax, scenario, span)
        ax.set_title(f"After {ramp_name(scenario, ramp).replace('Ramp', 'ramp', 1)}")
        ax.set_ylim(0, 1.08 * max(peaks))
    canvas.label(ARRIVAL, "Queue or toll (min)")
    verdict = {
        True: "The QRP holds: each queue equals its toll",
        False: f"The QRP fails: they differ by up to {comparison.qrp_deviation or 0:.2g} min",
        None: "Whether the QRP holds is not known",
    }[comparison.qrp_holds]
    keys = [
        area_key("Untolled queue", QUEUE["bottleneck"]),
        line_key("Optimal toll", TOLL["bottleneck"]),
        *dot_key(*results),
    ]
    title = (
        f"Queue and toll at each bottleneck{of_many(len(ramps), len(places), 'ramps')}. {verdict}"
    )
    return canvas.finish(title, source(*results, policy=False), keys)


@of_a_run
def plot_payments(result: Result, axes: Panels = None) -> Figure:
    """A panel for each ramp with demand: the queues and tolls that its commuters meet, stacked
    from the destination outward. They are pale at times when nobody from the ramp arrives."""
    scenario, solution, trips = result.scenario, solution_of(result), simulated(result)
    demand = scenario.demand.sum(axis=1)
    ramps = busiest(demand)
    canvas = Canvas.grid(axes, len(ramps))
    times, span, forms = solution.times, arrival_span(result), set()
    highest = max(solution.paid(ramp).max() for ramp in ramps)
    for ax, ramp in zip(canvas.axes, ramps, strict=True):
        base = np.zeros(len(times))
        for form, layer in _layers(solution, ramp):
            ax.fill_between(times, base, base + layer, fc=_FORMS[form], ec="white", linewidth=0.4)
            base = base + layer
            forms.add(form)
        idle = ~np.any(solution.travelling[ramp], axis=0)
        ax.stairs(1.001 * base.max() * idle, times, fill=True, color="white", alpha=0.7)
        if trips:
            agents = sample(from_ramp(trips, ramp), trips.arrival, 30)
            dots(ax, trips.arrival[agents], trips.wait[agents] + trips.toll[agents])
        clock_axis(ax, scenario, span)
        ax.set_title(ramp_name(scenario, ramp))
        ax.set_ylim(0, 1.08 * highest)
    canvas.label(ARRIVAL, "Paid on a trip (min)")
    keys = [area_key(form, colour) for form, colour in _FORMS.items() if form in forms]
    title = f"Who pays what, by ramp{of_many(len(ramps), int(np.count_nonzero(demand)), 'ramps')}"
    return canvas.finish(title, source(result), [*keys, *dot_key(result)])


def _layers(solution: Solution, ramp: int) -> Iterator[tuple[str, Floats]]:
    for place in reversed(route(ramp)):
        names = list(_FORMS)[2:] if place.kind == "ramp" else list(_FORMS)[:2]
        for form, layer in zip(names, (solution.queue(place), solution.toll(place)), strict=True):
            if layer.max() > 1e-9:
                yield form, layer
