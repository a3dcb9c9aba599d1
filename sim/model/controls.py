"""What the road's manager sets: meters and tolls."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import NamedTuple, get_args

import numpy as np

from sim.arrays import Floats
from sim.errors import quoted, require
from sim.model.capacity import Capacity
from sim.model.place import Kind, Place
from sim.model.scenario import Scenario

ONE_LANE = 30.0  # vehicles a minute, on a ramp


@dataclass(frozen=True, eq=False)
class Toll:
    """A toll that is straight between its breakpoints, and zero outside them.

    Parameters
    ----------
    times : array of float
        Minutes from the preferred time, at the toll point itself. One that stands twice is a step.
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
    """

    meters: Mapping[int, float] = field(default_factory=dict)
    tolls: Mapping[Place, Toll] = field(default_factory=dict)
    responsive: tuple[int, ...] = ()
    timetables: Mapping[int, Capacity] = field(default_factory=dict)

    def __post_init__(self) -> None:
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
        for place, toll in self.tolls.items():
            require(
                isinstance(place, Place)
                and place.kind in get_args(Kind)
                and isinstance(toll, Toll),
                f"there is a {type(toll).__name__} at {quoted(place)}; give a Toll for each Place, "
                'whose kind is "ramp" or "bottleneck"; or for columns, give a DataFrame',
            )


class Meter(NamedTuple):
    """A responsive meter's rates, the queue at which it is slowest, and its longest wait."""

    highest: float
    lowest: float
    full: float
    longest_wait: float

    @classmethod
    def at(cls, scenario: Scenario, ramp: int) -> "Meter":
        highest = scenario.ramps[ramp].ramp_capacity or ONE_LANE
        (lowest, full, longest) = scenario.responsive_meter
        return cls(highest, min(lowest, highest), full * float(scenario.capacity[ramp]), longest)


def meter_at(scenario: Scenario, controls: Controls, ramp: int) -> Capacity:
    """A fixed meter or a timetable; with neither, no limit."""
    if ramp in controls.timetables:
        return controls.timetables[ramp]
    if ramp in controls.meters:
        return scenario.capacity_at(ramp, "meter", controls.meters[ramp])
    return Capacity(np.inf)


def preset_meters(scenario: Scenario, controls: Controls) -> dict[int, Capacity]:
    """Each fixed meter and each timetable, by its ramp's index."""
    ramps = sorted({*controls.meters, *controls.timetables})
    return {ramp: meter_at(scenario, controls, ramp) for ramp in ramps}


def ramp_capacity(scenario: Scenario, ramp: int, meter: Capacity) -> Capacity:
    """A meter lowers a ramp's own capacity, and never raises it."""
    own = scenario.capacity_at(ramp, "ramp", scenario.ramps[ramp].ramp_capacity or np.inf)
    return own.lowest(meter) if own.times or meter.times else Capacity(min(own.rate, meter.rate))


def capacities(scenario: Scenario, controls: Controls | None = None) -> dict[Place, Capacity]:
    """That of every queue: the bottlenecks, nearest first, and then each ramp that has a limit."""
    controls, found = controls or Controls(), {}
    for index in range(len(scenario.ramps)):
        own = scenario.capacity_at(index)
        found[Place("bottleneck", index)] = Capacity(
            own.rate, own.times, own.rates, scenario.capacity_drop
        )
    limited = {*controls.meters, *controls.responsive, *controls.timetables}
    limited |= {band.ramp for band in scenario.capacity_bands if band.place == "ramp"}
    for index, ramp in enumerate(scenario.ramps):
        if ramp.ramp_capacity or index in limited:
            found[Place("ramp", index)] = ramp_capacity(
                scenario, index, meter_at(scenario, controls, index)
            )
    return found


def has_feedback(scenario: Scenario, controls: Controls) -> bool:
    """Whether any queue's rate depends on the traffic: by a drop, by room or by a meter."""
    return bool(scenario.capacity_drop or scenario.jam_density or controls.responsive)


def ramp_rates(scenario: Scenario, meters: Mapping[int, float]) -> dict[int, float]:
    """The usual rate of each ramp that has a limit."""
    found = capacities(scenario, Controls(meters)).items()
    return {place.ramp: capacity.rate for place, capacity in found if place.kind == "ramp"}


def longest_service(scenario: Scenario, controls: Controls | None = None) -> float:
    """The most minutes that any one queue needs to serve its traffic."""
    traffic = {"bottleneck": scenario.through_demand, "ramp": scenario.entering}
    return max(
        capacity.longest_service(float(traffic[place.kind][place.ramp]))
        for place, capacity in capacities(scenario, controls).items()
    )
