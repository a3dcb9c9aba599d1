"""What the numerical method refuses, before it starts."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from analytics.conditions import reject_steep_cost
from analytics.numerical.cells import Cells, unknowns_per_cell
from analytics.numerical.grid import first_grid, longest_rush
from analytics.numerical.highs import LinearProgramError
from analytics.numerical.optimum import solve_optimum
from sim import limits
from sim.errors import located, require
from sim.scenario import Scenario


def admit(scenario: Scenario, meters: Mapping[int, float], deadline: float) -> None:
    with located(scenario.origin):
        classes = len(scenario.classes)
        require(
            classes <= limits.NUMERICAL_CLASSES,
            f"{classes:,} classes (ramps times groups, with demand) are more than the numerical "
            f"method's limit of {limits.NUMERICAL_CLASSES:,}; merge ramps or groups",
        )
        rush = longest_rush(scenario, meters)
        require(
            rush <= limits.MINUTES,
            f"the rush would last {rush:.3g} minutes, and the numerical method's limit is "
            f"{limits.MINUTES:g}; check the units of demand, capacity_veh_h and meter_veh_h",
        )
        demand = scenario.demand
        ramp, group = min(scenario.classes, key=demand.__getitem__)
        require(
            demand[ramp, group] >= limits.NUMERICAL_SHARE * demand.sum(),
            f"ramp.{ramp + 1}.demand.{group + 1} = {demand[ramp, group]:g} is under "
            f"{limits.NUMERICAL_SHARE:g} of all {demand.sum():g} vehicles, too little for the "
            "numerical method to see; make it 0",
        )
    _check_early_side(scenario, deadline)


def _check_early_side(scenario: Scenario, deadline: float) -> None:
    """Refuse a cost that is too steep where anyone arrives at the optimum, whatever the policy."""
    times = first_grid(scenario, {}, int(np.clip(20_000 / unknowns_per_cell(scenario), 24, 400)))
    least, _ = scenario.cost.slope_range(times[0] - scenario.preferred.max(), 0)
    if -least * scenario.beta.max() >= 1:
        with suppress(LinearProgramError):  # refinement will meet the same trouble, and report it
            arrived = solve_optimum(Cells(scenario, times), deadline).arrived
            reject_steep_cost(scenario, times, np.diff(arrived) > 0)
