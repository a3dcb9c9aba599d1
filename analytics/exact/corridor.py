"""A road in the form that the exact methods take: a chain of bottlenecks, each with one ramp.

The paper's morning already has that form. An evening with one entry takes it when it is seen from
that entry. Bottleneck j of the chain is then the j-th queue on the way home, and its "ramp" holds
the commuters who leave the road just after it. Time is that of departure, and the windows, prices
and costs are found as in the morning. `Corridor.restored` puts the answer back on the real road.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from analytics.problem.policy import Control, Policy
from analytics.solution import Solution
from sim import Controls, Place, Ramp, Scenario
from sim.arrays import Ints
from sim.model.controls import capacities
from sim.model.place import route


@dataclass(frozen=True, eq=False)
class Corridor:
    """The real `scenario`, and the chain that stands for it.

    `road`, `policy` and `meters` are those of the chain. `places` says where each of the chain's
    bottlenecks is on the real road.
    """

    scenario: Scenario
    road: Scenario
    policy: Policy
    meters: Mapping[int, float]
    places: list[Place]

    @classmethod
    def of(cls, scenario: Scenario, policy: Policy, meters: Mapping[int, float]) -> "Corridor":
        if scenario.evening:
            return cls._of_evening(scenario, policy, meters)
        places = [Place("bottleneck", ramp) for ramp in range(len(scenario.ramps))]
        return cls(scenario, scenario, policy, meters, places)

    @classmethod
    def _of_evening(
        cls, scenario: Scenario, policy: Policy, meters: Mapping[int, float]
    ) -> "Corridor":
        """Chain the queues from the entry to the farthest exit that anyone takes.

        A meter or a capacity at the entry is one more bottleneck, after which nobody leaves.
        """
        entry = int(scenario.entering.argmax())
        farthest_exit = int(scenario.routes.exit[scenario.demand.any(axis=1)].min())
        capacity_at = capacities(scenario.road, Controls(meters))
        places = [place for place in route(entry, farthest_exit) if place in capacity_at]
        ramps = []
        controls = []
        for place in places:
            demand = (0.0,) * len(scenario.groups)
            if place.kind == "ramp":
                is_tolled = policy.is_optimal
            else:
                is_tolled = policy.controls[place.ramp].is_toll
                leaving_route = scenario.routes.index.get((entry, place.ramp))
                if leaving_route is not None:
                    demand = tuple(scenario.demand[leaving_route].tolist())
            ramps.append(Ramp(str(place), capacity_at[place].rate, free_flow=0.0, demand=demand))
            controls.append(Control.BOTTLENECK_TOLL if is_tolled else Control.NONE)
        road = replace(scenario, ramps=tuple(ramps), trips=(), tariffs=(), capacity_factor=1)
        return cls(scenario, road, Policy(tuple(controls), policy.tariffs), {}, places)

    @property
    def routes(self) -> Ints:
        """The real route of each of the chain's ramps. It means nothing for one with no demand."""
        ramps = np.array([place.ramp for place in self.places])
        if self.road.evening:
            return self.scenario.routes.find(ramps[:1], ramps)
        return ramps

    def name(self, ramp: int) -> str:
        """Return what a message should call one of the chain's ramps."""
        return str(self.places[ramp]) if self.road.evening else f"ramp {ramp + 1}"

    def restored(self, found: Solution, policy: Policy, controls: Controls) -> Solution:
        """Return a solution of the chain as one of the real road, under `policy` and `controls`."""
        scenario = self.scenario
        if not scenario.evening:
            return found
        arrived = np.zeros((*scenario.demand.shape, len(found.times)))
        costs = np.full(scenario.demand.shape, np.nan)
        for ramp in np.flatnonzero(self.road.entering).tolist():
            real_route = self.routes[ramp]
            arrived[real_route] = found.arrived[ramp]
            costs[real_route] = found.costs[ramp] + scenario.route_minutes[real_route]

        entry = self.places[0].ramp
        at_entry = Place("ramp", entry)
        queues = {self.places[place.ramp]: queue for place, queue in found.queues.items()}
        tolls = {}
        for place, toll in found.tolls.items():
            # Under a tariff, the chain's only toll is the entry's, charged at its first bottleneck.
            real_place = at_entry if policy.tariffs else self.places[place.ramp]
            tolls[real_place] = toll
        ramp_prices = {}
        if policy.has_tolls and at_entry in tolls:
            ramp_prices[entry] = tolls[at_entry]

        # The chain's times are departures, but a Solution's are arrivals at the road's end.
        after_queues = np.maximum.accumulate(found.times + found.mainline_wait[-1])
        return replace(
            found,
            scenario=scenario,
            policy=policy,
            meters=controls.meters,
            times=after_queues + scenario.free_flow[entry],
            arrived=arrived,
            queues=queues,
            tolls=tolls,
            costs=costs,
            tariffs=controls.tolls,
            ramp_prices=ramp_prices,
        )
