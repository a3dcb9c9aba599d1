"""Controls, which are the meters and tolls on a road; and the queues that it has under them.

A policy names the controls that a user wants. `Controls` holds the actual rates and amounts, which
is all that an engine needs. A ramp's meter is one of three kinds:

- A *fixed* meter has one rate, except where the road has capacity bands for it.
- A *timetable* is a meter whose rate changes at given times.
- A *responsive* meter slows as the queue on the mainline grows.

The first two are *preset*, since their rates are known before any traffic comes. The functions here
combine them with the road's own capacities, to give the rate of every queue.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain
from numbers import Integral, Real
from typing import NamedTuple, get_args

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.errors import quoted, require
from sim.model.capacity import Capacity
from sim.model.facility import DynamicToll
from sim.model.place import MAIN, Kind, Place
from sim.model.road import Road
from sim.model.scenario import Scenario

ONE_LANE = 30.0  # the vehicles a minute that one lane of a ramp can carry


@dataclass(frozen=True, eq=False)
class Toll:
    """A toll that is straight between its breakpoints, and zero outside them.

    Parameters
    ----------
    times : array of float
        Minutes from the preferred time, at the toll point itself. A repeated time is a step.
    amounts : array of float
        Minutes of travel time, at the reference value of time. A negative one is a reward.
    """

    times: Floats
    amounts: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "times", np.asarray(self.times, float))
        object.__setattr__(self, "amounts", np.asarray(self.amounts, float))
        require(
            len(self.times) == len(self.amounts) >= 2,
            "a toll needs at least two breakpoints, each with a time and an amount",
        )
        require(np.isfinite([self.times, self.amounts]).all(), "a toll's numbers must be finite")
        require(np.all(np.diff(self.times) >= 0), "a toll's times must be in rising order")

    def __call__(self, time: Floats) -> Floats:
        return np.interp(time, self.times, self.amounts, left=0, right=0)


@dataclass(frozen=True, eq=False)
class Controls:
    """What the road's manager sets.

    Parameters
    ----------
    meters : mapping, optional
        A rate in vehicles a **minute**, by ramp index from 0.
    tolls : mapping, optional
        A Toll by Place.
    responsive : tuple of int, optional
        The ramps whose meters follow the scenario's `responsive_meter`.
    timetables : mapping, optional
        By ramp index, a meter whose rate changes, such as a controller's. It replaces a fixed one.
    beside : mapping, optional
        By the name of a facility beside the main road, the Controls that hold its tolls. The other
        fields are those of the main road, which alone has meters.
    group_tolls : mapping, optional
        By a group's index from 0, the Toll by Place that it pays in place of all the `tolls`. An
        empty mapping lets that group travel free.
    dynamic : DynamicToll, optional
        On managed lanes, a toll that is yet to be solved for. The engines do not read it.
    """

    meters: Mapping[int, float] = field(default_factory=dict)
    tolls: Mapping[Place, Toll] = field(default_factory=dict)
    responsive: tuple[int, ...] = ()
    timetables: Mapping[int, Capacity] = field(default_factory=dict)
    beside: Mapping[str, "Controls"] = field(default_factory=dict)
    group_tolls: Mapping[int, Mapping[Place, Toll]] = field(default_factory=dict)
    dynamic: DynamicToll | None = None

    def __post_init__(self) -> None:
        for name, other in self.beside.items():
            require(
                isinstance(other, Controls) and not (other.has_meters or other.beside),
                f"give the facility {quoted(name)} Controls that hold only tolls",
            )
        for ramp, meter in self.timetables.items():
            require(
                meter.rate > 0 and meter.every_rate[-1] > 0,
                f"the meter at ramp {ramp + 1} is shut for good; let it open in the end",
            )
        for ramp, rate in self.meters.items():
            require(
                isinstance(ramp, Integral) and isinstance(rate, Real) and 0 < float(rate) < np.inf,
                f"the meter {quoted(ramp)} has the rate {quoted(rate)}; give a ramp's index from "
                "0, and a finite rate above 0",
            )
        for place, toll in chain.from_iterable(tolls.items() for tolls in self.toll_sets):
            require(
                isinstance(place, Place)
                and place.kind in get_args(Kind)
                and isinstance(toll, Toll),
                f"there is a {type(toll).__name__} at {quoted(place)}; give a Toll for each Place, "
                'whose kind is "ramp" or "bottleneck"; or for columns, give a DataFrame',
            )

    @property
    def has_meters(self) -> bool:
        return bool(self.meters or self.responsive or self.timetables)

    @property
    def toll_sets(self) -> list[Mapping[Place, Toll]]:
        """The `tolls`, and then those of each group that has its own."""
        return [self.tolls, *self.group_tolls.values()]

    @property
    def greatest_reward(self) -> float:
        """A bound on the minutes that negative tolls can pay for one trip."""
        return max(
            sum(-float(toll.amounts.min(initial=0)) for toll in tolls.values())
            for tolls in self.toll_sets
        )

    def tolls_for(self, group: int | None) -> Mapping[Place, Toll]:
        return self.tolls if group is None else self.group_tolls.get(group, self.tolls)

    def payers(self, group_of: Ints) -> list[tuple[Bools, Mapping[Place, Toll]]]:
        """Return each of the `toll_sets`, with which of some groups pay it."""
        own = [(group_of == group, tolls) for group, tolls in self.group_tolls.items()]
        return [(~np.isin(group_of, list(self.group_tolls)), self.tolls), *own]

    def on(self, facility: str) -> "Controls":
        """Return the controls of one facility, as if it were the only road."""
        if facility != MAIN:
            return self.beside.get(facility, Controls())
        return replace(self, beside={}) if self.beside else self

    @property
    def by_facility(self) -> dict[str, "Controls"]:
        """The controls of the main road, and of each other facility that has any, by name."""
        return {MAIN: self.on(MAIN), **self.beside}

    def every_toll(self) -> Iterator[tuple[str, int | None, Place, Toll]]:
        """Yield each toll with its facility, its group if it is for only one, and its place.

        A facility or a group whose own set is empty gets one toll of 0, so that the list says so.
        """
        for facility, own in self.by_facility.items():
            for group in (None, *own.group_tolls):
                tolls = own.tolls_for(group)
                if not tolls and (facility, group) != (MAIN, None):
                    tolls = {Place("bottleneck", 0): Toll(np.array([0.0, 1.0]), np.zeros(2))}
                for place, toll in tolls.items():
                    yield facility, group, place, toll

    def with_tolls_of(self, other: "Controls") -> "Controls":
        """Return these meters, with the tolls that `other` has on every facility."""
        return replace(self, tolls=other.tolls, group_tolls=other.group_tolls, beside=other.beside)


class Meter(NamedTuple):
    """The settings of the responsive meter at one ramp.

    Its rate falls from `highest` to `lowest`, in vehicles a minute, as the queue at the ramp's
    bottleneck grows to `full_queue` vehicles. At a merge it goes by the mainline's wait instead,
    as that grows to `full_wait` minutes. It holds nobody for more than `longest_wait` minutes.
    """

    highest: float
    lowest: float
    full_queue: float
    full_wait: float
    longest_wait: float

    @classmethod
    def at(cls, road: Road, ramp: int) -> "Meter":
        """Apply the road's `responsive_meter` to the capacities of one section."""
        lowest, full_wait, longest_wait = road.responsive_meter
        highest = road.sections[ramp].ramp_capacity or ONE_LANE
        return cls(
            highest=highest,
            lowest=min(lowest, highest),
            full_queue=full_wait * float(road.capacity[ramp]),
            full_wait=full_wait,
            longest_wait=longest_wait,
        )


