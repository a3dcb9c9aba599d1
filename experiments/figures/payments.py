"""Queues and tolls: the queue replacement principle, and who pays what where."""

from collections.abc import Iterator

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from analytics import Solution, welfare
from experiments.figures import marks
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
from experiments.figures.style import GREY, INK, QUEUE, TOLL, of_a_comparison, of_a_run
from experiments.results.comparison import Comparison
from experiments.results.single import Prediction, Result, simulated
from experiments.text import labels
from experiments.text.terms import terms
from sim import Place
from sim.arrays import Floats
from sim.model.place import route

_FORMS = {
    "Mainline queue": QUEUE["bottleneck"],
    "Bottleneck toll": TOLL["bottleneck"],
    "Ramp queue": QUEUE["ramp"],
    "Ramp toll": TOLL["ramp"],
}
_BORDER, _IDLE = "White: between bottlenecks", "Pale: none of them travels"


@of_a_comparison
def plot_queue_replacement(comparison: Comparison, axes: Panels = None) -> Figure:
    """Four panels, at the bottleneck with the longest queue: its cumulative curves untolled and
    at the optimum, and under them the queue and the toll."""
    scenario, results = comparison.scenario, (comparison.untolled, comparison.optimum)
    marks.require_exact(scenario)
    queues = comparison.untolled.solution.queues
    place = max(queues, key=lambda place: queues[place].max())
    canvas = Canvas(axes, 4, columns=2, size=(4.4, 2.5))
    curves, heights = canvas.axes[:2], canvas.axes[2:]
    span = marks.arrival_span(*results)
    entry = scenario.free_flow[scenario.entering.argmax()] if scenario.evening else 0
    first, last = np.add(span, entry - scenario.free_flow[place.ramp])
    highest = max(
        (case.solution.queue(place) + case.solution.toll(place)).max() for case in results
    )
    for result, above, below in zip(results, curves, heights, strict=True):
        _cumulative(above, result, place)
        clock_axis(above, scenario, (first, last), "Time at the bottleneck")
        _queue_or_toll(below, result, place)
        clock_axis(below, scenario, span, marks.timed_label(scenario))
        below.set_ylim(0, 1.08 * highest)
    curves[0].set_title("Untolled")
    curves[1].set_title("With the optimal toll")
    heights[0].set_ylabel("Queue (min)")
    heights[1].set_ylabel("Toll (min)")
    keys = [
        marks.line_key("Reached the bottleneck", GREY),
        marks.line_key("Passed it", style="--"),
        marks.area_key("Queue", QUEUE["bottleneck"]),
        marks.area_key("Toll", TOLL["bottleneck"]),
        *marks.dot_key(*results),
    ]
    untolled, optimum = (result.solution for result in results)
    title, where = "The queue and the toll that replaces it", labels.place_in_words(scenario, place)
    if differ := welfare.qrp_deviations(untolled, optimum)[place]:
        title = f"The queue and the optimal toll differ by up to {labels.counted(differ, 'minute')}"
        keys += heights[1].plot(
            untolled.common_clock, queues[place], color=QUEUE["bottleneck"], lw=1
        )
        keys[-1].set_label("The untolled queue, to compare")
    return canvas.finish(f"{title}, at {plain(where, 200)}", source(*results, policy=False), keys)


def _cumulative(ax: Axes, result: Prediction, place: Place) -> None:
    solution, trips = result.solution, simulated(result)
    reach, vehicles = solution.clock(place), solution.passed(place)
    leave = reach + solution.queue(place)
    ax.fill_betweenx(vehicles, reach, leave, color=QUEUE["bottleneck"], alpha=0.25, linewidth=0)
    ax.plot(reach, vehicles, color=GREY)
    ax.plot(leave, vehicles, "--", color=INK, linewidth=1)
    if trips:
        first, last = trips.queues[place].leave[[0, -1]]
        times = np.linspace(first, last, 25)
        for count in trips.counts(place, times):
            marks.dots(ax, times, count)
    ax.set_ylabel("Vehicles so far")


