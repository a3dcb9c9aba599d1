"""Rough social costs of many tariffs that differ little, each solved from the best answer."""

from collections.abc import Mapping

import numpy as np

from analytics.numerical.admission import admit
from analytics.numerical.method import base_knots
from analytics.numerical.newton import Newton, Stage
from analytics.numerical.tree import Problem, build_tree
from analytics.timer import Timer
from sim.controls import Toll
from sim.place import Place
from sim.scenario import Scenario

# Left in, this tilt moves every trial's cost alike, and Newton's method needs only a few steps.
_TILT = 0.01
_WARM_STEPS = 20
_MOST_TRIALS = 4_000
_MOST_WORK = 1e9  # events of the march, each weighted by the size of the corridor


class Trials:
    """Good for ranking tariffs, and never to be reported: nothing here is checked."""

    def __init__(self, scenario: Scenario, timer: Timer) -> None:
        admit(scenario, {})
        self._scenario, self._timer, self._knots = scenario, timer, base_knots(scenario, {})
        self._best: Stage | None = None
        self._least, self._work = np.inf, 0
        self.count = 0

    @property
    def spent(self) -> float:
        """The share used of the effort allowed. It counts no seconds, so every run is the same."""
        return max(self.count / _MOST_TRIALS, self._work / _MOST_WORK)

    def social_cost(self, tolls: Mapping[int, Toll], afresh: bool = False) -> float:
        """Net of free flow, under tolls by ramp index; infinite if no equilibrium was found."""
        tariffs = {Place("ramp", ramp): toll for ramp, toll in tolls.items()}
        newton = Newton(build_tree(Problem(self._scenario, self._knots, {}, tariffs)), self._timer)
        with np.errstate(all="ignore"):
            stage = self._best and newton.solve(self._best, _WARM_STEPS)
            if not stage and afresh:
                stage = next((it for it in newton.stages(_TILT) if it.tilt <= _TILT), None)
        self.count += 1
        self._work += newton.events * (len(newton.tree.classes) + 20)
        cost = _social_cost(newton, stage) if stage else np.inf
        if cost < self._least or (afresh and stage):
            self._best, self._least = stage, cost
        return cost


def _social_cost(newton: Newton, stage: Stage) -> float:
    tree, (times, waits, mass) = newton.tree, newton.path(stage)
    scenario, tariffs = tree.problem.scenario, tree.problem.tariffs
    cost = float((stage.rho * tree.demand / tree.classes["exchange"]).sum())
    merge = times
    for place, wait in zip(tree.places, waits, strict=True):
        if place.kind == "bottleneck":
            merge = merge - wait
        elif place in tariffs:
            charged = tariffs[place](merge - wait - scenario.free_flow[place.ramp])
            cost -= np.trapezoid(charged, mass[tree.classes["ramp"] == place.ramp].sum(axis=0))
    return cost
