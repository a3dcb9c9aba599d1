"""The loop of elastic demand, around whichever method applies."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from analytics.demand import Attempt, DemandCurve
from analytics.numerics.timer import Timer
from analytics.solution import Draft, NoEquilibriumError, Response, Solution
from analytics.welfare import on_routes
from sim import InputError, Scenario
from sim.errors import require

_SETTLED = 0.2  # of the solution's own tolerance


def demand_curve(scenario: Scenario, baseline: Solution) -> DemandCurve:
    """Through the scenario's demand, at the costs of `baseline`, which may be on another road."""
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
    """`solve` takes the road with some demand, and a solution to start from."""
    curve, at_usual_demand = demand_curve(scenario, baseline), list[Draft | Exception]()

    def attempt(road: Scenario, best: Draft | None) -> Attempt[Draft] | None:
        if timer.ran_out:
            return None
        try:
            found: Draft | Exception = solve(road, best.solution if best else baseline)
        except (InputError, NoEquilibriumError) as error:  # the search chose this demand
            found = error
        if not at_usual_demand:
            at_usual_demand.append(found)
        if isinstance(found, Exception) or found.failed:
            return None
        return Attempt(found, found.solution.costs, _SETTLED * found.solution.tolerance)

    (best, _), (fixed,) = curve.settle(attempt), at_usual_demand
    if isinstance(nearest := best or fixed, Exception):
        raise nearest
    solution = nearest.checked()
    accuracy = solution.accuracy
    off = np.nanmax(abs(solution.costs - curve.cost_of(solution.scenario.demand)))
    if shortfall := baseline.accuracy.shortfall:
        shortfall = f"demand answers the costs with no policy, but there {shortfall}"
        accuracy = replace(accuracy, shortfall=shortfall, cause=baseline.accuracy.cause)
    elif not (accuracy.shortfall or off <= solution.tolerance):
        shortfall = f"demand did not settle on its curve, and is {off:.2g} min off"
        shortfall += "; the time limit ran out, so raise --time-limit" if timer.ran_out else ""
        accuracy = replace(
            accuracy, shortfall=shortfall, cause="time" if timer.ran_out else "demand"
        )
    fixed_cost = (
        None if isinstance(fixed, Exception) or fixed.failed else fixed.solution.social_cost
    )
    response, other = Response(curve, fixed_cost), None
    solution = replace(solution, accuracy=accuracy, response=response)
    if start := solution.other:  # which is an equilibrium only once its own demand has settled too
        first = Attempt(Draft(start, lambda: start), start.costs, 0)
        second, is_settled = curve.settle(attempt, first)
        if second and is_settled:
            other = replace(second.solution, response=response)
    return replace(solution, other=other if other and solution.differs_from(other) else None)
