"""Choosing a method."""

from analytics.closed_form import solve_closed_form
from analytics.conditions import check_closed_form
from analytics.meters import meter_rates
from analytics.options import Options
from analytics.policy import Policy
from analytics.solution import NoEquilibriumError, Solution
from sim.scenario import Scenario


def find_equilibrium(
    scenario: Scenario,
    policy: str,
    *,
    method: str,
    gap: float,
    time_limit: float,
    progress: bool = False,
) -> Solution:
    """The equilibrium under `policy`: in closed form where that applies, or else numerically.

    Raises NoEquilibriumError if the method finds none. A numerical solution that has not reached
    `gap` within `time_limit` seconds is returned with `accuracy.shortfall` set.
    """
    parsed = Policy.parse(policy, len(scenario.ramps))
    return equilibrium(scenario, parsed, Options(method, gap, time_limit), progress)


def equilibrium(
    scenario: Scenario, controls: Policy, options: Options, progress: bool = False
) -> Solution:
    method, gap, time_limit = options.method, options.gap, options.time_limit
    meters = meter_rates(scenario, controls)
    applicability = check_closed_form(scenario, controls, meters)
    if method != "numerical" and applicability.applies:
        return solve_closed_form(scenario, controls, meters, applicability)
    if method == "closed-form":
        raise NoEquilibriumError(
            f"the closed form does not apply: {'; '.join(applicability.reasons)}. "
            "Use --method auto to solve it numerically"
        )
    # SciPy and HiGHS take longer to load than the closed form takes to run.
    from analytics.numerical.refine import solve_numerically

    return solve_numerically(
        scenario, controls, meters, applicability, gap=gap, time_limit=time_limit, progress=progress
    )
