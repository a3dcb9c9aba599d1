"""How sure a saving is: the same policies, on the road fitted again under other assumptions.

Observations cannot settle everything. The logit scale and the slopes of the schedule cost are
assumed, and other profiles may fit the speeds about as well. For each assumption that
`experiments.results.ranges` lists, today's road is fitted again, the new fit is carried over to
the scenario and its variants, and they are all solved. Another elasticity, or a spread of
values of time, is tried with no new fit.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from analytics import NoEquilibriumError, welfare
from analytics.closures import without_closures
from analytics.fit import evidence
from analytics.numerics.threads import on_all_cores
from analytics.numerics.timer import OutOfTimeError, Timer
from analytics.problem.options import Options
from analytics.problem.policy import Policy
from analytics.solver import baseline_of, solve_as_given
from experiments.results.comparison import Variant
from experiments.results.gains import known
from experiments.results.ranges import (
    ASSUMPTIONS,
    OTHER_FITS,
    SPREAD,
    TIGHT,
    Ranges,
    other_elasticities,
)
from sim import InputError, Scenario, limits
from sim.errors import require
from sim.model.clock import minutes_from
from sim.model.values_of_time import USUAL_SPREAD
from sim.progress import progress_bar


class _Savings(NamedTuple):
    """Each job's saving under one assumption, and the reason if any is missing.

    `by_label` is None if the fit or its baseline failed, or if the fit was not good enough.
    """

    by_label: dict[str, float] | None
    trouble: str


def require_observations(scenario: Scenario) -> None:
    require(
        scenario.is_fitted and scenario.logit_scale,
        f"{scenario.origin}: --range fits the road again, and this scenario has no observations; "
        "run qrpsim fit with --out, and use the scenario.toml that it writes",
    )


def find_ranges(
    scenario: Scenario, jobs: Mapping[str, Variant], options: Options, progress: bool
) -> Ranges:
    """Return each job's saving under each assumption."""
    names = list(ASSUMPTIONS)
    if scenario.observed_speeds:
        names += [*OTHER_FITS, TIGHT]
    names += other_elasticities(scenario.elasticity)
    if not scenario.has_spread and any(map(_has_toll, [Variant(scenario), *jobs.values()])):
        names.append(SPREAD)
    with progress_bar(progress, "fitting again", "fits", len(names)) as bar:
        answers = on_all_cores(partial(_savings, scenario, jobs, options), names, bar.update)
    found = dict(zip(names, answers, strict=True))
    return Ranges(
        savings={name: found[name].by_label or {} for name in names},
        troubles={name: found[name].trouble for name in names if found[name].trouble},
        left_out={name for name in names if found[name].by_label is None},
    )


def _has_toll(job: Variant) -> bool:
    policy = Policy.of(job.policy, job.road)
    return bool(policy.has_tolls or policy.tariffs or job.road.has_priced_lanes)


def _savings(
    scenario: Scenario, jobs: Mapping[str, Variant], options: Options, name: str
) -> _Savings:
    """Fit again under the assumption `name`, and set every job against the `scenario`."""
    try:
        assumed = _assumption(name, scenario, options)
        if not assumed:
            return _Savings(None, "")
        baseline = baseline_of(assumed(scenario), options)
        require(known(baseline), str(baseline.accuracy.shortfall))
        savings = {}
        missing = ""
        for label, job in jobs.items():
            varied = assumed(job.road)
            policy = Policy.of(job.policy, varied)
            solution = solve_as_given(varied, policy, options, progress=False, baseline=baseline)
            if known(solution):
                savings[label] = welfare.saving(baseline, solution)
            else:
                missing = f"for {label}, {solution.accuracy.shortfall}"
    except (InputError, NoEquilibriumError, OutOfTimeError) as error:
        return _Savings(None, str(error))
    return _Savings(savings, missing)


