"""Would anyone rather have left at another time? Weightless probes find out."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from sim.arrays import Floats, Ints
from sim.choice.assessment import Assessment, Class, Samples
from sim.engines.ticks import TICKS_PER_MINUTE
from sim.engines.trips import Trips
from sim.loading.probe import Probe

_PROBES_PER_GRANULE = 4  # a granule is the time that one agent of each class takes to arrive
_WIDEST_SPACING = 0.02  # minutes
_STEP = 10  # the slope from which a toll counts as a step
_OWN_TIMES = 500
_BATCH = 2**16  # probes that fit in the processor's cache


class Regret(Assessment):
    """For commuters who never miss the best time. Probes try every ramp from before the peak to
    after it, and each trip is set against the best."""

    check, measure = "regret", "relative_gap"

    @cached_property
    def per_agent(self) -> Floats:
        """Each agent's cost less the least that its class could have paid, in minutes."""
        least = _least_by_class if self.trips.schedule.preferred is None else _least_by_agent
        return self.trips.cost - least(self.trips)

    @cached_property
    def gap(self) -> float:
        trips, schedule = self.trips, self.trips.schedule
        avoidable = trips.scenario.avoidable(
            schedule.ramp, schedule.group, trips.cost, trips.charged, schedule.exit
        )
        return relative_gap(trips.total(self.per_agent), trips.total(avoidable))

    @property
    def relative_gap(self) -> float:
        return self.gap

    @property
    def class_costs(self) -> Mapping[Class, float]:
        return self.trips.class_costs

    @property
    def costs(self) -> Samples:
        who = self.trips.schedule
        return Samples(who.ramp, who.exit, who.group, who.departure, self.trips.cost)

    @property
    def strays(self) -> Samples:
        return self.costs._replace(value=self.per_agent)

    def worst_regret(self, agents: Ints | slice = slice(None)) -> float:
        return float(self.per_agent[agents].max())


def _least_by_class(trips: Trips) -> Floats:
    scenario, probe, on_time = trips.scenario, Probe(trips), _free_flow_arrivals(trips)
    least = {key: float(trips.cost[agents].min()) for key, agents in trips.classes.items()}
    for ramp in {key[0] for key in least}:
        exits = {exit for at, exit, _ in least if at == ramp}
        drives = [0] if scenario.evening else scenario.free_flow[ramp] - scenario.beyond([*exits])
        punctual = np.subtract.outer(scenario.kinks, drives).ravel()
        batches = np.array_split(on_time - scenario.free_flow[ramp], len(on_time) // _BATCH + 1)
        for departure in (*batches, punctual):
            for exit, arrival, tolls in probe.onward(ramp, departure):
                for group in range(len(scenario.groups)) if exit in exits else ():
                    if (ramp, exit, group) in least:
                        best = scenario.trip_cost(group, departure, arrival, tolls).min()
                        least[ramp, exit, group] = min(least[ramp, exit, group], float(best))
    by_agent = np.empty(len(trips.schedule))
    for key, agents in trips.classes.items():
        by_agent[agents] = least[key]
    return by_agent


def _least_by_agent(trips: Trips) -> Floats:
    """Where each has its own preferred time: of being just on time, and of some other times."""
    scenario, schedule, probe = trips.scenario, trips.schedule, Probe(trips)
    assert schedule.preferred is not None
    on_time, least = _free_flow_arrivals(trips), trips.cost.copy()
    wishes = np.linspace(schedule.preferred.min(), schedule.preferred.max(), _OWN_TIMES)
    on_time = on_time[:: len(on_time) // _OWN_TIMES + 1]
    for (ramp, exit, group), agents in trips.classes.items():
        reach = wishes[0] - scenario.free_flow[ramp], wishes[-1]
        departure = np.union1d(on_time - scenario.free_flow[ramp], np.linspace(*reach, _OWN_TIMES))
        arrival, tolls = probe.travel(ramp, departure, exit)
        own, timed = schedule.preferred[agents], scenario.timed(departure, arrival)
        punctual = scenario.trip_cost(group, departure, arrival, tolls, timed)
        best = scenario.trip_cost(group, departure, arrival, tolls, wishes[:, None]).min(axis=1)
        candidates = least[agents], np.interp(own, timed, punctual), np.interp(own, wishes, best)
        least[agents] = np.min(candidates, axis=0)
    return least


def _free_flow_arrivals(trips: Trips) -> Floats:
    """When the probes would reach the end of an empty road: densely through the peak, and along
    any toll outside it."""
    scenario = trips.scenario
    first = (trips.schedule.departure + scenario.free_flow[trips.schedule.ramp]).min()
    weight, logs = trips.schedule.weight, (log for log in trips.queues.values() if len(log.agents))
    blocked = ((log.free_ticks[-1] - log.leave_ticks[-1]) / TICKS_PER_MINUTE for log in logs)
    granule = weight.max() * len(trips.classes) / scenario.capacity[0]
    last = (trips.arrival + scenario.beyond(trips.schedule.exit)).max()
    first, last = first - granule, last + granule + max(blocked)
    spacing = min(granule / _PROBES_PER_GRANULE, _WIDEST_SPACING)
    most = max(2 * 10**6, 4 * len(trips.schedule))
    peak = np.linspace(first, last, int(min((last - first) / spacing, most)) + 2)

    corners = []
    for place, toll in trips.controls.tolls.items():
        breakpoints = toll.times + scenario.free_flow[place.ramp]
        along = np.r_[breakpoints, np.linspace(breakpoints[0], breakpoints[-1], 1000)]
        # Inside the peak, only a step could hide between two probes.
        steep = abs(np.diff(toll.amounts)) > _STEP * np.diff(toll.times)
        steps = breakpoints[np.r_[True, steep] | np.r_[steep, True]]
        marks = np.r_[steps, along[(along < first) | (along > last)]]
        corners += [marks - 1e-9, marks + 1e-9]
    return np.sort(np.concatenate([peak, *corners]), kind="stable")


def relative_gap(regret: float, avoidable: float) -> float:
    """Total regret over total avoidable cost. Only a missed reward could make it over 1."""
    return float(regret / max(avoidable, regret)) if regret else 0.0
