"""The figures of queues and tolls: the queue replacement principle, and who pays what where.

The queue replacement principle (QRP) says that the optimal toll at each bottleneck equals the wait
in the queue that would stand there with no toll. A commuter pays in one of four *forms*: a queue or
a toll, on the mainline or on a ramp.
"""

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

_FORMS = {
    "Mainline queue": QUEUE["bottleneck"],
    "Bottleneck toll": TOLL["bottleneck"],
    "Ramp queue": QUEUE["ramp"],
    "Ramp toll": TOLL["ramp"],
}
# The names of the queue and of the toll at each kind of place.
_FORMS_AT = {
    "bottleneck": ("Mainline queue", "Bottleneck toll"),
    "ramp": ("Ramp queue", "Ramp toll"),
}
_BORDER = "White: between bottlenecks"
_IDLE = "Pale: none of them travels"
_HEADROOM = 1.08  # the y axis ends this far above the highest curve, as a factor
_LEAST_LAYER = 1e-6  # minutes; a queue or a toll that never exceeds this is not drawn


@of_a_comparison
def plot_queue_replacement(comparison: Comparison, axes: Panels = None) -> Figure:
    """Four panels, at the bottleneck with the longest queue: its cumulative curves untolled and
    at the optimum, and under them the queue and the toll."""
    scenario = comparison.scenario
    results = comparison.untolled, comparison.optimum
    marks.require_exact(scenario)
    queues = comparison.untolled.solution.queues
    place = max(queues, key=lambda place: queues[place].max())
    canvas = Canvas(axes, 4, columns=2, size=(4.4, 2.5))
    curves, heights = canvas.axes[:2], canvas.axes[2:]
    span = marks.arrival_span(*results)
    # The span is of arrivals at the road's end, or in the evening of departures from the entry.
    # The free-flow time from there shifts it to times at the bottleneck.
    entry = scenario.free_flow[scenario.entering.argmax()] if scenario.evening else 0
    first, last = np.add(span, entry - scenario.free_flow[place.ramp])
    highest = max(
        (case.solution.queue(place) + case.solution.toll(place)).max() for case in results
    )
    for result, above, below in zip(results, curves, heights, strict=True):
        _draw_cumulative_curves(above, result, place)
        clock_axis(above, scenario, (first, last), "Time at the bottleneck")
        _draw_queue_or_toll(below, result, place)
        clock_axis(below, scenario, span, marks.timed_label(scenario))
        below.set_ylim(0, _HEADROOM * highest)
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
    if deviation := welfare.qrp_deviations(untolled, optimum)[place]:
        minutes = labels.counted(deviation, "minute")
        title = f"The queue and the optimal toll differ by up to {minutes}"
        (line,) = heights[1].plot(
            untolled.common_clock, queues[place], color=QUEUE["bottleneck"], lw=1
        )
        line.set_label("The untolled queue, to compare")
        keys.append(line)
    else:
        title = "The queue and the toll that replaces it"
    where = labels.place_in_words(scenario, place)
    return canvas.finish(f"{title}, at {plain(where, 200)}", source(*results, policy=False), keys)


def _draw_cumulative_curves(ax: Axes, result: Prediction, place: Place) -> None:
    """Draw how many vehicles have reached a place, and how many have passed it, by each time."""
    solution, trips = result.solution, simulated(result)
    reach = solution.clock(place)
    vehicles = solution.passed(place)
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


def _draw_queue_or_toll(ax: Axes, result: Prediction, place: Place) -> None:
    """Draw the wait plus the toll at a place: in a toll's colour if the policy has any tolls."""
    solution, trips = result.solution, simulated(result)
    colour = (TOLL if solution.policy.has_tolls else QUEUE)[place.kind]
    paid = solution.queue(place) + solution.toll(place)
    ax.fill_between(solution.common_clock, paid, color=colour, linewidth=0)
    if trips:
        log = trips.line(place)
        shown = marks.sample(np.arange(len(log.agents)), log.reach, 30)
        agents = log.agents[shown]
        if result.scenario.logit_scale:  # an agent's own trip may not span the whole road
            times = np.interp(
                log.reach[shown], solution.forward_clock(place), solution.common_clock
            )
        else:
            times = marks.timed(trips)[agents]
        marks.dots(ax, times, (trips.wait_at(place) + trips.toll_at(place))[agents])


@of_a_comparison
def plot_corridor_qrp(comparison: Comparison, axes: Panels = None) -> Figure:
    """The untolled queue and the optimal toll: a panel for each bottleneck that has either. Given
    axes for every bottleneck, it draws them all."""
    scenario = comparison.scenario
    results = comparison.untolled, comparison.optimum
    untolled, optimum = (result.solution for result in results)
    places = [Place("bottleneck", ramp) for ramp in range(len(scenario.ramps))]
    peaks = [max(untolled.queue(place).max(), optimum.toll(place).max()) for place in places]
    # A ramp that merges waits for its bottleneck in a line of its own.
    ramp_waits = {
        ramp: untolled.queue(Place("ramp", ramp))
        for ramp in np.flatnonzero(scenario.road.merges & (scenario.entering > 0)).tolist()
    }
    for ramp, waits in ramp_waits.items():
        peaks[ramp] = max(peaks[ramp], waits.max())
    margin = welfare.qrp_margin(untolled, optimum)
    ramps, rest = worth_a_panel(axes, np.where(np.greater(peaks, margin), peaks, 0))
    canvas = Canvas.grid(axes, len(ramps))
    span = marks.arrival_span(*results)
    for ax, ramp in zip(canvas.axes, ramps, strict=True):
        _draw_queue_or_toll(ax, comparison.untolled, places[ramp])
        ax.plot(optimum.common_clock, optimum.toll(places[ramp]), color=TOLL["bottleneck"])
        if ramp in ramp_waits:
            ax.plot(untolled.common_clock, ramp_waits[ramp], color=QUEUE["ramp"])
        clock_axis(ax, scenario, span)
        ax.set_title(wrapped(f"After {labels.name_of(scenario, 'ramp', ramp)}", canvas.letters))
        ax.set_ylim(0, _HEADROOM * max(peaks))
    canvas.label(marks.timed_label(scenario), "Queue or toll (min)")
    keys = [
        marks.area_key("Untolled queue", QUEUE["bottleneck"]),
        marks.line_key("Optimal toll", TOLL["bottleneck"]),
        *marks.dot_key(*results),
    ]
    if ramp_waits.keys() & ramps:
        keys.insert(1, marks.line_key("Untolled queue on the ramp", QUEUE["ramp"]))
    some = marks.of_many(len(ramps), len(places) - len(rest), "bottlenecks")
    names = labels.ramps_in_words(scenario, rest, len(rest))
    note = f"There is neither a queue nor a toll after {names}." if rest else ""
    title = f"Queue and toll at each bottleneck{some}. {_qrp_verdict(comparison)}"
    return canvas.finish(title, source(*results, policy=False), keys, note)


