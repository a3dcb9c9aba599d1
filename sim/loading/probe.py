"""Probes: imagined travellers who are sent down a road after its agents have been replayed.

A probe shows what a trip would have taken at a time when no agent need have departed. It reads the
logs of the replay's queues, and changes nothing in them.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from sim.arrays import Floats, Ints
from sim.engines.ticks import to_minutes
from sim.engines.trips import QueueLog, Trips
from sim.loading.traffic import Traffic
from sim.model.capacity import Capacity
from sim.model.controls import Controls, capacities
from sim.model.place import Place
from sim.model.road import Road
from sim.model.schedule import Schedule

Logs: TypeAlias = Mapping[Place, QueueLog]


class Line(NamedTuple):
    """All that a probe needs to know of the agents who stood in one line.

    `reach` has the times at which they reached it, in order. `free_at[n]` is when the queue was
    free again after the first n of them.
    """

    reach: Floats
    free_at: Floats


class Probe(Traffic):
    """The `Traffic` of a replay. A probe waits as an agent would, but holds nobody up."""

    def __init__(self, trips: Trips) -> None:
        road = trips.scenario.road
        sizes = {place: len(log.agents) for place, log in trips.queues.items()}
        lines = lines_of(road, trips.schedule, [trips.queues], sizes)
        super().__init__(
            trips.scenario, queues_for_probes(road, trips.controls, lines), trips.controls
        )


def lines_of(
    road: Road, schedule: Schedule, parts: Iterable[Logs], sizes: Mapping[Place, int]
) -> dict[Place, Line]:
    """Return each queue's line, from logs that come in `parts` and have these `sizes` in all."""
    lines = {place: Line(np.empty(size), np.empty(size + 1)) for place, size in sizes.items()}
    filled = dict.fromkeys(sizes, 0)
    for logs in parts:
        for place, (reach, free) in _ticks_in_line(road, schedule, logs):
            start, end = filled[place], filled[place] + len(reach)
            to_minutes(reach, out=lines[place].reach[start:end])
            to_minutes(free, out=lines[place].free_at[start + 1 : end + 1])
            filled[place] = end
    for line in lines.values():
        line.free_at[0] = -np.inf
    return {
        place: Line(line.reach[: filled[place]], line.free_at[: filled[place] + 1])
        for place, line in lines.items()
    }


def _ticks_in_line(
    road: Road, schedule: Schedule, logs: Logs
) -> Iterator[tuple[Place, tuple[Ints, Ints]]]:
    """Yield, for each line, when its agents reached it and when its queue was free after each."""
    ticks = {place: (log.reach_ticks, log.free_ticks) for place, log in logs.items()}
    for section in np.flatnonzero(road.merges).tolist():
        ramp, merge = Place("ramp", section), Place("bottleneck", section)
        if len(logs[ramp].agents):
            (ramp_reach, ramp_free), (reach, free) = ticks.pop(ramp), ticks.pop(merge)
            from_ramp = schedule.ramp[logs[merge].agents] == section
            # The next in a ramp's line needs both the ramp and the merge to be free.
            yield ramp, (ramp_reach, np.maximum(ramp_free, free[from_ramp]))
            yield merge, (reach[~from_ramp], free[~from_ramp])
    yield from ticks.items()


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
    # A search in only the relevant part of a large log makes better use of the processor's cache.
    first, last = np.searchsorted(line.reach, [reach.min(), reach.max()], side="right")
    agents_ahead = first + np.searchsorted(line.reach[first:last], reach, side="right")
    return np.asarray(np.maximum(reach, line.free_at[agents_ahead]))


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
