"""The ways along the road, and how many take each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sim import limits
from sim.arrays import Bools, Floats, Ints
from sim.errors import InputError, quoted, require
from sim.model.place import Place, passes


class Trip(NamedTuple):
    """A row of a table of trips: the vehicles of one class.

    Parameters
    ----------
    ramp : int
        Where they enter, as an index from 0.
    exit : int
        The number, from 1, of the row at which they leave; 0 for the road's end.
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
        """From the vehicles by ramp, exit and group."""
        taken = vehicles.sum(axis=2) > 0
        taken[:, 0] = True
        exit, ramp = np.nonzero(taken.T)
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
        """The route of each of many trips, or -1."""
        table = np.full((limits.RAMPS, limits.RAMPS), -1)
        table[self.ramp, self.exit] = np.arange(len(self))
        return table[ramp, exit]

    def passing(self, place: Place) -> Bools:
        return passes(self.ramp, self.exit, place)

    def by_ramp(self, values: Floats) -> Floats:
        """Rows by route, summed into rows by ramp."""
        ramps = range(self.ramp.max() + 1)
        return np.array([values[self.ramp == ramp].sum(axis=0) for ramp in ramps])


def from_counts(
    demand: Floats, leaving: Sequence[float | tuple[float, ...]], names: Sequence[str]
) -> Floats:
    """The vehicles by ramp, exit and group, if all on the road are as likely to take an exit."""
    ramps, groups = demand.shape
    exits = [row for row, count in enumerate(leaving) if np.count_nonzero(count)]
    vehicles = np.zeros((ramps, ramps if exits else 1, groups))
    vehicles[:, 0] = demand
    for row in reversed(exits):
        upstream, count = vehicles[row + 1 :], np.array(leaving[row], float)
        present = upstream[:, 0].sum(axis=0 if count.ndim else None)
        if (too_many := count > present * (1 + 1e-9)).any():
            group = too_many.argmax()
            whose = f" of group {group + 1}" if count.ndim else ""
            raise InputError(
                f"ramp {row + 1} ({quoted(names[row])}): leaving = {count.flat[group]:,.10g}"
                f"{whose}, but only {present.flat[group]:,.10g} are on the road there; they leave "
                "before this row's ramp joins, so check the counts and the order of the rows"
            )
        share = np.divide(count, present, out=np.zeros(count.shape), where=present > 0)
        upstream[:, row + 1] = upstream[:, 0] * np.where(share > 1 - 1e-9, 1, share)
        upstream[:, 0] -= upstream[:, row + 1]
    return vehicles


def from_trips(trips: Sequence[Trip], ramps: int, groups: int) -> Floats:
    """The vehicles by ramp, exit and group."""
    vehicles = np.zeros((ramps, ramps, groups))
    for trip in trips:
        fits = 0 <= trip.exit <= trip.ramp < ramps and 0 <= trip.group < groups
        if not (fits and 0 <= trip.vehicles < np.inf):
            raise InputError(f"{trip} is no trip on this road; it must leave after it enters")
        vehicles[trip[:3]] += trip.vehicles
    return vehicles
