"""The first day of each policy and variant, on which everyone still leaves as today."""

from collections.abc import Mapping

from analytics import Solution, make_schedule
from analytics.problem.meters import meters_of
from analytics.problem.policy import Policy
from experiments.results.comparison import UNTOLLED, FirstDay, Variant
from experiments.runs.variants import has_same_demand
from sim import Scenario, simulate


def first_days(
    today: Solution, jobs: Mapping[str, Variant], agents: int | None
) -> dict[str, FirstDay]:
    """A toll only moves money on that day, so just the meters are set. Other demand has none."""
    schedule, _ = make_schedule(today, agents)
    usual, days = simulate(today.given, schedule, engine="vector"), {}
    for label, (road, policy, _) in ({UNTOLLED: Variant(today.given)} | dict(jobs)).items():
        if _has_same_commuters(road, today.given):
            trips = simulate(
                road, schedule, meters_of(road, Policy.of(policy, road)), engine="vector"
            )
            days[label] = FirstDay(usual.social_cost - trips.social_cost, trips.worst_delay)
    return days


def _has_same_commuters(one: Scenario, other: Scenario) -> bool:
    wishes = [
        (road.preferred_arrival, road.profile, road.preferred.tolist()) for road in (one, other)
    ]
    return has_same_demand(one, other) and wishes[0] == wishes[1]
