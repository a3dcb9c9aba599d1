"""A weightless traveller on a replayed road."""

from functools import partial

import numpy as np

from sim.arrays import Floats
from sim.engines.ticks import to_minutes
from sim.engines.trips import Trips
from sim.loading.traffic import Traffic


class Probe(Traffic):
    """A traveller who waits in the agents' queues as an agent would, and holds nobody up."""

    def __init__(self, trips: Trips) -> None:
        queues = {}
        for place, log in trips.queues.items():
            queues[place] = partial(
                _behind, log.reach, np.append(-np.inf, to_minutes(log.free_ticks))
            )
        super().__init__(trips.scenario, queues, trips.controls.tolls)


def _behind(others: Floats, free_at: Floats, reach: Floats) -> Floats:
    # Searching only the stretch in question keeps a large log out of the cache.
    first, last = np.searchsorted(others, [reach.min(), reach.max()], "right")
    ahead = first + np.searchsorted(others[first:last], reach, "right")
    return np.asarray(np.maximum(reach, free_at[ahead]))
