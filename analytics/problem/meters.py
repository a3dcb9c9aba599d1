"""Default meter rates, from the lower convex hull of (through demand, capacity)."""

from collections.abc import Iterator

import numpy as np

from analytics.problem.policy import Control, Policy
from analytics.problem.scope import is_papers_corridor, require_rates
from sim import Controls, Scenario


def meters_of(scenario: Scenario, policy: Policy) -> Controls:
    """All that a policy sets but its tolls."""
    rates = meter_rates(scenario, policy)
    # One with bands and no usual rate is on only in their hours.
    in_hours = {band.ramp for band in scenario.capacity_bands if band.place == "meter"}
    in_hours &= {*policy.ramps_with(Control.RAMP_METER)} - {*rates}
    return Controls(
        rates,
        responsive=tuple(policy.ramps_with(Control.RESPONSIVE_METER)),
        timetables={ramp: scenario.capacity_at(ramp, "meter") for ramp in sorted(in_hours)},
    )


def meter_rates(scenario: Scenario, policy: Policy) -> dict[int, float]:
    """The rate at each metered ramp: the user's own, or else the rise of the hull over it.

    Only the paper's corridor has defaults. They never overload the mainline, and a ramp with no
    demand has none.
    """
    require_rates(scenario, policy)
    demand, metered = scenario.entering, policy.ramps_with(Control.RAMP_METER)
    rates = {ramp: float(demand[ramp] * slope) for pool, slope in _edges(scenario) for ramp in pool}
    rates |= {i: ramp.meter_rate for i, ramp in enumerate(scenario.ramps) if ramp.meter_rate}
    return {ramp: rates[ramp] for ramp in metered if ramp in rates}


def pooled_ramps(scenario: Scenario) -> list[list[int]]:
    """The sets of ramps under one edge of the hull, which act as one ramp at the optimum."""
    return sorted(pool for pool, _ in _edges(scenario) if len(pool) > 1)


def _edges(scenario: Scenario) -> Iterator[tuple[list[int], float]]:
    """Each edge from the origin on: the ramps with demand under it, and its slope."""
    demand = scenario.entering
    end, height = len(demand), 0.0
    while is_papers_corridor(scenario) and demand[:end].any():
        run = demand[:end][::-1].cumsum()[::-1]
        ahead = np.flatnonzero(run)
        slopes = (scenario.capacity[ahead] - height) / run[ahead]
        corner = int(np.argmax(slopes <= slopes.min() * (1 + 1e-12)))
        yield [ramp for ramp in range(corner, end) if demand[ramp]], float(slopes[corner])
        end, height = corner, scenario.capacity[corner]
