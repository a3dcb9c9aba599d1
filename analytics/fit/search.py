"""One search for every kind of observation, each of which adds its residuals.

The unknowns are the logs of the profile at its knots, and then the logs of the factors on the
capacities: with speeds, one for each head of a jam, and otherwise one for the whole road.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import loky
import numpy as np

from analytics.fit.detectors import Counts, Speeds
from analytics.fit.observed import modelled
from analytics.logit.grid import steepest_slope
from analytics.logit.iteration import find_loading
from analytics.logit.method import solution_of
from analytics.numerics.broyden import minimise
from analytics.numerics.timer import Timer
from analytics.problem.policy import Policy
from analytics.solution import Logsums, NoEquilibriumError, Solution
from sim import Controls, InputError, Profile, Scenario
from sim.arrays import Floats
from sim.model.clock import DAY
from sim.model.controls import longest_service
from sim.model.observations import FitRecord

LEAST_FACTOR = 0.3
_KNOTS_APART = 30  # minutes
_NUDGE = 5e-3
_SETTLED = 5e-5  # far under what a nudge does to the logsums
_PATIENCE = 150  # forward passes for a trial
_USUAL_DELAY = 10  # minutes; the misses of a milder queue's times count as if it were this long


class Trial(NamedTuple):
    """A road, and if it could be solved, its solution and the residuals of that."""

    scenario: Scenario
    solution: Solution | None = None
    residuals: Floats = np.full(1, np.inf)

    @property
    def misfit(self) -> float:
        return float(self.residuals @ self.residuals)


def solved(
    scenario: Scenario,
    timer: Timer,
    start: Logsums | None,
    coarseness: float,
    steepest: float | None = None,
) -> Solution:
    patience = _PATIENCE if start else None
    loading = find_loading(
        scenario, Controls(), timer, start, coarseness, _SETTLED, patience, steepest
    )
    timer.tick()
    if loading.trouble:
        raise NoEquilibriumError(f"the fit met a road on which {loading.trouble}")
    return solution_of(loading, Policy.of("none", scenario), Controls())


class Search:
    """Stopped at any point, it has the `best` so far. `heads` may grow between descents."""

    def __init__(self, scenario: Scenario, timer: Timer) -> None:
        self.speeds = Speeds.observed(scenario) if scenario.observed_speeds else None
        self.counts = Counts.observed(scenario) if scenario.observed_counts else None
        self.scenario, self.best, self.heads = scenario, Trial(scenario), list[int]()
        self._timer = timer
        self._last: Logsums | None = None
        self._moves: dict[int, Floats] = {}
        # Under a curved cost, each trial's capacities would otherwise give it a grid of its own,
        # and logsums on different cells cannot be subtracted.
        given = self._with_heads({})
        self._steepest = steepest_slope(given, longest_service(given), scenario.logit_scale)
        times = [time for row in scenario.observed for time in row[:2]]
        times += [
            time for each in (self.speeds, self.counts) if each for time in each.edges[[0, -1]]
        ]
        # A profile is saved as clock times, which cannot reach past half a day either way.
        first, last = max(min(times), -DAY / 2), min(max(times), DAY / 2)
        count = max(round((last - first) / _KNOTS_APART), 2) + 1
        self.knots = np.round(60 * np.linspace(first, last, count)) / 60
        self.delays = np.array([row.minutes for row in scenario.observed]) - scenario.free_flow[-1]

    def road(self, values: Floats) -> Scenario:
        logs, factors = values[: len(self.knots)], np.exp(values[len(self.knots) :]).tolist()
        if self.speeds:
            road = self._with_heads(dict(zip(self.heads, factors, strict=True)))
        else:
            road = replace(self.scenario, capacity_factor=factors[0])
        profile = Profile(tuple(self.knots.tolist()), tuple(np.exp(logs).tolist()))
        return replace(road, profile=profile)

    def _with_heads(self, factors: dict[int, float]) -> Scenario:
        """The road with these factors on some rows' capacities, and no others."""
        ramps = (
            replace(ramp, capacity_factor=factors.get(row, 1.0))
            for row, ramp in enumerate(self.scenario.ramps)
        )
        record = FitRecord(measured_rows=tuple(sorted(factors)))
        return replace(self.scenario, ramps=tuple(ramps), capacity_factor=1.0, fit_record=record)

    def attempt(self, values: Floats) -> Trial:
        """From the last that was solved."""
        trial = self._tried(values, self._last)
        if trial.solution:
            self._last = trial.solution.logsums
        if trial.misfit < self.best.misfit:
            self.best = trial
        return trial

    def descend(self, values: Floats) -> Floats:
        """To the least squares nearest to `values`."""
        lowest = np.full(len(values), np.log(LEAST_FACTOR) - 0.1)
        lowest[: len(self.knots)] = -12
        if not (latest := self.attempt(values.clip(lowest, -lowest))).solution:
            return values
        size = len(latest.residuals)

        def residuals(values: Floats) -> Floats:
            nonlocal latest
            latest = self.attempt(values)
            return np.broadcast_to(latest.residuals, size).copy()  # at infinity, SciPy steps back

        return minimise(
            residuals, lambda at: self._jacobian(at, latest), values, np.array([lowest, -lowest])
        )

    def _jacobian(self, values: Floats, here: Trial) -> Floats:
        """By differences, on every core allowed. All start from one point, so any order will do."""
        assert here.solution
        centre = here.solution.logsums
        assert centre

        def column(index: int) -> Floats:
            # A capacity that is only just reached shows its effect when it is lowered.
            nudge = _NUDGE if index < len(self.knots) else -_NUDGE
            # A nudge moves the logsums much as it did last time.
            start = centre._replace(excess=centre.excess + self._moves.get(index, 0))
            trial = self._tried(values + nudge * (np.arange(len(values)) == index), start)
            if not (trial.solution and trial.solution.logsums):
                return np.zeros(len(here.residuals))
            self._moves[index] = trial.solution.logsums.excess - centre.excess
            return (trial.residuals - here.residuals) / nudge

        # The forward pass lets go of Python's lock. Inside a pool's worker, loky counts one core.
        threads = ThreadPoolExecutor(loky.cpu_count())
        try:
            return np.transpose(list(threads.map(column, range(len(values)))))
        finally:
            threads.shutdown(cancel_futures=True)

    def _tried(self, values: Floats, start: Logsums | None) -> Trial:
        try:
            solution = solved(self.road(values), self._timer, start, 2, self._steepest)
        except (NoEquilibriumError, InputError):
            if start is None:  # then it is the road as given that is at fault
                raise
            return Trial(self.scenario)
        return Trial(solution.scenario, solution, self._residuals(values, solution))

    def _residuals(self, values: Floats, solution: Solution) -> Floats:
        """The misses; and what keeps the profile smooth and the factors near 1."""
        logs, factors = values[: len(self.knots)], values[len(self.knots) :]
        parts = [np.diff(logs, 2), np.array([logs.mean()]), (5 if self.speeds else 10) * factors]
        if len(self.delays):
            misses = (
                modelled(solution, self.scenario.observed)
                - self.scenario.free_flow[-1]
                - self.delays
            )
            parts.append(max(_USUAL_DELAY / self.delays.max(), 1) * misses)
        if self.speeds:
            misses = self.speeds.misses(solution)
            parts += [2 / np.sqrt(len(misses)) * misses.ravel(), misses[0]]
        if self.counts:
            misses = self.counts.misses(solution)
            parts.append(20 / np.sqrt(len(misses)) * misses.ravel())
        return np.asarray(np.nan_to_num(np.concatenate(parts)))
