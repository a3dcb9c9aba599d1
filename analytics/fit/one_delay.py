"""The fit to one delay: a bell of preferred times, whose spread and middle are to be found."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from analytics.fit.observed import worst
from analytics.fit.search import solved
from analytics.fit.span import shifted
from analytics.numerics.timer import Timer
from analytics.solution import Logsums, NoEquilibriumError
from sim import InputError, Profile, Scenario
from sim.errors import require
from sim.model.clock import format_clock

_WIDEST_SPREAD = 240  # minutes
_ON_TIME = 1.0  # minutes; the longest step of the forward pass
_ON_TARGET = 0.1  # minutes of delay
_CORRECTIONS = 5
_SCAN = range(-180, 181, 15)  # minutes by which to move the peak, if corrections do not settle


class _OutOfReachError(InputError):
    """No spread gives the delay, with the peak where it is."""


class OneDelay:
    """Stopped at any point, it has the `best` so far."""

    def __init__(self, scenario: Scenario, timer: Timer) -> None:
        (self._target,) = scenario.observed
        self.best = self._scenario = scenario
        self._timer, self._least_miss = timer, np.inf
        self._last: Logsums | None = None

    def search(self) -> None:
        """With no capacity bands, the peak is the same at any hour, so only its spread is sought.

        Bands keep their clock times, so each move of the peak needs its spread found again.
        """
        if not self._scenario.capacity_bands:
            self._lateness(0)
            return
        self._place_the_peak()
        clock = format_clock(self._scenario.preferred_arrival + self._target.start)
        require(
            self._least_miss <= 1,
            "with the capacity bands at their clock times, no peak was found whose worst delay is "
            f"{self._target.minutes:g} minutes at {clock}; check that the counts can cause it "
            "and that the bands held on the day observed, or fit to a table of travel times",
        )

    def _place_the_peak(self) -> None:
        """Move it by its error in time. Failing that, scan for an error that changes its sign."""

        @cache
        def lateness(later: int) -> float:
            try:
                return self._lateness(later)
            except _OutOfReachError:
                return np.nan

        # The first guess has the worst delay fall on those who prefer the middle of the peak.
        scenario = self._scenario
        lead = 0 if scenario.evening else scenario.free_flow[-1] + self._target.minutes
        later = guess = round(self._target.start + lead - scenario.preferred.mean())
        for _ in range(_CORRECTIONS):
            if np.isnan(lateness(later)):
                break
            if self._least_miss <= 1:
                return
            later -= round(lateness(later))
        for move in sorted(_SCAN, key=abs):
            early, late = guess + move, guess + move + _SCAN.step
            while lateness(early) * lateness(late) < 0 and late - early > 1:
                middle = (early + late) // 2
                if lateness(early) * lateness(middle) > 0:
                    early = middle
                else:
                    late = middle
            if self._least_miss <= 1:
                return

    def _lateness(self, later: int) -> float:
        """Find the spread for a peak so much later. Returns how late its worst delay then comes."""
        minutes = self._target.minutes

        def excess(spread: float) -> float:
            return self._tried(spread, later)[0]

        if (over := excess(0)) < 0:
            raise _OutOfReachError(
                f"these counts cannot cause a delay of {minutes:g} minutes: it would be "
                f"{minutes + over:.1f} even if everyone wanted the same minute; check that the "
                "counts cover the whole peak, and that the capacities are those of a queue's "
                "discharge"
            )
        narrow, wide = 0, 30
        while (over := excess(wide)) > 0:
            if wide >= _WIDEST_SPREAD:
                raise _OutOfReachError(
                    f"these counts cannot pass with a delay of only {minutes:g} minutes: it would "
                    f"be {minutes + over:.1f} even if preferred times were spread over the whole "
                    "day; check that the counts are of one peak, and the capacities of all lanes"
                )
            narrow, wide = wide, 2 * wide
        return self._tried(brentq(excess, narrow, wide, xtol=0.01), later)[1]

    def _tried(self, spread: float, later: int) -> tuple[float, float]:
        """By how many minutes the worst delay is too long, and by how many it comes too late."""
        spread = round(spread, 2)
        trial = replace(
            shifted(self._scenario, later), profile=Profile.normal(spread) if spread else None
        )
        try:
            solution = solved(trial, self._timer, self._last, 1)
        except NoEquilibriumError:
            solution = solved(trial, self._timer, None, 1)
        self._last, (delay, entry) = solution.logsums, worst(solution)
        excess, lateness = delay - self._target.minutes, entry - trial.observed[0].start
        miss = abs(excess) / _ON_TARGET  # in tolerances, so that 1 is near enough
        if trial.capacity_bands:
            miss = max(miss, abs(lateness) / _ON_TIME)
        else:
            trial = shifted(trial, -round(lateness))
        if miss < self._least_miss:
            self.best, self._least_miss = trial, miss
        return excess, lateness
