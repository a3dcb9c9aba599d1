"""The prices that bring about the system optimum, for commuters who choose by logit.

In the optimum nobody queues. So no forward pass is needed, and the prices can be found by convex
minimisation. On every facility, each bottleneck and each ramp with a capacity has a price in each
of the `slots`.

The objective is the worth of all the capacity at those prices, less the commuters' costs. Its
gradient is the spare capacity of each place in each slot. So at its minimum nothing is overloaded,
and only what is full has a price. The package's docstring defines the other words.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from analytics.demand import DemandCurve
from analytics.logit.choice import Choice
from analytics.logit.grid import LARGEST_EXPONENT, Grid
from analytics.logit.slots import Slots, as_toll, slot_times
from analytics.numerics.timer import Timer
from analytics.solution import NoEquilibriumError
from sim import Controls, Place, Scenario, Toll
from sim.arrays import Bools, Floats
from sim.model.controls import capacities
from sim.model.road import Road

_OVERLOAD = 1e-4  # the share of its capacity by which a slot's flow may miss it
_NEARLY_FULL = 0.15  # the share of its capacity that such a slot has to spare, at the most
_MOST_ITERATIONS = 3000
_HALF_A_JUMP = 0.05  # steps: a price jumps within this much to each side of a change of capacity
_CLEAR_OF_OTHER_CHANGES = 3  # steps
_HIGHEST_RATE = 3  # times the highest capacity; a ramp outside its band may have no limit at all


def optimal_prices(
    scenario: Scenario, timer: Timer, near: Controls, curve: DemandCurve | None
) -> Controls:
    """Return the optimal toll of each place that ever has one, on every facility.

    The search starts from the tolls of `near`, which are those of a similar problem.
    """
    grid = Grid.of(scenario, Controls(), scenario.logit_scale, coarseness=1)
    problem = _PricingProblem(Choice(scenario, grid, curve), timer)
    roads = dict(zip(scenario.facility_names, problem.roads, strict=True))
    start = np.hstack([road.prices_of(near.on(name).tolls) for name, road in roads.items()])
    prices = problem.by_road(problem.solve(start))
    main, *others = (road.tolls_of(own) for road, own in zip(problem.roads, prices, strict=True))
    by_name = zip(scenario.facility_names[1:], others, strict=True)
    beside = {name: Controls(tolls=tolls) for name, tolls in by_name if tolls}
    return Controls(tolls=main, beside=beside)


def _with_jumps(road: Road, times: Floats, prices: Floats) -> tuple[Floats, Floats]:
    """Return the times and the prices, with a sharp jump at each change of capacity.

    The true prices jump there, but the slot that holds the change has a mix of the two sides. So
    that slot is dropped, and the prices on each side are continued in a straight line to the jump.
    """
    step = times[1] - times[0]
    changes = {
        time + road.free_flow[place.ramp]
        for place, capacity in capacities(road).items()
        for time in capacity.times
    }
    for change in sorted(changes):
        two_before = np.flatnonzero(times <= change - step / 2)[-2:]
        two_after = np.flatnonzero(times >= change + step / 2)[:2]
        nearby = [
            other for other in changes if abs(other - change) < _CLEAR_OF_OTHER_CHANGES * step
        ]
        if len(two_before) < 2 or len(two_after) < 2 or len(nearby) > 1:
            continue
        start, end = change - _HALF_A_JUMP * step, change + _HALF_A_JUMP * step
        at_start = _extrapolated(times[two_before], prices[two_before], start)
        at_end = _extrapolated(times[two_after], prices[two_after], end)
        earlier, later = slice(two_before[1] + 1), slice(two_after[0], None)
        times = np.concatenate([times[earlier], [start, end], times[later]])
        prices = np.vstack([prices[earlier], at_start, at_end, prices[later]])
    return times, prices


def _extrapolated(times: Floats, prices: Floats, time: float) -> Floats:
    """Return the prices at `time` on the line through two rows of them, but none below 0."""
    slopes = (prices[1] - prices[0]) / (times[1] - times[0])
    return np.asarray((prices[0] + slopes * (time - times[0])).clip(0))


class _PricedRoad:
    """One facility's `places` that can have a price, and the classes that pass them.

    Prices are in scales, with a row for each slot and a column for each place. `times` has the
    middle of each slot.
    """

    def __init__(self, road: Road, grid: Grid, times: Floats) -> None:
        _, groups = grid.classes
        self._road = road
        self._grid = grid
        self._slots = Slots(road, grid, times)
        self._worth = grid.commuters.worth[groups]
        self.places = list(capacities(road))
        self._passes = self._slots.passing(self.places)

    def capacities(self) -> Floats:
        """Return each place's rate in each slot."""
        road, step = self._road, self._grid.step
        by_place = capacities(road)
        if not any(capacity.times for capacity in by_place.values()):
            rates = [capacity.rate for capacity in by_place.values()]
            return np.tile(rates, (len(self._slots.times), 1))
        edges = np.append(self._slots.times, self._slots.times[-1] + step) - step / 2
        counts = [
            capacity.count(edges - road.free_flow[place.ramp])
            for place, capacity in by_place.items()
        ]
        return np.asarray(np.minimum(np.diff(counts).T / step, _HIGHEST_RATE * road.capacity.max()))

    def prices_of(self, tolls: Mapping[Place, Toll]) -> Floats:
        prices = np.zeros((len(self._slots.times), len(self.places)))
        for column, place in enumerate(self.places):
            if place in tolls:
                prices[:, column] = tolls[place](
                    self._slots.times - self._road.free_flow[place.ramp]
                )
        return prices / self._grid.scale

    def tolls_of(self, prices: Floats) -> dict[Place, Toll]:
        """Return the toll of each place that ever has a price."""
        times, prices = _with_jumps(self._road, self._slots.times, prices)
        tolls = {}
        for place, amounts in zip(self.places, prices.T * self._grid.scale, strict=True):
            if toll := as_toll(times - self._road.free_flow[place.ramp], amounts):
                tolls[place] = toll
        return tolls

    def discounts(self, prices: Floats) -> Floats:
        """Return each class's discount in each slot."""
        priced_slots, priced_places = prices.any(axis=1), prices.any(axis=0)
        toll_weights = self._passes[priced_places] / self._worth
        paid = prices[priced_slots][:, priced_places] @ toll_weights
        discounts = np.ones((len(self._slots.times), len(self._worth)))
        discounts[priced_slots] = np.exp(-np.minimum(paid, LARGEST_EXPONENT))
        return discounts

    def logsums_above_empty(self, discounts: Floats) -> Floats:
        grid = self._grid
        discounted_minutes = grid.step * self._slots.by_grid_time(discounts)
        return grid.logsums_above_empty(discounted_minutes)

    def flows(self, choice_weights: Floats, discounts: Floats, vehicles: Floats) -> Floats:
        """Return the vehicles a minute that pass each place in each slot."""
        shares_a_minute = self._slots.by_slot(choice_weights) * discounts
        return np.asarray(shares_a_minute @ (self._passes * vehicles).T)


