"""Facilities: the main road, and the other lines of queues that run beside it.

A *facility* has the same sections as the main road, with capacities and free-flow times of its own.
A trip keeps to one facility for its whole length, and facilities share no queue. So each is a
`Road`, which the engines and the forward pass load by itself. They are tied together only by the
commuters' choice between them, which is in `sim.model.diversion`.

Users describe a `ParallelRoad`, and the scenario turns that into a `Facility`.
"""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from sim import limits
from sim.arrays import Bools, Floats
from sim.errors import quoted, require
from sim.model.road import Road, Section

MAIN = "main"  # the name of the main road, which is every scenario's first facility


@dataclass(frozen=True, eq=False)
class Facility:
    """A road, with who may use it and what it costs them to do so.

    `ParallelRoad` describes the fields. The main road has the defaults.
    """

    name: str
    road: Road
    access: float = 0.0
    threshold: float = np.inf
    groups: tuple[int, ...] | None = None
    other_traffic: float = 0.0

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


@dataclass(frozen=True)
class ParallelRoad:
    """Another road that commuters may take in place of the main one, from any row to any exit.

    Parameters
    ----------
    name : str
        What to call it.
    spare_capacity : float or tuple of float
        The vehicles a **minute** that it can take besides its other traffic: 900 an hour is 15.
        Give one number, or one for each of the scenario's ramps, in their order.
    speed : float, optional
        Its km an hour at free flow. The scenario's ramps must then have their `km`.
    minutes : float, optional
        In place of `speed`, its free-flow time from end to end. Each stretch takes the same share
        of that time as on the main road.
    other_traffic : float, default 0
        The vehicles a minute that use it anyway. They choose nothing, and suffer its queues.
    access : float, default 2
        A fixed cost of using it, in minutes. It takes no time in the simulation.
    threshold : float, default 3
        The mean of the minutes that a commuter must gain in order to leave the main road for it.
    groups : tuple of int, optional
        The groups that may use it, as indices from 0; by default all.
    """

    name: str
    spare_capacity: float | tuple[float, ...]
    speed: float | None = None
    minutes: float | None = None
    other_traffic: float = 0.0
    access: float = 2.0
    threshold: float = 3.0
    groups: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        require(
            (self.speed is None) != (self.minutes is None),
            "give just one of its speed and its minutes from end to end",
        )
        for key in ("spare_capacity", "minutes" if self.speed is None else "speed"):
            for value in np.ravel(getattr(self, key)).tolist():
                require(0 < value < np.inf, f"{key} = {value}; give a finite number above 0")
        require(
            0 <= self.other_traffic < np.inf,
            f"other_traffic = {self.other_traffic}; give a finite rate, 0 or more",
        )

    def beside(self, main: Road) -> Facility:
        """Return this road as a facility that has the sections of `main`."""
        count = len(main.sections)
        require(
            np.shape(self.spare_capacity) in ((), (count,)),
            f"it has {np.size(self.spare_capacity)} spare capacities; give one number, or one for "
            f"each of the {count} rows",
        )
        capacities = np.broadcast_to(self.spare_capacity, count).tolist()
        sections = tuple(
            Section(section.name, capacity, free_flow, km=section.km)
            for section, capacity, free_flow in zip(
                main.sections, capacities, self._free_flow(main).tolist(), strict=True
            )
        )
        road = Road(sections, main.time_zero)
        return Facility(
            self.name, road, self.access, self.threshold, self.groups, self.other_traffic
        )

    def _free_flow(self, main: Road) -> Floats:
        """Return the minutes from each section to the road's end."""
        if self.speed:
            require(
                np.isfinite(main.km).all(),
                "a speed needs distances, and the rows have only minutes_to_destination; give its "
                "minutes from end to end in place of the speed",
            )
            return 60 * main.km / self.speed
        require(
            main.free_flow[-1] > 0,
            "its minutes are shared among the stretches as the main road's are, and the main road "
            "takes no time; give the rows their distances or their minutes",
        )
        return np.asarray(main.free_flow * (self.minutes or 0) / main.free_flow[-1])


def check_facility(facility: Facility, names: list[str], group_count: int) -> None:
    """Raise InputError unless a facility can stand beside those that have the other `names`."""
    name = facility.name
    require(
        isinstance(name, str) and name and name == name.strip(),
        f"name = {quoted(name)}; give it a name, with no space at its ends",
    )
    require(name.casefold() != MAIN, f"{MAIN!r} is the name of the main road; give it another")
    require(name.casefold() not in map(str.casefold, names), "two have this name; rename one")
    require(
        abs(facility.access) <= limits.MINUTES,
        f"access_min = {facility.access:g}; give minutes, such as 2",
    )
    require(
        limits.LEAST_THRESHOLD <= facility.threshold <= limits.MINUTES,
        f"threshold_min = {facility.threshold:g}; give {limits.LEAST_THRESHOLD:g} minutes or more",
    )
    require(facility.groups != (), 'no group may use it; name some, or give groups = "all"')
    for group in facility.groups or ():
        require(
            isinstance(group, Integral) and 0 <= group < group_count,
            f"there is no group of index {quoted(group)}; use 0 to {group_count - 1}",
        )
