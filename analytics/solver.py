"""Choosing a method."""

from analytics.closed_form import solve_closed_form
from analytics.conditions import check_closed_form
from analytics.meters import meter_rates
from analytics.options import Options
from analytics.policy import Policy
from analytics.solution import NoEquilibriumError, Solution
from analytics.tariffs import tariff_tolls
from sim.controls import Controls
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

    Raises NoEquilibriumError if there is none. If the numerical method runs out of time, does
    not converge or misses `gap`, its best result is returned with `accuracy.shortfall` set.
    """
    options = Options(method, gap, time_limit)
    return equilibrium(scenario, Policy.of(policy, scenario), options, progress)


def equilibrium(
    scenario: Scenario, policy: Policy, options: Options, progress: bool = False
) -> Solution:
    meters = meter_rates(scenario, policy)
    applicability = check_closed_form(scenario, policy, meters)
    if options.method != "numerical" and applicability.applies:
        return solve_closed_form(scenario, policy, meters, applicability)
    if options.method == "closed-form":
        raise NoEquilibriumError(
            f"the closed form does not apply: {'; '.join(applicability.reasons)}. "
            "Use --method auto to solve it numerically"
        )
    # Numba takes longer to load than the closed form takes to run.
    from analytics.numerical.method import solve_numerically

    controls = Controls(meters, tariff_tolls(scenario, policy, meters))
    return solve_numerically(scenario, policy, controls, applicability, options, progress)
