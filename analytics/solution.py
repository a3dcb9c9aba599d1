"""The one kind of answer that both methods give."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Literal

import numpy as np

from analytics.policy import Policy
from sim.arrays import Bools, Floats
from sim.controls import Controls, Toll
from sim.place import Place, route
from sim.scenario import Scenario

ROUND_OFF = 1e-9
_BUSIEST = 5  # minutes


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

    `cost_error` bounds the error in any class's cost, and `step` is the part of it that is due to
    chords, both in minutes. `gap` is the relative gap of the fluid flow. `shortfall` says why this
    is no equilibrium, if it is none.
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
    arrives at each time met at each place. `costs[i, k]` is rho, and NaN without demand. Costs are
    each group's own minutes; tolls and totals are minutes at the reference value of time.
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
    tariffs: Mapping[Place, Toll] = field(default_factory=dict)

    def evened(self, even: Callable[["Solution"], Floats]) -> "Solution":
        """A copy that has `even` work out its `arrived`, if that is ever asked for.

        Costs and totals never ask: they are the same for the flows that are here.
        """
        copy = replace(self)
        vars(copy)["_arrived"] = partial(even, self)
        return copy

    def queue(self, place: Place) -> Floats:
        return self.queues.get(place, np.zeros(len(self.times)))

    def toll(self, place: Place) -> Floats:
        return self.tolls.get(place, np.zeros(len(self.times)))

    @cached_property
    def mainline_wait(self) -> Floats:
        """W_i: the queueing from bottleneck i on, a row a ramp."""
        ramps = range(len(self.scenario.ramps))
        return np.cumsum([self.queue(Place("bottleneck", ramp)) for ramp in ramps], axis=0)

    def on_route(self, curves: Mapping[Place, Floats], ramp: int) -> Floats:
        """The sum of `queues` or of `tolls` on a trip from `ramp`."""
        return sum((curves[at] for at in route(ramp) if at in curves), np.zeros(len(self.times)))

    def paid(self, ramp: int) -> Floats:
        """All the queueing and tolls of a commuter from `ramp`, at the reference value of time."""
        return self.on_route(self.queues, ramp) + self.on_route(self.tolls, ramp)

    def trip_costs(self, ramp: int) -> Floats:
        """What it would cost to come from `ramp` and arrive at each time, a row a group."""
        groups, departure = np.arange(len(self.scenario.groups)), self.clock(Place("ramp", ramp))
        tolls = self.on_route(self.tolls, ramp)
        return self.scenario.trip_cost(groups[:, None], departure, self.times, tolls)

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
    def steepest(self) -> float:
        """s: the largest |beta_k c'| of any group with demand, through the rush."""
        scenario, ends = self.scenario, self.times[[0, -1]]
        return max(
            float(scenario.beta[group] * abs(slope))
            for group in np.flatnonzero(scenario.demand.any(axis=0))
            for slope in scenario.cost.slope_range(*ends - scenario.preferred[group])
        )

    @property
    def tolerance(self) -> float:
        """How far fluid queues may be from this solution, in minutes: its error, and round-off."""
        scale = np.nanmax(abs(self.costs)) + abs(self.times).max()
        return float(self.accuracy.cost_error + 2 * self.accuracy.step + 10 * ROUND_OFF * scale)

    def window(self, ramp: int, group: int) -> tuple[float, float]:
        """The first and the last arrival of a class with demand."""
        used = np.flatnonzero(self.travelling[ramp, group])
        if not len(used):  # its window is lost in round-off, at the time that costs it least
            return (float(self.times[self.trip_costs(ramp)[group].argmin()]),) * 2
        return float(self.times[used[0]]), float(self.times[used[-1] + 1])

    @cached_property
    def rush(self) -> tuple[float, float]:
        """The first and the last arrival of all."""
        used = np.flatnonzero(self.travelling.any(axis=(0, 1)))
        return float(self.times[used[0]]), float(self.times[used[-1] + 1])

    @property
    def longest_queue(self) -> float:
        """The longest wait at any one bottleneck or meter."""
        return float(max((queue.max() for queue in self.queues.values()), default=0))

    @property
    def worst_delay(self) -> float:
        """The most that anyone's whole trip takes over free flow."""
        delays, travels = self._delays, np.diff(vars(self)["_rough"].sum(axis=1)) > ROUND_OFF
        return float(np.maximum(delays[:, :-1], delays[:, 1:]).max(where=travels, initial=0))

    @property
    def mean_delay(self) -> float:
        arrived = vars(self)["_rough"].sum(axis=1)
        return float(np.trapezoid(self._delays, arrived).sum() / self.scenario.demand.sum())

    @cached_property
    def _delays(self) -> Floats:
        return np.array([self.on_route(self.queues, ramp) for ramp in range(len(self.costs))])

    def highest_flow(self, ramp: int) -> float:
        """The rate at which a ramp's vehicles join the mainline, in its busiest five minutes."""
        merge, count = self.forward_clock(Place("bottleneck", ramp)), self.arrived[ramp].sum(axis=0)
        starts = np.r_[merge, merge - _BUSIEST]
        vehicles = np.interp(starts + _BUSIEST, merge, count) - np.interp(starts, merge, count)
        return float(vehicles.max() / _BUSIEST)

    def _total(self, curves: Mapping[Place, Floats], *kinds: str) -> float:
        worth = self.scenario.worth if curves is self.queues else np.ones(len(self.scenario.groups))
        by_ramp = worth @ vars(self)["_rough"]
        passed = {"ramp": by_ramp, "bottleneck": by_ramp[::-1].cumsum(axis=0)[::-1]}
        places = [place for place in curves if place.kind in kinds]
        return float(sum(np.trapezoid(curves[at], passed[at.kind][at.ramp]) for at in places))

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
        return float(np.nansum(self.costs * self.scenario.weighted_demand)) - self.toll_revenue

    @cached_property
    def controls(self) -> Controls:
        """The meters, and each toll on the clock of its own toll point."""
        if self.tariffs:
            return Controls(self.meters, self.tariffs)
        tolls = {}
        for place, amounts in self.tolls.items():
            if len(charged := np.flatnonzero(amounts > ROUND_OFF)):
                span = slice(max(charged[0] - 1, 0), charged[-1] + 2)
                tolls[place] = Toll(self.forward_clock(place)[span], amounts[span])
        return Controls(self.meters, tolls)


class _Flows:
    """Stands behind the field `arrived`, so that `Solution.evened` can put off its work."""

    def __get__(self, solution: Solution | None, owner: type) -> object:
        if solution is None:
            return self
        if callable((state := vars(solution))["_arrived"]):
            state["_arrived"] = state["_arrived"]()
        return state["_arrived"]

    def __set__(self, solution: Solution, flows: Floats) -> None:
        vars(solution).update(_arrived=flows, _rough=flows)


Solution.arrived = _Flows()  # type: ignore[assignment]
