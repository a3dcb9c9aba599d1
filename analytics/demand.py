"""Elastic demand: how many travel at each cost, and the demand that meets its own cost."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from analytics.numerics.anderson import Anderson
from sim import Scenario
from sim.arrays import Floats

Answer = TypeVar("Answer")

_MOST_SOLUTIONS = 120
_MOST_RETREATS = 4  # halvings of a first demand that cannot be solved
_LONGEST_STEP, _SHORTEST_STEP = 2.0, 1e-7  # in the logarithm of any class's vehicles


class Attempt(NamedTuple, Generic[Answer]):
    """A method's `answer` at some demand, its `costs`, and how many minutes off is near enough."""

    answer: Answer
    costs: Floats
    near_enough: float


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
        self,
        solve: Callable[[Scenario, Answer | None], Attempt[Answer] | None],
        start: Attempt[Answer] | None = None,
    ) -> tuple[Answer | None, bool]:
        """The answer whose demand is nearest the curve at its own costs, and whether it is on it.

        `solve` takes the road with some demand, and the best answer so far to start from. Where it
        finds none, or a far worse one, the search goes back to that best and takes shorter steps.
        """
        usual = self.scenario.demand
        used = usual > 0
        growth = self._growth(start.costs)[used] if start else np.zeros(used.sum())
        anderson, weights = Anderson(len(growth)), np.sqrt(usual[used])
        # Congestion answers back, about in proportion to what it costs already.
        congestion = (self.costs - self.scenario.route_minutes[:, None]).clip(0) / self._reach
        damping, longest = 1 / (1 + congestion[used]), _LONGEST_STEP
        best, best_point, least = start.answer if start else None, (growth, growth), np.inf
        for count in range(_MOST_SOLUTIONS):
            vehicles = usual.copy()
            vehicles[used] *= np.exp(growth)
            attempt, size = solve(self.scenario.with_demand(vehicles), best), np.inf
            if attempt:
                miss = self._growth(attempt.costs)[used] - growth
                if abs(miss * self._reach[used]).max() <= attempt.near_enough:
                    return attempt.answer, True
                size = float(np.linalg.norm(miss * weights))
            if attempt and size < least:
                best, best_point, least = attempt.answer, (growth, miss), size
                longest = min(1.5 * longest, _LONGEST_STEP)
            elif least == np.inf:
                if count == _MOST_RETREATS:
                    return None, False
                growth = growth - np.log(2)
                continue
            elif size > 3 * least:
                longest = abs(growth - best_point[0]).max() / 3
                if longest < _SHORTEST_STEP:
                    break
                (growth, miss), least, damping = best_point, 1.3 * least, damping / 2
                anderson.forget()
            step = anderson.step(growth + damping * miss, miss * weights) - growth
            growth = growth + step * min(1, longest / abs(step).max())
        return best, False

    def _growth(self, costs: Floats) -> Floats:
        return np.nan_to_num((self.costs - costs) / self._reach).clip(-100, 100)
