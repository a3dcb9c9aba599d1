"""The problem before it is solved: the corridor, and what it costs to be early or late."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from experiments.figures import marks
from experiments.figures.canvas import Canvas, Panels, clock_axis, plain
from experiments.figures.style import (
    GREY,
    INK,
    PALE,
    QUEUE,
    TOLL,
    group_colour,
    of_a_run,
    ramp_colour,
)
from experiments.results.single import Result, predicted
from experiments.text.terms import terms
from sim import Place, Scenario
from sim.arrays import Bools, Floats


@of_a_run
def plot_corridor(result: Result, axes: Panels = None) -> Figure:
    """The road, as wide as its capacity, with its ramps and the policy's meters and tolls."""
    scenario, controls = result.scenario, result.controls
    names = [marks.ramp_name(scenario, ramp, 80) for ramp in range(len(scenario.ramps))]
    more = max(max(map(len, names)) - 36, 0) / 22
    canvas = Canvas(axes, size=(7 + 1.7 * more, 0.9 + 0.5 * len(scenario.ramps)), has_rows=True)
    if canvas.is_narrow:
        names, more = [marks.ramp_name(scenario, ramp, 24) for ramp in range(len(names))], 0.6
    (ax,) = canvas.axes
    keys: dict[str, Artist] = {}

    def mark(label: str, marker: str, colour: str, x: float, y: float) -> None:
        (keys[label],) = ax.plot(x, y, marker, color=colour, mec="white", ms=9, label=label)

    half_widths = 0.12 * scenario.capacity / scenario.capacity.max()
    for index, (ramp, half) in enumerate(zip(scenario.ramps, half_widths, strict=True)):
        y = index + 1
        ax.fill_between([-half, half], y - 1, y, color=PALE, linewidth=0)
        counts = []
        if scenario.entering[index] or not scenario.has_exits:
            ax.plot([-0.6, 0], [y + 0.3, y - 0.05], color=ramp_colour(scenario, index), linewidth=3)
            counts.append(
                f"{scenario.entering[index]:,.6g} {'on' if scenario.has_exits else 'vehicles'}"
            )
        if scenario.leaving[index]:
            ax.plot([0, 0.26], [y + 0.4, y + 0.15], color=GREY, linewidth=3)
            counts.append(f"{scenario.leaving[index]:,.6g} off")
        about = ", ".join(counts)
        if index in controls.meters:
            rate = f"{60 * controls.meters[index]:,.0f} veh/h"
            about += f", {rate}" if canvas.is_narrow else f", metered at {rate}"
            mark("Ramp meter", "s", QUEUE["ramp"], -0.3, y + 0.125)
        ax.text(-0.66, y + 0.3, f"{names[index]}\n{about}", ha="right", va="center")
        ax.plot([-half - 0.03, half + 0.03], [y - 0.3] * 2, color=INK, linewidth=2.5)
        limit = f"{60 * scenario.capacity[index]:,.0f} veh/h"
        limit = limit if canvas.is_narrow else f"Bottleneck {y}: {limit}"
        ax.text(0.3, y - 0.3, f"{limit}\n{ramp.free_flow:.4g} min to go", va="center")
        if Place("ramp", index) in controls.tolls:
            mark("Ramp toll", "D", TOLL["ramp"], -0.48, y + 0.23)
        if Place("bottleneck", index) in controls.tolls:
            mark("Bottleneck toll", "D", TOLL["bottleneck"], 0.22, y - 0.3)
    ax.plot(0, -0.05, "^", color=GREY, markersize=16)
    ax.text(0.3, -0.05, terms(scenario).end, va="center")
    ax.set(xlim=(-2.4 - more, 1.7), ylim=(len(scenario.ramps) + 0.7, -0.4))
    ax.set_axis_off()
    return canvas.finish("The corridor", plain(scenario.name, 200), keys.values())


@of_a_run
def plot_schedule_costs(result: Result, axes: Panels = None) -> Figure:
    """beta_k c(t) for each group, through the peak."""
    scenario, canvas = result.scenario, Canvas(axes)
    (ax,) = canvas.axes
    span = marks.arrival_span(result)
    times = _through_kinks(scenario, *span)
    for group, cost in enumerate(scenario.schedule_costs(times)):
        ax.plot(times, cost, color=group_colour(scenario, group))
    clock_axis(ax, scenario, span, marks.timed_label(scenario))
    ax.set(ylabel="Schedule cost (min)", ylim=(0, None))
    title = f"What it costs each group to {terms(scenario).verb} early or late"
    return canvas.finish(title, plain(scenario.name, 200), marks.group_keys(scenario))


@of_a_run
def plot_window(result: Result, axes: Panels = None) -> Figure:
    """Gamma(T), the window with equal cost at both ends, for a T as long as the peak.

    Where groups prefer different times, it is the peak of those who share the commonest one.
    """
    scenario, canvas = result.scenario, Canvas(axes)
    marks.require_exact(scenario)
    (ax,) = canvas.axes
    vehicles = scenario.demand.sum(axis=0)
    preferred = max(scenario.preferred, key=lambda time: vehicles[scenario.preferred == time].sum())
    times, travelling = _travelling(result, scenario.preferred == preferred)
    length = float(np.diff(times) @ travelling) or 1
    cost = scenario.costs[vehicles.argmax()]
    start = float(cost.window_start(length))
    ends, level = preferred + np.array([start, start + length]), float(cost(start))
    first, last = preferred + 1.25 * (ends - preferred)
    times, anyone = _travelling(result, vehicles > 0)
    ax.stairs(level * anyone, times.clip(*ends), fill=True, color=PALE)
    times = _through_kinks(scenario, first, last)
    ax.plot(times, cost(times - preferred), color=INK)
    ax.plot(ends, [level, level], "o--", color=GREY, markersize=4)
    clock_axis(ax, scenario, (first, last), marks.timed_label(scenario))
    ax.set(ylabel="Cost at beta = 1 (min)", ylim=(0, None))
    keys = [
        marks.line_key("c(t)"),
        marks.area_key(f"Γ(T), for T = {length:.4g} min", PALE),
        Line2D([], [], color=GREY, ls="--", marker="o", ms=4, label=f"Both ends: {level:.4g} min"),
    ]
    return canvas.finish("The cheapest window of a given length", plain(scenario.name, 200), keys)


def _travelling(result: Result, groups: Bools) -> tuple[Floats, Bools]:
    """Some times, and whether any of some groups travel between each two."""
    if solution := predicted(result):
        return solution.common_clock, np.asarray(solution.travelling[:, groups].any(axis=(0, 1)))
    trips = marks.trips_of(result)
    edges = np.histogram_bin_edges(marks.timed(trips), min(len(trips.schedule) // 10 + 1, 100))
    return edges, np.histogram(marks.timed(trips)[groups[trips.schedule.group]], edges)[0] > 0


def _through_kinks(scenario: Scenario, first: float, last: float) -> Floats:
    return np.union1d(np.linspace(first, last, 200), scenario.kinks.clip(first, last))
