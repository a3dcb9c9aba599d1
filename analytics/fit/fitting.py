"""Fitting the preferred times, and one factor on the capacities, to the road as it is."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from analytics.fit.observed import modelled, worst
from analytics.logit.iteration import find_loading
from analytics.logit.method import solution_of
from analytics.numerics.broyden import minimise
from analytics.numerics.timer import Timer, until_stopped
from analytics.problem.policy import Policy
from analytics.solution import Logsums, NoEquilibriumError, Solution
from sim import Controls, Profile, Scenario
from sim.arrays import Floats
from sim.errors import require
from sim.model.clock import DAY

_KNOTS_APART = 30  # minutes
_NUDGE = 5e-3
_SETTLED = 5e-5  # far under what a nudge does to the logsums
_NARROW, _LEAST_FACTOR = 0.8, 0.3
_WIDEST_SPREAD = 240  # minutes
_USUAL_DELAY = 10  # minutes; the misses of a milder queue count as if it were this long


def shifted(scenario: Scenario, minutes: float) -> Scenario:
    """With every preferred time so much later. Tolls and observations keep their clock times."""
    tariffs = [
        replace(
            tariff,
            points=tuple(
                at if at.daily else at._replace(time=at.time - minutes) for at in tariff.points
            ),
        )
        for tariff in scenario.tariffs
    ]
    observed = [
        row._replace(start=row.start - minutes, end=row.end - minutes) for row in scenario.observed
    ]
    origin = (scenario.preferred_arrival + minutes) % DAY
    return replace(
        scenario, preferred_arrival=origin, tariffs=tuple(tariffs), observed=tuple(observed)
    )


class Fitting:
    """Fits a scenario to its own `observed`. Stopped at any point, it has the `best` so far."""

    def __init__(self, scenario: Scenario, timer: Timer) -> None:
        self.best = self._scenario = scenario
        self._timer, self._least = timer, np.inf
        self._last: Logsums | None = None

    def run(self) -> None:
        if self._scenario.observed[0].is_worst:
            self._to_one_delay()
        else:
            self._to_times()

    def _solve(self, scenario: Scenario, coarseness: float) -> Solution:
        loading = find_loading(scenario, Controls(), self._timer, self._last, coarseness, _SETTLED)
        self._timer.tick()
        if loading.trouble:
            raise NoEquilibriumError(f"the fit met a road on which {loading.trouble}")
        self._last = loading.logsums
        return solution_of(loading, Policy.of("none", scenario), Controls())

    def _keep(self, scenario: Scenario, misfit: float) -> None:
        if misfit < self._least:
            self.best, self._least = scenario, misfit

    def _to_one_delay(self) -> None:
        """The worst delay falls as the spread grows; the whole peak can then be moved in time."""
        (target,) = self._scenario.observed

        def excess(spread: float) -> float:
            spread = round(spread, 2)
            trial = replace(self._scenario, profile=Profile.normal(spread) if spread else None)
            delay, entry = worst(self._solve(trial, 1))
            self._keep(shifted(trial, round(target.start - entry)), abs(delay - target.minutes))
            return delay - target.minutes

        require(
            (over := excess(0)) >= 0,
            f"these counts cannot cause a delay of {target.minutes:g} minutes: it would be "
            f"{target.minutes + over:.1f} even if everyone wanted the same minute; check that the "
            "counts cover the whole peak, and that the capacities are those of a queue's discharge",
        )
        narrow, wide = 0, 30
        while (over := excess(wide)) > 0:
            require(
                wide < _WIDEST_SPREAD,
                f"these counts cannot pass with a delay of only {target.minutes:g} minutes: it "
                f"would be {target.minutes + over:.1f} even if preferred times were spread over "
                "the whole day; check that the counts are of one peak, and the capacities of "
                "all lanes",
            )
            narrow, wide = wide, 2 * wide
        brentq(excess, narrow, wide, xtol=0.01)

    def _to_times(self) -> None:
        scenario = self._scenario
        start, end, minutes = np.array([row[:3] for row in scenario.observed]).T
        delay = minutes - scenario.free_flow[-1]
        count = max(round((end.max() - start.min()) / _KNOTS_APART), 2) + 1
        knots = np.round(60 * np.linspace(start.min(), end.max(), count)) / 60

        moves: dict[int, Floats] = {}
        weight = max(_USUAL_DELAY / delay.max(), 1)

        def under(values: Floats) -> Scenario:
            profile = Profile(tuple(knots.tolist()), tuple(np.exp(values[:-1]).tolist()))
            return replace(scenario, profile=profile, capacity_factor=float(np.exp(values[-1])))

        def residuals(values: Floats) -> Floats:
            """The misses; and what keeps the profile smooth and the factor near 1."""
            logs, trial = values[:-1], under(values)
            try:
                misses = weight * (modelled(self._solve(trial, 2), scenario.observed) - minutes)
            except NoEquilibriumError:  # SciPy then tries a shorter step
                misses = np.full(len(minutes), np.nan)
            found = np.concatenate([misses, np.diff(logs, 2), [logs.mean(), 10 * values[-1]]])
            self._keep(trial, float(found @ found))
            return found

        def jacobian(values: Floats) -> Floats:
            here, centre, columns = residuals(values), self._last, []
            assert centre is not None
            for index, nudge in enumerate(_NUDGE * np.eye(len(values))):
                # A nudge moves the logsums much as it did last time.
                self._last = centre._replace(excess=centre.excess + moves.get(index, 0))
                columns.append((residuals(values + nudge) - here) / _NUDGE)
                moves[index] = self._last.excess - centre.excess
            self._last = centre
            return np.nan_to_num(np.transpose(columns))

        order = np.argsort(start + end)
        peak = np.interp(knots, (start + end)[order] / 2, delay[order]) / delay.max()
        values = np.append(0.3 * peak.clip(0), 0)
        self.best = under(values)

        def share_of_peak(values: Floats) -> float:
            return float((residuals(values)[: len(delay)] / weight + delay).max() / delay.max())

        # With no queue there is no slope to follow, so the road is narrowed until it has one.
        while not share_of_peak(values) >= 0.8:
            values[-1] += np.log(0.97)
            if values[-1] < np.log(_NARROW):  # a short peak in a long period needs a sharper start
                values[:-1] += 0.15 * peak.clip(0)
            require(
                values[-1] > np.log(_LEAST_FACTOR),
                f"these counts cannot cause a delay of {delay.max():.1f} minutes, even on a road "
                f"with {_LEAST_FACTOR:.0%} of its capacity; check that they cover the whole "
                "period, and that the times are minutes",
            )
        lowest = np.append(np.full(count, -12), np.log(_LEAST_FACTOR) - 0.1)
        bounds = np.array([lowest, -lowest])
        if share_of_peak(minimise(residuals, jacobian, values, bounds)) >= 0.5:
            return
        # The search has slid off a mild queue, so it starts again from a bell on the road as given.
        lag = 0 if scenario.evening else scenario.free_flow[-1]
        bell = -(((knots - (start + end)[delay.argmax()] / 2 - lag) / 60) ** 2)
        for sharpness in np.geomspace(0.05, 5, 40):
            values = np.append(sharpness * (bell - bell.mean()), 0).clip(*bounds)
            if share_of_peak(values) >= 0.8:
                minimise(residuals, jacobian, values, bounds)
                return


def fitted(scenario: Scenario, timer: Timer) -> tuple[Scenario, str | None]:
    """The best fit, rounded as it will be saved; and what cut the search short, if anything did."""
    fitting = Fitting(scenario, timer)
    stopped, best = until_stopped(fitting.run), fitting.best
    if best.profile and not best.profile.spread:
        weights = (
            float(f"{weight / max(best.profile.weights):.4g}") for weight in best.profile.weights
        )
        best = replace(best, profile=Profile(best.profile.times, tuple(weights)))
    return replace(best, capacity_factor=round(best.capacity_factor, 4)), stopped