def meter_at(road: Road, controls: Controls, ramp: int) -> Capacity:
    """Return the rate of a ramp's preset meter, which is infinite if it has none."""
    if ramp in controls.timetables:
        return controls.timetables[ramp]
    if ramp in controls.meters:
        return road.capacity_at(ramp, "meter", controls.meters[ramp])
    return Capacity(np.inf)


def preset_meters(road: Road, controls: Controls) -> dict[int, Capacity]:
    """Return the rate of each fixed meter and each timetable, by its ramp's index."""
    ramps = sorted({*controls.meters, *controls.timetables})
    return {ramp: meter_at(road, controls, ramp) for ramp in ramps}


def ramp_capacity(road: Road, ramp: int, meter: Capacity) -> Capacity:
    """Return a ramp's rate under a meter: the lower of the meter's and its own, at every time."""
    own = road.capacity_at(ramp, "ramp", road.sections[ramp].ramp_capacity or np.inf)
    if own.times or meter.times:
        return own.lowest(meter)
    return Capacity(min(own.rate, meter.rate))


def queue_places(road: Road, controls: Controls | None = None) -> list[Place]:
    """Every place at which a vehicle can wait: the bottlenecks, nearest first, and then some ramps.

    A ramp has a queue if it has a limit of its own, or if it merges.
    """
    merging = np.flatnonzero(road.merges).tolist()
    return _bottlenecks_and(road, {*_limited_ramps(road, controls or Controls()), *merging})


