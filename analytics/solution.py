"""The one kind of answer that both methods give."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from analytics.policy import Policy
from sim.arrays import Bools, Floats
from sim.controls import Controls, Toll
from sim.place import Place, route
from sim.scenario import Scenario

ROUND_OFF = 1e-9


class NoEquilibriumError(Exception):
    """The method found no equilibrium. The message says why."""


@dataclass(frozen=True)
class Applicability:
    """Why the closed form does not apply, if it does not, and the paper's sufficient condition."""

    reasons: tuple[str, ...]
    sufficient_condition: bool

    @property
    def applies(self) -> bool:
        return not self.reasons


@dataclass(frozen=True)
class Accuracy:
    """How near a solution is to the exact equilibrium.

    `step` (g) is how far a cost can be off inside one cell, and `cost_error` an estimate of the
    largest error in any class's cost, both in minutes. `gap` is the relative gap of the fluid
    flow. `shortfall` says why the requested gap was not reached, if it was not.
    """

    step: float = 0.0
    gap: float = 0.0
    cost_error: float = 0.0
    social_cost_error: float = 0.0
    shortfall: str | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """A predicted commute. Its curves are straight between `times`, which are arrival times.

    `arrived[i, k]` is a class's cumulative count. `queues` and `tolls` hold what a commuter who
    arrives at each time met at each place. `costs[i, k]` is rho, and NaN without demand.
    """

    scenario: Scenario
    policy: Policy
    method: Literal["closed-form", "numerical"]
    closed_form: Applicability
    meters: Mapping[int, float]
    times: Floats
    arrived: Floats
    queues: Mapping[Place, Floats]
    tolls: Mapping[Place, Floats]
    costs: Floats
    accuracy: Accuracy

    def queue(self, place: Place) -> Floats:
        return self.queues.get(place, np.zeros(len(self.times)))

    def toll(self, place: Place) -> Floats:
        return self.tolls.get(place, np.zeros(len(self.times)))

    @cached_property
    def mainline_wait(self) -> Floats:
        """W_i: the queueing from bottleneck i on, a row a ramp."""
        ramps = range(len(self.scenario.ramps))
        return np.cumsum([self.queue(Place("bottleneck", ramp)) for ramp in ramps], axis=0)

    def paid(self, ramp: int) -> Floats:
        """All the queueing and tolls of a commuter from `ramp`."""
        return np.asarray(sum(self.queue(place) + self.toll(place) for place in route(ramp)))

    def clock(self, place: Place) -> Floats:
        """When those who arrive at `times` reach `place`. On a ramp, that is their departure."""
        merge = self.times - self.mainline_wait[place.ramp] - self.scenario.free_flow[place.ramp]
        return np.asarray(merge - self.queue(place) if place.kind == "ramp" else merge)

    def forward_clock(self, place: Place) -> Floats:
        """`clock`, fit to interpolate on: where it stands still, round-off cannot turn it back."""
        return np.maximum.accumulate(self.clock(place))

    def passed(self, place: Place) -> Floats:
        """How many of those who have arrived by `times` came through `place`."""
        end = place.ramp + 1 if place.kind == "ramp" else None
        return np.asarray(self.arrived[place.ramp : end].sum(axis=(0, 1)))

    @cached_property
    def travelling(self) -> Bools:
        """Whether each class arrives in each interval between `times`."""
        return np.diff(self.arrived) > ROUND_OFF * self.scenario.demand[:, :, None]

    @cached_property
    def cost_steps(self) -> Floats:
        """How much beta_k c changes across each interval between `times`, a row a group."""
        return abs(np.diff(self.scenario.schedule_costs(self.times)))

    def window(self, ramp: int, group: int) -> tuple[float, float]:
        """The first and the last arrival of a class with demand."""
        used = np.flatnonzero(self.travelling[ramp, group])
        if not len(used):  # its window is lost in round-off, at the time that costs it least
            cost = self.paid(ramp) + self.scenario.schedule_cost(group, self.times)
            return (float(self.times[cost.argmin()]),) * 2
        return float(self.times[used[0]]), float(self.times[used[-1] + 1])

    @cached_property
    def rush(self) -> tuple[float, float]:
        """The first and the last arrival of all."""
        used = np.flatnonzero(self.travelling.any(axis=(0, 1)))
        return float(self.times[used[0]]), float(self.times[used[-1] + 1])

    def _total(self, curves: Mapping[Place, Floats], *kinds: str) -> float:
        places = [place for place in curves if place.kind in kinds]
        return float(sum(np.trapezoid(curves[place], self.passed(place)) for place in places))

    @property
    def mainline_queueing(self) -> float:
        return self._total(self.queues, "bottleneck")

    @property
    def ramp_queueing(self) -> float:
        return self._total(self.queues, "ramp")

    @property
    def ramp_revenue(self) -> float:
        return self._total(self.tolls, "ramp")

    @property
    def toll_revenue(self) -> float:
        return self._total(self.tolls, "bottleneck", "ramp")

    @property
    def social_cost(self) -> float:
        return float(np.nansum(self.costs * self.scenario.demand)) - self.toll_revenue

    @cached_property
    def controls(self) -> Controls:
        """The meters, and each toll on the clock of its own toll point."""
        tolls = {}
        for place, amounts in self.tolls.items():
            if len(charged := np.flatnonzero(amounts > ROUND_OFF)):
                span = slice(max(charged[0] - 1, 0), charged[-1] + 2)
                tolls[place] = Toll(self.forward_clock(place)[span], amounts[span])
        return Controls(self.meters, tolls)
