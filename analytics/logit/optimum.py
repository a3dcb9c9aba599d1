"""The optimum's prices. With no queues every clock is the same, and the problem is convex.

The prices minimise the worth of all the capacity at those prices, less the commuters' logsums. The
gradient in each cell of time is its spare capacity.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from analytics.logit.grid import Grid
from analytics.numerics.timer import Timer
from analytics.solution import NoEquilibriumError
from sim import Controls, Place, Scenario, Toll
from sim.arrays import Bools, Floats, Ints
from sim.compiled import compiled
from sim.kernel import kernel
from sim.model.controls import capacities

_OVERLOAD = 1e-4  # the share of capacity by which a cell may miss it
_JUMP = 0.05  # steps, to each side
_MOST_ITERATIONS = 3000
_BUSY = 0.15  # of capacity, left spare


def optimal_prices(
    scenario: Scenario, timer: Timer, near: Mapping[Place, Toll]
) -> dict[Place, Toll]:
    """On each place's own clock, starting from those `near`. One never priced is left out."""
    dual = _Dual(Grid.of(scenario, Controls(), scenario.logit_scale, 1), timer)
    prices = np.zeros((len(dual.clock), len(dual.places)))
    for place, column in zip(dual.places, prices.T, strict=True):
        if toll := near.get(place):
            column += toll(dual.clock - scenario.free_flow[place.ramp]) / scenario.logit_scale
    free = np.zeros(prices.shape, bool)
    # Most cells never have a price, so only those that have been overloaded are unknowns.
    while True:
        spare = dual.evaluate(prices)[1] / dual.capacity
        if not (overloaded := ((spare < -_OVERLOAD) | (prices > 0)) & ~free).any():
            break
        # A price pushes traffic to its sides, so the busy cells there come in too.
        free |= overloaded | ((spare < _BUSY) & (free | overloaded).any(axis=0))
        prices = dual.minimised(prices, free)
    tolls, (clock, prices) = {}, _with_jumps(dual.clock, prices, scenario)
    for place, column in zip(dual.places, prices.T * scenario.logit_scale, strict=True):
        if len(charged := np.flatnonzero(column > 0)):
            span = slice(max(charged[0] - 1, 0), charged[-1] + 2)
            tolls[place] = Toll(clock[span] - scenario.free_flow[place.ramp], column[span])
    return tolls


def _with_jumps(clock: Floats, prices: Floats, scenario: Scenario) -> tuple[Floats, Floats]:
    """Prices jump where a capacity does. A cell across such a time has a mix of the two sides."""
    step = clock[1] - clock[0]
    edges = {
        time + scenario.free_flow[place.ramp]
        for place, capacity in capacities(scenario.road).items()
        for time in capacity.times
    }
    for edge in sorted(edges):
        before = np.flatnonzero(clock <= edge - step / 2)[-2:]
        after = np.flatnonzero(clock >= edge + step / 2)[:2]
        is_alone = sum(abs(other - edge) < 3 * step for other in edges) == 1
        if len(before) == len(after) == 2 and is_alone:
            times, sides = edge + _JUMP * step * np.array([-1, 1]), []
            for time, (first, second) in zip(times, (before, after), strict=True):
                slope = (prices[second] - prices[first]) / (clock[second] - clock[first])
                sides.append((prices[first] + slope * (time - clock[first])).clip(0))
            clock = np.concatenate([clock[: before[1] + 1], times, clock[after[0] :]])
            prices = np.vstack([prices[: before[1] + 1], *sides, prices[after[0] :]])
    return clock, prices


class _Dual:
    """Prices are in scales, with a row a time on `clock` and a column for each of `places`."""

    def __init__(self, grid: Grid, timer: Timer) -> None:
        scenario, (routes, groups) = grid.scenario, grid.classes
        self._grid, self._timer = grid, timer
        rates = capacities(scenario.road)
        self.places = list(rates)
        self._passes = np.array([scenario.routes.passing(place)[routes] for place in rates], float)
        self._worth = scenario.worth[groups]
        ramp, exit = scenario.routes.ramp[routes], scenario.routes.exit[routes]
        lag = (scenario.free_flow[ramp] if scenario.evening else scenario.beyond(exit)) / grid.step
        self._lag, self._beyond = lag.astype(np.int64), lag % 1
        self.clock = grid.times[0] + grid.step * np.arange(len(grid.times) + self._lag.max() + 1)
        self.capacity = np.array([each.rate for each in rates.values()])
        if any(each.times for each in rates.values()):  # then it has a row for each cell of time
            edges = np.append(self.clock, self.clock[-1] + grid.step) - grid.step / 2
            counts = [each.count(edges - scenario.free_flow[at.ramp]) for at, each in rates.items()]
            self.capacity = np.minimum(np.diff(counts).T / grid.step, 3 * scenario.capacity.max())

    def evaluate(self, prices: Floats) -> tuple[float, Floats]:
        """The objective, over the step and the scale; and each cell's spare capacity."""
        grid, priced, charged = self._grid, prices.any(axis=1), prices.any(axis=0)
        ease = np.ones((len(self.clock), len(grid.demand)))
        paid = prices[priced][:, charged] @ (self._passes[charged] / self._worth)
        ease[priced] = np.exp(-np.minimum(paid, 600))
        excess = grid.excess(grid.step * self._shifted(ease, len(grid.times), 1))
        flows = self._shifted(grid.pull(excess), len(self.clock), -1) * ease
        logsums = grid.shares @ excess @ (grid.demand * self._worth) / grid.step
        spare = self.capacity - flows @ (self._passes * grid.demand).T
        self._timer.tick()
        worth = prices @ self.capacity if self.capacity.ndim == 1 else prices * self.capacity
        return float(worth.sum() - logsums), spare

    def minimised(self, prices: Floats, free: Bools) -> Floats:
        # In these units each cell's own curvature is about 1.
        unit = np.broadcast_to(np.sqrt(self.capacity.mean() / self.capacity), free.shape)[free]

        def objective(values: Floats) -> tuple[float, Floats]:
            prices[free] = values * unit
            value, spare = self.evaluate(prices)
            return value / self.capacity.mean(), spare[free] * unit / self.capacity.mean()

        options: Any = {"ftol": 0, "gtol": _OVERLOAD / 2, "maxiter": _MOST_ITERATIONS}
        start, bounds = prices[free] / unit, Bounds(0, np.inf)
        found = minimize(
            objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        # Its line search may also give up at round-off, so the gradient has the last word.
        off = abs(np.where(found.x > 0, found.jac, np.minimum(found.jac, 0))).max()
        if not (found.success or off <= 10 * _OVERLOAD):
            raise NoEquilibriumError(
                f"the optimum's prices did not converge: a flow is {off:.1%} off its capacity"
            )
        prices[free] = found.x * unit
        return prices

    def _shifted(self, values: Floats, length: int, way: int) -> Floats:
        shifted = np.zeros((length, values.shape[1]))
        arguments = values, shifted, self._lag, self._beyond, way
        compiled(_shift, arguments)(arguments)
        return shifted


@kernel
def _shift(values: Floats, shifted: Floats, lag: Ints, beyond: Floats, way: int) -> int:
    """Between the road's clock and the one on which each class counts its schedule cost."""
    for row in range(len(shifted)):
        for column in range(len(lag)):
            near = row + way * lag[column]
            if 0 <= near < len(values):
                shifted[row, column] += (1 - beyond[column]) * values[near, column]
            if 0 <= near + way < len(values):
                shifted[row, column] += beyond[column] * values[near + way, column]
    return 0