def _assumption(
    name: str, scenario: Scenario, options: Options
) -> Callable[[Scenario], Scenario] | None:
    """Return the function that puts the scenario, or a variant of it, under one assumption.

    Return None if the assumption is a fit that turns out clearly worse.
    """
    if name == SPREAD:
        return lambda varied: replace(varied.without_spread, value_of_time_spread=USUAL_SPREAD)
    if elasticity := other_elasticities(scenario.elasticity).get(name):

        def with_elasticity(varied: Scenario) -> Scenario:
            has_its_own = varied.elasticity != scenario.elasticity
            return varied if has_its_own else replace(varied, elasticity=elasticity)

        return with_elasticity
    today = _todays_scenario(scenario)
    refitted = _refitted(today, name, options)
    if not refitted:
        return None
    return lambda varied: _carried_over(_assuming(varied, name), today, refitted)


def _todays_scenario(scenario: Scenario) -> Scenario:
    """Return the scenario that was observed, before any changes such as growth or a new lane.

    A change to the scale or the slopes is an assumption about today's commuters too, so it stays.
    """
    today = scenario.as_fitted
    groups = tuple(
        replace(group, beta=assumed.beta, early=assumed.early, late=assumed.late)
        for group, assumed in zip(today.groups, scenario.groups, strict=True)
    )
    return replace(today, groups=groups, cost=scenario.cost, logit_scale=scenario.logit_scale)


def _refitted(today: Scenario, name: str, options: Options) -> Scenario | None:
    """Return `today` as it is fitted under the assumption `name`.

    The answer is None if the assumption is another start for the search, and that ends in a clearly
    worse fit.
    """
    from analytics.fit import fitting  # Numba and SciPy's optimisers are slow to load

    timer = Timer(options.time_limit)
    today = without_closures(today)
    if name == TIGHT:
        return evidence.with_capacities_cut(today, today, evidence.lowest_capacities(today))
    if name in OTHER_FITS:
        factor, later = OTHER_FITS[name]
        other, misfit = fitting.fitted_again(
            today,
            timer,
            lambda times, log_weights: factor * np.interp(times - later, times, log_weights),
        )
        return other if misfit <= fitting.ABOUT_AS_GOOD else None
    if today.observed_speeds:
        scale, slopes = ASSUMPTIONS[name]
        is_sharper = scale < 1 or slopes > 1
        return fitting.fitted_again(_assuming(today, name), timer, is_sharper=is_sharper)[0]
    refitted, stopped = fitting.fitted(_assuming(today, name), timer)
    require(not stopped, f"the fit stopped early, as {stopped}")
    return refitted


def _carried_over(varied: Scenario, today: Scenario, refitted: Scenario) -> Scenario:
    """Return `varied`, which is `today` with some changes, as if `today` were `refitted`.

    The new fit's capacities and preferred time carry over. So do its profile and its jam density,
    unless they are among the changes.
    """
    from analytics.fit.fitting import shifted

    later = minutes_from(today.preferred_arrival, round(60 * refitted.preferred_arrival))
    profile = refitted.profile if varied.profile == today.profile else varied.profile
    factors = dict(enumerate((refitted.capacity / today.capacity).tolist()))
    carried = evidence.with_capacities_scaled(
        replace(shifted(varied, later), profile=profile), factors
    )
    if varied.jam_density != today.jam_density:
        return carried
    return replace(carried, jam_density=refitted.jam_density)


def _assuming(scenario: Scenario, name: str) -> Scenario:
    """Return the scenario with the logit scale and the slopes of the assumption `name`."""
    scale, slopes = ASSUMPTIONS.get(name, (1, 1))
    groups = tuple(
        replace(group, early=group.early * slopes, late=group.late * slopes)
        if group.early and group.late
        else replace(group, beta=group.beta * slopes)
        for group in scenario.groups
    )
    logit_scale = max(scenario.logit_scale * scale, limits.LEAST_SCALE)
    return replace(scenario, logit_scale=logit_scale, groups=groups)
