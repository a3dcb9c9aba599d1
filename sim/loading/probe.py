"""Probes: imagined travellers who are sent down a road after its agents have been replayed.

A probe shows what a trip would have taken at a time when no agent need have departed. It reads the
logs of the replay's queues, and changes nothing in them.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from sim.arrays import Floats, Ints
from sim.engines.ticks import last_tick_by, to_minutes
from sim.engines.trips import QueueLog, Trips
from sim.loading.traffic import Traffic
from sim.model.capacity import Capacity
from sim.model.controls import Controls, capacities
from sim.model.place import Place
from sim.model.road import Road
from sim.model.schedule import Schedule


class Line(NamedTuple):
    """All that a probe needs to know of the agents who stood in one line.

    These are the ticks at which they reached it, in order, and at which the queue was free again
    after each of them.
    """

    reach: Ints
    free: Ints


class Probe(Traffic):
    """The `Traffic` of a replay. A probe waits as an agent would, but holds nobody up."""

    def __init__(self, trips: Trips) -> None:
        road, controls = trips.scenario.road, trips.controls
        lines = lines_of(road, trips.schedule, trips.queues)
        super().__init__(trips.scenario, queues_for_probes(road, controls, lines), controls)


def lines_of(road: Road, schedule: Schedule, logs: Mapping[Place, QueueLog]) -> dict[Place, Line]:
    """Return each queue's line. At a merge, the bottleneck's line is that of the mainline alone."""
    lines = {place: Line(log.reach_ticks, log.free_ticks) for place, log in logs.items()}
    for section in np.flatnonzero(road.merges).tolist():
        ramp, merge = Place("ramp", section), Place("bottleneck", section)
        if len(logs[ramp].agents):
            from_ramp = schedule.ramp[logs[merge].agents] == section
            reach, free = lines[merge]
            lines[merge] = Line(reach[~from_ramp], free[~from_ramp])
            # The next in a ramp's line needs both the ramp and the merge to be free.
            lines[ramp] = Line(lines[ramp].reach, np.maximum(lines[ramp].free, free[from_ramp]))
    return lines


def queues_for_probes(
    road: Road, controls: Controls, lines: Mapping[Place, Line]
) -> dict[Place, Callable[[Floats], Floats]]:
    """Return the `queues` of a Traffic, in which probes wait behind the agents of these lines."""
    limits = capacities(road, controls)
    queues: dict[Place, Callable[[Floats], Floats]] = {}
    for place, line in lines.items():
        queues[place] = partial(_leave_behind_agents, line)
        served_by = [place]
        if place.kind == "ramp" and road.merges[place.ramp]:
            served_by.append(Place("bottleneck", place.ramp))
        for server in served_by:
            if server in limits and 0 in limits[server].rates:
                queues[place] = partial(_leave_once_open, limits[server], queues[place])
    return queues


def _leave_once_open(
    capacity: Capacity, queue: Callable[[Floats], Floats], reach: Floats
) -> Floats:
    """Return when probes leave a `queue`. If it is closed then, they wait until it reopens."""
    leave = queue(reach)
    reopening = capacity.time_of(capacity.count(leave))
    return np.where(capacity.at(leave) > 0, leave, reopening)


def _leave_behind_agents(line: Line, reach: Floats) -> Floats:
    """Return when probes leave a queue: as soon as it has served the agents who came before."""
    if not len(line.reach):
        return reach
    ticks = last_tick_by(reach)
    # A search in only the relevant part of a large log makes better use of the processor's cache.
    first, last = np.searchsorted(line.reach, [ticks.min(), ticks.max()], side="right")
    agents_ahead = first + np.searchsorted(line.reach[first:last], ticks, side="right")
    free_at = to_minutes(line.free[agents_ahead - 1])
    if first == 0:  # Some probes may be ahead of all the agents.
        free_at[agents_ahead == 0] = -np.inf
    return np.asarray(np.maximum(reach, free_at))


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
