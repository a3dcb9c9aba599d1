"""The Solution: a predicted commute, in the one form that every method gives.

`analytics.solver` gets a Solution from the closed form, the numerical method or the logit method.
Whatever comes next reads it without asking which method made it. `analytics.check` sends its
departures through fluid queues, `analytics.agents` cuts it into a schedule for the engines, and
`analytics.welfare` compares it with another. The tables and figures are drawn from its curves.

The docstring of `Solution` defines a *knot*, the word on which most of this module rests.
`sim.model.commuters` defines groups, routes and classes.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from analytics.accuracy import Accuracy, Applicability
from analytics.demand import DemandCurve
from analytics.problem.policy import Policy
from sim import Controls, Place, Scenario, Toll
from sim.arrays import Bools, Floats, middle
from sim.loading.fluid import Curve
from sim.loading.jams import Stretch, Waves
from sim.model.diversion import divert
from sim.model.place import Kind

if TYPE_CHECKING:
    from analytics.check import FlowCheck

ROUND_OFF = 1e-9
MOVED = "moved_share"  # the check that takes the place of regret under logit
DEMAND = "demand"  # the check that elastic demand adds
_BUSIEST_MINUTES = 5  # the period over which a ramp's highest flow is measured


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
    """With logit choice, how the cost of each class varies with a commuter's preferred time.

    A *logsum* is the cost that a commuter expects, over all the times at which it might depart.
    `excess` is the logsum above that of the empty road, in minutes, by [route, group, cell].

    A *cell* is a short range of preferred times. `offsets` are the cells' times, in minutes from a
    group's own preferred time, and `shares` say how much of each class is in each cell. `width` is
    the minutes between cells, or 0 if there is only one. `step` is the minutes in one step of the
    forward pass.

    If there are other facilities, `excess` is the cost after choosing between them, above that of
    the empty main road. `by_facility` has each one's own logsums above its own empty road, and
    `facility_shares` the part of each cell that takes it. Both are by facility, and then as
    `excess` is.
    """

    offsets: Floats
    shares: Floats
    excess: Floats
    width: float
    step: float
    by_facility: Floats
    facility_shares: Floats


class Response(NamedTuple):
    """How elastic demand responded to a policy.

    `curve` is the demand curve, and `usual_demand` are the vehicles of each class that travel with
    no policy. `fixed_social_cost` is what the social cost would have been at the usual demand, or
    None if that could not be solved.
    """

    curve: DemandCurve
    usual_demand: Floats
    fixed_social_cost: float | None


@dataclass(frozen=True, eq=False)
class Solution:
    """A predicted commute, as `find_equilibrium` gives it.

    Every method gives its answer in this form: curves of the traffic, the queues and the tolls
    through the peak, and the cost to each class of commuter. `make_schedule` cuts it into agents,
    whose replay then shows whether the prediction holds.

    A *knot* is one point of those curves. All the curves have the same knots, and are straight
    between them. A knot is not one instant on the whole road. It follows one traveller, real or
    imagined, down the road, and records what that traveller meets at each place.

    For example, say that the traveller of knot k reaches a bottleneck at minute -20, waits there
    for 5 minutes, and then drives 10 more to the road's end. Then `clock(place)[k]` is -20,
    `queue(place)[k]` is 5, and `times[k]` is -5. `departures` and `wait` give curves against the
    time at the place itself, as an observer who stood there would record them.

    If the scenario has other facilities, the costs and totals cover them all, while the curves are
    the main road's. `by_facility` then has a Solution with the curves and totals of each.

    Parameters
    ----------
    scenario : Scenario
        What was solved; with elastic demand, it has the demand that was found.
    policy : Policy
        The meters and tolls under which it was solved.
    method : str
        "closed-form", "numerical" or "logit".
    closed_form : Applicability
        Why the closed form does not apply, if it does not.
    meters : mapping
        The policy's meter rates by ramp index, in vehicles a minute.
    times : array
        When each knot's traveller reaches the road's end, in minutes from the preferred time.
    arrived : array
        The vehicles of each class that are ahead of each traveller, by [route, group, knot].
    queues : mapping
        By Place, the minutes for which each knot's traveller waits there.
    tolls : mapping
        By Place, what each traveller pays there, in minutes at the reference value of time. A group
        that is exempt has its own tolls in `controls`.
    costs : array
        The equilibrium cost (rho) by [route, group], in each group's own minutes. It is NaN for a
        class with no demand.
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
        With elastic demand, how the demand responded to the policy.
    stages : mapping, optional
        What the numerical method keeps, to start a neighbouring problem from.
    posted : Controls, optional
        All that was set before solving; `controls` adds the tolls that were solved for.
    other : Solution, optional
        With a capacity drop, a second equilibrium, if one was found.
    surcharge : Toll, optional
        On managed lanes, how far their dynamic toll rose above its lowest, for the whole length. It
        goes by the time at which a trip that met no queue would reach the road's end.
    flow_check : optional
        What the method's own replay of its departures found, so that it need not be run again.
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
    surcharge: Toll | None = None
    flow_check: "FlowCheck | None" = field(default=None, repr=False)

    @property
    def given(self) -> Scenario:
        """The scenario as it was given, before any elastic response of its demand."""
        return self.response.curve.scenario if self.response else self.scenario

    @property
    def usual_demand(self) -> Floats:
        """The vehicles of each class that travel with no policy.

        They are those of `given`, less any of its growth that congestion holds back.
        """
        return self.response.usual_demand if self.response else self.scenario.demand

    @property
    def by_facility(self) -> tuple["Solution", ...]:
        """The traffic on each facility, the main road first, as the Solution of a lone road."""
        return (self,)

    @property
    def vehicles_by_facility(self) -> Floats:
        """The vehicles of each class that take each facility, by [facility, route, group]."""
        return self.scenario.demand[None]

    def evened(self, even: Callable[["Solution"], Floats]) -> "Solution":
        """Return a copy with the flows that `even` gives. They must keep the costs and totals."""
        return replace(self, arrived=even(self), marched=self._flows)

    def queue(self, place: Place) -> Floats:
        """Return the minutes of waiting at a place, for each knot; zeros if it has no queue."""
        return self.queues[place] if place in self.queues else np.zeros(len(self.times))

    def toll(self, place: Place) -> Floats:
        """Return the toll at a place, for each knot; zeros if it has no toll."""
        return self.tolls[place] if place in self.tolls else np.zeros(len(self.times))

    def price(self, place: Place) -> Floats:
        """Return what a place's capacity is worth at each knot, if this is the optimum.

        The price need not be charged at the place itself: a ramp's toll may collect the prices of
        the bottlenecks downstream. So a bottleneck's price is found as what a trip from its ramp
        pays for the mainline, less what a trip from the next ramp down pays for it.
        """

        def ramp_price(ramp: int) -> Floats:
            return self.ramp_prices.get(ramp, np.zeros(len(self.times)))

        def paid_for_mainline(ramp: int) -> Floats:
            return self.paid(ramp) - ramp_price(ramp)

        if place.kind == "ramp":
            return ramp_price(place.ramp)
        if place.ramp == 0:
            return paid_for_mainline(0)
        return paid_for_mainline(place.ramp) - paid_for_mainline(place.ramp - 1)

    @cached_property
    def mainline_wait(self) -> Floats:
        """W_i: the minutes of queueing from bottleneck i on to the road's end, by [i, knot]."""
        ramps = range(len(self.scenario.ramps))
        return np.cumsum([self.queue(Place("bottleneck", ramp)) for ramp in ramps], axis=0)

    def clock(self, place: Place) -> Floats:
        """Return when each knot's traveller reaches a place. At a ramp, that is the departure."""
        if place.kind == "ramp":
            return np.asarray(self._joining(place.ramp) - self.queue(place))
        waits = self.mainline_wait[place.ramp]
        return np.asarray(self.times - waits - self.scenario.free_flow[place.ramp])

    def _joining(self, ramp: int) -> Floats:
        """Return when each knot's traveller gets from a ramp on to the mainline."""
        bottleneck = Place("bottleneck", ramp)
        if self.scenario.road.is_merge(bottleneck):  # it joins at the front of that queue
            return self.clock(bottleneck) + self.queue(bottleneck)
        return self.clock(bottleneck)

    def forward_clock(self, place: Place) -> Floats:
        """Return `clock(place)` in a form that never runs backwards, for use in interpolation.

        Several knots may reach a place at the same time, and round-off can put them out of order.
        """
        return np.maximum.accumulate(self.clock(place))

    def arrival(self, exit: int) -> Floats:
        """Return when each knot's traveller would arrive, if it left the road at an exit."""
        if exit == 0:
            return self.times
        beside_exit = Place("bottleneck", exit - 1)
        # With spillback, that bottleneck's queue stands in the way of the exit.
        if self.scenario.road.last_queue[exit] == beside_exit.ramp:
            return self.clock(beside_exit) + self.queue(beside_exit)
        return self.clock(beside_exit)

    @cached_property
    def common_clock(self) -> Floats:
        """The time of each knot, on the clock by which queues are compared with optimal tolls.

        In the morning, that is the arrival at the road's end. In the evening, it is the departure
        from the farthest ramp that anyone uses.
        """
        if not self.scenario.evening:
            return self.times
        farthest_entry = int(np.flatnonzero(self.scenario.entering)[-1])
        return self.forward_clock(Place("ramp", farthest_entry))

    def departures(self) -> dict[tuple[int, int], Curve]:
        """Return the cumulative vehicles by time of departure, for each (ramp, exit) in use."""
        scenario = self.scenario
        counts = self.arrived.sum(axis=1)
        clocks = [self.forward_clock(Place("ramp", ramp)) for ramp in range(len(scenario.ramps))]
        return {
            (ramp, exit): Curve(clocks[ramp], counts[route])
            for route, (ramp, exit) in enumerate(scenario.routes)
            if scenario.demand[route].any()
        }

    def wait(self, place: Place) -> Curve:
        """Return the minutes of waiting at a place, by the time at which a vehicle reaches it."""
        return Curve(self.forward_clock(place), self.queue(place))

    def waits_on(self, route: int) -> Floats:
        """Return the minutes for which each knot's traveller would queue on a route."""
        return self._summed(self.queues, self.scenario.queues_on(*self.scenario.routes[route]))

    def tolls_on(self, route: int) -> Floats:
        """Return each knot's tolls on a route, in minutes at the reference value of time."""
        ramp, exit = self.scenario.routes[route]
        tolls = dict(self.tolls)
        if (at_merge := self._tolls_at_merges.get(Place("ramp", ramp))) is not None:
            tolls[Place("bottleneck", ramp)] = at_merge
        return self._summed(tolls, self.scenario.road.toll_points_on(ramp, exit))

    @cached_property
    def _tolls_at_merges(self) -> dict[Place, Floats]:
        """By ramp, what each knot's traveller from there pays for the ramp's own merge.

        A ramp's traffic pays the toll that stands when it departs. The mainline's pays the one that
        stands when it reaches the merge, and that is the curve in `tolls`.
        """
        return {
            Place("ramp", place.ramp): toll(self.clock(Place("ramp", place.ramp)))
            for place, toll in self.tariffs.items()
            if self.scenario.road.is_merge(place)
        }

    def on_route(self, curves: Mapping[Place, Floats], index: int) -> Floats:
        """Return `tolls_on(index)` if `curves` is `self.tolls`, or else their sum over its queues.

        `index` is a route. This is kept for programs written for earlier releases. New code should
        call `tolls_on` or `waits_on`.
        """
        if curves is self.tolls:
            return self.tolls_on(index)
        return self._summed(curves, self.scenario.queues_on(*self.scenario.routes[index]))

    def _summed(self, curves: Mapping[Place, Floats], places: Sequence[Place]) -> Floats:
        """Return the sum of the curves at some places. A place with no curve adds nothing."""
        present = (curves[place] for place in places if place in curves)
        return sum(present, start=np.zeros(len(self.times)))

    def paid(self, route: int) -> Floats:
        """Return each knot's queueing plus tolls on a route, at the reference value of time."""
        return self.waits_on(route) + self.tolls_on(route)

    def trip_costs(self, route: int) -> Floats:
        """Return what a trip on a route would cost, by [group, knot], in each group's minutes."""
        ramp, exit = self.scenario.routes[route]
        groups = np.arange(len(self.scenario.group_of))
        departure = self.clock(Place("ramp", ramp))
        tolls = self.tolls_on(route)
        return self.scenario.trip_cost(groups[:, None], departure, self.arrival(exit), tolls)

    def passed(self, place: Place) -> Floats:
        """Return how many vehicles have come through a place ahead of each knot's traveller."""
        return np.asarray(self.arrived[self.scenario.routes.passing(place)].sum(axis=(0, 1)))

    @cached_property
    def travelling(self) -> Bools:
        """Whether anyone travels between one knot and the next, by [route, group, interval]."""
        return np.diff(self.arrived) > ROUND_OFF * self.scenario.demand[:, :, None]

    @cached_property
    def steepest(self) -> float:
        """s: the steepest slope of any travelling group's schedule cost, through the peak."""
        return self.scenario.steepest(*self.common_clock[[0, -1]])

    @property
    def tolerance(self) -> float:
        """The minutes by which a check with fluid queues may differ from this solution.

        It allows for the method's stated error, and for round-off.
        """
        scale = np.nanmax(abs(self.costs)) + abs(self.times).max()
        return float(self.accuracy.cost_error + 2 * self.accuracy.step + 10 * ROUND_OFF * scale)

    def tolerance_of(self, check: str) -> float:
        """Return the tolerance of one named check, which for most checks is `tolerance`.

        The logit method states separate bounds for times and for the moved share.
        """
        if check in ("arrival", "queue") and self.accuracy.time_error:
            return self.accuracy.time_error
        if check == MOVED and self.accuracy.moved_share:
            return self.accuracy.moved_share
        if check == DEMAND:
            # Demand is settled to within the tolerance, on top of the error in the costs.
            return self.tolerance * 2
        return self.tolerance

    def window(self, route: int, group: int) -> tuple[float, float]:
        """Return the first and the last arrival of a class with demand, as `span` defines them."""
        exit = self.scenario.routes[route][1]
        return self._span_of(lambda road: road.arrival(exit), route, group)

    def departure_window(self, route: int, group: int) -> tuple[float, float]:
        """Return the same for its departures."""
        ramp = Place("ramp", self.scenario.routes[route][0])
        return self._span_of(lambda road: road.clock(ramp), route, group)

    def _span_of(
        self, clock_of: Callable[["Solution"], Floats], route: int, group: int
    ) -> tuple[float, float]:
        return self.span(clock_of(self), route, group)

    def span(self, clock: Floats, route: int, group: int) -> tuple[float, float]:
        """Return when a class with demand begins and ends, on a `clock` with a time for each knot.

        With logit choice a few travel at any time, so the span is that of the middle 99%.
        """
        if self.logsums:
            return middle(clock, self.arrived[route, group])
        used = np.flatnonzero(self.travelling[route, group])
        if len(used) == 0:
            # The class's window is lost in round-off. It lies at the time that costs it least.
            cheapest = float(clock[self.trip_costs(route)[group].argmin()])
            return cheapest, cheapest
        return float(clock[used[0]]), float(clock[used[-1] + 1])

    @cached_property
    def rush(self) -> tuple[float, float]:
        """When the traffic begins and ends, on the `common_clock`; with logit, its middle 99%."""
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
        """The most minutes by which anyone's whole trip exceeds its free-flow time."""
        is_used = np.diff(self._flows.sum(axis=1)) > ROUND_OFF  # by [route, interval]
        worst_in_interval = np.maximum(self._delays[:, :-1], self._delays[:, 1:])
        return float(worst_in_interval.max(where=is_used, initial=0))

    @property
    def mean_delay(self) -> float:
        """The minutes of queueing in a trip, on average over all vehicles."""
        return self.total_delay / float(self.scenario.demand.sum())

    @property
    def total_delay(self) -> float:
        """The vehicle-minutes of queueing, whatever each vehicle's value of time."""
        return float(np.trapezoid(self._delays, self._flows.sum(axis=1)).sum())

    @property
    def delay_by_group(self) -> Floats:
        """The vehicle-minutes for which each group queues."""
        return np.asarray(np.trapezoid(self._delays[:, None], self._flows).sum(axis=0))

    @cached_property
    def _delays(self) -> Floats:
        """`waits_on` for every route, by [route, knot]."""
        # On a long road most places never have a queue, and leaving them out saves time.
        queues = {place: queue for place, queue in self.queues.items() if queue.any()}
        routes = (self.scenario.queues_on(ramp, exit) for ramp, exit in self.scenario.routes)
        return np.array([self._summed(queues, places) for places in routes])

    def highest_flow(self, ramp: int) -> float:
        """Return the vehicles a minute that join from a ramp, in its busiest five minutes."""
        merge = np.maximum.accumulate(self._joining(ramp))
        count = self.passed(Place("ramp", ramp))
        # The count is straight between knots, so the busiest period starts or ends at one.
        starts = np.concatenate([merge, merge - _BUSIEST_MINUTES])
        ends = starts + _BUSIEST_MINUTES
        vehicles = np.interp(ends, merge, count) - np.interp(starts, merge, count)
        return float(vehicles.max() / _BUSIEST_MINUTES)

    @property
    def _flows(self) -> Floats:
        """`arrived` as the method found it. Totals use it, so that evening out cannot move them."""
        return self.arrived if self.marched is None else self.marched

    def _total_queueing(self, kind: Kind) -> float:
        """The vehicle-minutes spent at one kind of place, at the reference value of time."""
        queues = {place: queue for place, queue in self.queues.items() if place.kind == kind}
        return self._total(queues, self.scenario.waiting_at, self.scenario.worth)

    def _revenue(
        self, is_wanted: Callable[[Place], bool] = lambda _: True, counted: Bools | bool = True
    ) -> float:
        """Return the tolls that some places collect from the `counted` groups."""
        scenario, revenue = self.scenario, 0.0
        for is_payer, tolls in self.posted.payers(scenario.group_of):
            paying = self if tolls is self.posted.tolls else self._paying(tolls)
            weights = (is_payer & counted).astype(float)
            on_arrival = {place: toll for place, toll in paying.tolls.items() if is_wanted(place)}
            at_merges = {
                ramp: toll
                for ramp, toll in paying._tolls_at_merges.items()
                if is_wanted(Place("bottleneck", ramp.ramp))
            }
            revenue += self._total(on_arrival, scenario.queueing_to_pass, weights)
            revenue += self._total(at_merges, scenario.routes.passing, weights)
        return revenue

    def _paying(self, tolls: Mapping[Place, Toll]) -> "Solution":
        """Return the same traffic, with the curves of the tolls that some other group pays."""
        curves = {place: toll(self.clock(place)) for place, toll in tolls.items()}
        return replace(self, tolls=curves, tariffs=tolls)

    def _total(
        self, curves: Mapping[Place, Floats], routes_at: Callable[[Place], Bools], weights: Floats
    ) -> float:
        """Return the sum, over places, of each one's curve summed over the vehicles that meet it.

        `routes_at` says which routes meet the curve at a place. `weights` say how much a vehicle of
        each group counts.
        """
        places = [place for place in curves if curves[place].any()]
        if not places:
            return 0.0
        by_route = weights @ self._flows
        total = 0.0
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
        return self._revenue(lambda place: place.kind == "ramp")

    @cached_property
    def toll_revenue(self) -> float:
        return self._revenue()

    def tolls_paid_by(self, group: int) -> float:
        """Return the `toll_revenue` from one group, with all its subgroups."""
        return self._revenue(counted=self.scenario.group_of == group)

    def other_traffic_delay(self, facility: int) -> float:
        """Return the vehicle-minutes that a facility's queues cost those who use it anyway."""
        flow, road = self.scenario.facilities[facility].other_traffic, self.by_facility[facility]
        if not flow:
            return 0.0
        waits = map(road.wait, road.queues)
        return flow * sum(float(np.trapezoid(wait.values, wait.times)) for wait in waits)

    @property
    def delay_to_others(self) -> float:
        """The `other_traffic_delay` of all the facilities together."""
        return sum(map(self.other_traffic_delay, range(len(self.by_facility))))

    @property
    def social_cost(self) -> float:
        """The cost of all trips less the toll revenue, in minutes at the reference value of time.

        With elastic demand, the demand curve also allows for the trips that are gained or lost.
        Any delay to the other traffic of a parallel road is added.
        """
        if self.response:
            own = self.response.curve.social_cost(self.costs, self.toll_revenue)
        else:
            own = float(np.nansum(self.costs * self.scenario.weighted_demand)) - self.toll_revenue
        return own + self.delay_to_others

    @property
    def congestion_cost(self) -> float:
        """The social cost, less what the given demand's trips would cost on empty roads."""
        given = self.given
        on_empty_roads = given.empty_costs[0] - divert(given.empty_costs, given.thresholds).gain
        return self.social_cost - float((on_empty_roads * given.weighted_demand).sum())

    def differs_from(self, other: "Solution", per_cent: float = 1) -> bool:
        """Whether another solution's social cost is noticeably different from this one's.

        The difference must exceed both `per_cent` of the congestion cost and twice the stated
        error.
        """
        least = max(per_cent / 100 * abs(self.congestion_cost), 2 * self.accuracy.social_cost_error)
        return abs(other.social_cost - self.social_cost) > least

    def leaving(self, ramp: int) -> Floats:
        """Return when each knot's traveller leaves the bottleneck of index `ramp`."""
        place = Place("bottleneck", ramp)
        return np.maximum.accumulate(self.clock(place) + self.queue(place))

    @cached_property
    def waves(self) -> Waves:
        """The predicted jams and speeds. They have a meaning only on a road with spillback."""
        stretches = []
        for section in range(1, len(self.scenario.ramps)):
            count = self.passed(Place("bottleneck", section))
            entered = Curve(self.leaving(section), count)
            left = Curve(self.leaving(section - 1), count)
            stretches.append(Stretch(entered, left))
        return Waves(self.scenario, stretches, self.scenario.routes.exit.tolist())

    def most_held(self, place: Place) -> float:
        """Return the most vehicles that are in a place's queue at once, of those that pass it."""
        reach = self.forward_clock(place)
        count = self.arrived[self.scenario.queueing_to_pass(place)].sum(axis=(0, 1))
        leave = np.maximum.accumulate(reach + self.queue(place))
        return float((count - np.interp(reach, leave, count)).max())

    def revenue_at(self, place: Place) -> float:
        """Return the tolls collected at one place, in minutes at the reference value of time."""
        return self._revenue(place.__eq__)

    @cached_property
    def controls(self) -> Controls:
        """The meters and tolls under which to replay this solution.

        The tolls are the policy's tariffs if it has any, and otherwise those that were solved for.
        """
        tolls = dict(self.tariffs) if self.tariffs else self._solved_tolls()
        return replace(self.posted, meters=self.meters, tolls=tolls)

    def _solved_tolls(self) -> dict[Place, Toll]:
        """Return each toll that is ever above 0, by the time at its own toll point."""
        tolls = {}
        for place, amounts in self.tolls.items():
            charged = np.flatnonzero(amounts > ROUND_OFF)
            if len(charged) > 0:
                # One more knot on each side lets the toll rise from 0 and fall back to it.
                knots = slice(max(charged[0] - 1, 0), charged[-1] + 2)
                tolls[place] = Toll(self.forward_clock(place)[knots], amounts[knots])
        return tolls


class Draft(NamedTuple):
    """A `solution` that has not been checked yet.

    Checking takes time, and a search such as that for elastic demand needs it only for its last
    solution. Calling `checked` returns the solution with the outcome of the check in its
    `accuracy`. `failed` is set if the solution is already known not to be an equilibrium.
    """

    solution: Solution
    checked: Callable[[], Solution]
    failed: bool = False
