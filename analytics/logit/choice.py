"""What commuters make of their logsums, apart from choosing a time: how many of them travel.

The forward pass and the optimum's prices both need this. The package's docstring defines the words.
"""

from dataclasses import dataclass

import numpy as np

from analytics.demand import DemandCurve
from analytics.logit.grid import Grid
from sim import Scenario
from sim.arrays import Floats


@dataclass(frozen=True, eq=False)
class Choice:
    """The commuters of a `scenario`, on a `grid`. Without a demand `curve`, all of them travel."""

    scenario: Scenario
    grid: Grid
    curve: DemandCurve | None

    def costs(self, logsums_above_empty: Floats) -> Floats:
        """Return rho by [route, group], which is NaN for a class with no demand."""
        grid = self.grid
        routes, _ = grid.classes
        costs = np.full(self.scenario.demand.shape, np.nan)
        mean_logsums = grid.scale * (grid.shares @ logsums_above_empty)
        costs[grid.classes] = self.scenario.route_minutes[routes] + mean_logsums
        return costs

    def vehicles(self, logsums_above_empty: Floats) -> Floats:
        """Return the vehicles of each of the grid's classes that travel at these logsums."""
        if not self.curve:
            return self.grid.demand
        return np.asarray(self.curve.vehicles(self.costs(logsums_above_empty))[self.grid.classes])

    def total_cost(self, logsums_above_empty: Floats) -> float:
        """Return what all the trips cost, counting the loss to any who then stay away."""
        costs = self.costs(logsums_above_empty)
        if self.curve:
            return self.curve.social_cost(costs, revenue=0)
        return float(np.nansum(costs * self.scenario.weighted_demand))
