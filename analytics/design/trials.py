"""Quick, rough social costs for the many similar tariffs that the search tries.

A *trial* solves for the equilibrium under one tariff, starting from the best trial so far. It stops
well short of the usual accuracy and is never checked, so it serves only to rank the tariffs.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from analytics.closures import without_closures
from analytics.demand import Attempt, DemandCurve
from analytics.exact.corridor import Corridor
from analytics.exact.numerical.admission import admit
from analytics.exact.numerical.method import problem_of
from analytics.exact.numerical.newton import Newton, Stage
from analytics.exact.numerical.tree import build_tree
from analytics.logit import iteration
from analytics.logit.curves import solution_of
from analytics.numerics.timer import Timer
from analytics.problem.policy import Policy
from analytics.solution import Logsums
from sim import Place, Scenario, Toll
from sim.arrays import Floats
from sim.model.charges import on_all_lanes
from sim.model.timetable import charged_tolls

State = TypeVar("State")

_NEAR_ENOUGH = 2e-3  # the minutes by which a trial's costs may be off the demand curve

# For the exact method. This perturbation moves every trial's cost about alike, and with it left in,
# Newton's method needs only a few steps from one trial to the next.
_PERTURBATION = 0.01
_WARM_START_STEPS = 20

# For the logit method: how many times longer than usual its step is, and when it stops iterating.
_COARSENESS = 2
_SETTLED = 1e-4


class Trial(NamedTuple, Generic[State]):
    """One trial's result. `costs` go by [route, group], and `state` can start the next trial."""

    social_cost: float
    revenue: float
    costs: Floats
    state: State


class Trials(ABC, Generic[State]):
    """The trials of one search, which counts them and the solver's `work` against two limits."""

    most_trials: int
    most_work: float

    def __init__(self, scenario: Scenario, timer: Timer) -> None:
        self._scenario = without_closures(scenario)  # the full solution checks that none is met
        self._timer = timer
        self._best: Trial[State] | None = None
        self._curve: DemandCurve | None = None
        self.count = 0
        self.work = 0

    @property
    def spent(self) -> float:
        """The share of the allowed effort that is used. It counts no seconds, so runs repeat."""
        return max(self.count / self.most_trials, self.work / self.most_work)

    def social_cost(self, tolls: Mapping[int, Toll], afresh: bool = False) -> float:
        """Return the social cost under `tolls`, which go by ramp index; infinity if it fails.

        The cost may leave out a constant, such as the free-flow time. With `afresh`, the trial may
        begin again from nothing, and the later ones start from it even if it is not the best.
        """
        tariffs = {Place("ramp", ramp): toll for ramp, toll in tolls.items()}
        if self._scenario.elasticity and not self._curve:
            # Today's costs are found as roughly as the trials, so that their errors cancel.
            today = self._solve(self._scenario.without_growth, tariffs={}, near=None, afresh=True)
            self._curve = DemandCurve(self._scenario, today.costs) if today else None
        if self._curve:
            trial = self._solve_on_curve(self._curve, tariffs, afresh)
        elif self._scenario.elasticity:
            trial = None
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
        """Return a trial at the scenario's own demand, starting from `near`; None if it fails.

        With `afresh`, a method may spend the time to begin again from nothing.
        """

    @abstractmethod
    def _solve_on_curve(
        self, curve: DemandCurve, tariffs: Mapping[Place, Toll], afresh: bool
    ) -> Trial[State] | None:
        """Return a trial whose demand has settled on the demand curve; None if it fails."""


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
        corridor = Corridor.of(scenario, Policy.of("none", scenario), meters={})
        if not near:
            admit(corridor.road, meters={})
        tree = build_tree(problem_of(corridor, tariffs))
        newton = Newton(tree, self._timer)
        with np.errstate(all="ignore"):  # Newton's trial points may overflow, and are then rejected
            stage = newton.solve(near.state, _WARM_START_STEPS) if near else None
            if not stage and afresh:
                stage = _solve_from_nothing(newton)
        classes = tree.classes
        self.work += newton.events * (len(classes) + 20)
        if not stage:
            return None
        costs = np.full(scenario.demand.shape, np.nan)
        routes = corridor.routes[classes["ramp"]]
        costs[routes, classes["group"]] = stage.rho + scenario.route_minutes[routes]
        total_cost = float((stage.rho * tree.demand / classes["toll_weight"]).sum())
        revenue = _revenue(newton, stage)
        return Trial(total_cost - revenue, revenue, costs, stage)

    def _solve_on_curve(
        self, curve: DemandCurve, tariffs: Mapping[Place, Toll], afresh: bool
    ) -> Trial[Stage] | None:
        def attempt(road: Scenario, near: Trial[Stage] | None) -> Attempt[Trial[Stage]] | None:
            return _attempt(self._solve(road, tariffs, near, afresh))

        trial, settled = curve.settle(attempt, _attempt(self._best))
        if not (trial and settled):
            return None
        return trial._replace(social_cost=curve.social_cost(trial.costs, trial.revenue))


def _attempt(trial: Trial[Stage] | None) -> Attempt[Trial[Stage]] | None:
    return Attempt(trial, trial.costs, _NEAR_ENOUGH) if trial else None


def _solve_from_nothing(newton: Newton) -> Stage | None:
    """Return the answer at the trials' perturbation, or None if Newton's method cannot reach it."""
    for stage in newton.stages(_PERTURBATION):
        if stage.perturbation <= _PERTURBATION:
            return stage
    return None


def _revenue(newton: Newton, stage: Stage) -> float:
    """Return what the ramps' tariffs collect at the costs of `stage`, in minutes."""
    tree = newton.tree
    problem = tree.problem
    times, waits, vehicles = newton.history(stage)
    if problem.entry_tariff:
        return float(np.trapezoid(problem.entry_tariff(times), vehicles.sum(axis=0)))
    revenue = 0.0
    mainline_clock = times
    for place, wait in zip(tree.places, waits, strict=True):
        if place.kind == "bottleneck":
            mainline_clock = mainline_clock - wait
        elif place in problem.tariffs:
            departures = mainline_clock - wait - problem.scenario.free_flow[place.ramp]
            entered = vehicles[tree.classes["ramp"] == place.ramp].sum(axis=0)
            revenue += np.trapezoid(problem.tariffs[place](departures), entered)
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
        curve: DemandCurve | None = None,
    ) -> Trial[Logsums] | None:
        controls = on_all_lanes(tariffs, scenario, partial(charged_tolls, scenario=scenario))
        start = near.state if near else None
        outcome = iteration.search(
            scenario, controls, self._timer, start, _COARSENESS, _SETTLED, curve=curve
        )
        self._timer.tick()
        steps = sum(loading.counts.shape[1] for loading in outcome.loadings)
        self.work += outcome.passes * steps * (len(scenario.classes) + 10 * len(scenario.ramps))
        if outcome.trouble:
            return None
        solution = solution_of(outcome, Policy.of("none", scenario), controls)
        return Trial(solution.social_cost, solution.toll_revenue, solution.costs, outcome.logsums)

    def _solve_on_curve(
        self, curve: DemandCurve, tariffs: Mapping[Place, Toll], afresh: bool
    ) -> Trial[Logsums] | None:
        return self._solve(self._scenario, tariffs, self._best, afresh, curve)
