"""Elastic demand: how many travel at each cost, and the search for a demand that is consistent.

Fewer travel when a trip costs more, and a trip costs less when fewer travel. `DemandCurve.settle`
looks for the demand at which the two agree, around a method that solves only a fixed demand.

The search works in each class's *log ratio*: the logarithm of its vehicles over the scenario's. A
log ratio of 0 is the scenario's own demand, and one of -0.1 is about a tenth fewer.
"""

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
_LONGEST_STEP = 2.0  # in the log ratio of any class
_SHORTEST_STEP = 1e-7
_FAR_WORSE = 3  # an attempt with this many times the least error so far is abandoned
_LARGEST_LOG_RATIO = 100  # either way, which keeps the exponential finite


class Attempt(NamedTuple, Generic[Answer]):
    """A method's `answer` at some demand, and the `costs` of the classes in it.

    The demand counts as settled if no cost is more than `near_enough` minutes off the demand curve.
    """

    answer: Answer
    costs: Floats
    near_enough: float


@dataclass(frozen=True, eq=False)
class DemandCurve:
    """The vehicles Q of each class that would travel at a cost of rho.

    Q = Q0 exp(-elasticity (rho - rho0) / W)

    `scenario` has the demand Q0, with any growth. `costs` are today's costs rho0, with no policy
    and no growth. W is the cost of the whole trip: rho0, plus the part of the trip that is off
    this road. Costs and vehicles go by [route, group].
    """

    scenario: Scenario
    costs: Floats

    @cached_property
    def _cost_scale(self) -> Floats:
        """W / elasticity: the rise in cost that leaves 1 / e of the trips."""
        whole_trip = np.maximum(self.costs + self.scenario.rest_of_trip, 1e-9)
        return np.asarray(whole_trip / self.scenario.elasticity)

    def vehicles(self, costs: Floats) -> Floats:
        """Return how many would travel at `costs`."""
        return self.scenario.demand * np.exp(self._log_ratio(costs))

    def cost_of(self, vehicles: Floats) -> Floats:
        """Return the costs at which just so many would travel; NaN for a class with no demand."""
        usual = np.where(self.scenario.demand > 0, self.scenario.demand, np.nan)
        return np.asarray(self.costs - self._cost_scale * np.log(vehicles / usual))

    def surplus_per_trip(self, rises: Floats) -> Floats:
        """Return the gain in consumer surplus from rises in cost, for each trip before them."""
        return np.asarray(self._cost_scale * np.expm1(self._log_ratio(self.costs + rises)))

    def social_cost(self, costs: Floats, revenue: float) -> float:
        """Return the usual trips' usual cost, less the gain in consumer surplus and the revenue."""
        net_costs = self.costs - self.surplus_per_trip(costs - self.costs)
        return float(np.nansum(self.scenario.weighted_demand * net_costs)) - revenue

    def settle(
        self,
        solve: Callable[[Scenario, Answer | None], Attempt[Answer] | None],
        start: Attempt[Answer] | None = None,
    ) -> tuple[Answer | None, bool]:
        """Search for a demand that lies on the curve at the costs that it brings about.

        `solve` takes the road with some demand and the best answer so far, and returns None if it
        fails. The search begins at the usual demand, or at the demand for the costs of `start`.

        Returns the best answer, if there is any, and whether its demand is on the curve.
        """
        usual = self.scenario.demand
        used = usual > 0
        log_ratio = self._log_ratio(start.costs)[used] if start else np.zeros(used.sum())
        anderson = Anderson(len(log_ratio))
        weights = np.sqrt(usual[used])
        damping = self._first_damping()[used]
        longest_step = _LONGEST_STEP
        best_answer = start.answer if start else None
        best_log_ratio = log_ratio
        best_miss = np.zeros(len(log_ratio))
        least_error = np.inf
        for count in range(_MOST_SOLUTIONS):
            vehicles = usual.copy()
            vehicles[used] *= np.exp(log_ratio)
            attempt = solve(self.scenario.with_demand(vehicles), best_answer)
            error = np.inf
            if attempt:
                # The log ratio that the curve gives at these costs, less the one that was tried.
                miss = self._log_ratio(attempt.costs)[used] - log_ratio
                if abs(miss * self._cost_scale[used]).max() <= attempt.near_enough:
                    return attempt.answer, True
                error = float(np.linalg.norm(miss * weights))

            if attempt and error < least_error:
                best_answer = attempt.answer
                best_log_ratio = log_ratio
                best_miss = miss
                least_error = error
                longest_step = min(1.5 * longest_step, _LONGEST_STEP)
            elif least_error == np.inf:  # nothing has been solved yet, so try half the demand
                if count == _MOST_RETREATS:
                    return None, False
                log_ratio = log_ratio - np.log(2)
                continue
            elif error > _FAR_WORSE * least_error:  # go back to the best, and take shorter steps
                longest_step = abs(log_ratio - best_log_ratio).max() / 3
                if longest_step < _SHORTEST_STEP:
                    break
                log_ratio = best_log_ratio
                miss = best_miss
                least_error *= 1.3  # so that a slightly worse point can take over from this one
                damping = damping / 2
                anderson.forget()

            step = anderson.step(log_ratio + damping * miss, miss * weights) - log_ratio
            log_ratio = log_ratio + step * min(1, longest_step / abs(step).max())
        return best_answer, False

    def _first_damping(self) -> Floats:
        """Return the share of the way to the curve that each class should go in one step.

        The whole way would overshoot, since more traffic raises the cost of congestion, roughly in
        proportion to what that cost is already.
        """
        congestion = (self.costs - self.scenario.route_minutes[:, None]).clip(min=0)
        return np.asarray(1 / (1 + congestion / self._cost_scale))

    def _log_ratio(self, costs: Floats) -> Floats:
        """Return log(Q / Q0) at `costs`, and 0 for a class that has no cost."""
        log_ratio = np.nan_to_num((self.costs - costs) / self._cost_scale)
        return log_ratio.clip(-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
