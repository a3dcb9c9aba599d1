"""The fit to one observation: the worst delay, and the time at which those who meet it enter.

The preferred times are taken to be a normal distribution. Its *spread*, the standard deviation,
decides how long the worst delay is: the wider the spread, the shorter the delay. Its middle decides
when that delay comes. The capacities stay as they are given.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from analytics.fit.observed import worst
from analytics.fit.search import solve_trial
from analytics.fit.span import shifted
from analytics.numerics.timer import Timer
from analytics.solution import Logsums, NoEquilibriumError
from sim import InputError, Profile, Scenario
from sim.errors import require
from sim.model.clock import format_clock

_FIRST_SPREAD = 30  # minutes; it is doubled until the delay is short enough
_WIDEST_SPREAD = 240  # minutes
_SPREAD_TOLERANCE = 0.01  # minutes
_TIME_TOLERANCE = 1.0  # minutes; the longest step of the forward pass
_DELAY_TOLERANCE = 0.1  # minutes
_MOST_CORRECTIONS = 5  # moves of the peak by its own error in time
_SCAN = range(-180, 181, 15)  # minutes by which to move the peak, if corrections do not settle


class _OutOfReachError(InputError):
    """No spread gives the delay, with the peak where it is."""


class _Miss(NamedTuple):
    """The minutes by which the model's worst delay is too long, and by which it comes too late."""

    excess: float
    lateness: float


class OneDelay:
    """The search for the spread and the preferred time.

    It keeps the `best` scenario so far, so it has an answer whenever a time limit or Ctrl-C stops
    it. Throughout, a `shift` is the minutes by which the peak is later than in the given scenario.
    """

    def __init__(self, scenario: Scenario, timer: Timer) -> None:
        (self._target,) = scenario.observed
        self._scenario = scenario
        self._timer = timer
        self._last_logsums: Logsums | None = None
        self.best = scenario
        self._least_error = np.inf  # that of `best`, as a multiple of the tolerance

    def search(self) -> None:
        """Find the spread and the preferred time, and leave the result in `best`.

        If capacities are the same all day, so is the peak wherever it is put. One search for the
        spread will then do, and the peak is simply moved to the observed time. But capacity bands
        keep their clock times, so with them each move of the peak needs its spread found again.
        """
        if not self._scenario.capacity_bands:
            self._fit_the_spread(shift=0)
            return
        self._place_the_peak()
        clock = format_clock(self._scenario.preferred_arrival + self._target.start)
        require(
            self._is_near_enough,
            "with the capacity bands at their clock times, no peak was found whose worst delay is "
            f"{self._target.minutes:g} minutes at {clock}; check that the counts can cause it "
            "and that the bands held on the day observed, or fit to a table of travel times",
        )

    @property
    def _is_near_enough(self) -> bool:
        return self._least_error <= 1

    def _place_the_peak(self) -> None:
        """Try shifts until the worst delay comes at the observed time, or none is left to try."""

        @cache
        def lateness(shift: int) -> float:
            try:
                return self._fit_the_spread(shift).lateness
            except _OutOfReachError:
                return np.nan

        # The first guess has the worst delay fall on those who prefer the middle of the peak.
        scenario = self._scenario
        trip = 0 if scenario.evening else scenario.free_flow[-1] + self._target.minutes
        guess = round(self._target.start + trip - scenario.preferred.mean())

        # If the worst delay comes ten minutes late, move the peak ten minutes earlier.
        shift = guess
        for _ in range(_MOST_CORRECTIONS):
            if np.isnan(lateness(shift)):
                break
            if self._is_near_enough:
                return
            shift -= round(lateness(shift))

        # Failing that, scan outwards from the guess, and bisect wherever the lateness changes sign.
        for offset in sorted(_SCAN, key=abs):
            early = guess + offset
            late = early + _SCAN.step
            while lateness(early) * lateness(late) < 0 and late - early > 1:
                middle = (early + late) // 2
                if lateness(early) * lateness(middle) > 0:
                    early = middle
                else:
                    late = middle
            if self._is_near_enough:
                return

    def _fit_the_spread(self, shift: int) -> _Miss:
        """Find the spread that gives the observed delay at one shift, and return its miss."""
        minutes = self._target.minutes

        def excess_at(spread: float) -> float:
            return self._attempt(spread, shift).excess

        excess = excess_at(0)
        if excess < 0:
            raise _OutOfReachError(
                f"these counts cannot cause a delay of {minutes:g} minutes: it would be "
                f"{minutes + excess:.1f} even if everyone wanted the same minute; check that the "
                "counts cover the whole peak, and that the capacities are those of a queue's "
                "discharge"
            )
        narrow, wide = 0, _FIRST_SPREAD
        while (excess := excess_at(wide)) > 0:
            if wide >= _WIDEST_SPREAD:
                raise _OutOfReachError(
                    f"these counts cannot pass with a delay of only {minutes:g} minutes: it would "
                    f"be {minutes + excess:.1f} even if preferred times were spread over the whole "
                    "day; check that the counts are of one peak, and the capacities of all lanes"
                )
            narrow, wide = wide, 2 * wide
        return self._attempt(brentq(excess_at, narrow, wide, xtol=_SPREAD_TOLERANCE), shift)

    def _attempt(self, spread: float, shift: int) -> _Miss:
        """Solve the road with one spread and shift, keep it if it is best, and return its miss."""
        spread = round(spread, 2)  # as it will be saved
        profile = Profile.normal(spread) if spread else None
        trial = replace(shifted(self._scenario, shift), profile=profile)
        try:
            solution = solve_trial(trial, self._timer, self._last_logsums)
        except NoEquilibriumError:  # the last trial may be too different to start from
            solution = solve_trial(trial, self._timer, start=None)
        self._last_logsums = solution.logsums
        delay, entry = worst(solution)
        miss = _Miss(excess=delay - self._target.minutes, lateness=entry - trial.observed[0].start)
        error = abs(miss.excess) / _DELAY_TOLERANCE
        if trial.capacity_bands:
            error = max(error, abs(miss.lateness) / _TIME_TOLERANCE)
        else:
            trial = shifted(trial, -round(miss.lateness))
        if error < self._least_error:
            self.best = trial
            self._least_error = error
        return miss
