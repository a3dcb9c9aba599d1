"""The first day of each policy and variant, on which everyone keeps today's time and facility.

An equilibrium describes the road after commuters have adapted. On the first day of a change, or
during an incident, they have not. So that day is a replay of today's departures on the changed
road, and nothing is solved.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from analytics import Solution, make_schedule
from analytics.problem.meters import meters_of
from analytics.problem.policy import Policy
from experiments.results.comparison import UNTOLLED, FirstDay, Variant
from sim import Scenario, Schedule, simulate


def first_days(
    today: Solution, jobs: Mapping[str, Variant], agents: int | None
) -> dict[str, FirstDay]:
    """Return the first day's saving and worst delay, for no policy and for each job, by label.

    Only a policy's meters are set, since a toll that changes nobody's departure only moves money.
    A variant with other demand or other preferred times is left out, because today's departures
    are not those of its commuters.
    """
    schedule, _ = make_schedule(today, agents)
    usual_day = simulate(today.given, schedule, engine="vector")
    with_baseline = {UNTOLLED: Variant(today.given)} | dict(jobs)
    days = {}
    for label, (scenario, policy, _) in with_baseline.items():
        if scenario.has_traffic_of(today.given):
            meters = meters_of(scenario, Policy.of(policy, scenario))
            same_habits = _on_facilities_of(scenario, schedule, today.given)
            trips = simulate(scenario, same_habits, meters, engine="vector")
            days[label] = FirstDay(usual_day.social_cost - trips.social_cost, trips.worst_delay)
    return days


def _on_facilities_of(scenario: Scenario, schedule: Schedule, today: Scenario) -> Schedule:
    """Return today's schedule, with each agent on the facility of the same name in `scenario`.

    One whose facility is gone, or is now closed to its group, takes the main road.
    """
    if not today.has_other_facilities:
        return schedule
    moved = np.zeros(len(schedule), np.int64)
    for index, facility in enumerate(scenario.facilities):
        if facility.name in today.facility_names:
            was_on_it = schedule.facility == today.facility_names.index(facility.name)
            moved[was_on_it & facility.admits(schedule.group)] = index
    return replace(schedule, facility=moved)
