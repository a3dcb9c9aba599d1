"""How sure a saving is: the same policies, on the road fitted again under other assumptions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from analytics import NoEquilibriumError, welfare
from analytics.fit.detectors import busiest_flows
from analytics.numerics.timer import OutOfTimeError, Timer
from analytics.problem.options import Options
from analytics.problem.policy import Policy
from analytics.solver import baseline_of, solve_as_given
from experiments.results.gains import known
from experiments.results.ranges import ASSUMPTIONS, OTHER_FITS, TIGHT, Ranges
from experiments.runs.workers import open_pool
from sim import InputError, Scenario, limits
from sim.errors import require
from sim.model.clock import minutes_from
from sim.progress import progress_bar

Jobs = Mapping[str, tuple[Scenario, str]]  # each label's road and policy

_SPARE = 1.02  # times a row's busiest quarter of an hour, where its capacity is tight


class _Refit(NamedTuple):
    assumption: str
    scenario: Scenario
    jobs: Jobs
    options: Options


def require_observations(scenario: Scenario) -> None:
    require(
        (scenario.observed or scenario.observed_speeds) and scenario.logit_scale,
        f"{scenario.origin}: --range fits the road again, and this scenario has no observations; "
        "run qrpsim fit with --out, and use the scenario.toml that it writes",
    )


def find_ranges(scenario: Scenario, jobs: Jobs, options: Options, progress: bool) -> Ranges:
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
    return Ranges({name: found[name][0] for name in names}, troubles)


def _refitted(scenario: Scenario, name: str, options: Options) -> Scenario | None:
    """None for another start that ends in a worse fit."""
    from analytics.fit import fitting  # Numba and SciPy's optimisers are slow to load

    timer = Timer(options.time_limit)
    if name == TIGHT:
        spare = _SPARE * busiest_flows(baseline_of(scenario, options)) / scenario.capacity
        spare[[*fitting.heads_of(scenario), *np.flatnonzero(spare == 0)]] = 1
        return _with_factors(scenario, spare.clip(max=1).tolist())
    if name in OTHER_FITS:
        factor, later = OTHER_FITS[name]
        other, misfit = fitting.fitted_again(
            scenario, timer, lambda knots, logs: factor * np.interp(knots - later, knots, logs)
        )
        return other if misfit <= fitting.ABOUT_AS_GOOD else None
    if scenario.observed_speeds:
        return fitting.fitted_again(_assuming(scenario, name), timer)[0]
    refitted, stopped = fitting.fitted(_assuming(scenario, name), timer)
    require(not stopped, f"the fit stopped early, as {stopped}")
    return refitted


def _with_factors(road: Scenario, factors: list[float]) -> Scenario:
    pairs = zip(road.ramps, factors, strict=True)
    return replace(
        road,
        ramps=tuple(
            replace(ramp, capacity_factor=ramp.capacity_factor * factor) for ramp, factor in pairs
        ),
    )


def _savings(refit: _Refit) -> tuple[str, dict[str, float], str]:
    """All that a worker runs. Its last value says what is missing, if anything is."""
    from analytics.fit.fitting import shifted

    name, scenario, jobs, options = refit
    try:
        if not (refitted := _refitted(scenario, name, options)):
            return name, {}, ""
        baseline = baseline_of(refitted, options)
        require(known(baseline), str(baseline.accuracy.shortfall))
        later = minutes_from(scenario.preferred_arrival, round(60 * refitted.preferred_arrival))
        savings, missing = {}, ""
        for label, (road, policy) in jobs.items():
            profile = refitted.profile if road.profile == scenario.profile else road.profile
            road = replace(shifted(_assuming(road, name), later), profile=profile)
            road = _with_factors(road, (refitted.capacity / scenario.capacity).tolist())
            solution = solve_as_given(road, Policy.of(policy, road), options, False, baseline)
            if known(solution):
                savings[label] = welfare.saving(baseline, solution)
            else:
                missing = f"for {label}, {solution.accuracy.shortfall}"
    except (InputError, NoEquilibriumError, OutOfTimeError) as error:
        return name, {}, str(error)
    return name, savings, missing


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
