"""Elastic demand: how many travel at each cost, and the demand that meets its own cost."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytics.anderson import Anderson
from sim.arrays import Floats
from sim.scenario import Scenario

_MOST_SOLUTIONS = 40


@dataclass(frozen=True, eq=False)
class DemandCurve:
    """Q = Q0 exp(-elasticity (rho - rho0) / W), where W is rho0 and the rest of the trip.

    `scenario` has the usual demand Q0, and `costs` are rho0: those with no policy on the road as it
    is today. Like them, every array here goes by [route, group].
    """

    scenario: Scenario
    costs: Floats

    @cached_property
    def _reach(self) -> Floats:
        """W / elasticity: the rise in cost that leaves 1 / e of the trips."""
        whole = np.maximum(self.costs + self.scenario.rest_of_trip, 1e-9)
        return np.asarray(whole / self.scenario.elasticity)

    def vehicles(self, costs: Floats) -> Floats:
        return self.scenario.demand * np.exp(self._growth(costs))

    def cost_of(self, vehicles: Floats) -> Floats:
        """The cost at which just so many would travel."""
        usual = np.where(self.scenario.demand > 0, self.scenario.demand, np.nan)
        return np.asarray(self.costs - self._reach * np.log(vehicles / usual))

    def social_cost(self, costs: Floats, revenue: float) -> float:
        """That of the usual trips at their usual cost, less the gain in surplus and the revenue."""
        net = self.costs - self._reach * np.expm1(self._growth(costs))
        return float(np.nansum(self.scenario.weighted_demand * net)) - revenue

    def settle(
        self, costs_at: Callable[[Floats], tuple[Floats, float]], start: Floats | None = None
    ) -> bool:
        """Call `costs_at` with demands, until one is on the curve at the costs that it gives.

        It also says how many minutes off is near enough. Returns whether that was reached.
        """
        usual = self.scenario.demand
        used, growth = usual > 0, np.zeros(usual.shape) if start is None else self._growth(start)
        anderson, weights = Anderson(int(used.sum())), np.sqrt(usual[used])
        for _ in range(_MOST_SOLUTIONS):
            costs, near_enough = costs_at(usual * np.exp(growth))
            miss = (self._growth(costs) - growth)[used]
            if abs(miss * self._reach[used]).max() <= near_enough:
                return True
            # Congestion answers back, about in proportion to what it costs already.
            congestion = (self.costs - self.scenario.route_minutes[:, None]).clip(0) / self._reach
            step = (miss / (1 + congestion[used])).clip(-1, 1)
            following = anderson.step(growth[used] + step, step * weights)
            growth[used] = following.clip(growth[used] - 2, growth[used] + 1)
        return False

    def _growth(self, costs: Floats) -> Floats:
        return np.nan_to_num((self.costs - costs) / self._reach).clip(-100, 100)
