"""Rough social costs of many tariffs that differ little, each solved from the best answer."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from analytics.demand import Attempt, DemandCurve
from analytics.exact.corridor import Corridor
from analytics.exact.numerical.admission import admit
from analytics.exact.numerical.method import problem_of
from analytics.exact.numerical.newton import Newton, Stage
from analytics.exact.numerical.tree import build_tree
from analytics.logit.iteration import find_loading
from analytics.logit.method import solution_of
from analytics.numerics.timer import Timer
from analytics.problem.policy import Policy
from analytics.solution import Logsums
from sim import Controls, Place, Scenario, Toll
from sim.arrays import Floats

State = TypeVar("State")

_NEAR_ENOUGH = 2e-3  # minutes off the demand curve
# Left in, this perturbation moves every trial's cost alike, and Newton needs only a few steps.
_PERTURBATION = 0.01
_WARM_STEPS = 20
_COARSENESS = 2
_SETTLED = 1e-4


class Trial(NamedTuple, Generic[State]):
    """`costs` are rho by [route, group]; `state` is what the method can start another from."""

    social_cost: float
    revenue: float
    costs: Floats
    state: State


class Trials(ABC, Generic[State]):
    """Good for ranking tariffs, and never to be reported: nothing here is checked."""

    most_trials: int
    most_work: float

    def __init__(self, scenario: Scenario, timer: Timer) -> None:
        self._scenario, self._timer = scenario, timer
        self._best: Trial[State] | None = None
        self._curve: DemandCurve | None = None
        self.count = self.work = 0

    @property
    def spent(self) -> float:
        """The share used of the effort allowed. It counts no seconds, so every run is the same."""
        return max(self.count / self.most_trials, self.work / self.most_work)

    def social_cost(self, tolls: Mapping[int, Toll], afresh: bool = False) -> float:
        """Under tolls by ramp index, give or take a constant; infinite if nothing was found."""
        tariffs = {Place("ramp", ramp): toll for ramp, toll in tolls.items()}
        if self._scenario.elasticity:
            trial = self._responding(tariffs, afresh)
        else:
            trial = self._solve(self._scenario, tariffs, self._best, afresh)
        self.count += 1
        if trial and (afresh or not self._best or trial.social_cost < self._best.social_cost):
            self._best = trial
        return trial.social_cost if trial else np.inf

    @abstractmethod
    def _solve(
        self,
        scenario: Scenario,
        tariffs: Mapping[Place, Toll],
        near: Trial[State] | None,
        afresh: bool,
    ) -> Trial[State] | None:
        """From `near`; and only if `afresh`, from the start should that fail."""

    def _responding(self, tariffs: Mapping[Place, Toll], afresh: bool) -> Trial[State] | None:
        # The usual costs are found as roughly as the trials, so that their errors cancel.
        if not self._curve and (usual := self._solve(self._scenario, {}, None, True)):
            self._curve = DemandCurve(self._scenario, usual.costs)
        if not self._curve:
            return None

        def attempt(road: Scenario, near: Trial[State] | None) -> Attempt[Trial[State]] | None:
            return _attempt(self._solve(road, tariffs, near, afresh))

        trial, settled = self._curve.settle(attempt, _attempt(self._best))
        if not (trial and settled):
            return None
        return trial._replace(social_cost=self._curve.social_cost(trial.costs, trial.revenue))


def _attempt(trial: Trial[State] | None) -> Attempt[Trial[State]] | None:
    return Attempt(trial, trial.costs, _NEAR_ENOUGH) if trial else None


class ExactTrials(Trials[Stage]):
    """Trials of tariffs by the exact method, with the perturbation left in."""

    most_trials = 4_000
    most_work = 1e9  # events of the forward pass, each weighted by the size of the corridor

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
                stage = next(
                    (
                        found
                        for found in newton.stages(_PERTURBATION)
                        if found.perturbation <= _PERTURBATION
                    ),
                    None,
                )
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


class LogitTrials(Trials[Logsums]):
    """Trials of tariffs by the logit method, at a longer step."""

    most_trials = 1_200
    most_work = 1.5e9  # steps of the forward pass, each weighted by the size of the road

    def _solve(
        self,
        scenario: Scenario,
        tariffs: Mapping[Place, Toll],
        near: Trial[Logsums] | None,
        afresh: bool,
    ) -> Trial[Logsums] | None:
        controls, start = Controls({}, tariffs), near.state if near else None
        loading = find_loading(scenario, controls, self._timer, start, _COARSENESS, _SETTLED)
        self._timer.tick()
        self.work += (
            loading.passes
            * loading.counts.shape[1]
            * (len(loading.counts) + 10 * len(scenario.ramps))
        )
        if loading.trouble:
            return None
        solution = solution_of(loading, Policy.of("none", scenario), controls)
        return Trial(solution.social_cost, solution.toll_revenue, solution.costs, loading.logsums)
