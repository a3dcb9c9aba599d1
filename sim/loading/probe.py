"""A weightless traveller on a replayed road."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sim.arrays import Floats
from sim.engines.ticks import to_minutes
from sim.engines.trips import Trips
from sim.loading.traffic import Traffic
from sim.model.capacity import Capacity
from sim.model.controls import capacities


class Probe(Traffic):
    """A traveller who waits in the agents' queues as an agent would, and holds nobody up."""

    def __init__(self, trips: Trips) -> None:
        queues = {}
        for place, log in trips.queues.items():
            free_at = np.append(-np.inf, to_minutes(log.free_ticks))
            queues[place] = partial(_behind, log.reach, free_at)
        for place, capacity in capacities(trips.scenario.road, trips.controls).items():
            if 0 in capacity.rates:
                queues[place] = partial(_once_open, capacity, queues[place])
        super().__init__(trips.scenario, queues, trips.controls.tolls)


def _once_open(capacity: Capacity, queue: Callable[[Floats], Floats], reach: Floats) -> Floats:
    leave = queue(reach)
    return np.where(capacity.at(leave) > 0, leave, capacity.time_of(capacity.count(leave)))


def _behind(others: Floats, free_at: Floats, reach: Floats) -> Floats:
    # Searching only the stretch in question keeps a large log out of the cache.
    first, last = np.searchsorted(others, [reach.min(), reach.max()], "right")
    ahead = first + np.searchsorted(others[first:last], reach, "right")
    return np.asarray(np.maximum(reach, free_at[ahead]))
