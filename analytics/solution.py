"""The one kind of answer that every method gives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from analytics.accuracy import Accuracy, Applicability
from analytics.demand import DemandCurve
from analytics.problem.policy import Policy
from sim import Controls, Place, Scenario, Toll
from sim.arrays import Bools, Floats, middle
from sim.loading.fluid import Curve
from sim.loading.jams import Stretch, Waves
from sim.model.place import Kind

ROUND_OFF = 1e-9
MOVED = "moved_share"  # the check that takes the place of regret under logit
DEMAND = "demand"  # the check that elastic demand adds
_BUSIEST = 5  # minutes


class NoEquilibriumError(Exception):
    """The method found no equilibrium. The message says why."""


class ClosedRoadError(NoEquilibriumError):
    """Traffic meets a band that has no capacity at all. `closure` says where and when."""

    def __init__(self, closure: str) -> None:
        super().__init__(closure)
        self.closure = closure

    def __str__(self) -> str:
        return (
            f"{self.closure}, and a closure can be replayed but not solved for; leave it a little "
            "capacity or, if it is within the peak, compare it as a --variant with --first-day"
        )


class MassDepartureError(NoEquilibriumError):
    """A toll falls faster than any queue can grow."""


class Logsums(NamedTuple):
    """With logit, what each class expects to pay over an empty road, by its preferred time.

    `excess` goes by [route, group, cell]. A cell's time is an `offset` from the group's own, and it
    has a `share` of each class. `width` is a cell's and `step` the forward pass's, in minutes.
    """

    offsets: Floats
    shares: Floats
    excess: Floats
    width: float
    step: float


class Response(NamedTuple):
    """With elastic demand: its curve, and what social cost would have been had it stayed fixed."""

    curve: DemandCurve
    fixed_social_cost: float | None


@dataclass(frozen=True, eq=False)
class Solution:
    """A predicted commute, as `find_equilibrium` gives it.

    Its curves share their *knots*, and are straight between them. A knot follows one commuter, real
    or not, down the whole road: `clock(place)` is when each reaches a place, and `departures` and
    `wait` give the curves on those clocks.

    Parameters
    ----------
    scenario : Scenario
        What was solved; with elastic demand, it has the demand that was found.
    policy : Policy
        The controls under which it was.
    method : str
        "closed-form", "numerical" or "logit".
    closed_form : Applicability
        Why the closed form does not apply, if it does not.
    meters : mapping
        The policy's meter rates by ramp index, in vehicles a minute.
    times : array
        When each knot reaches the road's end, in minutes from the preferred time.
    arrived : array
        Each class's cumulative vehicles, by [route, group, knot].
    queues : mapping
        The minutes that each knot waits at each Place.
    tolls : mapping
        What it pays there, in minutes at the reference value of time.
    costs : array
        rho, by [route, group], in each group's own minutes; NaN without demand.
    accuracy : Accuracy
        How near this is to the exact equilibrium.
    tariffs : mapping, optional
        The policy's own tolls, by Place.
    ramp_prices : mapping, optional
        In the optimum, the part of a ramp's toll that is the price of its own capacity.
    marched : array, optional
        `arrived` as the method first had it, if it has since been evened out. Totals use it.
    logsums : Logsums, optional
        With logit, the costs by preferred time.
    response : Response, optional
        With elastic demand, how it answered.
    stages : mapping, optional
        What the numerical method keeps, to start a neighbouring problem from.
    posted : Controls, optional
        All that was set before solving; `controls` adds the tolls that were solved for.
    other : Solution, optional
        With a capacity drop, a second equilibrium, if one was found.
    """

    scenario: Scenario
    policy: Policy
    method: Literal["closed-form", "numerical", "logit"]
    closed_form: Applicability
    meters: Mapping[int, float]
    times: Floats
    arrived: Floats
    queues: Mapping[Place, Floats]
    tolls: Mapping[Place, Floats]
    costs: Floats
    accuracy: Accuracy
    tariffs: Mapping[Place, Toll] = field(default_factory=dict)
    ramp_prices: Mapping[int, Floats] = field(default_factory=dict)
    marched: Floats | None = None
    logsums: Logsums | None = None
    response: Response | None = None
    stages: Mapping[str, Sequence[tuple[float, Floats]]] = field(default_factory=dict)
    posted: Controls = field(default_factory=Controls)
    other: "Solution | None" = None

    @property
    def given(self) -> Scenario:
        """The scenario with its usual demand, before that answered the policy."""
        return self.response.curve.scenario if self.response else self.scenario

    def evened(self, even: Callable[["Solution"], Floats]) -> "Solution":
        """A copy with the flows that `even` gives, which must have the same costs and totals."""
        return replace(self, arrived=even(self), marched=self._flows)

    def queue(self, place: Place) -> Floats:
        return self.queues[place] if place in self.queues else np.zeros(len(self.times))

    def toll(self, place: Place) -> Floats:
        return self.tolls[place] if place in self.tolls else np.zeros(len(self.times))

    def price(self, place: Place) -> Floats:
        """In the optimum, what a place's capacity is worth, wherever that is charged."""

        def own(ramp: int) -> Floats:
            return self.ramp_prices.get(ramp, np.zeros(len(self.times)))

        if place.kind == "ramp":
            return own(place.ramp)
        beyond = self.paid(place.ramp - 1) - own(place.ramp - 1) if place.ramp else 0
        return self.paid(place.ramp) - own(place.ramp) - beyond

    @cached_property
    def mainline_wait(self) -> Floats:
        """W_i: the queueing from bottleneck i on to the road's end, a row a ramp."""
        ramps = range(len(self.scenario.ramps))
        return np.cumsum([self.queue(Place("bottleneck", ramp)) for ramp in ramps], axis=0)

    def clock(self, place: Place) -> Floats:
        """When each knot reaches `place`. On a ramp, that is a departure."""
        merge = self.times - self.mainline_wait[place.ramp] - self.scenario.free_flow[place.ramp]
        return np.asarray(merge - self.queue(place) if place.kind == "ramp" else merge)

    def forward_clock(self, place: Place) -> Floats:
        """`clock`, fit to interpolate on: where it stands still, round-off cannot turn it back."""
        return np.maximum.accumulate(self.clock(place))

    def arrival(self, exit: int) -> Floats:
        """When each knot reaches an exit."""
        if not exit:
            return self.times
        beside_exit = Place("bottleneck", exit - 1)
        if self.scenario.road.last_queue[exit] == beside_exit.ramp:
            return self.clock(beside_exit) + self.queue(beside_exit)
        return self.clock(beside_exit)

    @cached_property
    def common_clock(self) -> Floats:
        """That of the QRP: the arrival at the road's end, or in the evening the farthest entry."""
        if not self.scenario.evening:
            return self.times
        return self.forward_clock(Place("ramp", int(np.flatnonzero(self.scenario.entering)[-1])))

    def departures(self) -> dict[tuple[int, int], Curve]:
        """The cumulative vehicles of each (ramp, exit) in use, on its ramp's own clock."""
        scenario, counts = self.scenario, self.arrived.sum(axis=1)
        clocks = [self.forward_clock(Place("ramp", ramp)) for ramp in range(len(scenario.ramps))]
        return {
            (ramp, exit): Curve(clocks[ramp], counts[index])
            for index, (ramp, exit) in enumerate(scenario.routes)
            if scenario.demand[index].any()
        }

    def wait(self, place: Place) -> Curve:
        """The queue at a place, on its own clock."""
        return Curve(self.forward_clock(place), self.queue(place))

    def waits_on(self, route: int) -> Floats:
        """The minutes for which each traveller would queue on a route."""
        return self._summed(self.queues, self.scenario.queues_on(*self.scenario.routes[route]))

    def tolls_on(self, route: int) -> Floats:
        """The tolls that each would pay on it, in minutes at the reference value of time."""
        ramp, exit = self.scenario.routes[route]
        return self._summed(self.tolls, self.scenario.road.toll_points_on(ramp, exit))

    def on_route(self, curves: Mapping[Place, Floats], index: int) -> Floats:
        """`tolls_on` or `waits_on`, in the form that released programs use. Do not call it here."""
        if curves is self.tolls:
            return self.tolls_on(index)
        return self._summed(curves, self.scenario.queues_on(*self.scenario.routes[index]))

    def _summed(self, curves: Mapping[Place, Floats], places: Sequence[Place]) -> Floats:
        return sum((curves[at] for at in places if at in curves), np.zeros(len(self.times)))

    def paid(self, route: int) -> Floats:
        """All the queueing and tolls of a route, at the reference value of time."""
        return self.waits_on(route) + self.tolls_on(route)

    def trip_costs(self, route: int) -> Floats:
        """What it would cost to take a route with each knot, a row a group."""
        ramp, exit = self.scenario.routes[route]
        groups, departure = np.arange(len(self.scenario.groups)), self.clock(Place("ramp", ramp))
        tolls = self.tolls_on(route)
        return self.scenario.trip_cost(groups[:, None], departure, self.arrival(exit), tolls)

    def passed(self, place: Place) -> Floats:
        """How many have come through `place` by each knot."""
        return np.asarray(self.arrived[self.scenario.routes.passing(place)].sum(axis=(0, 1)))

    @cached_property
    def travelling(self) -> Bools:
        """Whether each class travels in each interval between the knots."""
        return np.diff(self.arrived) > ROUND_OFF * self.scenario.demand[:, :, None]

    @cached_property
    def steepest(self) -> float:
        """s: the largest |beta_k c'| of any group with demand, through the peak."""
        return self.scenario.steepest(*self.common_clock[[0, -1]])

    @property
    def tolerance(self) -> float:
        """How far fluid queues may be from this solution, in minutes: its error, and round-off."""
        scale = np.nanmax(abs(self.costs)) + abs(self.times).max()
        return float(self.accuracy.cost_error + 2 * self.accuracy.step + 10 * ROUND_OFF * scale)

    def tolerance_of(self, check: str) -> float:
        """The same for one check. With logit, times and shares have their own."""
        accuracy = self.accuracy
        own = {
            "arrival": accuracy.time_error,
            "queue": accuracy.time_error,
            MOVED: accuracy.moved_share,
        }
        # Demand is settled to within the tolerance, on top of the error in the costs.
        return own.get(check) or self.tolerance * (2 if check == DEMAND else 1)

    def window(self, route: int, group: int) -> tuple[float, float]:
        """The first and the last arrival of a class with demand."""
        arrival = self.arrival(self.scenario.routes[route][1])
        return self.span(arrival, route, group)

    def span(self, clock: Floats, route: int, group: int) -> tuple[float, float]:
        """On any clock, when a class with demand begins and ends."""
        if self.logsums:
            return middle(clock, self.arrived[route, group])
        used = np.flatnonzero(self.travelling[route, group])
        if not len(used):  # its window is lost in round-off, at the time that costs it least
            return (float(clock[self.trip_costs(route)[group].argmin()]),) * 2
        return float(clock[used[0]]), float(clock[used[-1] + 1])

    @cached_property
    def rush(self) -> tuple[float, float]:
        """The first and the last of all, on the common clock."""
        if self.logsums:
            return middle(self.common_clock, self.arrived.sum(axis=(0, 1)))
        used = np.flatnonzero(self.travelling.any(axis=(0, 1)))
        return float(self.common_clock[used[0]]), float(self.common_clock[used[-1] + 1])

    @property
    def longest_queue(self) -> float:
        """The longest wait at any one bottleneck or ramp."""
        return float(max((queue.max() for queue in self.queues.values()), default=0))

    @property
    def worst_delay(self) -> float:
        """The most that anyone's whole trip takes over free flow."""
        delays, travels = self._delays, np.diff(self._flows.sum(axis=1)) > ROUND_OFF
        return float(np.maximum(delays[:, :-1], delays[:, 1:]).max(where=travels, initial=0))

    @property
    def mean_delay(self) -> float:
        total = np.trapezoid(self._delays, self._flows.sum(axis=1)).sum()
        return float(total / self.scenario.demand.sum())

    @cached_property
    def _delays(self) -> Floats:
        """`waits_on` for every route. On a long road, most places have no queue to add."""
        real = {place: queue for place, queue in self.queues.items() if queue.any()}
        routes = (self.scenario.queues_on(ramp, exit) for ramp, exit in self.scenario.routes)
        return np.array([self._summed(real, places) for places in routes])

    def highest_flow(self, ramp: int) -> float:
        """The rate at which a ramp's vehicles join the mainline, in its busiest five minutes."""
        merge = self.forward_clock(Place("bottleneck", ramp))
        count = self.passed(Place("ramp", ramp))
        starts = np.r_[merge, merge - _BUSIEST]
        vehicles = np.interp(starts + _BUSIEST, merge, count) - np.interp(starts, merge, count)
        return float(vehicles.max() / _BUSIEST)

    @property
    def _flows(self) -> Floats:
        return self.arrived if self.marched is None else self.marched

    def _total_queueing(self, kind: Kind) -> float:
        """The vehicle-minutes spent at one kind of place, at the reference value of time."""
        queues = {place: queue for place, queue in self.queues.items() if place.kind == kind}
        return self._total(queues, self.scenario.waiting_at, self.scenario.worth)

    def _total_tolls(self, *kinds: Kind) -> float:
        """The revenue of some kinds of place. Tolls are at the reference value of time already."""
        tolls = {place: toll for place, toll in self.tolls.items() if place.kind in kinds}
        return self._total(tolls, self.scenario.routes.passing, np.ones(len(self.scenario.groups)))

    def _total(
        self, curves: Mapping[Place, Floats], routes_at: Callable[[Place], Bools], weights: Floats
    ) -> float:
        """Each place's curve, summed over the vehicles of its routes. `weights` go by group."""
        places = [place for place in curves if curves[place].any()]
        if not places:
            return 0.0
        by_route, total = weights @ self._flows, 0.0
        for place in places:
            vehicles = by_route[routes_at(place)][::-1].sum(axis=0)
            total += np.trapezoid(curves[place], vehicles)
        return float(total)

    @property
    def mainline_queueing(self) -> float:
        return self._total_queueing("bottleneck")

    @property
    def ramp_queueing(self) -> float:
        return self._total_queueing("ramp")

    @property
    def ramp_revenue(self) -> float:
        return self._total_tolls("ramp")

    @cached_property
    def toll_revenue(self) -> float:
        return self._total_tolls("bottleneck", "ramp")

    @property
    def social_cost(self) -> float:
        if self.response:
            return self.response.curve.social_cost(self.costs, self.toll_revenue)
        return float(np.nansum(self.costs * self.scenario.weighted_demand)) - self.toll_revenue

    @property
    def congestion_cost(self) -> float:
        """Social cost, less that of the same trips on an empty road."""
        given = self.given
        return self.social_cost - float(given.route_minutes @ given.weighted_demand.sum(axis=1))

    def differs_from(self, other: "Solution", per_cent: float = 1) -> bool:
        """In social cost, by more than a share of what congestion costs, and than the error."""
        least = max(per_cent / 100 * abs(self.congestion_cost), 2 * self.accuracy.social_cost_error)
        return abs(other.social_cost - self.social_cost) > least

    def leaving(self, ramp: int) -> Floats:
        """When each knot leaves a row's bottleneck."""
        place = Place("bottleneck", ramp)
        return np.maximum.accumulate(self.clock(place) + self.queue(place))

    @cached_property
    def waves(self) -> Waves:
        """Its jams, where the scenario has a jam density."""
        stretches = []
        for row in range(1, len(self.scenario.ramps)):
            count = self.passed(Place("bottleneck", row))
            stretches.append(
                Stretch(Curve(self.leaving(row), count), Curve(self.leaving(row - 1), count))
            )
        return Waves(self.scenario, stretches, self.scenario.routes.exit.tolist())

    def most_held(self, place: Place) -> float:
        """The most vehicles that stand in a queue at once."""
        reach, count = self.forward_clock(place), self.passed(place)
        leave = np.maximum.accumulate(reach + self.queue(place))
        return float((count - np.interp(reach, leave, count)).max())

    def revenue_at(self, place: Place) -> float:
        return float(np.trapezoid(self.toll(place), self.passed(place)))

    @cached_property
    def controls(self) -> Controls:
        """The meters, and each toll on the clock of its own toll point."""
        tolls = dict(self.tariffs)
        for place, amounts in () if tolls else self.tolls.items():
            if len(charged := np.flatnonzero(amounts > ROUND_OFF)):
                span = slice(max(charged[0] - 1, 0), charged[-1] + 2)
                tolls[place] = Toll(self.forward_clock(place)[span], amounts[span])
        return replace(self.posted, meters=self.meters, tolls=tolls)


class Draft(NamedTuple):
    """A `solution` that nothing has checked, which will do as a step towards another.

    `checked` gives it with its verdict. `failed` is set if it is already known to be none.
    """

    solution: Solution
    checked: Callable[[], Solution]
    failed: bool = False
