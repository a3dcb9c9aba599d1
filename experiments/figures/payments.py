"""Queues and tolls: the queue replacement principle, and who pays what where."""

from collections.abc import Iterator

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from analytics import Solution, welfare
from experiments.figures.canvas import (
    Canvas,
    Panels,
    busiest,
    clock_axis,
    plain,
    source,
    worth_a_panel,
    wrapped,
)
from experiments.figures.marks import (
    ARRIVAL,
    area_key,
    arrival_span,
    dot_key,
    dots,
    from_ramp,
    line_key,
    of_many,
    ramp_name,
    sample,
    solution_of,
    toll_note,
)
from experiments.figures.style import GREY, INK, QUEUE, TOLL, of_a_comparison, of_a_run
from experiments.runs.comparison import Comparison
from experiments.runs.results import Result, Verification, simulated
from experiments.text import labels
from sim import Place
from sim.arrays import Floats
from sim.place import route

_FORMS = {
    "Mainline queue": QUEUE["bottleneck"],
    "Bottleneck toll": TOLL["bottleneck"],
    "Ramp queue": QUEUE["ramp"],
    "Ramp toll": TOLL["ramp"],
}
_BORDER, _IDLE = "White: from one bottleneck to the next", "Pale: nobody from this ramp arrives"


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
        line_key("Passed it", style="--"),
        area_key("Queue", QUEUE["bottleneck"]),
        area_key("Toll", TOLL["bottleneck"]),
        *dot_key(*results),
    ]
    untolled, optimum = (result.solution for result in results)
    title, where = "The queue and the toll that replaces it", labels.place_in_words(scenario, place)
    if differ := welfare.qrp_deviations(untolled, optimum)[place]:
        title = f"The queue and the optimal toll differ by up to {labels.counted(differ, 'minute')}"
        keys += heights[1].plot(untolled.times, queues[place], color=QUEUE["bottleneck"], lw=1)
        keys[-1].set_label("The untolled queue, to compare")
    return canvas.finish(f"{title}, at {plain(where, 200)}", source(*results, policy=False), keys)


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
    """The untolled queue and the optimal toll: a panel for each bottleneck that has either. Given
    axes for every bottleneck, it draws them all."""
    scenario, results = comparison.scenario, (comparison.untolled, comparison.optimum)
    untolled, optimum = (result.solution for result in results)
    places = [Place("bottleneck", ramp) for ramp in range(len(scenario.ramps))]
    peaks = [max(untolled.queue(place).max(), optimum.toll(place).max()) for place in places]
    margin = welfare.qrp_margin(untolled, optimum)
    ramps, rest = worth_a_panel(axes, np.where(np.greater(peaks, margin), peaks, 0))
    canvas = Canvas.grid(axes, len(ramps))
    span = arrival_span(*results)
    for ax, ramp in zip(canvas.axes, ramps, strict=True):
        _queue_or_toll(ax, comparison.untolled, places[ramp])
        ax.plot(optimum.times, optimum.toll(places[ramp]), color=TOLL["bottleneck"])
        clock_axis(ax, scenario, span)
        ax.set_title(wrapped(f"After {labels.name_of(scenario, 'ramp', ramp)}", canvas.letters))
        ax.set_ylim(0, 1.08 * max(peaks))
    canvas.label(ARRIVAL, "Queue or toll (min)")
    differ = labels.counted(comparison.qrp_deviation or 0, "minute")
    verdict = {
        True: "The QRP holds: each queue equals its toll",
        False: f"The QRP fails: they differ by up to {differ}",
        None: "Whether the QRP holds is not known",
    }[comparison.qrp_holds]
    keys = [
        area_key("Untolled queue", QUEUE["bottleneck"]),
        line_key("Optimal toll", TOLL["bottleneck"]),
        *dot_key(*results),
    ]
    some = of_many(len(ramps), len(places) - len(rest), "bottlenecks")
    names = labels.ramps_in_words(scenario, rest, len(rest))
    note = f"There is neither a queue nor a toll after {names}." * bool(rest)
    title = f"Queue and toll at each bottleneck{some}. {verdict}"
    return canvas.finish(title, source(*results, policy=False), keys, note)


@of_a_run
def plot_payments(result: Result, axes: Panels = None) -> Figure:
    """A panel for each ramp with demand: the queues and tolls that its commuters meet, stacked
    from the destination outward. They are pale at times when nobody from the ramp arrives."""
    scenario, solution, trips = result.scenario, solution_of(result), simulated(result)
    demand = scenario.demand.sum(axis=1)
    ramps = busiest(demand)
    canvas = Canvas.grid(axes, len(ramps))
    times, span = solution.times, arrival_span(result)
    paid = np.array([solution.paid(ramp) for ramp in ramps])
    keys: dict[str, Artist] = {}
    for ax, ramp in zip(canvas.axes, ramps, strict=True):
        base, idle = np.zeros(len(times)), ~np.any(solution.travelling[ramp], axis=0)
        layers = list(_layers(solution, ramp))
        for form, layer in layers:
            ax.fill_between(times, base, base + layer, fc=_FORMS[form], ec="white", linewidth=0.4)
            base = base + layer
            keys[form] = area_key(form, _FORMS[form])
        if len(dict(layers)) < len(layers):
            rim = [withStroke(linewidth=7, foreground=GREY)]
            keys[_BORDER] = Line2D([], [], color="white", lw=1, path_effects=rim, label=_BORDER)
        if (np.diff(times) * abs(base[1:] + base[:-1]))[idle].sum() > 1e-3:
            top, bottom = base.max() * idle, base.min() * idle
            ax.stairs(top, times, baseline=bottom, fill=True, color="white", alpha=0.7)
            keys[_IDLE] = area_key(_IDLE, _FORMS[layers[0][0]], 0.3)
        if trips:
            agents = sample(from_ramp(trips, ramp), trips.arrival, 30)
            dots(ax, trips.arrival[agents], trips.wait[agents] + trips.charged[agents])
        clock_axis(ax, scenario, span)
        ax.set_title(ramp_name(scenario, ramp, canvas.letters, 2))
        ax.set_ylim(1.08 * min(paid.min(), 0), 1.08 * max(paid.max(), 1e-3))
    canvas.label(ARRIVAL, "Paid on a trip (min)")
    title = f"Who pays what, by ramp{of_many(len(ramps), int(np.count_nonzero(demand)), 'ramps')}"
    ordered = [keys[name] for name in (*_FORMS, _BORDER, _IDLE) if name in keys]
    return canvas.finish(title, source(result), [*ordered, *dot_key(result)], toll_note(result))


def _layers(solution: Solution, ramp: int) -> Iterator[tuple[str, Floats]]:
    for place in reversed(route(ramp)):
        names = list(_FORMS)[2:] if place.kind == "ramp" else list(_FORMS)[:2]
        for form, layer in zip(names, (solution.queue(place), solution.toll(place)), strict=True):
            if abs(layer).max() > 1e-6:
                yield form, layer
