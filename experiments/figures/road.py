"""The figures of the problem itself: the corridor, and what it costs to be early or late.

The cost of being early or late is the *schedule cost*. The paper writes it beta_k c(t), where c(t)
is its shape in time and beta_k is the weight that group k gives it.
"""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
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

# The marker and the colour of each control in the diagram of the corridor, by its label.
_CONTROL_SYMBOLS = {
    "Ramp meter": ("s", QUEUE["ramp"]),
    "Ramp toll": ("D", TOLL["ramp"]),
    "Bottleneck toll": ("D", TOLL["bottleneck"]),
}


@of_a_run
def plot_corridor(result: Result, axes: Panels = None) -> Figure:
    """The road, as wide as its capacity, with its ramps and the policy's meters and tolls."""
    # The road runs up the page along x = 0, to its end at y = 0. Ramp 0 is at y = 1, and so on.
    scenario = result.scenario
    ramps = range(len(scenario.ramps))
    names = [marks.ramp_name(scenario, ramp, 80) for ramp in ramps]
    name_margin = max(max(map(len, names)) - 36, 0) / 22  # on the left, for long names
    canvas = Canvas(axes, size=(7 + 1.7 * name_margin, 0.9 + 0.5 * len(ramps)), has_rows=True)
    if canvas.is_narrow:
        names = [marks.ramp_name(scenario, ramp, 24) for ramp in ramps]
        name_margin = 0.6
    (ax,) = canvas.axes
    keys: dict[str, Artist] = {}
    for ramp in ramps:
        keys |= _draw_section(ax, result, ramp, names[ramp], is_narrow=canvas.is_narrow)
    ax.plot(0, -0.05, "^", color=GREY, markersize=16)
    ax.text(0.3, -0.05, terms(scenario).end, va="center")
    ax.set(xlim=(-2.4 - name_margin, 1.7), ylim=(len(ramps) + 0.7, -0.4))
    ax.set_axis_off()
    return canvas.finish("The corridor", plain(scenario.name, 200), keys.values())


def _draw_section(
    ax: Axes, result: Result, ramp: int, name: str, *, is_narrow: bool
) -> dict[str, Artist]:
    """Draw one interchange and the bottleneck after it. Return its controls' keys, by label."""
    scenario = result.scenario
    controls = result.controls
    y = ramp + 1
    keys: dict[str, Artist] = {}

    def mark(label: str, x: float, y: float) -> None:
        marker, colour = _CONTROL_SYMBOLS[label]
        (keys[label],) = ax.plot(x, y, marker, color=colour, mec="white", ms=9, label=label)

    half_width = 0.12 * scenario.capacity[ramp] / scenario.capacity.max()
    ax.fill_between([-half_width, half_width], y - 1, y, color=PALE, linewidth=0)

    facts = []
    if scenario.entering[ramp] or not scenario.has_exits:
        ax.plot([-0.6, 0], [y + 0.3, y - 0.05], color=ramp_colour(scenario, ramp), linewidth=3)
        facts.append(f"{scenario.entering[ramp]:,.6g} {'on' if scenario.has_exits else 'vehicles'}")
    if scenario.leaving[ramp]:
        ax.plot([0, 0.26], [y + 0.4, y + 0.15], color=GREY, linewidth=3)
        facts.append(f"{scenario.leaving[ramp]:,.6g} off")
    about = ", ".join(facts)
    if ramp in controls.meters:
        rate = f"{60 * controls.meters[ramp]:,.0f} veh/h"
        about += f", {rate}" if is_narrow else f", metered at {rate}"
        mark("Ramp meter", -0.3, y + 0.125)
    ax.text(-0.66, y + 0.3, f"{name}\n{about}", ha="right", va="center")

    ax.plot([-half_width - 0.03, half_width + 0.03], [y - 0.3] * 2, color=INK, linewidth=2.5)
    capacity = f"{60 * scenario.capacity[ramp]:,.0f} veh/h"
    if not is_narrow:
        capacity = f"Bottleneck {ramp + 1}: {capacity}"
    minutes = scenario.ramps[ramp].free_flow
    ax.text(0.3, y - 0.3, f"{capacity}\n{minutes:.4g} min to go", va="center")

    if Place("ramp", ramp) in controls.tolls:
        mark("Ramp toll", -0.48, y + 0.23)
    if Place("bottleneck", ramp) in controls.tolls:
        mark("Bottleneck toll", 0.22, y - 0.3)
    return keys


@of_a_run
def plot_schedule_costs(result: Result, axes: Panels = None) -> Figure:
    """Each group's cost of being early or late, beta_k c(t), through the peak."""
    scenario = result.scenario
    canvas = Canvas(axes)
    (ax,) = canvas.axes
    span = marks.arrival_span(result)
    times = _through_kinks(scenario, *span)
    for group, cost in enumerate(scenario.schedule_costs(times)[: len(scenario.groups)]):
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
    scenario = result.scenario
    canvas = Canvas(axes)
    marks.require_exact(scenario)
    (ax,) = canvas.axes
    vehicles = scenario.demand.sum(axis=0)
    preferred = max(scenario.preferred, key=lambda time: vehicles[scenario.preferred == time].sum())
    times, travelling = _travelling(result, scenario.preferred == preferred)
    length = float(np.diff(times) @ travelling) or 1
    cost = scenario.costs[vehicles.argmax()]
    start = float(cost.window_start(length))
    ends = preferred + np.array([start, start + length])
    level = float(cost(start))
    first, last = preferred + 1.25 * (ends - preferred)
    times, anyone = _travelling(result, vehicles > 0)
    ax.stairs(np.where(anyone, level, 0), times.clip(*ends), fill=True, color=PALE)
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
    """Return times through the peak, and whether any of `groups` travel in each interval."""
    if solution := predicted(result):
        return solution.common_clock, np.asarray(solution.travelling[:, groups].any(axis=(0, 1)))
    trips = marks.trips_of(result)
    edges = np.histogram_bin_edges(marks.timed(trips), min(len(trips.schedule) // 10 + 1, 100))
    return edges, np.histogram(marks.timed(trips)[groups[trips.schedule.group]], edges)[0] > 0


def _through_kinks(scenario: Scenario, first: float, last: float) -> Floats:
    """Return times at which to draw a schedule cost: even steps, and each corner that it has."""
    return np.union1d(np.linspace(first, last, 200), scenario.kinks.clip(first, last))
