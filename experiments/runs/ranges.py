"""How sure a saving is: the same policies, on the road fitted again under other assumptions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from analytics import NoEquilibriumError, welfare
from analytics.closures import without_closures
from analytics.fit import evidence
from analytics.numerics.timer import OutOfTimeError, Timer
from analytics.problem.options import Options
from analytics.problem.policy import Policy
from analytics.solver import baseline_of, solve_as_given
from experiments.results.comparison import Variant
from experiments.results.gains import known
from experiments.results.ranges import ASSUMPTIONS, OTHER_FITS, TIGHT, Ranges
from experiments.runs.workers import open_pool
from sim import InputError, Scenario, limits
from sim.errors import require
from sim.model.clock import minutes_from
from sim.progress import progress_bar


class _Refit(NamedTuple):
    """One case of the range. `scenario` is the baseline, and `jobs` are set against it."""

    assumption: str
    scenario: Scenario
    jobs: Mapping[str, Variant]
    options: Options


def require_observations(scenario: Scenario) -> None:
    require(
        scenario.is_fitted and scenario.logit_scale,
        f"{scenario.origin}: --range fits the road again, and this scenario has no observations; "
        "run qrpsim fit with --out, and use the scenario.toml that it writes",
    )


def find_ranges(
    scenario: Scenario, jobs: Mapping[str, Variant], options: Options, progress: bool
) -> Ranges:
    names = [*ASSUMPTIONS, *((*OTHER_FITS, TIGHT) if scenario.observed_speeds else ())]
    refits, found = [_Refit(name, scenario, jobs, options) for name in names], {}
    with (
        open_pool(None, None, len(refits)) as pool,
        progress_bar(progress, "fitting again", "fits", len(refits)) as bar,
    ):
        for name, savings, trouble in pool.run(_savings, refits):
            found[name] = savings, trouble
            bar.update()
    troubles = {name: found[name][1] for name in names if found[name][1]}
    savings_by_case = {name: found[name][0] or {} for name in names}
    return Ranges(savings_by_case, troubles, {name for name in names if found[name][0] is None})


def _savings(refit: _Refit) -> tuple[str, dict[str, float] | None, str]:
    """All that a worker runs. It returns the case's name, its savings, and what is missing if any.

    The savings are None if the case has no fit that is good enough.
    """
    name, scenario, jobs, options = refit
    today = _todays_road(scenario)
    try:
        if not (refitted := _refitted(today, name, options)):
            return name, None, ""
        baseline = baseline_of(_carried_over(_assuming(scenario, name), today, refitted), options)
        require(known(baseline), str(baseline.accuracy.shortfall))
        savings, missing = {}, ""
        for label, job in jobs.items():
            road = _carried_over(_assuming(job.road, name), today, refitted)
            solution = solve_as_given(road, Policy.of(job.policy, road), options, False, baseline)
            if known(solution):
                savings[label] = welfare.saving(baseline, solution)
            else:
                missing = f"for {label}, {solution.accuracy.shortfall}"
    except (InputError, NoEquilibriumError, OutOfTimeError) as error:
        return name, None, str(error)
    return name, savings, missing


def _todays_road(scenario: Scenario) -> Scenario:
    """The road that the observations are of, before any changes such as growth or a new lane.

    A change to the scale or the slopes is an assumption about today's commuters too, so it stays.
    """
    today = scenario.as_fitted
    groups = tuple(
        replace(group, beta=assumed.beta, early=assumed.early, late=assumed.late)
        for group, assumed in zip(today.groups, scenario.groups, strict=True)
    )
    return replace(today, groups=groups, cost=scenario.cost, logit_scale=scenario.logit_scale)


def _refitted(today: Scenario, name: str, options: Options) -> Scenario | None:
    """Today's road under one assumption. None for another start that ends in a worse fit."""
    from analytics.fit import fitting  # Numba and SciPy's optimisers are slow to load

    timer, today = Timer(options.time_limit), without_closures(today)
    if name == TIGHT:
        return evidence.with_capacities_cut(today, today, evidence.lowest_capacities(today))
    if name in OTHER_FITS:
        factor, later = OTHER_FITS[name]
        other, misfit = fitting.fitted_again(
            today, timer, lambda knots, logs: factor * np.interp(knots - later, knots, logs)
        )
        return other if misfit <= fitting.ABOUT_AS_GOOD else None
    if today.observed_speeds:
        return fitting.fitted_again(_assuming(today, name), timer)[0]
    refitted, stopped = fitting.fitted(_assuming(today, name), timer)
    require(not stopped, f"the fit stopped early, as {stopped}")
    return refitted


def _carried_over(road: Scenario, today: Scenario, refitted: Scenario) -> Scenario:
    """`road`, which is today's with some changes, as it would be if today's were `refitted`."""
    from analytics.fit.fitting import shifted

    later = minutes_from(today.preferred_arrival, round(60 * refitted.preferred_arrival))
    profile = refitted.profile if road.profile == today.profile else road.profile
    factors = dict(enumerate((refitted.capacity / today.capacity).tolist()))
    return evidence.with_capacities_scaled(replace(shifted(road, later), profile=profile), factors)


def _assuming(scenario: Scenario, name: str) -> Scenario:
    scale, slopes = ASSUMPTIONS.get(name, (1, 1))
    groups = tuple(
        replace(group, early=group.early * slopes, late=group.late * slopes)
        if group.early and group.late
        else replace(group, beta=group.beta * slopes)
        for group in scenario.groups
    )
    logit_scale = max(scenario.logit_scale * scale, limits.LEAST_SCALE)
    return replace(scenario, logit_scale=logit_scale, groups=groups)
