"""The two kinds of facility that a user can put beside the main road, as the user states them.

Each has a method `beside`, which makes a `Facility` of it on a given road.
"""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from sim import limits
from sim.arrays import Floats
from sim.errors import quoted, require
from sim.model.clock import DAY
from sim.model.commuters import ADD_VALUE_OF_TIME, Commuters
from sim.model.facility import DynamicToll, Facility
from sim.model.parts import check_groups
from sim.model.place import MAIN
from sim.model.road import Road, Section
from sim.model.tariff import Band, Tariff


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

    key: ClassVar[str] = "parallel_road"  # in a scenario's file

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

    def beside(self, main: Road, commuters: Commuters) -> Facility:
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
        groups = _with_subgroups(self.groups, commuters)
        return Facility(self.name, road, self.access, self.threshold, groups, self.other_traffic)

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


@dataclass(frozen=True)
class ManagedLanes:
    """Lanes beside the main road's own, which may be kept to some groups, or priced, or both.

    A toll is for the lanes' whole length, and each stretch charges its share of it. Give at most
    one of `toll`, `toll_min` and `bands`.

    Parameters
    ----------
    name : str
        What to call them.
    lanes : float
        How many there are; 0 means that they are not built.
    lane_capacity : float
        The vehicles a **minute** that each can carry: 1,800 an hour is 30.
    groups : tuple of int, optional
        The groups that may use them, as indices from 0; by default all.
    free_for : tuple of int, optional
        The groups that do not pay the lanes' own toll.
    toll, toll_min : float, default 0
        A toll for all day: in money, or in minutes at the reference value of time.
    bands : tuple of Band, optional
        A timetable of tolls, as in a tariff.
    target : float, optional
        The vehicles a minute in each lane that the toll holds the flow to, by rising as far as is
        needed. The toll for all day is then its lowest.
    max_toll, max_toll_min : float, optional
        The highest that it may rise to, in money or in minutes. A target needs one of the two.
    access : float, default 0.5
        A fixed cost of using them, in minutes. It takes no time in the simulation.
    threshold : float, default 1
        The mean of the minutes that a commuter must gain in order to leave the main road for them.
    has_usual_capacity : bool, default False
        Whether a file left `lane_capacity` to its top, so that a change there reaches these lanes.
    """

    key: ClassVar[str] = "managed_lanes"

    name: str
    lanes: float
    lane_capacity: float
    groups: tuple[int, ...] | None = None
    free_for: tuple[int, ...] = ()
    toll: float = 0.0
    toll_min: float = 0.0
    bands: tuple[Band, ...] = ()
    target: float | None = None
    max_toll: float | None = None
    max_toll_min: float | None = None
    access: float = 0.5
    threshold: float = 1.0
    has_usual_capacity: bool = field(default=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        require(0 <= self.lanes < np.inf, f"lanes = {self.lanes}; give a number, 0 or more")
        require(
            0 < self.lane_capacity < np.inf,
            f"lane_capacity = {self.lane_capacity}; give a finite rate above 0",
        )
        tolls = [key for key in ("toll", "toll_min", "bands") if getattr(self, key)]
        require(len(tolls) < 2, f"has both {' and '.join(tolls)}; keep one of them")
        highest = [toll for toll in (self.max_toll, self.max_toll_min) if toll is not None]
        require(len(highest) < 2, "has both max_toll and max_toll_min; keep one of them")
        require(np.isfinite([self.toll, self.toll_min, *highest]).all(), "give finite tolls")
        if self.target is None:
            require(not highest, "a highest toll needs a target_veh_h; add one, or remove it")
            return
        require(
            0 < self.target <= self.lane_capacity,
            f"target_veh_h = {60 * self.target:g}, but a lane carries {60 * self.lane_capacity:g} "
            "an hour at the most; give a target for one lane, above 0 and no higher than that",
        )
        require(highest, "a target_veh_h needs a highest toll; add max_toll, or max_toll_min")
        require(not self.bands, "a target_veh_h rises from one lowest toll; remove bands")

    def beside(self, main: Road, commuters: Commuters) -> Facility | None:
        """Return the lanes as a facility with the times of `main`, or None if there are none."""
        check_groups(self.free_for, len(commuters.groups))
        toll = self._timetable()
        in_money = self.max_toll is not None or (toll and toll.in_money)
        require(
            commuters.value_of_time or not in_money,
            f"a toll in money needs a value of time; {ADD_VALUE_OF_TIME}, or give toll_min and "
            "max_toll_min",
        )
        if toll:
            toll.check_on(main)
        dynamic = self._dynamic_toll(commuters)
        if not self.lanes:
            return None
        allowed = _with_subgroups(self.groups, commuters)
        users = commuters.group_of[commuters.demand.any(axis=0)]
        users = users if self.groups is None else users[np.isin(users, self.groups)]
        if np.isin(users, self.free_for).all():  # nobody is left to pay
            toll = dynamic = None
        require(
            len(users),
            'no group with any vehicles may use them; add one to groups, or give groups = "all"',
        )
        sections = tuple(
            Section(section.name, self.lanes * self.lane_capacity, section.free_flow, km=section.km)
            for section in main.sections
        )
        return Facility(
            self.name,
            Road(sections, main.time_zero),
            self.access,
            self.threshold,
            allowed,
            is_lanes=True,
            toll=toll,
            dynamic=dynamic,
        )

    def _timetable(self) -> Tariff | None:
        """Return the toll that is known in advance, as a tariff on every stretch."""
        bands = self.bands
        if self.toll or self.toll_min:
            bands = (Band(0, DAY, self.toll or self.toll_min, in_money=bool(self.toll)),)
        if not bands:
            return None
        by_stretch = (band._replace(kind="bottleneck", per=band.per or "road") for band in bands)
        return Tariff("lanes", tuple(by_stretch), free_for=self.free_for)

    def flat_toll(self, commuters: Commuters) -> float:
        """Return the toll for all day, or a dynamic toll's lowest, in minutes."""
        return commuters.in_minutes(self.toll) if self.toll else self.toll_min

    def _dynamic_toll(self, commuters: Commuters) -> DynamicToll | None:
        if self.target is None:
            return None
        lowest = self.flat_toll(commuters)
        highest = commuters.in_minutes(self.max_toll) if self.max_toll else self.max_toll_min or 0.0
        require(
            lowest <= highest,
            "its lowest toll is above its highest; lower toll, or raise max_toll",
        )
        return DynamicToll(self.lanes * self.target, highest - lowest, self.free_for)


def _with_subgroups(groups: tuple[int, ...] | None, commuters: Commuters) -> tuple[int, ...] | None:
    if groups is None:
        return None
    return tuple(np.flatnonzero(np.isin(commuters.group_of, groups)).tolist())


def check_facility(
    facility: ParallelRoad | ManagedLanes, names: list[str], group_count: int
) -> None:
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
    check_groups(facility.groups or (), group_count)
