"""The equilibrium under elastic demand, which answers the change in what a trip costs.

The demand curve goes through today's costs, which are those with no policy and no growth. The
*baseline* is the solution with no policy, against which savings are measured. Without growth it is
today's road itself. With growth it is an elastic solution too, in which congestion holds some of
the growth back.

The logit method takes the curve, and solves for the demand along with everything else. The exact
methods solve only a fixed demand, so `DemandCurve.settle` searches around them.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from analytics.accuracy import Accuracy
from analytics.demand import Attempt, DemandCurve
from analytics.numerics.timer import Timer
from analytics.solution import Draft, NoEquilibriumError, Response, Solution
from analytics.welfare import on_routes
from sim import InputError, Scenario
from sim.arrays import Floats
from sim.errors import require

# It takes a scenario, a solution to start from, and a demand curve or None for a fixed demand.
Solve: TypeAlias = Callable[[Scenario, Solution, DemandCurve | None], Draft]

_SETTLED = 0.2  # how far costs may be off the demand curve, as a share of the solution's tolerance


def demand_curve(scenario: Scenario, baseline: Solution) -> DemandCurve:
    """Return the curve that gives the scenario's demand at today's costs, which `baseline` has.

    The baseline may be of another road, such as this one before it was widened.
    """
    todays_costs = baseline.response.curve.costs if baseline.response else baseline.costs
    costs = on_routes(todays_costs, baseline.scenario, scenario)
    require(
        np.isfinite(costs[scenario.demand > 0]).all(),
        f"{scenario.origin}: has trips that the first scenario lacks, so they have no usual cost "
        "for their demand to answer; give both the same routes, or an elasticity of 0",
    )
    return DemandCurve(scenario, costs)


def as_baseline(solution: Solution, curve: DemandCurve) -> Solution:
    """Return the solution with no policy as its own baseline, so that no trip is lost or drawn."""
    response = Response(curve, solution.scenario.demand, fixed_social_cost=None)
    responded = replace(solution, response=response)
    return _with_response(solution, response._replace(fixed_social_cost=responded.social_cost))


def grown(scenario: Scenario, today: Solution, solve: Solve, timer: Timer) -> Solution:
    """Return the baseline of a scenario with growth, given its solution without that growth."""
    curve = demand_curve(scenario, today)
    solution, _ = _on_the_curve(curve, today, solve, timer)
    return as_baseline(solution, curve)


def respond(scenario: Scenario, baseline: Solution, solve: Solve, timer: Timer) -> Solution:
    """Return the equilibrium at which demand has responded to a policy, or to another road."""
    curve = demand_curve(scenario, baseline)
    usual_costs = on_routes(baseline.costs, baseline.scenario, scenario)
    usual_demand = curve.vehicles(usual_costs)
    solution, fixed = _on_the_curve(curve, baseline, solve, timer)
    if scenario.logit_scale and not timer.ran_out:
        with suppress(InputError, NoEquilibriumError):  # only a figure for comparison needs it
            fixed = solve(scenario.with_demand(usual_demand), baseline, None)
    fixed_social_cost = None
    if fixed and not fixed.failed:
        fixed_social_cost = fixed.solution.social_cost + _cost_of_staying_away(curve, usual_costs)
    return _with_response(solution, Response(curve, usual_demand, fixed_social_cost))


def _cost_of_staying_away(curve: DemandCurve, costs: Floats) -> float:
    """Return the part of social cost at `costs` that is borne by those who then do not travel."""
    of_travellers = np.nansum(curve.vehicles(costs) * curve.scenario.worth * costs)
    return curve.social_cost(costs, revenue=0) - float(of_travellers)


def _with_response(solution: Solution, response: Response) -> Solution:
    """Return the solution with `response`.

    A second equilibrium is kept only if it too was found with demand on the curve.
    """
    other = solution.other
    other = replace(other, response=response) if other and other.response else None
    return replace(solution, response=response, other=other)


def _on_the_curve(
    curve: DemandCurve, baseline: Solution, solve: Solve, timer: Timer
) -> tuple[Solution, Draft | None]:
    """Return the checked solution whose demand is on the curve, or the nearest that was found.

    If the search also solved the road at the baseline's demand, that draft is returned too.
    """
    if curve.scenario.logit_scale:
        nearest, at_usual_demand = solve(curve.scenario, baseline, curve), None
    else:
        nearest, at_usual_demand = _search(curve, baseline, solve, timer)
    solution = nearest.checked()
    accuracy = _accuracy_with_demand(solution, baseline, curve, timer.ran_out)
    return replace(solution, accuracy=accuracy), at_usual_demand


def _search(
    curve: DemandCurve, baseline: Solution, solve: Solve, timer: Timer
) -> tuple[Draft, Draft | None]:
    """Solve one fixed demand after another, and return the best draft and the first.

    The first is at the baseline's demand. If no demand can be solved, the result or the error is
    that of the first.
    """
    first: Draft | Exception | None = None

    def attempt(road: Scenario, best: Draft | None) -> Attempt[Draft] | None:
        nonlocal first
        if timer.ran_out:
            return None
        try:
            found: Draft | Exception = solve(road, best.solution if best else baseline, None)
        except (InputError, NoEquilibriumError) as error:  # another demand may still be solved
            found = error
        if first is None:
            first = found
        if isinstance(found, Exception) or found.failed:
            return None
        return Attempt(found, found.solution.costs, _SETTLED * found.solution.tolerance)

    usual_costs = on_routes(baseline.costs, baseline.scenario, curve.scenario)
    start = Attempt(Draft(baseline, lambda: baseline), usual_costs, near_enough=0)
    best, _ = curve.settle(attempt, start)
    nearest = best or first
    assert nearest is not None  # the timer cannot have run out before the first attempt
    if isinstance(nearest, Exception):
        raise nearest
    return nearest, first if isinstance(first, Draft) else None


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
