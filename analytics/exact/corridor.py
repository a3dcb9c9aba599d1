"""A road as the exact theory takes it: a chain of bottlenecks, with a ramp's commuters at each.

The paper's morning is one already. An evening with one entry becomes one when it is seen from that
entry: bottleneck j is then the j-th queue on the way, and "ramp" j has those who leave after it.
Time is that of departure, and the windows, the prices and the costs are as in the morning.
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
    """`road`, `policy` and `meters` are the chain's; `places` are where its bottlenecks stand."""

    scenario: Scenario
    road: Scenario
    policy: Policy
    meters: Mapping[int, float]
    places: list[Place]

    @classmethod
    def of(cls, scenario: Scenario, policy: Policy, meters: Mapping[int, float]) -> "Corridor":
        if not scenario.evening:
            places = [Place("bottleneck", ramp) for ramp in range(len(scenario.ramps))]
            return cls(scenario, scenario, policy, meters, places)
        entry, rates = int(scenario.entering.argmax()), capacities(scenario, Controls(meters))
        farthest = int(scenario.routes.exit[scenario.demand.any(axis=1)].min())
        places = [place for place in route(entry, farthest) if place in rates]
        ramps, controls, nobody = [], [], (0.0,) * len(scenario.groups)
        for place in places:
            if place.kind == "ramp":
                leaving, tolled = None, policy.is_optimal
            else:
                leaving = scenario.routes.index.get((entry, place.ramp))
                tolled = policy.controls[place.ramp].is_toll
            demand = nobody if leaving is None else tuple(scenario.demand[leaving].tolist())
            ramps.append(Ramp(str(place), rates[place].rate, 0.0, demand))
            controls.append(Control.BOTTLENECK_TOLL if tolled else Control.NONE)
        road = replace(scenario, ramps=tuple(ramps), trips=(), tariffs=(), capacity_factor=1)
        return cls(scenario, road, Policy(tuple(controls), policy.tariffs), {}, places)

    @property
    def routes(self) -> Ints:
        """The real route of each of the chain's ramps that has any demand."""
        ramps = np.array([place.ramp for place in self.places])
        return self.scenario.routes.find(ramps[:1], ramps) if self.road.evening else ramps

    def name(self, ramp: int) -> str:
        """What to call one of the chain's ramps in a message."""
        return str(self.places[ramp]) if self.road.evening else f"ramp {ramp + 1}"

    def restored(self, found: Solution, policy: Policy, controls: Controls) -> Solution:
        """A solution of the chain, on the real road and under its real `policy` and `controls`."""
        scenario, entry = self.scenario, self.places[0].ramp
        if not scenario.evening:
            return found
        arrived = np.zeros((*scenario.demand.shape, len(found.times)))
        costs = np.full(scenario.demand.shape, np.nan)
        for ramp in np.flatnonzero(self.road.entering).tolist():
            index = self.routes[ramp]
            arrived[index] = found.arrived[ramp]
            costs[index] = found.costs[ramp] + scenario.route_minutes[index]
        queues = {self.places[place.ramp]: queue for place, queue in found.queues.items()}
        tolls = {self.places[place.ramp]: toll for place, toll in found.tolls.items()}
        at_entry = Place("ramp", entry)
        if policy.tariffs:
            tolls = dict(zip([at_entry], tolls.values(), strict=False))
        return replace(
            found,
            scenario=scenario,
            policy=policy,
            meters=controls.meters,
            times=np.maximum.accumulate(found.times + found.mainline_wait[-1])
            + scenario.free_flow[entry],
            arrived=arrived,
            queues=queues,
            tolls=tolls,
            costs=costs,
            tariffs=controls.tolls,
            ramp_prices={entry: tolls[at_entry]} if policy.has_tolls and at_entry in tolls else {},
        )
