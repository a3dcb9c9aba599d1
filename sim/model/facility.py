"""Facilities: the main road, and the other lines of queues that run beside it.

A *facility* has the same sections as the main road, with capacities and free-flow times of its own.
A trip keeps to one facility for its whole length, and facilities share no queue. So each is a
`Road`, which the engines and the forward pass load by itself. They are tied together only by the
commuters' choice between them, which is in `sim.model.diversion`.

Users describe a parallel road or some managed lanes, as in `sim.model.other_roads`, and the
scenario turns that into a `Facility`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Bools, Floats
from sim.model.road import Road
from sim.model.tariff import Tariff


class DynamicToll(NamedTuple):
    """A toll that rises as far as is needed to hold the flow at every bottleneck to a `target`.

    The target is in vehicles a minute. The toll's rise is its *surcharge*, which is at most
    `highest_surcharge` minutes for the whole length. The groups in `free_for` do not pay it.
    """

    target: float
    highest_surcharge: float
    free_for: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Facility:
    """A road, with who may use it and what it costs them to do so.

    `ParallelRoad` describes the first fields, but `groups` here include their subgroups. The main
    road has the defaults.

    A facility that `is_lanes` is part of the freeway, so it charges the main road's tariffs and
    passes its detectors. Its own `toll` is charged besides, and may be `dynamic` too.
    """

    name: str
    road: Road
    access: float = 0.0
    threshold: float = np.inf
    groups: tuple[int, ...] | None = None
    other_traffic: float = 0.0
    is_lanes: bool = False
    toll: Tariff | None = None
    dynamic: DynamicToll | None = None

    @property
    def is_priced(self) -> bool:
        """Whether it has a toll of its own."""
        return bool(self.toll or self.dynamic)

    @property
    def free_for(self) -> tuple[int, ...]:
        """The groups that do not pay its own toll."""
        toll = self.toll or self.dynamic
        return toll.free_for if toll else ()

    def admits(self, group: ArrayLike) -> Bools:
        """Return which of some groups may use it."""
        if self.groups is None:
            return np.ones(np.shape(group), bool)
        return np.isin(group, self.groups)

    def empty_cost(self, ramp: ArrayLike, exit: ArrayLike, group: ArrayLike) -> Floats:
        """Return the free-flow time plus the access time of some trips, which broadcast together.

        The cost is infinite for a group that may not use the facility.
        """
        free_flow = self.road.free_flow[np.asarray(ramp, np.int64)] - self.road.beyond(exit)
        return np.where(self.admits(group), free_flow + self.access, np.inf)
