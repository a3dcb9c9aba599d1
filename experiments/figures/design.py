"""The figure of a designed tariff: what it charges, and what it does to the queues.

A *tariff* is a timetable of tolls, such as an agency could post. The figure sets the tariff that
`design` found beside the optimal toll, which varies continuously.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.figures import marks
from experiments.figures.canvas import Canvas, Panels, busiest, clock_axis, plain, source
from experiments.figures.style import PALE, QUEUE, TOLL, drawing
from experiments.results.design import Design
from experiments.text.labels import percent, toll_scale, trip_unit
from sim import Place

_MOST_ROWS = 8
# A tolled ramp's demand counts this many times over, so that tolled ramps get their panels first.
_TOLLED_PRIORITY = 1e9


@drawing(Design, "the result of design")
def plot_design(design: Design, axes: Panels = None) -> Figure:
    """Two panels for each ramp in use, up to eight: the tariff over the optimal toll, and the
    queueing on a trip to the road's end without the tariff and with it."""
    scenario = design.scenario
    demand = scenario.entering
    is_tolled = [Place("ramp", ramp) in design.controls.tolls for ramp in range(len(demand))]
    ramps = busiest(demand * np.where(is_tolled, 1 + _TOLLED_PRIORITY, 1), _MOST_ROWS)
    height = 2.8 if len(ramps) == 1 else 1.6
    canvas = Canvas(axes, 2 * len(ramps), columns=2, size=(4.6, height), share="columns")
    span = _entry_span(design, ramps)
    for ramp, prices, queues in zip(ramps, canvas.axes[::2], canvas.axes[1::2], strict=True):
        _draw_tolls(prices, design, ramp, span)
        _draw_queueing(queues, design, ramp)
        for ax in (prices, queues):
            clock_axis(ax, scenario, span, "Time of entering" if ramp == ramps[-1] else "")
        prices.set_title(marks.ramp_name(scenario, ramp, 22 if canvas.is_narrow else 55, lines=2))
    for ax in canvas.axes[:2]:  # the panels below share the scales of these two
        ax.set_ylim(bottom=0)
    keys = [
        marks.area_key("Optimal toll", TOLL["ramp"], alpha=0.35),
        marks.line_key("The tariff", TOLL["bottleneck"]),
        marks.area_key("Queueing with no toll", PALE),
        marks.line_key("With the tariff", QUEUE["bottleneck"]),
        *marks.dot_key(design),
    ]
    share = percent(design.share_of_best_gain or 0)
    title = f"The best tariff found gets {share} of the optimal toll's saving"
    title += marks.of_many(len(ramps), int(np.count_nonzero(demand)), "ramps")
    return canvas.finish(title, source(design), keys)


def _entry_span(design: Design, ramps: list[int]) -> tuple[float, float]:
    """Return the times of entering at `ramps` that cover the peak under all three policies."""
    solutions = design.untolled, design.solution, design.optimum
    arrivals = np.array(
        [np.interp(solution.rush, solution.common_clock, solution.times) for solution in solutions]
    )
    free_flow = design.scenario.free_flow
    return arrivals.min() - free_flow[ramps[-1]], arrivals.max() - free_flow[ramps[0]]


def _draw_tolls(ax: Axes, design: Design, ramp: int, span: tuple[float, float]) -> None:
    """Draw the tariff at a ramp as a line, over the optimal toll as an area."""
    place = Place("ramp", ramp)
    scale = toll_scale(design.scenario)
    optimal = scale * design.optimum.paid(ramp)
    ax.fill_between(
        design.optimum.clock(place), optimal, color=TOLL["ramp"], alpha=0.35, linewidth=0
    )
    if place in design.controls.tolls:
        toll = design.controls.tolls[place]
        times = np.union1d(span, toll.times)
        posted = scale * toll(times)
    else:
        times = np.unique(span)
        posted = np.zeros(len(times))
    ax.plot(times, posted, color=TOLL["bottleneck"])
    ax.set_ylabel(f"Toll ({plain(trip_unit(design.scenario))})")


def _draw_queueing(ax: Axes, design: Design, ramp: int) -> None:
    """Draw the queueing from a ramp to the road's end, without the tariff and with it."""
    place = Place("ramp", ramp)
    before, after = design.untolled, design.solution
    ax.fill_between(before.clock(place), before.paid(ramp), color=PALE, linewidth=0)
    ax.plot(after.clock(place), after.waits_on(ramp), color=QUEUE["bottleneck"])
    trips = design.replay.trips
    entering = marks.from_ramp(trips, ramp)
    to_the_end = entering[trips.schedule.exit[entering] == 0]
    agents = marks.sample(to_the_end, trips.schedule.departure, 30)
    marks.dots(ax, trips.schedule.departure[agents], trips.wait[agents])
    ax.set_ylabel("Queueing (min)")
