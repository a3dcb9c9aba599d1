"""Trials of tariffs by the exact method, with the tilt left in."""

from collections.abc import Mapping

import numpy as np

from analytics import trials
from analytics.corridor import Corridor
from analytics.numerical.admission import admit
from analytics.numerical.method import problem_of
from analytics.numerical.newton import Newton, Stage
from analytics.numerical.tree import build_tree
from analytics.policy import Policy
from analytics.trials import Trial
from sim.controls import Toll
from sim.place import Place
from sim.scenario import Scenario

# Left in, this tilt moves every trial's cost alike, and Newton's method needs only a few steps.
_TILT = 0.01
_WARM_STEPS = 20


class Trials(trials.Trials[Stage]):
    most_trials = 4_000
    most_work = 1e9  # events of the march, each weighted by the size of the corridor

    def _solve(
        self,
        scenario: Scenario,
        tariffs: Mapping[Place, Toll],
        near: Trial[Stage] | None,
        afresh: bool,
    ) -> Trial[Stage] | None:
        corridor = Corridor.of(scenario, Policy.of("none", scenario), {})
        if not near:
            admit(corridor.road, {})
        newton = Newton(build_tree(problem_of(corridor, tariffs)), self._timer)
        with np.errstate(all="ignore"):
            stage = near and newton.solve(near.state, _WARM_STEPS)
            if not stage and afresh:
                stage = next((found for found in newton.stages(_TILT) if found.tilt <= _TILT), None)
        self.work += newton.events * (len(newton.tree.classes) + 20)
        if not stage:
            return None
        classes, costs = newton.tree.classes, np.full(scenario.demand.shape, np.nan)
        routes = corridor.routes[classes["ramp"]]
        costs[routes, classes["group"]] = stage.rho + scenario.route_minutes[routes]
        paid = float((stage.rho * newton.tree.demand / classes["exchange"]).sum())
        revenue = _revenue(newton, stage)
        return Trial(paid - revenue, revenue, costs, stage)


def _revenue(newton: Newton, stage: Stage) -> float:
    tree, (times, waits, mass) = newton.tree, newton.path(stage)
    scenario, tariffs, merge = tree.problem.scenario, tree.problem.tariffs, times
    if tree.problem.at_entry:
        return float(np.trapezoid(tree.problem.at_entry(times), mass.sum(axis=0)))
    revenue = 0.0
    for place, wait in zip(tree.places, waits, strict=True):
        if place.kind == "bottleneck":
            merge = merge - wait
        elif place in tariffs:
            charged = tariffs[place](merge - wait - scenario.free_flow[place.ramp])
            revenue += np.trapezoid(charged, mass[tree.classes["ramp"] == place.ramp].sum(axis=0))
    return revenue
