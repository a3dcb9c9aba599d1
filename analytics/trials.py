"""Rough social costs of many tariffs that differ little, each solved from the best answer."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from analytics.demand import Attempt, DemandCurve
from analytics.timer import Timer
from sim.arrays import Floats
from sim.controls import Toll
from sim.place import Place
from sim.scenario import Scenario

State = TypeVar("State")

_NEAR_ENOUGH = 2e-3  # minutes off the demand curve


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
