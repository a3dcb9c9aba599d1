"""What the road's manager sets: meters and tolls."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import get_args

import numpy as np

from sim.arrays import Floats
from sim.errors import quoted, require
from sim.model.capacity import Capacity
from sim.model.place import Kind, Place
from sim.model.scenario import Scenario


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
    """

    meters: Mapping[int, float] = field(default_factory=dict)
    tolls: Mapping[Place, Toll] = field(default_factory=dict)

    def __post_init__(self) -> None:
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


def capacities(scenario: Scenario, controls: Controls | None = None) -> dict[Place, Capacity]:
    """That of every queue: the bottlenecks, nearest first, and then each ramp that has a limit.

    A meter lowers a ramp's capacity, and never raises it.
    """
    meters, rates = controls.meters if controls else {}, enumerate(scenario.capacity.tolist())
    found = {Place("bottleneck", index): Capacity(rate) for index, rate in rates}
    for index, ramp in enumerate(scenario.ramps):
        if ramp.ramp_capacity or index in meters:
            rate = min(ramp.ramp_capacity or np.inf, meters.get(index, np.inf))
            found[Place("ramp", index)] = Capacity(rate)
    return found


def ramp_rates(scenario: Scenario, meters: Mapping[int, float]) -> dict[int, float]:
    """The usual rate of each ramp that has a limit."""
    found = capacities(scenario, Controls(meters)).items()
    return {place.ramp: capacity.rate for place, capacity in found if place.kind == "ramp"}


def longest_service(scenario: Scenario, controls: Controls | None = None) -> float:
    """The most minutes that any one queue needs to serve its traffic."""
    traffic = {"bottleneck": scenario.through_demand, "ramp": scenario.entering}
    return max(
        float(traffic[place.kind][place.ramp] / capacity.rate)
        for place, capacity in capacities(scenario, controls).items()
    )
