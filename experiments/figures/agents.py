"""What only a simulator can draw: agents' paths, and the cost of leaving at another time."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from experiments.figures import marks
from experiments.figures.canvas import Canvas, Panels, busiest, clock_axis, source
from experiments.figures.style import QUEUE, group_colour, of_a_run, ramp_colour, require_meaning
from experiments.results.single import Result
from experiments.text.terms import terms
from sim import Place, Trips
from sim.arrays import Floats, Ints
from sim.loading.probe import Probe
from sim.model.place import route

_PATHS = 75
# A point queue has no length. These bands, from a ramp's row, give it some on the page.
_BANDS = {"ramp": (0.3, 0.15), "bottleneck": (0.15, -0.15)}


@of_a_run
def plot_trajectories(result: Result, axes: Panels = None) -> Figure:
    """A sample of the agents on their way. The flatter a path in a band, the longer its wait."""
    scenario, trips = result.scenario, marks.trips_of(result)
    canvas = Canvas(
        axes,
        size=(10, float(np.clip(2.8 + 0.25 * len(scenario.ramps), 3.6, 7.5))),
        has_rows=len(scenario.ramps) > 6,
    )
    (ax,) = canvas.axes
    schedule, queued = trips.schedule, set()
    times = np.linspace(schedule.departure.min(), trips.arrival.max(), 1000)
    for place in trips.queues:
        # An agent or two of each ramp may coincide where a flow would not wait at all.
        stands = np.subtract(*trips.counts(place, times)) > _coinciding(trips, place)
        if stands.any():
            band, colour = np.add(_BANDS[place.kind], place.ramp), QUEUE[place.kind]
            ax.fill_between(
                times, band[0], band[1], where=stands, color=colour, alpha=0.25, linewidth=0
            )
            queued.add(place.kind)
    agents = marks.thinned(np.lexsort((schedule.departure, schedule.ramp)), _PATHS)
    colours = [ramp_colour(scenario, ramp) for ramp in schedule.ramp[agents]]
    ax.add_collection(LineCollection(_paths(trips, agents), colors=colours, linewidths=0.9))
    marks.ramp_rows(ax, scenario)
    labels = [label.get_text() for label in ax.get_yticklabels()]
    ax.set_yticks([-1, *ax.get_yticks()], [terms(scenario).end, *labels])
    ax.set_ylim(len(scenario.ramps) - 0.6, -1)
    clock_axis(
        ax, scenario, (trips.span(schedule.departure)[0], trips.span(trips.arrival)[1]), "Time"
    )
    names = {"bottleneck": "Mainline queue", "ramp": "Ramp queue"}
    keys = [
        marks.area_key(name, QUEUE[kind], 0.25) for kind, name in names.items() if kind in queued
    ]
    title = (
        f"The paths of {len(agents)} of the {len(schedule):,} simulated agents, coloured by ramp"
    )
    return canvas.finish(title, source(result), keys)


def _coinciding(trips: Trips, place: Place) -> float:
    agents, schedule = trips.queues[place].agents, trips.schedule
    routes = schedule.ramp[agents] * len(trips.scenario.ramps) + schedule.exit[agents]
    return 2 * len(np.unique(routes)) * float(trips.schedule.weight.max())


def _paths(trips: Trips, agents: Ints) -> list[Floats]:
    waits = {place: trips.wait_at(place)[agents] for place in trips.queues}
    drive = trips.scenario.drive
    paths = []
    for index, agent in enumerate(agents):
        time, points = trips.schedule.departure[agent], []
        exit = trips.schedule.exit[agent]
        for place in filter(waits.__contains__, route(trips.schedule.ramp[agent], exit)):
            enter, leave = np.add(_BANDS[place.kind], place.ramp)
            points += [(time, enter), (time + waits[place][index], leave)]
            time += waits[place][index] + drive[place.ramp] * (place.kind == "bottleneck")
        paths.append(np.array([*points, (time, exit - 1)]))
    return paths


@of_a_run
def plot_departure_costs(result: Result, axes: Panels = None) -> Figure:
    """A panel for each ramp in use: what a probe of each group would pay at each departure time.

    In equilibrium a line is flat where its group travels, and higher everywhere else.
    """
    scenario, trips = result.scenario, marks.trips_of(result)
    marks.require_exact(scenario)
    schedule, probe, rows = trips.schedule, Probe(trips), marks.rows_of(scenario, trips.schedule)
    require_meaning(
        terms(scenario).by_exit or not schedule.exit.any(),
        "with several entries and exits, the commuters of a ramp have no one way and destination",
    )
    loads = np.bincount(rows, schedule.weight).astype(float)
    ramps = busiest(loads)
    canvas = Canvas.grid(axes, len(ramps))
    first, last = schedule.departure.min(), schedule.departure.max()
    margin = 0.15 * (last - first) or 10
    times = np.linspace(first - margin, last + margin, 400)
    for ax, ramp in zip(canvas.axes, ramps, strict=True):
        for (entry, exit, group), members in trips.classes.items():
            if rows[members[0]] == ramp:
                arrival, tolls = probe.travel(entry, times, exit)
                cost = scenario.trip_cost(group, times, arrival, tolls)
                ax.plot(times, cost, color=group_colour(scenario, group))
                agents = marks.sample(members, schedule.departure, 14)
                marks.dots(ax, schedule.departure[agents], trips.cost[agents])
        clock_axis(ax, scenario, (first - 0.6 * margin, last + 0.6 * margin))
        ax.set_title(marks.row_name(scenario, ramp, canvas.letters, 2))
        ax.set_ylim(min(0, trips.cost.min()), 1.35 * max(trips.cost.max(), 1e-3))
    canvas.label("Departure time", "Cost of the trip (min)")
    title = "What each group would pay for leaving at each time, and when it did leave"
    title += marks.of_many(len(ramps), int(np.count_nonzero(loads)), f"{terms(scenario).row}s")
    return canvas.finish(
        title, source(result), [*marks.group_keys(scenario), *marks.dot_key(result)]
    )