def _queue_or_toll(ax: Axes, result: Prediction, place: Place) -> None:
    solution, trips = result.solution, simulated(result)
    colour = (TOLL if solution.policy.has_tolls else QUEUE)[place.kind]
    paid = solution.queue(place) + solution.toll(place)
    ax.fill_between(solution.common_clock, paid, color=colour, linewidth=0)
    if trips:
        log = trips.queues[place]
        shown = marks.sample(np.arange(len(log.agents)), log.reach, 30)
        agents, times = log.agents[shown], marks.timed(trips)[log.agents[shown]]
        if result.scenario.logit_scale:  # an agent's own trip may not span the whole road
            times = np.interp(
                log.reach[shown], solution.forward_clock(place), solution.common_clock
            )
        marks.dots(ax, times, (trips.wait_at(place) + trips.toll_at(place))[agents])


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
    span = marks.arrival_span(*results)
    for ax, ramp in zip(canvas.axes, ramps, strict=True):
        _queue_or_toll(ax, comparison.untolled, places[ramp])
        ax.plot(optimum.common_clock, optimum.toll(places[ramp]), color=TOLL["bottleneck"])
        clock_axis(ax, scenario, span)
        ax.set_title(wrapped(f"After {labels.name_of(scenario, 'ramp', ramp)}", canvas.letters))
        ax.set_ylim(0, 1.08 * max(peaks))
    canvas.label(marks.timed_label(scenario), "Queue or toll (min)")
    differ = labels.counted(comparison.qrp_deviation or 0, "minute")
    verdict = {
        True: "The QRP holds: each queue equals its toll",
        False: f"The QRP fails: they differ by up to {differ}",
        None: "Whether the QRP holds is not known",
    }[comparison.qrp_holds]
    if scenario.logit_scale:
        verdict = f"They differ by up to {differ}"
    keys = [
        marks.area_key("Untolled queue", QUEUE["bottleneck"]),
        marks.line_key("Optimal toll", TOLL["bottleneck"]),
        *marks.dot_key(*results),
    ]
    some = marks.of_many(len(ramps), len(places) - len(rest), "bottlenecks")
    names = labels.ramps_in_words(scenario, rest, len(rest))
    note = f"There is neither a queue nor a toll after {names}." if rest else ""
    title = f"Queue and toll at each bottleneck{some}. {verdict}"
    return canvas.finish(title, source(*results, policy=False), keys, note)


@of_a_run
def plot_payments(result: Result, axes: Panels = None) -> Figure:
    """A panel for each ramp with demand: the queues and tolls that its commuters meet, stacked
    from the destination outward. They are pale at times when nobody from the ramp arrives."""
    scenario, solution, trips = result.scenario, marks.solution_of(result), simulated(result)
    routes, demand = marks.row_routes(scenario), np.zeros(len(scenario.ramps))
    marks.require_exact(scenario)
    demand[[*routes]] = scenario.demand.sum(axis=1)[[*routes.values()]]
    ramps = busiest(demand)
    canvas = Canvas.grid(axes, len(ramps))
    times, span = solution.common_clock, marks.arrival_span(result)
    paid = np.array([solution.paid(routes[ramp]) for ramp in ramps])
    keys: dict[str, Artist] = {}
    for ax, ramp in zip(canvas.axes, ramps, strict=True):
        base, idle = np.zeros(len(times)), ~np.any(solution.travelling[routes[ramp]], axis=0)
        layers = list(_layers(solution, routes[ramp]))
        for form, layer in layers:
            ax.fill_between(times, base, base + layer, fc=_FORMS[form], ec="white", linewidth=0.4)
            base = base + layer
            keys[form] = marks.area_key(form, _FORMS[form])
        if len(dict(layers)) < len(layers):
            rim = [withStroke(linewidth=7, foreground=GREY)]
            keys[_BORDER] = Line2D([], [], color="white", lw=1, path_effects=rim, label=_BORDER)
        if (np.diff(times) * abs(base[1:] + base[:-1]))[idle].sum() > 1e-3:
            top, bottom = base.max() * idle, base.min() * idle
            ax.stairs(top, times, baseline=bottom, fill=True, color="white", alpha=0.7)
            keys[_IDLE] = marks.area_key(_IDLE, _FORMS[layers[0][0]], 0.3)
        if trips:
            agents = marks.sample(marks.in_row(trips, ramp), marks.timed(trips), 30)
            marks.dots(ax, marks.timed(trips)[agents], trips.wait[agents] + trips.charged[agents])
        clock_axis(ax, scenario, span)
        ax.set_title(marks.row_name(scenario, ramp, canvas.letters, 2))
        ax.set_ylim(1.08 * min(paid.min(), 0), 1.08 * max(paid.max(), 1e-3))
    canvas.label(marks.timed_label(scenario), "Paid on a trip (min)")
    noun = terms(scenario).row
    title = (
        "Who pays what, by "
        f"{noun}{marks.of_many(len(ramps), int(np.count_nonzero(demand)), f'{noun}s')}"
    )
    ordered = [keys[name] for name in (*_FORMS, _BORDER, _IDLE) if name in keys]
    return canvas.finish(
        title, source(result), [*ordered, *marks.dot_key(result)], marks.toll_note(result)
    )


def _layers(solution: Solution, index: int) -> Iterator[tuple[str, Floats]]:
    """From the end that all the trips share."""
    for place in route(*solution.scenario.routes[index])[:: 1 if solution.scenario.evening else -1]:
        names = list(_FORMS)[2:] if place.kind == "ramp" else list(_FORMS)[:2]
        for form, layer in zip(names, (solution.queue(place), solution.toll(place)), strict=True):
            if abs(layer).max() > 1e-6:
                yield form, layer
