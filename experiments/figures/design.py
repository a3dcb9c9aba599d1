"""A designed tariff: what it charges, and what it does to the queues."""

import numpy as np
from matplotlib.figure import Figure

from experiments.figures import marks
from experiments.figures.canvas import Canvas, Panels, busiest, clock_axis, plain, source
from experiments.figures.style import PALE, QUEUE, TOLL, drawing
from experiments.results.design import Design
from experiments.text.labels import percent, toll_scale, trip_unit
from sim import Place

_MOST_ROWS = 8


@drawing(Design, "the result of design")
def plot_design(design: Design, axes: Panels = None) -> Figure:
    """Two panels for each ramp in use, up to eight: the tariff over the optimal toll, and the
    queueing on a trip to the road's end without the tariff and with it."""
    scenario, trips, tolls = design.scenario, design.replay.trips, design.controls.tolls
    demand = scenario.entering
    charged = [Place("ramp", ramp) in tolls for ramp in range(len(demand))]
    ramps = busiest(demand * (1 + np.multiply(charged, 1e9)), _MOST_ROWS)
    size = 4.6, 2.8 if len(ramps) == 1 else 1.6
    canvas = Canvas(axes, 2 * len(ramps), columns=2, size=size, share="columns")
    before, after, optimum = design.untolled, design.solution, design.optimum
    scale = toll_scale(scenario)
    peaks = np.array(
        [np.interp(each.rush, each.common_clock, each.times) for each in (before, after, optimum)]
    )
    span = peaks.min() - scenario.free_flow[ramps[-1]], peaks.max() - scenario.free_flow[ramps[0]]
    for ramp, prices, queues in zip(ramps, canvas.axes[::2], canvas.axes[1::2], strict=True):
        place = Place("ramp", ramp)
        best = optimum.clock(place), scale * optimum.paid(ramp)
        prices.fill_between(*best, color=TOLL["ramp"], alpha=0.35, linewidth=0)
        times = np.union1d(span, tolls[place].times if place in tolls else [])
        posted = scale * tolls[place](times) if place in tolls else 0 * times
        prices.plot(times, posted, color=TOLL["bottleneck"])
        queues.fill_between(before.clock(place), before.paid(ramp), color=PALE, linewidth=0)
        queues.plot(
            after.clock(place), after.on_route(after.queues, ramp), color=QUEUE["bottleneck"]
        )
        agents = marks.from_ramp(trips, ramp)
        agents = marks.sample(
            agents[trips.schedule.exit[agents] == 0], trips.schedule.departure, 30
        )
        marks.dots(queues, trips.schedule.departure[agents], trips.wait[agents])
        for ax, label in (
            (prices, f"Toll ({plain(trip_unit(scenario))})"),
            (queues, "Queueing (min)"),
        ):
            clock_axis(ax, scenario, span, "Time of entering" if ramp == ramps[-1] else "")
            ax.set_ylabel(label)
        prices.set_title(marks.ramp_name(scenario, ramp, 22 if canvas.is_narrow else 55, 2))
    for ax in canvas.axes[:2]:
        ax.set_ylim(bottom=0)
    keys = [
        marks.area_key("Optimal toll", TOLL["ramp"], 0.35),
        marks.line_key("The tariff", TOLL["bottleneck"]),
        marks.area_key("Queueing with no toll", PALE),
        marks.line_key("With the tariff", QUEUE["bottleneck"]),
        *marks.dot_key(design),
    ]
    share = percent(design.share_of_best_gain or 0)
    title = f"The best tariff found gets {share} of the optimal toll's saving"
    return canvas.finish(
        title + marks.of_many(len(ramps), int(np.count_nonzero(demand)), "ramps"),
        source(design),
        keys,
    )
