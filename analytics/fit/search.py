"""The least-squares search that the fits to speeds and to travel times share.

A *trial* builds the road that some `Unknowns` describe, solves it with no policy, and compares the
solution with the observations. A *miss* is a modelled value less the observed one. The trial's
*residuals* are its weighted misses, together with a few penalties that keep the profile smooth and
the capacities near those given. Its *misfit* is the sum of their squares. A *descent* goes from
some unknowns to the nearest minimum of the misfit. The module `fitting` says where descents start.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from analytics.fit import density
from analytics.fit.detectors import Counts, Speeds
from analytics.fit.observed import modelled
from analytics.fit.unknowns import Unknowns
from analytics.logit import iteration
from analytics.logit.curves import solution_of
from analytics.logit.grid import steepest_slope
from analytics.numerics.broyden import FIRST_STEP, minimise
from analytics.numerics.threads import on_all_cores
from analytics.numerics.timer import Timer
from analytics.problem.tariffs import without_policy
from analytics.solution import Logsums, NoEquilibriumError, Solution
from sim import InputError, Profile, Scenario
from sim.arrays import Floats
from sim.model.clock import DAY
from sim.model.controls import longest_service
from sim.model.observations import FitRecord
from sim.model.road import JAM_DENSITY

# The weights of the residuals. A residual of 1 counts as much as a miss of one minute in the delay
# from end to end. The weights of detectors' misses are divided by the square root of the number of
# places, so that a road with more detectors does not give them more say.
_DELAY_BY_PLACE_WEIGHT = 2  # on the minutes of delay down to each row, which say where jams stand
_COUNT_WEIGHT = 20  # on a count's miss as a share of the busy flow, so that 5% counts as a minute
_BOTTLENECK_FACTOR_WEIGHT = 5  # on the log of an active bottleneck's factor, to hold it near 1
_ROAD_FACTOR_WEIGHT = 10  # likewise, on the log of the one factor in a fit to travel times
_DENSITY_WEIGHT = 1  # on the log of the jam density's ratio to the usual one
# Misses in travel times are scaled up as if the worst delay were at least this many minutes. The
# penalties would otherwise outweigh a mild queue.
_USUAL_DELAY = 10

# The limits of the search.
LEAST_FACTOR = 0.3  # no start is narrowed much beyond this share of the given capacity
_LOG_FACTOR_LIMIT = 0.1 - np.log(LEAST_FACTOR)  # either way; a descent may go a little further
LOG_PROFILE_LIMIT = 12  # either way
_PROFILE_STEP = 30  # minutes, roughly, between the profile's times

# How each trial is solved.
_NUDGE = 5e-3  # the change in one unknown from which a slope is measured
_SETTLED = 5e-5  # the solver's tolerance, far under what a nudge does to the logsums
_MOST_PASSES = 150  # forward passes, for a trial that starts from a neighbour's solution
_MOST_PASSES_FOR_A_SLOPE = 900  # for a nudge that did not settle in either direction
_COARSENESS = 2  # a trial's grid is this many times coarser than that of a full solution


class _NoSlopeError(Exception):
    """No road on either side of some unknowns can be solved, so a descent must end at them."""

    def __init__(self, unknowns: Unknowns) -> None:
        self.unknowns = unknowns


class Trial(NamedTuple):
    """A road, with its solution and residuals. An unsolved one has an infinite misfit."""

    scenario: Scenario
    solution: Solution | None = None
    residuals: Floats = np.full(1, np.inf)

    @property
    def misfit(self) -> float:
        return float(self.residuals @ self.residuals)


def solve_trial(
    scenario: Scenario,
    timer: Timer,
    start: Logsums | None,
    *,
    coarseness: float = 1,
    steepest: float | None = None,
    patience: int = _MOST_PASSES,
) -> Solution:
    """Solve a road with no policy, from a similar road's logsums if `start` gives them.

    The solution is not checked. Raises NoEquilibriumError if the iteration does not settle.
    """
    policy, controls = without_policy(scenario)
    outcome = iteration.search(
        scenario,
        controls,
        timer,
        start,
        coarseness,
        within=_SETTLED,
        patience=patience if start else None,
        steepest=steepest,
    )
    timer.tick()
    if outcome.trouble:
        raise NoEquilibriumError(f"the fit met a road on which {outcome.trouble}")
    return solution_of(outcome, policy, controls)


class Search:
    """Tries roads against a scenario's observations.

    It keeps the `best` trial so far, so it has an answer whenever a time limit or Ctrl-C stops it.
    `trouble` is set if a descent had to end before it reached a minimum.
    """

    def __init__(self, scenario: Scenario, timer: Timer) -> None:
        self.scenario = scenario
        self.speeds = Speeds.observed(scenario) if scenario.observed_speeds else None
        self.counts = Counts.observed(scenario) if scenario.observed_counts else None
        travel_times = np.array([observation.minutes for observation in scenario.observed])
        self.observed_delays = travel_times - scenario.free_flow[-1]
        self.profile_times = self._choose_profile_times()
        self.best = Trial(scenario)
        self.trouble: str | None = None
        # The log of the density's ratio to the usual one, and its bounds. It is empty if given.
        self.log_density = np.zeros(0)
        self._log_density_bounds = np.zeros(2)
        if self.speeds and density.is_fitted(scenario):
            self.log_density = np.log(np.array([scenario.jam_density]) / JAM_DENSITY)
            self._log_density_bounds = np.log(np.array(density.bounds(scenario)) / JAM_DENSITY)
        self._timer = timer
        self._last_logsums: Logsums | None = None
        # By the index of each unknown, how its last nudge changed the logsums.
        self._nudge_effects: dict[int, Floats] = {}
        # Under a curved cost, each trial's capacities would otherwise give it a grid of its own,
        # and logsums on different cells cannot be subtracted.
        given = self._with_active_bottlenecks({}, self.log_density)
        self._steepest = steepest_slope(given, longest_service(given), scenario.logit_scale)

    def _choose_profile_times(self) -> Floats:
        """Return at least three times, spread evenly over the observed hours, in whole seconds."""
        times = []
        for observation in self.scenario.observed:
            times += [observation.start, observation.end]
        for detectors in (self.speeds, self.counts):
            if detectors:
                times += [detectors.edges[0], detectors.edges[-1]]
        # A profile is saved as clock times, which cannot reach past half a day either way.
        first = max(min(times), -DAY / 2)
        last = min(max(times), DAY / 2)
        steps = max(round((last - first) / _PROFILE_STEP), 2)
        return np.round(60 * np.linspace(first, last, steps + 1)) / 60

    def road(self, unknowns: Unknowns) -> Scenario:
        """Return the scenario with the profile, capacities and density that `unknowns` describe."""
        factors = np.exp(unknowns.log_factors).tolist()
        if self.speeds:
            by_row = dict(zip(unknowns.active_bottlenecks, factors, strict=True))
            road = self._with_active_bottlenecks(by_row, unknowns.log_density)
        else:
            road = replace(self.scenario, capacity_factor=factors[0])
        weights = np.exp(unknowns.log_profile).tolist()
        return replace(road, profile=Profile(tuple(self.profile_times.tolist()), tuple(weights)))

    def _with_active_bottlenecks(self, factors: dict[int, float], log_density: Floats) -> Scenario:
        """Return the road with these rows recorded as measured, and no capacity factor but theirs.

        Any factors that an earlier fit left are dropped. A `log_density`, if it is not empty, sets
        the jam density.
        """
        ramps = tuple(
            replace(ramp, capacity_factor=factors.get(row, 1.0))
            for row, ramp in enumerate(self.scenario.ramps)
        )
        fitted_density = JAM_DENSITY * float(np.exp(log_density[0])) if len(log_density) else None
        return replace(
            self.scenario,
            ramps=ramps,
            capacity_factor=1.0,
            jam_density=fitted_density or self.scenario.jam_density,
            fit_record=FitRecord(tuple(sorted(factors)), fitted_density=fitted_density),
        )

    def attempt(self, unknowns: Unknowns) -> Trial:
        """Make one trial, and keep it if it is the best. The solver starts from the last one."""
        trial = self._trial(unknowns, self._last_logsums)
        if trial.solution:
            self._last_logsums = trial.solution.logsums
        if trial.misfit < self.best.misfit:
            self.best = trial
        return trial

    def descend(self, start: Unknowns, factor_step: float = FIRST_STEP) -> Unknowns:
        """Return the unknowns at the nearest minimum of the misfit; `start`, if it is unsolved.

        `factor_step` is the most by which a round's first step may change a log factor.
        """
        least, most = self._log_density_bounds
        lowest = start.filled(profile=-LOG_PROFILE_LIMIT, density=least, factors=-_LOG_FACTOR_LIMIT)
        highest = start.filled(profile=LOG_PROFILE_LIMIT, density=most, factors=_LOG_FACTOR_LIMIT)
        latest = self.attempt(start.with_vector(start.vector.clip(lowest, highest)))
        if not latest.solution:
            return start
        residual_count = len(latest.residuals)

        def residuals(vector: Floats) -> Floats:
            nonlocal latest
            latest = self.attempt(start.with_vector(vector))
            if not latest.solution:
                return np.full(residual_count, np.inf)  # SciPy then takes a shorter step
            return latest.residuals.copy()

        def jacobian(vector: Floats) -> Floats:
            # The minimiser asks for slopes only where it has just asked for residuals.
            return self._jacobian(start.with_vector(vector), latest)

        bounds = np.array([lowest, highest])
        steps = start.filled(profile=FIRST_STEP, density=FIRST_STEP, factors=factor_step)
        try:
            return start.with_vector(minimise(residuals, jacobian, start.vector, bounds, steps))
        except _NoSlopeError as error:
            self.trouble = "it came to a road whose neighbours could not be solved"
            return error.unknowns

    def _jacobian(self, unknowns: Unknowns, here: Trial) -> Floats:
        """Return the slope of each residual in each unknown, by nudging one unknown at a time.

        `here` is the trial of `unknowns`. No nudge depends on another, so they run on every core
        allowed, and their order cannot change the result.
        """
        assert here.solution
        logsums = here.solution.logsums
        assert logsums
        # A capacity that is only just reached shows its effect when it is lowered, not raised.
        # For the same reason, the density is nudged downwards too.
        nudges = unknowns.filled(profile=_NUDGE, density=-_NUDGE, factors=-_NUDGE)

        def column(index: int) -> Floats:
            # If a nudge makes a queue too long to be solved, the opposite one shortens it.
            for patience, direction in product((_MOST_PASSES, _MOST_PASSES_FOR_A_SLOPE), (1, -1)):
                nudge = direction * nudges[index]
                nudged = unknowns.vector
                nudged[index] += nudge
                # A nudge moves the logsums much as it did last time, so the solver starts there.
                expected = logsums.by_facility + direction * self._nudge_effects.get(index, 0)
                start = logsums._replace(by_facility=expected)
                trial = self._trial(unknowns.with_vector(nudged), start, patience)
                if trial.solution and trial.solution.logsums:
                    effect = trial.solution.logsums.by_facility - logsums.by_facility
                    self._nudge_effects[index] = direction * effect
                    return np.asarray((trial.residuals - here.residuals) / nudge)
            raise _NoSlopeError(unknowns)

        return np.transpose(on_all_cores(column, range(len(nudges))))

    def _trial(
        self, unknowns: Unknowns, start: Logsums | None, patience: int = _MOST_PASSES
    ) -> Trial:
        try:
            solution = solve_trial(
                self.road(unknowns),
                self._timer,
                start,
                coarseness=_COARSENESS,
                steepest=self._steepest,
                patience=patience,
            )
        except (NoEquilibriumError, InputError):
            if start is None:  # nothing has been solved yet, so the road as given is at fault
                raise
            return Trial(self.scenario)
        residuals = np.concatenate([*self._penalties(unknowns), *self._weighted_misses(solution)])
        # A gap in the readings gives a miss of NaN, which must count for nothing.
        return Trial(solution.scenario, solution, np.nan_to_num(residuals))

    def _penalties(self, unknowns: Unknowns) -> list[Floats]:
        """Return the residuals that settle what the observations leave open."""
        roughness = np.diff(unknowns.log_profile, 2)
        # Scaling every weight alike changes nothing, so the mean of their logs is held at 0.
        level = np.array([unknowns.log_profile.mean()])
        factor_weight = _BOTTLENECK_FACTOR_WEIGHT if self.speeds else _ROAD_FACTOR_WEIGHT
        unusual_density = _DENSITY_WEIGHT * unknowns.log_density
        return [roughness, level, factor_weight * unknowns.log_factors, unusual_density]

    def _weighted_misses(self, solution: Solution) -> list[Floats]:
        """Return the residuals of each kind of observation that the scenario has."""
        parts = []
        if self.scenario.observed:
            delays = modelled(solution, self.scenario.observed) - self.scenario.free_flow[-1]
            weight = max(_USUAL_DELAY / self.observed_delays.max(), 1)
            parts.append(weight * (delays - self.observed_delays))
        if self.speeds:
            by_row = self.speeds.misses(solution)
            parts.append(_DELAY_BY_PLACE_WEIGHT / np.sqrt(len(by_row)) * by_row.ravel())
            parts.append(by_row[0])  # the delay from end to end counts once more, in full
        if self.counts:
            by_detector = self.counts.misses(solution)
            parts.append(_COUNT_WEIGHT / np.sqrt(len(by_detector)) * by_detector.ravel())
        return parts
