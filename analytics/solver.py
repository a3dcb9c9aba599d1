"""Choosing a method."""

from analytics.closed_form import solve_closed_form
from analytics.conditions import check_closed_form
from analytics.meters import meter_rates
from analytics.policy import Policy
from analytics.solution import NoEquilibriumError, Solution
from sim.errors import quoted, require, require_known
from sim.scenario import Scenario

METHODS = ("auto", "closed-form", "numerical")


def check_options(method: str, gap: float, time_limit: float) -> None:
    require_known(method, METHODS, f"method {quoted(method)} is unknown")
    require(0 < gap < 1, f"gap = {gap}; give a share between 0 and 1, such as 0.005")
    require(0 < time_limit < 1e9, f"time limit = {time_limit}; give a number of seconds above 0")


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
    check_options(method, gap, time_limit)
    controls = Policy.parse(policy, len(scenario.ramps))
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