def _qrp_verdict(comparison: Comparison) -> str:
    """Return the sentence of a title that says whether the queues equal the optimal tolls."""
    deviation = labels.counted(comparison.qrp_deviation or 0, "minute")
    if comparison.scenario.logit_scale:
        return f"They differ by up to {deviation}"
    if comparison.qrp_holds is None:
        return "Whether the QRP holds is not known"
    if comparison.qrp_holds:
        return "The QRP holds: each queue equals its toll"
    return f"The QRP fails: they differ by up to {deviation}"


@of_a_run
def plot_payments(result: Result, axes: Panels = None) -> Figure:
    """A panel for each ramp with demand: the queues and tolls that its commuters meet, stacked
    from the destination outward. They are pale at times when nobody from the ramp arrives."""
    scenario = result.scenario
    solution = marks.solution_of(result)
    trips = simulated(result)
    routes = marks.row_routes(scenario)
    marks.require_exact(scenario)
    demand = np.zeros(len(scenario.ramps))
    demand[list(routes)] = scenario.demand.sum(axis=1)[list(routes.values())]
    rows = busiest(demand)
    canvas = Canvas.grid(axes, len(rows))
    span = marks.arrival_span(result)
    paid = np.array([solution.paid(routes[row]) for row in rows])
    keys: dict[str, Artist] = {}
    for ax, row in zip(canvas.axes, rows, strict=True):
        keys |= _draw_layers(ax, solution, routes[row])
        if trips:
            agents = marks.sample(marks.in_row(trips, row), marks.timed(trips), 30)
            marks.dots(ax, marks.timed(trips)[agents], trips.wait[agents] + trips.charged[agents])
        clock_axis(ax, scenario, span)
        ax.set_title(marks.row_name(scenario, row, canvas.letters, lines=2))
        ax.set_ylim(_HEADROOM * min(paid.min(), 0), _HEADROOM * max(paid.max(), 1e-3))
    canvas.label(marks.timed_label(scenario), "Paid on a trip (min)")
    noun = terms(scenario).row
    title = f"Who pays what, by {noun}"
    title += marks.of_many(len(rows), int(np.count_nonzero(demand)), f"{noun}s")
    ordered = [keys[name] for name in (*_FORMS, _BORDER, _IDLE) if name in keys]
    return canvas.finish(
        title, source(result), [*ordered, *marks.dot_key(result)], marks.toll_note(result)
    )


def _draw_layers(ax: Axes, solution: Solution, route_index: int) -> dict[str, Artist]:
    """Stack the queues and tolls of one route, and return the keys that they need, by label."""
    times = solution.common_clock
    layers = list(_layers(solution, route_index))
    keys: dict[str, Artist] = {}
    stack = np.zeros(len(times))
    for form, layer in layers:
        ax.fill_between(times, stack, stack + layer, fc=_FORMS[form], ec="white", linewidth=0.4)
        stack = stack + layer
        keys[form] = marks.area_key(form, _FORMS[form])
    forms = [form for form, _ in layers]
    if len(set(forms)) < len(forms):  # only a white border tells two layers of one colour apart
        rim = [withStroke(linewidth=7, foreground=GREY)]
        keys[_BORDER] = Line2D([], [], color="white", lw=1, path_effects=rim, label=_BORDER)
    # Fade the stack while nobody takes this route, if there is anything to fade.
    idle = ~np.any(solution.travelling[route_index], axis=0)
    doubled_areas = np.diff(times) * abs(stack[1:] + stack[:-1])
    if doubled_areas[idle].sum() > 1e-3:
        top = np.where(idle, stack.max(), 0)
        bottom = np.where(idle, stack.min(), 0)
        ax.stairs(top, times, baseline=bottom, fill=True, color="white", alpha=0.7)
        keys[_IDLE] = marks.area_key(_IDLE, _FORMS[forms[0]], alpha=0.3)
    return keys


def _layers(solution: Solution, route_index: int) -> Iterator[tuple[str, Floats]]:
    """Yield the form and the minutes of each queue and toll that a route meets.

    The order is from the end that all trips share: the destination, or in the evening the entry.
    """
    road, (ramp, exit) = solution.scenario.road, solution.scenario.routes[route_index]
    places = road.queues_on(ramp, exit)
    if not solution.scenario.evening:
        places = places[::-1]
    for place in places:
        amounts = solution.queue(place), solution.toll(place)
        for form, layer in zip(_FORMS_AT[place.kind], amounts, strict=True):
            if abs(layer).max() > _LEAST_LAYER:
                yield form, layer
