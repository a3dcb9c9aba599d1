"""A loaded road, as one more traveller would find it.

The traveller waits in every queue and pays every toll, but takes up no capacity and so delays
nobody. That gives the cost of departing at any time, even one that no commuter chose. The queues
may come from fluid flows (`Flow.traffic`) or from a replay of agents (`Probe`).
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.model.controls import Controls, Toll
from sim.model.place import Place
from sim.model.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Traffic:
    """The queues and tolls that a traveller meets on a scenario's road.

    `queues` has a function for each place that can have a queue. It takes the times at which
    travellers reach the place, and returns the times at which they get through it. The
    traveller pays `controls.tolls`, and `by_payer` gives the same road to those who pay otherwise.
    """

    scenario: Scenario
    queues: Mapping[Place, Callable[[Floats], Floats]]
    controls: Controls

    @property
    def tolls(self) -> Mapping[Place, Toll]:
        return self.controls.tolls

    def by_payer(self) -> Iterator[tuple[Bools, "Traffic"]]:
        """Yield which groups pay each set of tolls, with the road as they find it."""
        for is_payer, tolls in self.controls.payers(self.scenario.group_of):
            yield is_payer, Traffic(self.scenario, self.queues, Controls(tolls=tolls))

    def leave(self, place: Place, reach: Floats) -> Floats:
        """Return when travellers get through a place, given when they `reach` it."""
        return self.queues[place](reach) if place in self.queues else reach

    def onward(self, ramp: int, departure: Floats) -> Iterator[tuple[int, Floats, Floats]]:
        """Follow some departures down the road, and yield (exit, arrivals, tolls) at each exit.

        The exit nearest to the ramp comes first, and the road's end comes last.
        """
        road = self.scenario.road
        time = departure
        paid = np.zeros(len(departure))
        paid_on_entry = road.paid_on_entry(ramp)
        for place in road.toll_points_on(ramp, 0):
            if toll := self.tolls.get(place):
                paid = paid + toll(departure if place in paid_on_entry else time)
            is_own_merge = place.ramp == ramp and road.is_merge(place)
            if not is_own_merge:  # a ramp's queue includes the wait for its own merge
                time = self.leave(place, time)
            if place.kind != "bottleneck":
                continue
            time = time + road.drive[place.ramp]
            exit = place.ramp
            last_queue = Place("bottleneck", int(road.last_queue[exit]))
            if last_queue == place:
                yield exit, time, paid
            else:  # with spillback, the next bottleneck's queue stands in the way of the exit
                yield exit, self.leave(last_queue, time), paid

    def trips(self, ramp: int, departure: Floats, exits: Ints) -> tuple[Floats, Floats]:
        """Return the arrival times and the tolls paid, each as an array by [exit, departure]."""
        stops = islice(self.onward(ramp, departure), ramp - int(exits.min()) + 1)
        _, arrivals, tolls = zip(*stops, strict=True)
        rows = (ramp - exits).tolist()
        return np.array([arrivals[row] for row in rows]), np.array([tolls[row] for row in rows])

    def travel(self, ramp: int, departure: Floats, exit: int = 0) -> tuple[Floats, Floats]:
        """Return the arrival time and the tolls paid for each departure, on the way to one exit."""
        arrival, tolls = self.trips(ramp, departure, np.array([exit]))
        return arrival[0], tolls[0]
