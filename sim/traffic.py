"""A road as one more traveller would find it, whichever replay made its queues."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from sim.arrays import Floats
from sim.controls import Toll
from sim.place import Place, route
from sim.scenario import Scenario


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
        time, paid = departure, np.zeros(len(departure))
        for place in route(ramp):
            if toll := self.tolls.get(place):
                paid = paid + toll(time)
            time = self.leave(place, time)
            if place.kind == "bottleneck":
                time = time + self.scenario.drive[place.ramp]
                yield place.ramp, time, paid

    def travel(self, ramp: int, departure: Floats, exit: int = 0) -> tuple[Floats, Floats]:
        """The arrival time of each departure, and its tolls."""
        return next((time, paid) for at, time, paid in self.onward(ramp, departure) if at == exit)