def _limited_ramps(road: Road, controls: Controls) -> set[int]:
    """Return the ramps that can ever hold their vehicles back by a limit of their own.

    That need not be a fixed rate: a responsive meter has none, and a band limits a ramp only in its
    hours.
    """
    limited = {*controls.meters, *controls.responsive, *controls.timetables}
    limited |= {band.ramp for band in road.capacity_bands if band.place == "ramp"}
    limited |= {index for index, section in enumerate(road.sections) if section.ramp_capacity}
    return limited


def _bottlenecks_and(road: Road, ramps: set[int]) -> list[Place]:
    indices = range(len(road.sections))
    bottlenecks = [Place("bottleneck", index) for index in indices]
    return [*bottlenecks, *(Place("ramp", index) for index in indices if index in ramps)]


def capacity_of(road: Road, controls: Controls, place: Place) -> Capacity:
    """The rate at which a place can let vehicles through; infinite where nothing limits it."""
    if place.kind == "ramp":
        return ramp_capacity(road, place.ramp, meter_at(road, controls, place.ramp))
    own = road.capacity_at(place.ramp)
    return Capacity(own.rate, own.times, own.rates, road.capacity_drop)


def capacities(road: Road, controls: Controls | None = None) -> dict[Place, Capacity]:
    """The `capacity_of` every bottleneck, and of each ramp that has a limit of its own."""
    controls = controls or Controls()
    places = _bottlenecks_and(road, _limited_ramps(road, controls))
    return {place: capacity_of(road, controls, place) for place in places}


def has_feedback(road: Road, controls: Controls) -> bool:
    """Whether a queue's rate depends on the traffic: by a drop, spillback or a responsive meter."""
    return bool(road.capacity_drop or road.has_spillback or controls.responsive)


def ramp_rates(road: Road, meters: Mapping[int, float]) -> dict[int, float]:
    """Return the usual rate of each ramp that has a limit, under some fixed meters."""
    found = capacities(road, Controls(meters)).items()
    return {place.ramp: capacity.rate for place, capacity in found if place.kind == "ramp"}


def longest_service(scenario: Scenario, controls: Controls | None = None) -> float:
    """Return a bound on the minutes that any one queue needs to pass all its traffic."""
    traffic = {"bottleneck": scenario.through_demand, "ramp": scenario.entering}
    return max(
        capacity.longest_service(float(traffic[place.kind][place.ramp]))
        for place, capacity in capacities(scenario.road, controls).items()
    )
