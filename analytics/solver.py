"""Choosing a method."""

import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

from analytics.closures import solve_around_closures, without_closures
from analytics.elastic import respond
from analytics.exact.closed_form import solve_closed_form
from analytics.exact.conditions import check_closed_form
from analytics.exact.corridor import Corridor
from analytics.numerics.timer import Timer
from analytics.problem.defaults import GAP, TIME_LIMIT
from analytics.problem.meters import meters_of
from analytics.problem.options import Options
from analytics.problem.policy import Policy
from analytics.problem.scope import ADD_LOGIT, is_papers_corridor, require_solvable
from analytics.problem.tariffs import tariff_tolls
from analytics.solution import (
    ClosedRoadError,
    Draft,
    MassDepartureError,
    NoEquilibriumError,
    Solution,
)
from sim import Controls, Scenario
from sim.errors import quoted
from sim.model.sources import as_scenario
from sim.progress import progress_bar

_TRANSITIONS = (1, 2, 3, 5, 10, 15, 20, 30, 45, 60, 90, 120, 240)  # minutes


def find_equilibrium(
    scenario: Scenario,
    policy: str = "none",
    *,
    method: str = "auto",
    gap: float = GAP,
    time_limit: float = TIME_LIMIT,
    progress: bool = False,
) -> Solution:
    """The equilibrium under a policy, by whichever method the scenario calls for.

    Parameters
    ----------
    scenario : Scenario
        Or whatever `load_scenario` takes.
    policy : str, default "none"
        Such as "bottleneck-toll" or "ramp-meter:2+tariff:peak".
    method : str, default "auto"
        Or "closed-form", "numerical" or "logit".
    gap : float, default 0.005
        The relative gap to reach. With logit, a smaller one sharpens the stated accuracy.
    time_limit : float, default 120
        Seconds.
    progress : bool, default False
        Whether to show a bar at a terminal.

    Returns
    -------
    Solution
        If the method runs out of time, does not converge or misses `gap`, its best result, with
        `accuracy.shortfall` set.

    Raises
    ------
    NoEquilibriumError
        If there is none.
    """
    scenario = as_scenario(scenario)
    options = Options(method, gap, time_limit)
    return evened(equilibrium(scenario, Policy.of(policy, scenario), options, progress))


def evened(solution: Solution) -> Solution:
    """With the lowest peaks among flows that are equally good. That can take a linear program."""
    is_as_marched = solution.method == "numerical" and solution.marched is None
    if (
        not is_as_marched
        or solution.accuracy.shortfall
        or not is_papers_corridor(solution.scenario)
    ):
        return solution
    from analytics.exact.numerical.spread import spread_evenly

    return solution.evened(spread_evenly)


def equilibrium(
    scenario: Scenario,
    policy: Policy,
    options: Options,
    progress: bool = False,
    baseline: Solution | None = None,
) -> Solution:
    """Not yet `evened`. Where a tariff is to blame, the message has a remedy that works."""
    try:
        solution = solve_as_given(scenario, policy, options, progress, baseline)
    except ClosedRoadError:
        raise
    except NoEquilibriumError as error:
        remedy = _remedy(scenario, policy, options)
        if isinstance(error, MassDepartureError):
            if policy.tariffs and not remedy:
                names = " and ".join(map(quoted, policy.tariffs))
                remedy = (
                    f". No longer transition was found to help; let the tariff {names} fall more "
                    "gently"
                )
            remedy += f". Sudden tolls are no trouble under logit choice: {ADD_LOGIT}"
        raise NoEquilibriumError(f"{error}{remedy}") from None
    if solution.accuracy.cause == "stall":
        shortfall = f"{solution.accuracy.shortfall}{_remedy(scenario, policy, options)}"
        return replace(solution, accuracy=replace(solution.accuracy, shortfall=shortfall))
    return solution