class _PricingProblem:
    """The convex problem. Its prices have the columns of all the `roads`, side by side."""

    def __init__(self, choice: Choice, timer: Timer) -> None:
        grid = choice.grid
        self._choice = choice
        self._timer = timer
        roads = [facility.road for facility in choice.scenario.facilities]
        self.roads = [_PricedRoad(road, grid, slot_times(grid, roads)) for road in roads]
        self._capacity = np.hstack([road.capacities() for road in self.roads])

    def by_road(self, prices: Floats) -> list[Floats]:
        last_columns = np.cumsum([len(road.places) for road in self.roads])
        return np.hsplit(prices, last_columns[:-1])

    def solve(self, prices: Floats) -> Floats:
        """Return the optimal prices, starting from `prices`, which are overwritten.

        Most slots never have a price. So only those that have been overloaded or priced are
        unknowns, and the search is repeated for as long as it overloads others.
        """
        is_unknown = np.zeros(prices.shape, bool)
        while True:
            _, spare_capacity = self._evaluate(prices)
            spare_share = spare_capacity / self._capacity
            is_new = ((spare_share < -_OVERLOAD) | (prices > 0)) & ~is_unknown
            if not is_new.any():
                return prices
            # A price pushes traffic to other times, so that place's nearly full slots come in too.
            has_unknowns = (is_unknown | is_new).any(axis=0)
            is_unknown |= is_new | ((spare_share < _NEARLY_FULL) & has_unknowns)
            self._minimise(prices, is_unknown)

    def _evaluate(self, prices: Floats) -> tuple[float, Floats]:
        """Return the objective, divided by the step and the scale, and the spare capacities."""
        grid, roads = self._choice.grid, self.roads
        discounts = list(map(_PricedRoad.discounts, roads, self.by_road(prices)))
        logsums = np.array(list(map(_PricedRoad.logsums_above_empty, roads, discounts)))
        chosen = self._choice.at(logsums)
        flows = []
        for index, road in enumerate(roads):
            choice_weights = grid.choice_weights(logsums[index], chosen.shares[index])
            flows.append(road.flows(choice_weights, discounts[index], chosen.vehicles))
        self._timer.tick()

        worth_of_capacity = (prices * self._capacity).sum()
        total_cost = self._choice.total_cost(chosen) / (grid.scale * grid.step)
        return float(worth_of_capacity - total_cost), self._capacity - np.hstack(flows)

    def _minimise(self, prices: Floats, is_unknown: Bools) -> None:
        """Set the unknown prices to those that minimise the objective."""
        mean_capacity = self._capacity.mean()
        # In these units the objective's curvature is about 1 for every unknown.
        units = np.sqrt(mean_capacity / self._capacity[is_unknown])

        def objective_and_gradient(unknowns: Floats) -> tuple[float, Floats]:
            prices[is_unknown] = unknowns * units
            objective, spare_capacity = self._evaluate(prices)
            return objective / mean_capacity, spare_capacity[is_unknown] * units / mean_capacity

        options: Any = {"ftol": 0, "gtol": _OVERLOAD / 2, "maxiter": _MOST_ITERATIONS}
        found = minimize(
            objective_and_gradient,
            prices[is_unknown] / units,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(0, np.inf),
            options=options,
        )
        # The line search may also give up at round-off, so the gradient has the last word. Spare
        # capacity is no miss where the price is 0.
        worst_miss = abs(np.where(found.x > 0, found.jac, np.minimum(found.jac, 0))).max()
        if not (found.success or worst_miss <= 10 * _OVERLOAD):
            raise NoEquilibriumError(
                f"the optimum's prices did not converge: a flow is {worst_miss:.1%} off its "
                "capacity"
            )
        prices[is_unknown] = found.x * units
