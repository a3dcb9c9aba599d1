"""Would anyone rather have left at another time? Weightless probes find out."""

from dataclasses import dataclass

import numpy as np

from sim.arrays import Floats
from sim.controls import queue_rates
from sim.place import Place, route
from sim.scenario import relative_gap
from sim.trips import Trips

_PROBES_PER_GRANULE = 4  # a granule is the time that one agent of each class takes to arrive
_WIDEST_SPACING = 0.02  # minutes
_STEP = 10  # the slope from which a toll counts as a step
_BATCH = 2**16  # probes that fit in the processor's cache


class Probe:
    """A traveller who waits in the simulated queues as an agent would, and holds nobody up."""

    def __init__(self, trips: Trips) -> None:
        self._trips = trips
        self._queues: dict[Place, tuple[Floats, Floats]] = {}
        for place, rate in queue_rates(trips.scenario, trips.controls.meters).items():
            log = trips.queues[place]
            free_at = log.leave + trips.schedule.weight[log.agents] / rate
            self._queues[place] = log.reach, np.concatenate([[-np.inf], free_at])

    def leave(self, place: Place, reach: Floats) -> Floats:
        """When a probe that reaches a queue at `reach` gets through it."""
        others, free_at = self._queues[place]
        # Searching only the stretch in question keeps a large log out of the cache.
        first, last = np.searchsorted(others, [reach.min(), reach.max()], "right")
        ahead = first + np.searchsorted(others[first:last], reach, "right")
        return np.asarray(np.maximum(reach, free_at[ahead]))

    def travel(self, ramp: int, departure: Floats) -> tuple[Floats, Floats]:
        """The arrival time of each departure, and its tolls at the reference value of time."""
        drive = self._trips.scenario.drive
        time, paid = departure, np.zeros(len(departure))
        for place in route(ramp):
            if toll := self._trips.controls.tolls.get(place):
                paid += toll(time)
            if place in self._queues:
                time = self.leave(place, time)
            if place.kind == "bottleneck":
                time = time + drive[place.ramp]
        return time, paid


@dataclass(frozen=True, eq=False)
class Regret:
    """Each agent's cost less the least that its class could have paid, in minutes."""

    per_agent: Floats
    relative_gap: float


def measure_regret(trips: Trips) -> Regret:
    """Probe every ramp from before the rush to after it, and set each trip against the best."""
    scenario, probe = trips.scenario, Probe(trips)
    least = {key: float(trips.cost[agents].min()) for key, agents in trips.members.items()}
    on_time = _free_flow_arrivals(trips)
    for ramp in {ramp for ramp, _ in least}:
        groups = [group for at, group in least if at == ramp]
        for batch in np.array_split(on_time, len(on_time) // _BATCH + 1):
            departure = batch - scenario.free_flow[ramp]
            arrival, tolls = probe.travel(ramp, departure)
            for group in groups:
                best = scenario.trip_cost(group, departure, arrival, tolls).min()
                least[ramp, group] = min(least[ramp, group], float(best))

    regret = trips.cost.copy()
    for key, agents in trips.members.items():
        regret[agents] -= least[key]
    schedule = trips.schedule
    avoidable = scenario.avoidable(schedule.ramp, schedule.group, trips.cost, trips.charged)
    return Regret(regret, relative_gap(trips.total(regret), trips.total(avoidable)))


def _free_flow_arrivals(trips: Trips) -> Floats:
    """When the probes would arrive on an empty road: densely through the rush, and wherever
    else the cost can bottom out, which is at a preferred time or along a toll."""
    scenario = trips.scenario
    first = (trips.schedule.departure + scenario.free_flow[trips.schedule.ramp]).min()
    rates, weight = queue_rates(scenario, trips.controls.meters), trips.schedule.weight
    blocked = (
        weight[log.agents[-1]] / rates[at] for at, log in trips.queues.items() if len(log.agents)
    )
    granule = weight.max() * len(trips.members) / scenario.capacity[0]
    first, last = first - granule, trips.arrival.max() + granule + max(blocked)
    spacing = min(granule / _PROBES_PER_GRANULE, _WIDEST_SPACING)
    most = max(2 * 10**6, 4 * len(trips.schedule))
    rush = np.linspace(first, last, int(min((last - first) / spacing, most)) + 2)

    corners = [scenario.kinks]
    for place, toll in trips.controls.tolls.items():
        breakpoints = toll.times + scenario.free_flow[place.ramp]
        along = np.r_[breakpoints, np.linspace(breakpoints[0], breakpoints[-1], 1000)]
        # Inside the rush, only a step could hide between two probes.
        steep = abs(np.diff(toll.amounts)) > _STEP * np.diff(toll.times)
        steps = breakpoints[np.r_[True, steep] | np.r_[steep, True]]
        marks = np.r_[steps, along[(along < first) | (along > last)]]
        corners += [marks - 1e-9, marks + 1e-9]
    return np.sort(np.concatenate([rush, *corners]), kind="stable")
