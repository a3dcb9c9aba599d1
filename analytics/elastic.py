"""The equilibrium under elastic demand, by whichever method solves the road at a fixed demand.

The *baseline* is the solution of the road as it is today, with its usual demand and no policy. Its
costs anchor the demand curve. `analytics.demand` has that curve and the search along it. This
module runs the search on full solutions, and says in the result whether the demand settled.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from analytics.accuracy import Accuracy
from analytics.demand import Attempt, DemandCurve
from analytics.numerics.timer import Timer
from analytics.solution import Draft, NoEquilibriumError, Response, Solution
from analytics.welfare import on_routes
from sim import InputError, Scenario
from sim.errors import require

_SETTLED = 0.2  # how far costs may be off the demand curve, as a share of the solution's tolerance


def demand_curve(scenario: Scenario, baseline: Solution) -> DemandCurve:
    """Return the curve that gives the scenario's demand at the costs of `baseline`.

    The baseline may be of another road, such as this one before it was widened.
    """
    costs = on_routes(baseline.costs, baseline.scenario, scenario)
    require(
        np.isfinite(costs[scenario.demand > 0]).all(),
        f"{scenario.origin}: has trips that the first scenario lacks, so they have no usual cost "
        "for their demand to answer; give both the same routes, or an elasticity of 0",
    )
    return DemandCurve(scenario, costs)


def respond(
    scenario: Scenario,
    baseline: Solution,
    solve: Callable[[Scenario, Solution], Draft],
    timer: Timer,
) -> Solution:
    """Return the equilibrium at which demand has responded to its own costs.

    `solve` takes the road with some demand, and a solution to start from. If no demand that the
    search tries can be solved, the result or the error is that of the usual demand.
    """
    curve = demand_curve(scenario, baseline)
    at_usual_demand: Draft | Exception | None = None

    def attempt(road: Scenario, best: Draft | None) -> Attempt[Draft] | None:
        nonlocal at_usual_demand
        if timer.ran_out:
            return None
        try:
            found: Draft | Exception = solve(road, best.solution if best else baseline)
        except (InputError, NoEquilibriumError) as error:  # another demand may still be solved
            found = error
        if at_usual_demand is None:  # the search tries the usual demand first
            at_usual_demand = found
        if isinstance(found, Exception) or found.failed:
            return None
        return Attempt(found, found.solution.costs, _SETTLED * found.solution.tolerance)

    best, _ = curve.settle(attempt)
    nearest = best or at_usual_demand
    assert nearest is not None  # the timer cannot have run out before the first attempt
    if isinstance(nearest, Exception):
        raise nearest
    solution = nearest.checked()
    fixed_social_cost = None
    if isinstance(at_usual_demand, Draft) and not at_usual_demand.failed:
        fixed_social_cost = at_usual_demand.solution.social_cost
    response = Response(curve, fixed_social_cost)
    accuracy = _accuracy_with_demand(solution, baseline, curve, timer.ran_out)
    solution = replace(solution, accuracy=accuracy, response=response)

    other = solution.other
    if not other:
        return solution
    # A second solution at this demand is an equilibrium only once its own demand has settled too.
    start = Attempt(Draft(other, lambda: other), other.costs, near_enough=0)
    second, is_settled = curve.settle(attempt, start)
    if second and is_settled:
        settled = replace(second.solution, response=response)
        if solution.differs_from(settled):
            return replace(solution, other=settled)
    return replace(solution, other=None)


def _accuracy_with_demand(
    solution: Solution, baseline: Solution, curve: DemandCurve, ran_out: bool
) -> Accuracy:
    """Return the solution's accuracy, with a shortfall if the baseline or the demand has one."""
    accuracy = solution.accuracy
    if baseline.accuracy.shortfall:
        shortfall = (
            f"demand answers the costs with no policy, but there {baseline.accuracy.shortfall}"
        )
        return replace(accuracy, shortfall=shortfall, cause=baseline.accuracy.cause)
    if accuracy.shortfall:
        return accuracy
    minutes_off = np.nanmax(abs(solution.costs - curve.cost_of(solution.scenario.demand)))
    if minutes_off <= solution.tolerance:
        return accuracy
    shortfall = f"demand did not settle on its curve, and is {minutes_off:.2g} min off"
    if ran_out:
        shortfall += "; the time limit ran out, so raise --time-limit"
        return replace(accuracy, shortfall=shortfall, cause="time")
    return replace(accuracy, shortfall=shortfall, cause="demand")
