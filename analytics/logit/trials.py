"""Trials of tariffs by the logit method, at a longer step."""

from collections.abc import Mapping

from analytics import trials
from analytics.logit.iteration import find_rush
from analytics.logit.method import solution_of
from analytics.policy import Policy
from analytics.solution import Logsums
from analytics.trials import Trial
from sim.controls import Controls, Toll
from sim.place import Place
from sim.scenario import Scenario

_COARSENESS = 2
_SETTLED = 1e-4


class Trials(trials.Trials[Logsums]):
    most_trials = 1_200
    most_work = 1.5e9  # steps of the march, each weighted by the size of the road

    def _solve(
        self,
        scenario: Scenario,
        tariffs: Mapping[Place, Toll],
        near: Trial[Logsums] | None,
        afresh: bool,
    ) -> Trial[Logsums] | None:
        controls, start = Controls({}, tariffs), near.state if near else None
        rush = find_rush(scenario, controls, self._timer, start, _COARSENESS, _SETTLED)
        self._timer.tick()
        self.work += (
            rush.marches * rush.counts.shape[1] * (len(rush.counts) + 10 * len(scenario.ramps))
        )
        if rush.trouble:
            return None
        solution = solution_of(rush, Policy.of("none", scenario), controls)
        return Trial(solution.social_cost, solution.toll_revenue, solution.costs, rush.logsums)
