"""The meters that a policy switches on, and their default rates.

To find the defaults, plot each bottleneck's capacity against the demand that passes it, add the
origin, and take the lower convex hull. A ramp's rate is the rise of the hull over that ramp's own
demand. Such rates never overload the mainline. Where the closed form applies, each is the ramp's
spare capacity: that of its bottleneck, less that of the next one upstream.

The ramps under one edge of the hull are a *pool*. They share one limit on capacity, in proportion
to their demand.
"""

from collections.abc import Iterator

import numpy as np

from analytics.problem.policy import Control, Policy
from analytics.problem.scope import is_papers_corridor, require_rates
from sim import Controls, Scenario


def meters_of(scenario: Scenario, policy: Policy) -> Controls:
    """Return the policy's meters of every kind: fixed, responsive, and on for set hours only."""
    rates = meter_rates(scenario, policy)
    # A meter that has rates for some time periods, but no usual rate, is on only in those periods.
    with_periods = {band.ramp for band in scenario.capacity_bands if band.place == "meter"}
    timetables = {
        ramp: scenario.capacity_at(ramp, "meter")
        for ramp in policy.ramps_with(Control.RAMP_METER)
        if ramp in with_periods and ramp not in rates
    }
    responsive = tuple(policy.ramps_with(Control.RESPONSIVE_METER))
    return Controls(rates, responsive=responsive, timetables=timetables)


def meter_rates(scenario: Scenario, policy: Policy) -> dict[int, float]:
    """Return the rate of each fixed meter, by ramp index: the user's own, or else the default.

    Only the paper's corridor has defaults, and only at ramps with demand. A ramp that has neither
    kind of rate is left out.
    """
    require_rates(scenario, policy)
    rates = {}
    for pool, slope in _hull_edges(scenario):
        for ramp in pool:
            rates[ramp] = float(scenario.entering[ramp] * slope)
    for ramp, settings in enumerate(scenario.ramps):
        if settings.meter_rate:
            rates[ramp] = settings.meter_rate
    return {ramp: rates[ramp] for ramp in policy.ramps_with(Control.RAMP_METER) if ramp in rates}


def pooled_ramps(scenario: Scenario) -> list[list[int]]:
    """Return each pool of two or more ramps. In the optimum, a pool acts as one ramp."""
    return sorted(pool for pool, _ in _hull_edges(scenario) if len(pool) > 1)


def _hull_edges(scenario: Scenario) -> Iterator[tuple[list[int], float]]:
    """Yield the pool and the slope of each edge of the hull, from the upstream end of the road."""
    if not is_papers_corridor(scenario):
        return
    demand = scenario.entering
    # The last corner of the hull: the index of its bottleneck, and its capacity.
    corner = len(demand)
    corner_capacity = 0.0
    while demand[:corner].any():
        added_demand = demand[:corner][::-1].cumsum()[::-1]  # from the corner to each bottleneck
        candidates = np.flatnonzero(added_demand)
        slopes = (scenario.capacity[candidates] - corner_capacity) / added_demand[candidates]
        # Of slopes that tie for the least, take the one that reaches farthest downstream.
        next_corner = int(np.argmax(slopes <= slopes.min() * (1 + 1e-12)))
        pool = [ramp for ramp in range(next_corner, corner) if demand[ramp]]
        yield pool, float(slopes[next_corner])
        corner = next_corner
        corner_capacity = scenario.capacity[corner]
