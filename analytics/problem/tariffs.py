"""What a policy's tariffs charge, for as long as anyone could think of travelling."""

import numpy as np

from analytics.problem.policy import Policy
from sim import Controls, Place, Scenario, Toll
from sim.errors import require
from sim.model.clock import DAY
from sim.model.controls import longest_service
from sim.model.timetable import HALF_DAY, charged_tolls

_MOST_DAYS = 16


def tariff_tolls(scenario: Scenario, policy: Policy, meters: Controls) -> dict[Place, Toll]:
    """A timetable repeats daily. It is cut off only where nobody would go to be rid of it."""
    tariffs = [scenario.tariff(name) for name in policy.tariffs]
    if not tariffs:
        return {}
    reach, peak = HALF_DAY, longest_service(scenario, meters)
    used = scenario.demand.any(axis=0)
    lead = scenario.free_flow[-1] + peak + abs(scenario.preferred).max()
    lead += max(map(abs, scenario.profile.span)) if scenario.profile else 0
    while True:
        tolls = charged_tolls(tariffs, scenario, (-reach, reach))
        if scenario.has_exits:  # where many a row has no ramp to charge
            tolls = {
                at: toll
                for at, toll in tolls.items()
                if at.kind != "ramp" or scenario.entering[at.ramp]
            }
        swing = sum(np.ptp(toll.amounts) for toll in tolls.values())
        spare = max(reach - lead, 0)
        least = [cost([-spare, spare]).min() for cost in scenario.costs]
        dodging = scenario.beta * scenario.worth * least
        if (
            not tolls
            or dodging[used].min() > swing
            or not any(tariff.is_daily for tariff in tariffs)
        ):
            return tolls
        reach *= 2
        require(
            reach <= _MOST_DAYS * DAY,
            f"{scenario.origin}: a tariff that varies by {swing:.3g} minutes, or a peak of "
            f"{peak:.3g}, could move trips by more than {_MOST_DAYS} days; check the units",
        )
