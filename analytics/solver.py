"""Finding an equilibrium, by whichever method suits the scenario and the policy.

The closed form is used where it applies. Otherwise a scenario with a logit scale goes to the logit
method, and any other to the numerical method. Each of these functions calls the next:

- `find_equilibrium` takes a user's arguments, and evens out the flows of the result.
- `equilibrium` looks for advice to give when a tariff leaves no equilibrium.
- `solve_as_given` refuses what no method can solve, and lets elastic demand respond.
- `_draft` chooses the method and runs it.
"""

import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

from analytics.closures import solve_around_closures, without_closures
from analytics.demand import DemandCurve
from analytics.elastic import as_baseline, demand_curve, grown, respond
from analytics.exact.closed_form import solve_closed_form
from analytics.exact.conditions import check_closed_form
from analytics.exact.corridor import Corridor
from analytics.numerics.timer import Timer
from analytics.problem.defaults import GAP, TIME_LIMIT
from analytics.problem.meters import meters_of
from analytics.problem.options import Options
from analytics.problem.policy import Policy
from analytics.problem.scope import ADD_LOGIT, is_papers_corridor, require_solvable
from analytics.problem.tariffs import with_tolls
from analytics.solution import (
    ClosedRoadError,
    Draft,
    MassDepartureError,
    NoEquilibriumError,
    Solution,
)
from sim import Controls, InputError, Scenario
from sim.errors import quoted
from sim.model.sources import as_scenario
from sim.progress import progress_bar

# The minutes over which a tariff's steps are spread, in turn, in the search for advice.
_TRANSITIONS = (1, 2, 3, 5, 10, 15, 20, 30, 45, 60, 90, 120, 240)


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
    """Return the solution with the lowest peak flows, among those that have the same costs.

    This can take a linear program. It applies only to an equilibrium that the numerical method
    found on the paper's corridor, and any other solution is returned as it is.
    """
    is_already_even = solution.marched is not None
    if (
        solution.method != "numerical"
        or is_already_even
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
    """Return the equilibrium, with its flows not yet `evened`.

    If the method fails or stalls under a tariff, the tariff is tried again with longer transitions.
    The error or the shortfall then names one that works, if any did.
    """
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
    """Return a sentence that names a longer transition at which the tariffs can be solved.

    A tariff's *transition* is the minutes over which each of its steps is spread. The sentence
    gives the shortest of `_TRANSITIONS` that works, and begins with a full stop so that it can be
    added to a message. The result is "" if none works within the time limit.
    """
    if not policy.tariffs or options.method == "closed-form":
        return ""
    deadline = time.monotonic() + options.time_limit
    shortest = min(scenario.tariff(name).transition for name in policy.tariffs)
    longer_transitions = [minutes for minutes in _TRANSITIONS if minutes > shortest]
    for minutes in longer_transitions:
        seconds_left = deadline - time.monotonic()
        if seconds_left <= 0:
            break
        tariffs = (
            replace(tariff, transition=max(tariff.transition, minutes))
            for tariff in scenario.tariffs
        )
        gentler = replace(scenario, tariffs=tuple(tariffs))
        with suppress(NoEquilibriumError):
            in_time_left = replace(options, time_limit=seconds_left)
            found = solve_as_given(gentler, policy, in_time_left, progress=False)
            if not found.accuracy.shortfall:
                return f". There is one with {_how_to_spread(scenario, policy, minutes)}"
    return ""


def _how_to_spread(scenario: Scenario, policy: Policy, minutes: int) -> str:
    """Return what a user must write to give each tariff a transition of at least `minutes`."""
    ways = []
    for name in policy.tariffs:
        tariff = scenario.tariff(name)
        if tariff.transition >= minutes:
            continue
        if tariff.from_table:
            ways.append(f"--transition {minutes} (transition={minutes})")
        else:
            ways.append(f"transition_min = {minutes} in the [[tariff]] {quoted(tariff.name)}")
    return " and ".join(ways)


def solve_as_given(
    scenario: Scenario,
    policy: Policy,
    options: Options,
    progress: bool,
    baseline: Solution | None = None,
) -> Solution:
    """Return what `equilibrium` does, but with no search for advice if the method fails.

    Elastic demand responds to the change in costs from `baseline`, which is by default
    `baseline_of(scenario)`.
    """
    require_solvable(scenario, policy, options.method)
    meters = meters_of(scenario, policy)  # their rates suit the usual demand, and do not follow it
    with progress_bar(progress, f"solving {policy}", "passes") as bar:
        timer = Timer(options.time_limit, bar.update)
        solve = partial(_draft, policy, meters, options, timer)
        if not scenario.elasticity:
            return solve(scenario).checked()
        usual = baseline or baseline_of(scenario, options)
        is_the_baseline = usual.given == scenario and usual.policy == policy
        if is_the_baseline and options.method != "closed-form":
            # Demand has no change to respond to, so there is nothing more to solve.
            return as_baseline(usual, demand_curve(scenario, usual))
        return respond(scenario, usual, solve, timer)


def baseline_of(scenario: Scenario, options: Options) -> Solution:
    """Return the equilibrium with no policy, against which savings are measured."""
    no_policy = Policy.of("none", scenario)
    if options.method == "closed-form":  # it may apply under the policy, and yet not without it
        options = replace(options, method="auto")
    require_solvable(scenario, no_policy, options.method)
    timer = Timer(options.time_limit)
    solve = partial(_draft, no_policy, Controls(), options, timer)
    if not scenario.elasticity or scenario.growth == 1:
        return solve(scenario).checked()
    return grown(scenario, baseline_of(scenario.without_growth, options), solve, timer)


def with_more_traffic(baseline: Solution, factor: float, options: Options) -> Solution | None:
    """Return the unchecked solution of a baseline's road, at `factor` times its fixed demand.

    Return None if the search does not settle.
    """
    scenario = replace(baseline.given, growth=factor * baseline.given.growth)
    with suppress(InputError, NoEquilibriumError):
        timer = Timer(options.time_limit)
        draft = _draft(baseline.policy, Controls(), options, timer, scenario, baseline)
        return None if draft.failed else draft.solution
    return None


def _draft(
    policy: Policy,
    meters: Controls,
    options: Options,
    timer: Timer,
    scenario: Scenario,
    start: Solution | None = None,
    curve: DemandCurve | None = None,
) -> Draft:
    """Choose a method, and return its solution.

    `start` is the solution of a similar problem, from which the method may begin its search. The
    demand is the scenario's as it stands, unless the logit method is given a `curve`.
    """
    always_open = without_closures(scenario)
    if always_open is not scenario:
        open_meters = replace(meters, timetables=meters_of(always_open, policy).timetables)
        solve = partial(_draft, policy, open_meters, options, timer, always_open, start, curve)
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
    controls = with_tolls(scenario, policy, meters)
    # These imports come late, since Numba takes longer to load than the closed form takes to run.
    if scenario.logit_scale:
        from analytics.logit.method import solve_by_logit

        return solve_by_logit(scenario, policy, controls, options, timer, start, curve)
    from analytics.exact.numerical.method import solve_numerically

    return solve_numerically(scenario, policy, controls, applicability, options, timer, start)
