"""Probes: imagined travellers who are sent down a road after its agents have been replayed.

A probe shows what a trip would have taken at a time when no agent need have departed. It reads the
logs of the replay's queues, and changes nothing in them.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from sim.arrays import Floats
from sim.engines.ticks import to_minutes
from sim.engines.trips import Trips
from sim.loading.traffic import Traffic
from sim.model.capacity import Capacity
from sim.model.controls import capacities
from sim.model.place import Place


class Probe(Traffic):
    """The `Traffic` of a replay. A probe waits as an agent would, but holds nobody up."""

    def __init__(self, trips: Trips) -> None:
        road = trips.scenario.road
        limits = capacities(road, trips.controls)
        queues = {}
        for place in trips.queues:
            line = trips.line(place)
            free_ticks, served_by = line.free_ticks, [place]
            if place.kind == "ramp" and road.merges[place.ramp]:
                # The next in this line needs both the ramp and the merge to be free, and open.
                merge = Place("bottleneck", place.ramp)
                passed = trips.queues[merge]
                from_ramp = trips.schedule.ramp[passed.agents] == place.ramp
                free_ticks = np.maximum(free_ticks, passed.free_ticks[from_ramp])
                served_by.append(merge)
            free_at = np.append(-np.inf, to_minutes(free_ticks))
            queues[place] = partial(_leave_behind_agents, line.reach, free_at)
            for server in served_by:
                if server in limits and 0 in limits[server].rates:
                    queues[place] = partial(_leave_once_open, limits[server], queues[place])
        super().__init__(trips.scenario, queues, trips.controls)


def _leave_once_open(
    capacity: Capacity, queue: Callable[[Floats], Floats], reach: Floats
) -> Floats:
    """Return when probes leave a `queue`. If it is closed then, they wait until it reopens."""
    leave = queue(reach)
    reopening = capacity.time_of(capacity.count(leave))
    return np.where(capacity.at(leave) > 0, leave, reopening)


def _leave_behind_agents(agents_reach: Floats, free_at: Floats, reach: Floats) -> Floats:
    """Return when probes leave a queue: as soon as it has served the agents who came before them.

    `agents_reach` are the times at which the agents reached the queue, in order. `free_at[n]` is
    when the queue was free again after the first n of them.
    """
    # A search in only the relevant part of a large log makes better use of the processor's cache.
    first, last = np.searchsorted(agents_reach, [reach.min(), reach.max()], side="right")
    agents_ahead = first + np.searchsorted(agents_reach[first:last], reach, side="right")
    return np.asarray(np.maximum(reach, free_at[agents_ahead]))


def traffic_by_facility(trips: Trips) -> list[Traffic]:
    """Return what a probe would meet on each facility. One that nobody used has only its tolls."""
    scenario, used = trips.scenario, trips.by_facility
    traffic: list[Traffic] = []
    for index, name in enumerate(scenario.facility_names):
        if index in used:
            traffic.append(Probe(used[index]))
        else:
            traffic.append(Traffic(scenario.by_facility[index], {}, trips.controls.on(name)))
    return traffic
