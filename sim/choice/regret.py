"""The test of equilibrium for commuters who always take the best time.

An agent's *regret* is its cost, less the least that it could have paid by leaving at another time.
In an equilibrium nobody has any. The least is found by *probes*, which are trips that meet a
replay's queues and tolls but hold nobody up. They try every ramp, from before the peak to after it,
on each facility that is open to the agent.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property, reduce
from itertools import chain

import numpy as np

from sim.arrays import Bools, Floats, Ints, batches
from sim.choice.assessment import Assessment, Class, Samples
from sim.engines.ticks import TICKS_PER_MINUTE
from sim.engines.trips import Trips
from sim.loading.probe import traffic_by_facility
from sim.loading.traffic import Traffic
from sim.model.controls import Toll
from sim.model.scenario import Scenario

_PROBES_PER_GRANULE = 4  # a granule is the time that one agent of each class takes to arrive
_WIDEST_SPACING = 0.02  # minutes
_MOST_PROBES = 2 * 10**6  # through the peak, unless the next line allows more
_MOST_PROBES_AN_AGENT = 4
_PROBES_ALONG_A_TOLL = 1000
_SUDDEN_SLOPE = 10  # a toll that changes faster than this counts as changing in an instant
_INSTANT = 1e-9  # minutes
_TIMES_FOR_OWN_PREFERENCES = 500  # both of departure and preferred, where each agent has its own


class Regret(Assessment):
    """How much the agents of a replay could have saved by leaving at other times."""

    check = "regret"
    measure = "relative_gap"

    @cached_property
    def per_agent(self) -> Floats:
        """Each agent's regret, in minutes."""
        trips = self.trips
        has_own_times = trips.schedule.preferred is not None
        least_costs = _least_costs_by_agent if has_own_times else _least_costs_by_class
        least = reduce(np.minimum, (least_costs(trips, *way) for way in _ways_to_go(trips)))
        return np.subtract(trips.cost, least, out=least)

    @cached_property
    def gap(self) -> float:
        trips, schedule = self.trips, self.trips.schedule

        def avoidable(agents: slice) -> Floats:
            ramp, group, exit = schedule.ramp[agents], schedule.group[agents], schedule.exit[agents]
            cost, charged = trips.cost[agents], trips.charged[agents]
            return trips.scenario.avoidable(ramp, group, cost, charged, exit)

        return relative_gap(trips.total(self.per_agent), trips.total_of(avoidable))

    @property
    def relative_gap(self) -> float:
        return self.gap

    @property
    def class_costs(self) -> Mapping[Class, float]:
        return self.trips.class_costs

    @property
    def costs(self) -> Samples:
        agents = self.trips.schedule
        return Samples(agents.ramp, agents.exit, agents.group, agents.departure, self.trips.cost)

    @property
    def strays(self) -> Samples:
        return self.costs._replace(value=self.per_agent)

    def worst_regret(self, agents: Ints | slice = slice(None)) -> float:
        return float(self.per_agent[agents].max())


def relative_gap(regret: float, avoidable: float) -> float:
    """Return total regret as a share of the total cost above free flow.

    A missed reward could make that share more than 1, and it is then given as 1.
    """
    return float(regret / max(avoidable, regret)) if regret else 0.0


def _ways_to_go(trips: Trips) -> Iterator[tuple[Traffic, Bools, float]]:
    """Yield each facility under each set of its tolls, with its groups and its access time."""
    groups = np.arange(len(trips.scenario.group_of))
    for facility, traffic in zip(
        trips.scenario.facilities, traffic_by_facility(trips), strict=True
    ):
        for is_payer, as_paid in traffic.by_payer():
            yield as_paid, is_payer & facility.admits(groups), facility.access


def _least_costs_by_class(trips: Trips, probe: Traffic, is_for: Bools, access: float) -> Floats:
    """Return the least that each agent could have paid, where a class shares a preferred time.

    That is the least that any of its class did pay, or that a probe pays on this facility.
    """
    scenario, probe_times = probe.scenario, _probe_times(trips, probe)
    least = {key: float(trips.cost[agents].min()) for key, agents in trips.classes.items()}
    for ramp in {ramp for ramp, _, _ in least}:
        groups_by_exit: dict[int, list[int]] = {}
        for its_ramp, exit, group in least:
            if its_ramp == ramp and is_for[group]:
                groups_by_exit.setdefault(exit, []).append(group)

        spaced = (
            probe_times[part] - scenario.free_flow[ramp] for part in batches(len(probe_times))
        )
        for batch in chain(spaced, [_departures_for_kinks(scenario, ramp, list(groups_by_exit))]):
            for exit, arrivals, tolls in probe.onward(ramp, batch):
                for group in groups_by_exit.get(exit, []):
                    cheapest = scenario.trip_cost(group, batch, arrivals, tolls).min()
                    cheapest += access
                    least[ramp, exit, group] = min(least[ramp, exit, group], float(cheapest))

    del probe_times  # They may take as much memory as the result.
    by_agent = np.empty(len(trips.schedule))
    for key, agents in trips.classes.items():
        by_agent[agents] = least[key]
    return by_agent


