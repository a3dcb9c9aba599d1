"""The loop of elastic demand, around whichever method applies."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from analytics.demand import DemandCurve
from analytics.solution import Draft, Response, Solution
from analytics.welfare import on_routes
from sim.arrays import Floats
from sim.errors import require
from sim.scenario import Scenario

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
    scenario: Scenario, baseline: Solution, solve: Callable[[Scenario, Solution], Draft]
) -> Solution:
    """`solve` takes the road with some demand, and the last solution to start from."""
    curve, drafts = demand_curve(scenario, baseline), list[Draft]()

    def costs_at(vehicles: Floats) -> tuple[Floats, float]:
        last = drafts[-1].solution if drafts else baseline
        drafts[1:] = [draft := solve(scenario.with_demand(vehicles), last)]
        return draft.solution.costs, np.inf if draft.failed else _SETTLED * draft.solution.tolerance

    curve.settle(costs_at)
    solution = drafts[-1].checked()
    accuracy, off = solution.accuracy, solution.costs - curve.cost_of(solution.scenario.demand)
    if shortfall := baseline.accuracy.shortfall:
        shortfall = f"demand answers the costs with no policy, but there {shortfall}"
        accuracy = replace(accuracy, shortfall=shortfall, cause=baseline.accuracy.cause)
    elif not (accuracy.shortfall or np.nanmax(abs(off)) <= solution.tolerance):
        accuracy = replace(accuracy, shortfall="demand did not settle on its curve", cause="stall")
    return replace(
        solution, accuracy=accuracy, response=Response(curve, drafts[0].solution.social_cost)
    )
