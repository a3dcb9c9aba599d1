"""How sure a saving is: the same policies, on the road fitted again under other assumptions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from analytics import NoEquilibriumError, welfare
from analytics.numerics.timer import Timer
from analytics.problem.options import Options
from analytics.problem.policy import Policy
from analytics.solver import baseline_of, solve_as_given
from experiments.results.gains import known
from experiments.results.ranges import Ranges
from experiments.runs.workers import open_pool
from sim import InputError, Scenario, limits
from sim.errors import require
from sim.model.clock import minutes_from
from sim.progress import progress_bar

Jobs = Mapping[str, tuple[Scenario, str]]  # each label's road and policy

# Factors on the logit scale, and on the slopes of the schedule cost.
ASSUMPTIONS = {
    "half the scale": (0.5, 1.0),
    "twice the scale": (2.0, 1.0),
    "the slopes halved": (1.0, 0.5),
    "the slopes half as steep again": (1.0, 1.5),
}


class _Refit(NamedTuple):
    assumption: str
    scenario: Scenario
    jobs: Jobs
    options: Options


def require_observations(scenario: Scenario) -> None:
    require(
        scenario.observed and scenario.logit_scale,
        f"{scenario.origin}: --range fits the road again, and this scenario has no observations; "
        "run qrpsim fit with --out, and use the scenario.toml that it writes",
    )


def find_ranges(scenario: Scenario, jobs: Jobs, options: Options, progress: bool) -> Ranges:
    refits, found = [_Refit(name, scenario, jobs, options) for name in ASSUMPTIONS], {}
    with (
        open_pool(None, None, len(refits)) as pool,
        progress_bar(progress, "fitting again", "fits", len(refits)) as bar,
    ):
        for name, savings, trouble in pool.run(_savings, refits):
            found[name] = savings, trouble
            bar.update()
    troubles = {name: found[name][1] for name in ASSUMPTIONS if found[name][1]}
    return Ranges({name: found[name][0] for name in ASSUMPTIONS}, troubles)


def _savings(refit: _Refit) -> tuple[str, dict[str, float], str]:
    """All that a worker runs. Its last value says what is missing, if anything is."""
    from analytics.fit.fitting import fitted, shifted

    name, scenario, jobs, options = refit
    try:
        refitted, stopped = fitted(_assuming(scenario, name), Timer(options.time_limit))
        require(not stopped, f"the fit stopped early, as {stopped}")
        baseline = baseline_of(refitted, options)
        require(known(baseline), str(baseline.accuracy.shortfall))
        later = minutes_from(scenario.preferred_arrival, round(60 * refitted.preferred_arrival))
        savings, missing = {}, ""
        for label, (road, policy) in jobs.items():
            road = replace(
                shifted(_assuming(road, name), later),
                profile=refitted.profile if road.profile == scenario.profile else road.profile,
                capacity_factor=road.capacity_factor
                * refitted.capacity_factor
                / scenario.capacity_factor,
            )
            solution = solve_as_given(road, Policy.of(policy, road), options, False, baseline)
            if known(solution):
                savings[label] = welfare.saving(baseline, solution)
            else:
                missing = f"for {label}, {solution.accuracy.shortfall}"
    except (InputError, NoEquilibriumError) as error:
        return name, {}, str(error)
    return name, savings, missing


def _assuming(scenario: Scenario, name: str) -> Scenario:
    scale, slopes = ASSUMPTIONS[name]
    groups = tuple(replace(group, beta=group.beta * slopes) for group in scenario.groups)
    logit_scale = max(scenario.logit_scale * scale, limits.LEAST_SCALE)
    return replace(scenario, logit_scale=logit_scale, groups=groups)
