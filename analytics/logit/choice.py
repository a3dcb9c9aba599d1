"""What commuters make of their logsums, apart from a time: whether to travel, and on what.

The forward pass and the optimum's prices both need this. The package's docstring defines the words.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from analytics.demand import DemandCurve
from analytics.logit.grid import Grid
from analytics.solution import Logsums
from sim import Scenario
from sim.arrays import Floats
from sim.model.diversion import divert

_LEAST_ON_MAIN_ROAD = 1e-100  # of a cell, so that every class has some flow there


class Chosen(NamedTuple):
    """What the commuters choose, at some logsums."""

    shares: Floats  # of each cell that take each facility, by [facility, cell, class]
    excess: Floats  # each cell's cost above that of the empty main road, in minutes
    costs: Floats  # rho, by [route, group]; NaN for a class with no demand
    vehicles: Floats  # of each class, on all the facilities together


@dataclass(frozen=True, eq=False)
class Choice:
    """The commuters of a `scenario`, on a `grid`. Without a demand `curve`, all of them travel.

    Logsums above empty go by [facility, cell, class] here. No threshold is taken to be under
    `least_threshold`, which lets the early stages of a search soften the choice of a facility.
    """

    scenario: Scenario
    grid: Grid
    curve: DemandCurve | None
    least_threshold: float = 0.0

    @cached_property
    def _handicaps(self) -> Floats:
        """How much more each facility costs than the main road, when both are empty."""
        routes, groups = self.grid.classes
        empty_costs = self.scenario.empty_costs[:, None, routes, groups]
        return np.asarray(empty_costs - empty_costs[0])

    @cached_property
    def is_open(self) -> Floats:
        """1 where a facility is open to a class and otherwise 0, to multiply the logsums by."""
        return np.isfinite(self._handicaps).astype(float)

    def at(self, logsums_above_empty: Floats) -> Chosen:
        grid, scenario = self.grid, self.scenario
        by_facility = grid.scale * logsums_above_empty + self._handicaps
        shares, gain = divert(by_facility, np.maximum(scenario.thresholds, self.least_threshold))
        shares[0] = np.maximum(shares[0], _LEAST_ON_MAIN_ROAD)
        excess = by_facility[0] - gain

        routes, _ = grid.classes
        costs = np.full(scenario.demand.shape, np.nan)
        costs[grid.classes] = scenario.route_minutes[routes] + grid.shares @ excess
        vehicles = self.curve.vehicles(costs)[grid.classes] if self.curve else grid.demand
        return Chosen(shares, excess, costs, vehicles)

    def total_cost(self, chosen: Chosen) -> float:
        """Return what all the trips cost, counting the loss to any who then stay away."""
        if self.curve:
            return self.curve.social_cost(chosen.costs, revenue=0)
        return float(np.nansum(chosen.costs * self.scenario.weighted_demand))

    def to_logsums(self, logsums_above_empty: Floats) -> Logsums:
        """Return the logsums as a Solution holds them: in minutes, by route and group."""
        grid, chosen = self.grid, self.at(logsums_above_empty)
        return Logsums(
            offsets=grid.offsets,
            shares=grid.shares,
            excess=grid.by_route_and_group(chosen.excess),
            width=float(np.diff(grid.offsets).min()) if len(grid.offsets) > 1 else 0.0,
            step=grid.step,
            by_facility=grid.by_route_and_group(grid.scale * logsums_above_empty),
            facility_shares=grid.by_route_and_group(chosen.shares),
        )

    def from_logsums(self, logsums: Logsums | None) -> Floats:
        """Return the logsums above empty in this grid's cells, given those of any other grid.

        With none, or with those of other routes or groups, return the zeros of an empty road. A
        facility that `logsums` lack starts empty too.
        """
        grid = self.grid
        start = np.zeros((len(self.scenario.facilities), len(grid.offsets), len(grid.demand)))
        if logsums is not None and logsums.excess.shape[:2] == self.scenario.demand.shape:
            for ours, theirs in zip(start, logsums.by_facility, strict=False):
                ours[:] = grid.in_own_cells(logsums.offsets, theirs) / grid.scale
        return start
