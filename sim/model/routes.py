"""The routes along the road, and how many vehicles take each.

A *route* goes from a ramp to an exit, numbered as in `sim.model.road`. A scenario says who goes
where in one of two ways. It may list the vehicles of each route (`from_trips`). Or it may only
count those that enter and leave at each section, and the routes are then inferred (`from_counts`).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sim import limits
from sim.arrays import Bools, Floats, Ints
from sim.errors import InputError, quoted, require
from sim.model.place import Place, passes

_ROUND_OFF = 1e-9  # a count that is within this share of all the traffic on the road is all of it


class Trip(NamedTuple):
    """A row of a table of trips: the vehicles of one class.

    Parameters
    ----------
    ramp : int
        Where they enter, as an index from 0.
    exit : int
        The number, from 1, of the section at which they leave; 0 for the road's end.
    group : int
        Their group, as an index from 0.
    vehicles : float
        How many they are, over the whole peak.
    """

    ramp: int
    exit: int
    group: int
    vehicles: float


@dataclass(frozen=True, eq=False)
class Routes:
    """The `ramp` and the `exit` of each route, and its `demand` by group.

    Route i goes from ramp i to the road's end, whether or not anyone takes it. Those with an exit
    come after them, so on a road with no exits the routes are the ramps.
    """

    ramp: Ints
    exit: Ints
    demand: Floats

    @classmethod
    def of(cls, vehicles: Floats) -> "Routes":
        """List the routes in an array of vehicles by [ramp, exit, group]."""
        is_route = vehicles.sum(axis=2) > 0
        is_route[:, 0] = True  # every ramp has a route to the road's end
        exit, ramp = np.nonzero(is_route.T)  # in order of exit, so those routes come first
        require(
            len(ramp) <= limits.ROUTES,
            f"{len(ramp):,} routes are over the limit of {limits.ROUTES:,}; merge some rows, or "
            "give a trips_file without the smallest",
        )
        return cls(ramp, exit, vehicles[ramp, exit])

    def __len__(self) -> int:
        return len(self.ramp)

    def __iter__(self) -> Iterator[tuple[int, int]]:
        return zip(self.ramp.tolist(), self.exit.tolist(), strict=True)

    def __getitem__(self, route: int) -> tuple[int, int]:
        return int(self.ramp[route]), int(self.exit[route])

    @cached_property
    def index(self) -> dict[tuple[int, int], int]:
        """The route of each (ramp, exit)."""
        return {ends: route for route, ends in enumerate(self)}

    def find(self, ramp: Ints, exit: Ints) -> Ints:
        """Return the index of the route of each of many trips, or -1 where there is none."""
        return self._by_ramp_and_exit[ramp, exit]

    @cached_property
    def _by_ramp_and_exit(self) -> Ints:
        table = np.full((limits.RAMPS, limits.RAMPS), -1)
        table[self.ramp, self.exit] = np.arange(len(self))
        return table

    def passing(self, place: Place) -> Bools:
        """Return which routes use the capacity of a place, and so pay its toll."""
        return passes(self.ramp, self.exit, place)

    def by_ramp(self, values: Floats) -> Floats:
        """Add up an array that has a row for each route, into one with a row for each ramp."""
        ramps = range(self.ramp.max() + 1)
        return np.array([values[self.ramp == ramp].sum(axis=0) for ramp in ramps])


def from_counts(
    demand: Floats, leaving: Sequence[float | tuple[float, ...]], names: Sequence[str]
) -> Floats:
    """Return the vehicles by [ramp, exit, group], from the counts that enter and leave.

    `demand` goes by [ramp, group]. `leaving` has a total for each section, or a number for each
    group. A vehicle's chance of taking an exit is taken not to depend on where it entered. So if
    100 of the 400 on the road leave, a quarter of those from each ramp upstream do.
    """
    ramps, groups = demand.shape
    with_exits = [section for section, count in enumerate(leaving) if np.count_nonzero(count)]
    vehicles = np.zeros((ramps, ramps if with_exits else 1, groups))
    # Everyone starts out bound for the road's end. Each exit then takes its share, in the order of
    # driving.
    vehicles[:, 0] = demand
    for section in reversed(with_exits):
        exit = section + 1
        from_upstream = vehicles[section + 1 :]  # a view, through which `vehicles` is changed
        count = np.array(leaving[section], float)
        is_by_group = count.ndim > 0
        present = from_upstream[:, 0].sum(axis=0 if is_by_group else None)
        too_many = count > present * (1 + _ROUND_OFF)
        if too_many.any():
            group = too_many.argmax()
            whose = f" of group {group + 1}" if is_by_group else ""
            raise InputError(
                f"ramp {exit} ({quoted(names[section])}): leaving = {count.flat[group]:,.10g}"
                f"{whose}, but only {present.flat[group]:,.10g} are on the road there; they leave "
                "before this row's ramp joins, so check the counts and the order of the rows"
            )
        share = np.divide(count, present, out=np.zeros(count.shape), where=present > 0)
        from_upstream[:, exit] = from_upstream[:, 0] * np.where(share > 1 - _ROUND_OFF, 1, share)
        from_upstream[:, 0] -= from_upstream[:, exit]
    return vehicles


def from_trips(trips: Sequence[Trip], ramps: int, groups: int) -> Floats:
    """Return the vehicles by [ramp, exit, group], from a table of trips."""
    vehicles = np.zeros((ramps, ramps, groups))
    for trip in trips:
        fits = 0 <= trip.exit <= trip.ramp < ramps and 0 <= trip.group < groups
        if not (fits and 0 <= trip.vehicles < np.inf):
            raise InputError(f"{trip} is no trip on this road; it must leave after it enters")
        vehicles[trip.ramp, trip.exit, trip.group] += trip.vehicles
    return vehicles