def _remedy(scenario: Scenario, policy: Policy, options: Options) -> str:
    """The shortest of some round transitions under which the policy's tariffs were solved."""
    if not policy.tariffs or options.method == "closed-form":
        return ""
    deadline = time.monotonic() + options.time_limit
    shortest = min(scenario.tariff(name).transition for name in policy.tariffs)
    for minutes in (longer for longer in _TRANSITIONS if longer > shortest):
        if (seconds := deadline - time.monotonic()) <= 0:
            break
        tariffs = (
            replace(tariff, transition=max(tariff.transition, minutes))
            for tariff in scenario.tariffs
        )
        gentler = replace(scenario, tariffs=tuple(tariffs))
        with suppress(NoEquilibriumError):
            found = solve_as_given(gentler, policy, replace(options, time_limit=seconds), False)
            if not found.accuracy.shortfall:
                return f". There is one with {_how_to_spread(scenario, policy, minutes)}"
    return ""


def _how_to_spread(scenario: Scenario, policy: Policy, minutes: int) -> str:
    ways = [
        f"--transition {minutes} (transition={minutes})"
        if tariff.from_table
        else f"transition_min = {minutes} in the [[tariff]] {quoted(tariff.name)}"
        for tariff in map(scenario.tariff, policy.tariffs)
        if tariff.transition < minutes
    ]
    return " and ".join(ways)


def solve_as_given(
    scenario: Scenario,
    policy: Policy,
    options: Options,
    progress: bool,
    baseline: Solution | None = None,
) -> Solution:
    """`equilibrium`, without its search for a remedy.

    Elastic demand answers the costs of `baseline`, which is by default `baseline_of(scenario)`.
    """
    require_solvable(scenario, policy, options.method)
    meters = meters_of(scenario, policy)  # those of the usual demand, whatever it becomes
    with progress_bar(progress, f"solving {policy}", "passes") as bar:
        timer = Timer(options.time_limit, bar.update)
        if not scenario.elasticity:
            return _at_fixed_demand(scenario, policy, meters, options, timer, None).checked()
        usual = baseline or baseline_of(scenario, options)
        is_usual = usual.given == scenario and usual.policy == policy
        if is_usual and options.method != "closed-form":
            return respond(scenario, usual, lambda *_: Draft(usual, lambda: usual), timer)
        return respond(
            scenario,
            usual,
            lambda road, last: _at_fixed_demand(road, policy, meters, options, timer, last),
            timer,
        )


def baseline_of(scenario: Scenario, options: Options) -> Solution:
    """The road as it is, with its usual demand and no policy."""
    none = Policy.of("none", scenario)
    if options.method == "closed-form":
        options = replace(options, method="auto")
    require_solvable(scenario, none, options.method)
    return _at_fixed_demand(
        scenario, none, Controls(), options, Timer(options.time_limit), None
    ).checked()


def _at_fixed_demand(
    scenario: Scenario,
    policy: Policy,
    meters: Controls,
    options: Options,
    timer: Timer,
    start: Solution | None,
) -> Draft:
    if (open_road := without_closures(scenario)) is not scenario:
        open_meters = replace(meters, timetables=meters_of(open_road, policy).timetables)
        solve = partial(_at_fixed_demand, open_road, policy, open_meters, options, timer, start)
        return solve_around_closures(scenario, policy, meters, solve)
    applicability = check_closed_form(scenario, policy, meters.meters)
    if options.method != "numerical" and applicability.applies:
        corridor = Corridor.of(scenario, policy, meters.meters)
        exact = corridor.restored(solve_closed_form(corridor, applicability), policy, meters)
        return Draft(exact, lambda: exact)
    if options.method == "closed-form":
        raise NoEquilibriumError(
            f"the closed form does not apply: {'; '.join(applicability.reasons)}. "
            "Use --method auto to solve it numerically"
        )
    controls = replace(meters, tolls=tariff_tolls(scenario, policy, meters))
    # Numba takes longer to load than the closed form takes to run.
    if scenario.logit_scale:
        from analytics.logit.method import solve_by_logit

        return solve_by_logit(scenario, policy, controls, options, timer, start)
    from analytics.exact.numerical.method import solve_numerically

    return solve_numerically(scenario, policy, controls, applicability, options, timer, start)
