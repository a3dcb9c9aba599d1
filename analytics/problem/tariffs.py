"""Turning a policy's tariffs, which are timetables by the clock, into tolls for a solver.

A daily timetable repeats for ever, but a toll is a finite curve. So the timetable is cut off, far
enough from the peak that nobody would travel beyond the cut in order to avoid paying.
"""

from functools import partial

import numpy as np

from analytics.problem.policy import Policy
from sim import Controls, Place, Scenario, Toll
from sim.errors import require
from sim.model.charges import tariffs_by_facility, with_lanes_tolls
from sim.model.clock import DAY
from sim.model.controls import longest_service
from sim.model.tariff import Tariff
from sim.model.timetable import HALF_DAY, charged_tolls

_MOST_DAYS = 16


def with_tolls(scenario: Scenario, policy: Policy, meters: Controls) -> Controls:
    """Return `meters`, with the policy's tariffs and the managed lanes' own tolls.

    The system optimum has prices in place of the lanes' own tolls.
    """
    tariffs = [scenario.tariff(name) for name in policy.tariffs]
    tolls_of = partial(_tolls, scenario, meters)
    tolls = tariffs_by_facility(tariffs, scenario, tolls_of)
    if not policy.is_optimal:
        tolls = with_lanes_tolls(tolls, scenario, tolls_of, tariffs)
    return meters.with_tolls_of(tolls)


def without_policy(scenario: Scenario) -> tuple[Policy, Controls]:
    """Return the policy "none", and the controls that the road has even so."""
    policy = Policy.of("none", scenario)
    return policy, with_tolls(scenario, policy, Controls())


def _tolls(scenario: Scenario, meters: Controls, tariffs: list[Tariff]) -> dict[Place, Toll]:
    """Return the toll that some tariffs charge at each place.

    The tolls cover half a day on each side of the preferred time. For a daily tariff, that is
    doubled until travelling outside it would cost everyone more than it could save in tolls.
    """
    if not tariffs:
        return {}
    repeats = any(tariff.is_daily for tariff in tariffs)
    peak = longest_service(scenario, meters)
    # How far from the preferred time a trip could meet a toll, even if nobody tried to avoid one.
    usual_reach = scenario.free_flow[-1] + peak + abs(scenario.preferred).max()
    if scenario.profile:
        usual_reach += max(abs(time) for time in scenario.profile.span)

    reach = HALF_DAY
    while True:
        tolls = charged_tolls(tariffs, scenario, (-reach, reach))
        if scenario.has_exits:  # an interchange may then have an exit, but no ramp to charge
            tolls = {
                place: toll
                for place, toll in tolls.items()
                if place.kind != "ramp" or scenario.entering[place.ramp]
            }
        if not (tolls and repeats):
            return tolls
        greatest_saving = sum(np.ptp(toll.amounts) for toll in tolls.values())
        if _least_cost_of_shifting(scenario, max(reach - usual_reach, 0)) > greatest_saving:
            return tolls
        reach *= 2
        require(
            reach <= _MOST_DAYS * DAY,
            f"{scenario.origin}: a tariff that varies by {greatest_saving:.3g} minutes, or a peak "
            f"of {peak:.3g}, could move trips by more than {_MOST_DAYS} days; check the units",
        )


def _least_cost_of_shifting(scenario: Scenario, minutes: float) -> float:
    """Return the least that anyone pays for being `minutes` early or late, in minutes of toll."""
    cheaper_side = [cost([-minutes, minutes]).min() for cost in scenario.costs]
    by_group = scenario.beta * scenario.worth * cheaper_side
    return float(by_group[scenario.demand.any(axis=0)].min())