def _departures_for_kinks(scenario: Scenario, ramp: int, exits: list[int]) -> Floats:
    """Return the departures that, on an empty road, would just meet a corner of a schedule cost."""
    if scenario.evening:
        return scenario.kinks
    free_flow = scenario.free_flow[ramp] - scenario.beyond(exits)
    return np.asarray(np.subtract.outer(scenario.kinks, free_flow).ravel())


def _least_costs_by_agent(trips: Trips, probe: Traffic, is_for: Bools, access: float) -> Floats:
    """Return the least that each agent could have paid, where each has its own preferred time.

    To try every probe for every agent would be too slow. So two costs are interpolated to each
    agent's preferred time: that of being exactly on time, and that of the best among fewer probes.
    """
    scenario, preferred = probe.scenario, trips.schedule.preferred
    assert preferred is not None
    count = _TIMES_FOR_OWN_PREFERENCES
    sampled = np.linspace(preferred.min(), preferred.max(), count)
    probe_times = _probe_times(trips, probe)
    probe_times = probe_times[:: len(probe_times) // count + 1]

    least = trips.cost.copy()
    for (ramp, exit, group), agents in trips.classes.items():
        if not is_for[group]:
            continue
        around_preferred = np.linspace(sampled[0] - scenario.free_flow[ramp], sampled[-1], count)
        departures = np.union1d(probe_times - scenario.free_flow[ramp], around_preferred)
        arrivals, tolls = probe.travel(ramp, departures, exit)
        timed = scenario.timed(departures, arrivals)
        on_time = scenario.trip_cost(group, departures, arrivals, tolls, timed)
        best = scenario.trip_cost(group, departures, arrivals, tolls, sampled[:, None]).min(axis=1)
        own_on_time = np.interp(preferred[agents], timed, on_time)
        own_best = np.interp(preferred[agents], sampled, best)
        least[agents] = np.minimum(least[agents], np.minimum(own_on_time, own_best) + access)
    return least


def _probe_times(trips: Trips, probe: Traffic) -> Floats:
    """Return the times at which the probes would reach the road's end if nothing held them up.

    They are close together through the peak, and they follow any toll that lasts beyond it.
    """
    scenario, schedule = probe.scenario, trips.schedule
    granule = schedule.weight.max() * len(trips.classes) / scenario.capacity[0]
    # A queue stays busy for one headway after its last agent has left.
    last_headway = max(
        (log.free_ticks[-1] - log.leave_ticks[-1]) / TICKS_PER_MINUTE
        for on_facility in trips.by_facility.values()
        for log in on_facility.queues.values()
        if len(log.agents)
    )
    first, last = np.inf, -np.inf
    for agents in batches(len(schedule)):
        unhindered = schedule.departure[agents] + scenario.free_flow[schedule.ramp[agents]]
        at_the_end = trips.arrival[agents] + scenario.beyond(schedule.exit[agents])
        first = min(first, unhindered.min() - granule)
        last = max(last, at_the_end.max() + granule + last_headway)
    if trips.scenario.has_other_facilities:  # the agents' times may be those of a quicker road
        first -= scenario.free_flow[-1]
        last += scenario.free_flow[-1]
    spacing = min(granule / _PROBES_PER_GRANULE, _WIDEST_SPACING)
    most = max(_MOST_PROBES, _MOST_PROBES_AN_AGENT * len(schedule))
    times = [np.linspace(first, last, int(min((last - first) / spacing, most)) + 2)]

    for place, toll in probe.tolls.items():
        of_toll = _times_to_try_toll(toll, scenario.free_flow[place.ramp], first, last)
        times += [of_toll - _INSTANT, of_toll + _INSTANT]
    return np.sort(np.concatenate(times), kind="stable") if probe.tolls else times[0]


def _times_to_try_toll(toll: Toll, free_flow: float, first: float, last: float) -> Floats:
    """Return the further probe times that a toll needs, given a peak from `first` to `last`."""
    corners = toll.times + free_flow
    # Inside the peak, only a sudden change could hide between two probes. A toll's ends are two.
    is_sudden = abs(np.diff(toll.amounts)) > _SUDDEN_SLOPE * np.diff(toll.times)
    sudden_changes = corners[np.r_[True, is_sudden] | np.r_[is_sudden, True]]
    along = np.concatenate([corners, np.linspace(corners[0], corners[-1], _PROBES_ALONG_A_TOLL)])
    return np.concatenate([sudden_changes, along[(along < first) | (along > last)]])
