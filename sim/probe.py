"""Would anyone rather have left at another time? Weightless probes find out."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sim.arrays import Floats
from sim.choice import Choice, choose_again
from sim.controls import queue_rates
from sim.scenario import relative_gap
from sim.traffic import Traffic
from sim.trips import Trips, alike

_PROBES_PER_GRANULE = 4  # a granule is the time that one agent of each class takes to arrive
_WIDEST_SPACING = 0.02  # minutes
_STEP = 10  # the slope from which a toll counts as a step
_OWN_TIMES = 500
_BATCH = 2**16  # probes that fit in the processor's cache


class Probe(Traffic):
    """A traveller who waits in the agents' queues as an agent would, and holds nobody up."""

    def __init__(self, trips: Trips) -> None:
        queues = {}
        for place, rate in queue_rates(trips.scenario, trips.controls.meters).items():
            log = trips.queues[place]
            free_at = log.leave + trips.schedule.weight[log.agents] / rate
            queues[place] = partial(_behind, log.reach, np.concatenate([[-np.inf], free_at]))
        super().__init__(trips.scenario, queues, trips.controls.tolls)


def _behind(others: Floats, free_at: Floats, reach: Floats) -> Floats:
    # Searching only the stretch in question keeps a large log out of the cache.
    first, last = np.searchsorted(others, [reach.min(), reach.max()], "right")
    ahead = first + np.searchsorted(others[first:last], reach, "right")
    return np.asarray(np.maximum(reach, free_at[ahead]))


@dataclass(frozen=True, eq=False)
class Regret:
    """Each agent's cost less the least that its class could have paid, in minutes."""

    per_agent: Floats
    relative_gap: float


def measure_regret(trips: Trips) -> Regret:
    """Probe every ramp from before the rush to after it, and set each trip against the best."""
    scenario, schedule = trips.scenario, trips.schedule
    least = _least_by_class(trips) if schedule.preferred is None else _least_by_agent(trips)
    regret = trips.cost - least
    avoidable = scenario.avoidable(
        schedule.ramp, schedule.group, trips.cost, trips.charged, schedule.exit
    )
    return Regret(regret, relative_gap(trips.total(regret), trips.total(avoidable)))


def measure_choice(trips: Trips) -> Choice:
    """In place of regret, where commuters choose by logit."""
    schedule = trips.schedule
    demand = {key: float(schedule.weight[agents].sum()) for key, agents in trips.classes.items()}
    departed = {}
    for (ramp,), agents in alike(schedule.ramp).items():
        agents = agents[np.argsort(schedule.departure[agents])]
        counts = np.append(0, schedule.weight[agents].cumsum())
        departed[ramp] = partial(_so_far, schedule.departure[agents], counts)
    return choose_again(Probe(trips), demand, departed, trips.worst_delay)


def _so_far(departures: Floats, counts: Floats, times: Floats) -> Floats:
    return counts[np.searchsorted(departures, times, "right")]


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
    """When the probes would reach the end of an empty road: densely through the rush, and along
    any toll outside it."""
    scenario = trips.scenario
    first = (trips.schedule.departure + scenario.free_flow[trips.schedule.ramp]).min()
    rates, weight = queue_rates(scenario, trips.controls.meters), trips.schedule.weight
    blocked = (
        weight[log.agents[-1]] / rates[at] for at, log in trips.queues.items() if len(log.agents)
    )
    granule = weight.max() * len(trips.classes) / scenario.capacity[0]
    last = (trips.arrival + scenario.beyond(trips.schedule.exit)).max()
    first, last = first - granule, last + granule + max(blocked)
    spacing = min(granule / _PROBES_PER_GRANULE, _WIDEST_SPACING)
    most = max(2 * 10**6, 4 * len(trips.schedule))
    rush = np.linspace(first, last, int(min((last - first) / spacing, most)) + 2)

    corners = []
    for place, toll in trips.controls.tolls.items():
        breakpoints = toll.times + scenario.free_flow[place.ramp]
        along = np.r_[breakpoints, np.linspace(breakpoints[0], breakpoints[-1], 1000)]
        # Inside the rush, only a step could hide between two probes.
        steep = abs(np.diff(toll.amounts)) > _STEP * np.diff(toll.times)
        steps = breakpoints[np.r_[True, steep] | np.r_[steep, True]]
        marks = np.r_[steps, along[(along < first) | (along > last)]]
        corners += [marks - 1e-9, marks + 1e-9]
    return np.sort(np.concatenate([rush, *corners]), kind="stable")
