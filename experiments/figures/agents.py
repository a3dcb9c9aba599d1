"""The figures that need a simulation: agents' paths, and the cost of leaving at another time.

An *agent* is one simulated traveller, which stands for as many vehicles as its weight. A *probe* is
an imagined extra traveller, which meets the simulated queues but delays nobody.
"""

import numpy as np
from matplotlib.axes import Axes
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

_MOST_PATHS = 75
# A point queue has no length, so it is drawn as a strip. These are the heights at which a path
# enters and leaves the strip, measured from the ramp's own height.
_STRIPS = {"ramp": (0.3, 0.15), "bottleneck": (0.15, -0.15)}


@of_a_run
def plot_trajectories(result: Result, axes: Panels = None) -> Figure:
    """The paths of a sample of the agents. The flatter a path in a queue, the longer its wait."""
    scenario = result.scenario
    trips = marks.main_road_trips(result)
    canvas = Canvas(
        axes,
        size=(10, float(np.clip(2.8 + 0.25 * len(scenario.ramps), 3.6, 7.5))),
        has_rows=len(scenario.ramps) > 6,
    )
    (ax,) = canvas.axes
    schedule = trips.schedule
    kinds_shaded = _shade_queues(ax, trips)
    agents = marks.thinned(np.lexsort((schedule.departure, schedule.ramp)), _MOST_PATHS)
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
        marks.area_key(name, QUEUE[kind], 0.25)
        for kind, name in names.items()
        if kind in kinds_shaded
    ]
    title = (
        f"The paths of {len(agents)} of the {len(schedule):,} simulated agents"
        f"{marks.on_main_road(scenario)}, coloured by ramp"
    )
    return canvas.finish(title, source(result), keys)


def _shade_queues(ax: Axes, trips: Trips) -> set[str]:
    """Shade each queue's strip while the queue stands, and return the kinds of place shaded."""
    times = np.linspace(trips.schedule.departure.min(), trips.arrival.max(), 1000)
    kinds: set[str] = set()
    for place in trips.queues:
        reached, left = trips.counts(place, times)
        stands = reached - left > _coinciding(trips, place)
        if stands.any():
            enter, leave = np.add(_STRIPS[place.kind], place.ramp)
            ax.fill_between(
                times, enter, leave, where=stands, color=QUEUE[place.kind], alpha=0.25, linewidth=0
            )
            kinds.add(place.kind)
    return kinds


def _coinciding(trips: Trips, place: Place) -> float:
    """Return the most vehicles that may wait at a place without counting as a queue.

    An agent or two of each route may arrive together where a steady flow would not wait at all.
    """
    agents = trips.queues[place].agents
    schedule = trips.schedule
    route_codes = schedule.ramp[agents] * len(trips.scenario.ramps) + schedule.exit[agents]
    return 2 * len(np.unique(route_codes)) * float(schedule.weight.max())


def _paths(trips: Trips, agents: Ints) -> list[Floats]:
    """Return the corners of each agent's path, as (time, height on the y axis)."""
    waits = {place: trips.wait_at(place)[agents] for place in trips.queues}
    paths = []
    for index, agent in enumerate(agents):
        time = trips.schedule.departure[agent]
        exit = trips.schedule.exit[agent]
        points = []
        for place in trips.scenario.road.toll_points_on(trips.schedule.ramp[agent], exit):
            if place not in waits:
                continue
            enter, leave = np.add(_STRIPS[place.kind], place.ramp)
            wait = waits[place][index]
            points += [(time, enter), (time + wait, leave)]
            if place.kind == "bottleneck":
                time += wait + trips.scenario.drive[place.ramp]
            else:
                time += wait
        points.append((time, exit - 1))
        if trips.scenario.road.last_queue[exit] != exit:  # it waits beside its exit too
            points.append((trips.arrival[agent], exit - 1))
        paths.append(np.array(points))
    return paths


@of_a_run
def plot_departure_costs(result: Result, axes: Panels = None) -> Figure:
    """A panel for each ramp in use: what a probe of each group would pay at each departure time.

    In equilibrium a line is flat where its group travels, and higher everywhere else.
    """
    scenario = result.scenario
    trips = marks.main_road_trips(result)
    marks.require_exact(scenario)
    schedule = trips.schedule
    probe = Probe(trips)
    agent_rows = marks.rows_of(scenario, schedule)
    require_meaning(
        terms(scenario).by_exit or not schedule.exit.any(),
        "with several entries and exits, the commuters of a ramp have no one way and destination",
    )
    loads = np.bincount(agent_rows, weights=schedule.weight).astype(float)
    rows = busiest(loads)
    canvas = Canvas.grid(axes, len(rows))
    first, last = schedule.departure.min(), schedule.departure.max()
    margin = 0.15 * (last - first) or 10
    times = np.linspace(first - margin, last + margin, 400)
    for ax, row in zip(canvas.axes, rows, strict=True):
        for (entry, exit, group), members in trips.classes.items():
            if agent_rows[members[0]] == row:
                arrival, tolls = probe.travel(entry, times, exit)
                cost = scenario.trip_cost(group, times, arrival, tolls)
                ax.plot(times, cost, color=group_colour(scenario, group))
                agents = marks.sample(members, schedule.departure, 14)
                marks.dots(ax, schedule.departure[agents], trips.cost[agents])
        clock_axis(ax, scenario, (first - 0.6 * margin, last + 0.6 * margin))
        ax.set_title(marks.row_name(scenario, row, canvas.letters, lines=2))
        ax.set_ylim(min(0, trips.cost.min()), 1.35 * max(trips.cost.max(), 1e-3))
    canvas.label("Departure time", "Cost of the trip (min)")
    title = "What each group would pay for leaving at each time, and when it did leave"
    title += marks.on_main_road(scenario)
    title += marks.of_many(len(rows), int(np.count_nonzero(loads)), f"{terms(scenario).row}s")
    return canvas.finish(
        title, source(result), [*marks.group_keys(scenario), *marks.dot_key(result)]
    )
