"""A road as one more traveller would find it, whichever replay made its queues."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

import numpy as np

from sim.arrays import Floats, Ints
from sim.model.controls import Toll
from sim.model.place import Place
from sim.model.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Traffic:
    """`queues` say when one who reaches a place gets through it, holding nobody up."""

    scenario: Scenario
    queues: Mapping[Place, Callable[[Floats], Floats]]
    tolls: Mapping[Place, Toll]

    def leave(self, place: Place, reach: Floats) -> Floats:
        return self.queues[place](reach) if place in self.queues else reach

    def onward(self, ramp: int, departure: Floats) -> Iterator[tuple[int, Floats, Floats]]:
        """Each exit in turn, with the arrivals there and the tolls so far."""
        road = self.scenario.road
        time, paid = departure, np.zeros(len(departure))
        for place in road.toll_points_on(ramp, 0):
            if toll := self.tolls.get(place):
                paid = paid + toll(time)
            time = self.leave(place, time)
            if place.kind == "bottleneck":
                exit, time = place.ramp, time + road.drive[place.ramp]
                last_queue = Place("bottleneck", int(road.last_queue[exit]))
                yield exit, time if last_queue == place else self.leave(last_queue, time), paid

    def trips(self, ramp: int, departure: Floats, exits: Ints) -> tuple[Floats, Floats]:
        """The arrival time of each departure and its tolls, a row for each of `exits`."""
        stops = islice(self.onward(ramp, departure), ramp - int(exits.min()) + 1)
        _, arrivals, tolls = zip(*stops, strict=True)
        rows = (ramp - exits).tolist()
        return np.array([arrivals[row] for row in rows]), np.array([tolls[row] for row in rows])

    def travel(self, ramp: int, departure: Floats, exit: int = 0) -> tuple[Floats, Floats]:
        """The same for one exit."""
        arrival, tolls = self.trips(ramp, departure, np.array([exit]))
        return arrival[0], tolls[0]
