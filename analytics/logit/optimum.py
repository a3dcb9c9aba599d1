"""The prices that bring about the system optimum, for commuters who choose by logit.

In the optimum nobody queues. So all the clocks agree, no forward pass is needed, and the prices can
be found by convex minimisation. The day is cut into *slots* of one usual step, and each bottleneck,
and each ramp with a capacity, has a price in each slot.

The objective is the worth of all the capacity at those prices, less the commuters' logsums. Its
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
from analytics.numerics.timer import Timer
from analytics.solution import NoEquilibriumError
from sim import Controls, Place, Scenario, Toll
from sim.arrays import Bools, Floats, Ints
from sim.compiled import compiled
from sim.kernel import kernel
from sim.model.controls import capacities
from sim.model.road import Road

_OVERLOAD = 1e-4  # the share of its capacity by which a slot's flow may miss it
_NEARLY_FULL = 0.15  # the share of its capacity that such a slot has to spare, at the most
_MOST_ITERATIONS = 3000
_HALF_A_JUMP = 0.05  # steps: a price jumps within this much to each side of a change of capacity
_CLEAR_OF_OTHER_CHANGES = 3  # steps
_HIGHEST_RATE = 3  # times the highest capacity; a ramp outside its band may have no limit at all

# The two directions of `_shift`.
_TO_GRID_TIMES = 1
_TO_SLOTS = -1


def optimal_prices(
    scenario: Scenario, timer: Timer, near: Mapping[Place, Toll], curve: DemandCurve | None
) -> dict[Place, Toll]:
    """Return the optimal toll of each place that ever has one.

    The search starts from the tolls `near`, which are those of a similar problem.
    """
    road, scale = scenario.road, scenario.logit_scale
    grid = Grid.of(scenario, Controls(), scale, coarseness=1)
    problem = _PricingProblem(Choice(scenario, grid, curve), timer)
    prices = np.zeros((len(problem.slots), len(problem.places)))
    for column, place in enumerate(problem.places):
        if place in near:
            prices[:, column] += near[place](problem.slots - road.free_flow[place.ramp]) / scale

    times, prices = _with_jumps(road, problem.slots, problem.solve(prices))
    tolls = {}
    for place, amounts in zip(problem.places, prices.T * scale, strict=True):
        charged = np.flatnonzero(amounts > 0)
        if len(charged):
            span = slice(max(charged[0] - 1, 0), charged[-1] + 2)  # with a 0 at each end
            tolls[place] = Toll(times[span] - road.free_flow[place.ramp], amounts[span])
    return tolls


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


class _PricingProblem:
    """The convex problem. Prices are in scales, with a row for each slot and a column a place.

    `slots` has the middle of each slot, on the clock that all of the road shares.
    """

    def __init__(self, choice: Choice, timer: Timer) -> None:
        road, grid = choice.scenario.road, choice.grid
        self._choice = choice
        commuters = grid.commuters
        routes, groups = grid.classes
        self._grid = grid
        self._timer = timer
        self._worth = commuters.worth[groups]
        self.places = list(capacities(road))
        # This is 1 where a class passes a place, by [place, class].
        passing = [commuters.routes.passing(place)[routes] for place in self.places]
        self._passes = np.array(passing, float)

        # The clock runs ahead of a class's grid times by a *lag*: the free-flow time from the point
        # at which its schedule cost counts to the road's end.
        if commuters.evening:
            lags = road.free_flow[commuters.routes.ramp[routes]] / grid.step
        else:
            lags = road.beyond(commuters.routes.exit[routes]) / grid.step
        self._whole_lags = lags.astype(np.int64)
        self._lag_fractions = lags % 1
        slot_count = len(grid.times) + self._whole_lags.max() + 1
        self.slots = grid.times[0] + grid.step * np.arange(slot_count)
        self._capacity = self._capacities(road)

    def _capacities(self, road: Road) -> Floats:
        """Return each place's rate. If any rate changes, return a row of them for each slot."""
        by_place, step = capacities(road), self._grid.step
        if not any(capacity.times for capacity in by_place.values()):
            return np.array([capacity.rate for capacity in by_place.values()])
        edges = np.append(self.slots, self.slots[-1] + step) - step / 2
        counts = [
            capacity.count(edges - road.free_flow[place.ramp])
            for place, capacity in by_place.items()
        ]
        rates = np.diff(counts).T / step
        return np.asarray(np.minimum(rates, _HIGHEST_RATE * road.capacity.max()))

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
        grid = self._grid
        priced_slots, priced_places = prices.any(axis=1), prices.any(axis=0)
        toll_weights = self._passes[priced_places] / self._worth
        paid = prices[priced_slots][:, priced_places] @ toll_weights
        discounts = np.ones((len(self.slots), len(grid.demand)))
        discounts[priced_slots] = np.exp(-np.minimum(paid, LARGEST_EXPONENT))

        discounted_minutes = grid.step * self._shifted(discounts, len(grid.times), _TO_GRID_TIMES)
        logsums_above_empty = grid.logsums_above_empty(discounted_minutes)
        choice_weights = grid.choice_weights(logsums_above_empty)
        shares_a_minute = self._shifted(choice_weights, len(self.slots), _TO_SLOTS) * discounts
        vehicles = self._choice.vehicles(logsums_above_empty)
        spare_capacity = self._capacity - shares_a_minute @ (self._passes * vehicles).T
        self._timer.tick()

        total_logsum = self._choice.total_cost(logsums_above_empty) / (grid.scale * grid.step)
        if self._capacity.ndim == 1:
            worth_of_capacity = (prices @ self._capacity).sum()
        else:
            worth_of_capacity = (prices * self._capacity).sum()
        return float(worth_of_capacity - total_logsum), spare_capacity

    def _minimise(self, prices: Floats, is_unknown: Bools) -> None:
        """Set the unknown prices to those that minimise the objective."""
        mean_capacity = self._capacity.mean()
        # In these units the objective's curvature is about 1 for every unknown.
        units = np.broadcast_to(np.sqrt(mean_capacity / self._capacity), prices.shape)[is_unknown]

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

    def _shifted(self, values: Floats, rows: int, direction: int) -> Floats:
        """Return values by slot as values by grid time, or the other way round."""
        shifted = np.zeros((rows, values.shape[1]))
        arguments = values, shifted, self._whole_lags, self._lag_fractions, direction
        compiled(_shift, arguments)(arguments)
        return shifted


@kernel
def _shift(
    values: Floats, shifted: Floats, whole_lags: Ints, lag_fractions: Floats, direction: int
) -> int:
    """Fill `shifted` with each column of `values`, moved by its lag and interpolated."""
    for row in range(len(shifted)):
        for column in range(len(whole_lags)):
            nearer = row + direction * whole_lags[column]
            further = nearer + direction
            if 0 <= nearer < len(values):
                shifted[row, column] += (1 - lag_fractions[column]) * values[nearer, column]
            if 0 <= further < len(values):
                shifted[row, column] += lag_fractions[column] * values[further, column]
    return 0
