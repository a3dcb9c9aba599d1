"""What a simulation measured: the log of each queue, and the times and costs that follow."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.arrays import BATCH, Bools, Floats, Ints, batches, in_batches, middle
from sim.engines.ticks import to_minutes
from sim.model.controls import Controls
from sim.model.place import Place
from sim.model.scenario import Scenario
from sim.model.schedule import Schedule


@dataclass(frozen=True, eq=False)
class QueueLog:
    """The agents that passed one queue, in the order of service.

    For each agent it has the tick at which the agent reached the queue, the tick at which it left,
    and the tick at which the queue was free to serve the next. At a merge, an agent from the ramp
    has done its waiting there, so it reaches the bottleneck at the tick at which it leaves it.
    """

    agents: NDArray[Any]  # of integers
    reach_ticks: Ints
    leave_ticks: Ints
    free_ticks: Ints

    @property
    def reach(self) -> Floats:
        return to_minutes(self.reach_ticks)

    @property
    def leave(self) -> Floats:
        return to_minutes(self.leave_ticks)

    @property
    def wait(self) -> Floats:
        return to_minutes(self.leave_ticks - self.reach_ticks)

    @property
    def longest_wait(self) -> float:
        return max((float(part.wait.max()) for part in self.in_parts()), default=0.0)

    @property
    def wait_over_time(self) -> float:
        """The integral of the wait over the time of reaching the queue, in square minutes.

        Multiplied by a steady flow that meets the same waits, it gives the delay to that flow.
        """
        wait = self.wait
        # While the queue stands, the wait changes evenly from one agent to the next. After an agent
        # who leaves it empty, the wait runs down by a minute each minute.
        areas = wait**2 / 2
        stands = self.free_ticks[:-1] > self.reach_ticks[1:]
        areas[:-1][stands] = (np.diff(self.reach) * (wait[:-1] + wait[1:]) / 2)[stands]
        return float(areas.sum())

    def only(self, entries: Bools | slice) -> "QueueLog":
        columns = self.agents, self.reach_ticks, self.leave_ticks, self.free_ticks
        return QueueLog(*(column[entries] for column in columns))

    def in_parts(self) -> Iterator["QueueLog"]:
        """Yield the log a batch of agents at a time."""
        return map(self.only, batches(len(self.agents)))


@dataclass(frozen=True, eq=False)
class Trips:
    """What `simulate` gives: each agent's `arrival`, `wait`, `toll` and `cost`, in minutes.

    Parameters
    ----------
    scenario : Scenario
        The road.
    schedule : Schedule
        The agents, in the order that the arrays follow.
    controls : Controls
        The meters and tolls that they met.
    engine : str
        Which one moved them.
    queues : mapping
        By Place on the main road, who passed it and when.
    """

    scenario: Scenario
    schedule: Schedule
    controls: Controls
    engine: str
    queues: Mapping[Place, QueueLog]

    @property
    def by_facility(self) -> Mapping[int, "Trips"]:
        """The trips on each facility that carried any vehicles, by its index, as on a lone road."""
        return {0: self}

    @cached_property
    def arrival(self) -> Floats:
        """When each agent arrives at its own exit."""
        road, exits = self.scenario.road, self.schedule.exit
        arrival = np.empty(len(exits))
        exits_in_use = np.flatnonzero(np.bincount(exits)).tolist() if exits.any() else [0]
        for exit in exits_in_use:
            for log in self.queues[Place("bottleneck", int(road.last_queue[exit]))].in_parts():
                agents, leave_ticks = log.agents, log.leave_ticks
                if len(exits_in_use) > 1:
                    takes_exit = exits[agents] == exit
                    agents, leave_ticks = agents[takes_exit], leave_ticks[takes_exit]
                arrival[agents] = to_minutes(leave_ticks) + road.final_drive[exit]
        return arrival

    @property
    def free_flow(self) -> Floats:
        """The minutes that each agent's trip would take on an empty road."""
        return self._free_flow_of(slice(None))

    def _free_flow_of(self, agents: slice) -> Floats:
        road, schedule = self.scenario.road, self.schedule
        return road.free_flow[schedule.ramp[agents]] - road.beyond(schedule.exit[agents])

    def line(self, place: Place) -> QueueLog:
        """The log of the agents that stood in one queue, in the order in which they reached it.

        That is all who passed the place, except at a merge, where it leaves out the ramp's agents.
        """
        log = self.queues[place]
        if not self.scenario.road.is_merge(place):
            return log
        return log.only(self.schedule.ramp[log.agents] != place.ramp)

    def wait_at(self, place: Place) -> Floats:
        """Each agent's wait at one queue; 0 for those who do not pass it."""
        wait = np.zeros(len(self.schedule))
        if place in self.queues:
            log = self.queues[place]
            wait[log.agents] = log.wait
        return wait

    def toll_at(self, place: Place) -> Floats:
        """What each agent paid at one toll point, by the clock at which it reached that point.

        A ramp's agents pay for their ramp as they depart, and for its merge too if it has one.
        """
        road, schedule = self.scenario.road, self.schedule
        paid = np.zeros(len(schedule))
        for is_payer, tolls in self.controls.payers(self.scenario.group_of):
            if place not in tolls:
                continue
            is_charged = is_payer[schedule.group]
            if place.kind == "bottleneck":
                log = self.line(place)
                pays = road.uses(schedule.ramp[log.agents], schedule.exit[log.agents], place)
                pays &= is_charged[log.agents]
                paid[log.agents[pays]] = tolls[place](log.reach[pays])
            if place in road.paid_on_entry(place.ramp):
                agents = np.flatnonzero((schedule.ramp == place.ramp) & is_charged)
                paid[agents] = tolls[place](schedule.departure[agents])
        return paid

    def counts(self, place: Place, times: Floats) -> tuple[Floats, Floats]:
        """The vehicles that have reached a queue by each of `times`, and those that have left."""
        log = self.line(place)
        vehicles = np.r_[0, self.schedule.weight[log.agents].cumsum()]
        return (
            vehicles[np.searchsorted(log.reach, times, "right")],
            vehicles[np.searchsorted(log.leave, times, "right")],
        )

    @cached_property
    def wait(self) -> Floats:
        wait = np.zeros(len(self.schedule))
        for log in self.queues.values():
            for part in log.in_parts():
                wait[part.agents] += part.wait
        return wait

    @property
    def worst_delay(self) -> float:
        return float(self.wait.max(where=self.schedule.weight > 0, initial=0))

    @property
    def mean_delay(self) -> float:
        weight = self.schedule.weight
        total = sum((weight[batch] * self.wait[batch]).sum() for batch in batches(len(weight)))
        return float(total / weight.sum())

    @cached_property
    def charged(self) -> Floats:
        """Each agent's tolls, in minutes at the reference value of time."""
        places = dict.fromkeys(place for tolls in self.controls.toll_sets for place in tolls)
        return sum(map(self.toll_at, places), np.zeros(len(self.schedule)))

    @cached_property
    def toll(self) -> Floats:
        """Each agent's tolls, in minutes at its own value of time."""
        if not self.charged.any():
            return self.charged
        return np.asarray(self.charged / self.scenario.worth[self.schedule.group])

    @property
    def schedule_cost(self) -> Floats:
        return self._schedule_cost_of(slice(None))

    def _schedule_cost_of(self, agents: slice) -> Floats:
        scenario, schedule = self.scenario, self.schedule
        timed = scenario.timed(schedule.departure[agents], self.arrival[agents])
        preferred = None if schedule.preferred is None else schedule.preferred[agents]
        return scenario.schedule_cost(schedule.group[agents], timed, preferred)

    @cached_property
    def cost(self) -> Floats:
        def cost_of(agents: slice) -> Floats:
            travel_time = self._free_flow_of(agents) + self.wait[agents]
            return travel_time + self._schedule_cost_of(agents) + self.toll[agents]

        return in_batches(len(self.schedule), cost_of)

    def span(self, times: Floats, agents: Ints | slice = slice(None)) -> tuple[float, float]:
        """The first and the last of some agents' `times`; with logit, of the middle 99%."""
        times, weight = times[agents], self.schedule.weight[agents]
        if not (self.scenario.logit_scale and weight.any()):
            return float(times.min()), float(times.max())
        order = np.argsort(times)
        return middle(times[order], weight[order].cumsum())

    def total(self, per_agent: Floats) -> float:
        """Agents' own minutes, summed over vehicles at the reference value of time."""
        per_agent = np.broadcast_to(per_agent, len(self.schedule))
        return self.total_of(lambda agents: per_agent[agents])

    def total_of(self, minutes_of: Callable[[slice], Floats]) -> float:
        """Return the `total` of minutes that `minutes_of` works out for a batch of agents."""
        total = 0.0
        for agents in batches(len(self.schedule)):
            worth = self.scenario.worth[self.schedule.group[agents]]
            total += float((self.schedule.weight[agents] * worth * minutes_of(agents)).sum())
        return total

    @property
    def toll_revenue(self) -> float:
        return self.total(self.toll)

    def other_traffic_delay(self, facility: int) -> float:
        """The vehicle-minutes that a facility's queues cost the traffic that uses it anyway."""
        flow = self.scenario.facilities[facility].other_traffic
        if not (flow and facility in self.by_facility):
            return 0.0
        return flow * sum(log.wait_over_time for log in self.by_facility[facility].queues.values())

    @property
    def delay_to_others(self) -> float:
        """The `other_traffic_delay` of all the facilities together."""
        return sum(map(self.other_traffic_delay, self.by_facility))

    @property
    def trip_cost(self) -> float:
        """The agents' own costs, less their tolls."""
        return self.total(self.cost) - self.toll_revenue

    @property
    def social_cost(self) -> float:
        return self.trip_cost + self.delay_to_others

    @cached_property
    def classes(self) -> dict[tuple[int, ...], Ints]:
        """The agents of each (ramp, exit, group) in the schedule."""
        return alike(self.schedule.ramp, self.schedule.exit, self.schedule.group)

    @cached_property
    def class_costs(self) -> dict[tuple[int, ...], float]:
        """What the agents of each class paid on average."""
        costs = {}
        for key, agents in self.classes.items():
            paid = vehicles = 0.0
            for batch in batches(len(agents)):
                weights = self.schedule.weight[agents[batch]]
                paid += (weights * self.cost[agents[batch]]).sum()
                vehicles += weights.sum()
            # In a class that has no vehicles, every agent counts alike.
            costs[key] = float(paid / vehicles if vehicles else self.cost[agents].mean())
        return costs

    @cached_property
    def members(self) -> dict[tuple[int, ...], Ints]:
        """The agents of each (ramp, group), whatever their exit."""
        return alike(self.schedule.ramp, self.schedule.group)


def alike(*labels: Ints) -> dict[tuple[int, ...], Ints]:
    """Return the indices that have each combination of labels.

    For example, the labels [0, 1, 0] and [2, 2, 2] give {(0, 2): [0, 2], (1, 2): [1]}.
    """
    shape = [int(label.max()) + 1 for label in labels]
    counts = np.zeros(np.prod(shape), np.int64)
    # In the smallest type that holds it, a key may be sorted by radix.
    keys = np.empty(len(labels[0]), np.min_scalar_type(len(counts)))
    for batch in batches(len(keys), max(BATCH, len(counts))):
        keys[batch] = np.ravel_multi_index([label[batch] for label in labels], shape)
        counts += np.bincount(keys[batch], minlength=len(counts))
    order: NDArray[Any] = np.argsort(keys, kind="stable").astype(np.int32)  # to save memory
    used = np.flatnonzero(counts)
    names = map(tuple, np.transpose(np.unravel_index(used, shape)).tolist())
    return dict(zip(names, np.split(order, counts[used].cumsum()[:-1]), strict=True))
