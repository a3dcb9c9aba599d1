"""Sentences about the road with no policy, which every proposal is measured against."""

from collections.abc import Iterator

import numpy as np

from analytics import Solution
from analytics.welfare import NOTICEABLE
from experiments.results.comparison import UNTOLLED, Comparison
from experiments.results.facilities import NINE_IN_TEN
from experiments.text import facilities, jams, labels, notes
from experiments.text.labels import about, counted, percent
from sim import Scenario

_NO_QUEUE = 1e-4  # of the longest queue


def in_a_sentence(comparison: Comparison, *, with_delay: bool = True) -> str:
    """Say when the road has queues with no policy, and what they cost."""
    scenario, untolled = comparison.scenario, comparison.known(UNTOLLED)
    if not untolled:
        return "No equilibrium was found for the road with no policy, so no saving is known."
    opening = _with_no_policy(comparison)
    road = "the main road" if scenario.has_other_facilities else "the road"
    if untolled.longest_queue < NOTICEABLE:
        return f"{opening}, {road} has no queues."
    first, last = (labels.clock(scenario, time) for time in _queueing_hours(untolled))
    clauses = [f"{road} has queues from {first} to {last}"]
    if with_delay:
        clauses.append(
            f"the worst delay of a trip is {labels.minutes_of_delay(untolled.worst_delay)}"
        )
    # Under logit, savings are given as shares of what congestion costs, so that is the total shown.
    what, minutes = "congestion", untolled.congestion_cost
    if not untolled.logsums:
        what, minutes = "queueing", untolled.mainline_queueing + untolled.ramp_queueing
    cost = labels.total(scenario, minutes)
    return f"{opening}, {', '.join(clauses)}, and {what} costs {cost} {labels.a_period(scenario)}."


def _with_no_policy(comparison: Comparison) -> str:
    """Return the opening words, which say "today" only of a road that is not known to differ."""
    scenario = comparison.scenario
    if scenario.growth != 1:
        direction = "more" if scenario.growth > 1 else "less"
        return f"With {percent(abs(scenario.growth - 1))} {direction} demand and no policy"
    return "With no policy" if comparison.is_changed else "Today, with no policy"


def details(comparison: Comparison) -> Iterator[str]:
    """Describe the growth, the longest wait, the jams and the other facilities, with no policy."""
    untolled = comparison.known(UNTOLLED)
    if not untolled:
        return
    if growth := notes.on_growth(untolled):
        yield growth
    if untolled.longest_queue >= NOTICEABLE:
        yield _longest_wait(untolled)
    if comparison.scenario.road.has_spillback:
        yield from jams.jams_in_words(untolled.waves)
    rows = comparison.entries[UNTOLLED].get("facilities", [])
    yield from facilities.in_use(comparison.scenario, rows)


def _longest_wait(untolled: Solution) -> str:
    scenario, queues = untolled.given, untolled.queues
    place = max(queues, key=lambda place: queues[place].max())
    time = untolled.clock(place)[queues[place].argmax()]
    where = labels.place_in_words(scenario, place)
    if place.kind == "ramp" and scenario.road.merges[place.ramp]:
        where = f"the ramp at {where}"
    return (
        f"The mean delay is {about(untolled.mean_delay, 'minute')}. The longest wait at one place "
        f"is {about(untolled.longest_queue, 'minute')}, at {where} at "
        f"{labels.clock(scenario, time)}."
    )


def _queueing_hours(solution: Solution) -> tuple[float, float]:
    """Return the times at which the first queue starts and the last one ends."""
    times = []
    for place, queue in solution.queues.items():
        queueing = np.flatnonzero(queue > _NO_QUEUE * solution.longest_queue)
        if len(queueing):
            # A queue starts at the time before its first wait, and ends at the one after its last.
            start = max(queueing[0] - 1, 0)
            end = min(queueing[-1] + 1, len(queue) - 1)
            clock = solution.clock(place)
            times += [clock[start], clock[end]]
    return min(times, default=0), max(times, default=0)


def corridor(scenario: Scenario) -> str:
    """Describe a scenario's traffic: how much, when it wants to travel, and its value of time."""
    vehicles = about(scenario.demand.sum(), "vehicle")
    ramps = int(np.count_nonzero(scenario.entering))
    exits = int(np.count_nonzero(scenario.leaving))
    text = f"{vehicles} join the freeway at {counted(ramps, 'ramp')}"
    if exits:
        leaving = labels.rounded(scenario.leaving.sum())
        which = "an exit" if exits > 1 else "its exit"
        text += f", and {leaving} take {which} before its end"
    who = "Nine in ten commuters" if scenario.profile else "Commuters"
    verb = "set out" if scenario.evening else "arrive"
    text += f". {who} would like to {verb} {_preferred_times(scenario)}."
    if scenario.growth != 1:
        text += f" That traffic is {scenario.growth:g} times today's."
    if scenario.value_of_time:
        if scenario.has_unlike_values:
            return f"{text} They differ in what an hour is worth to them."
        text += f" An hour is worth {labels.amount(scenario, 60)}."
    return text


def _preferred_times(scenario: Scenario) -> str:
    """Return "at 08:30" or "between 07:10 and 09:00". A profile's two tails are left out."""
    times = scenario.preferred[scenario.demand.any(axis=0)]
    earliest, latest = times.min(), times.max()
    if scenario.profile:
        early_offset, late_offset = scenario.profile.quantiles(NINE_IN_TEN)
        earliest += early_offset
        latest += late_offset
    first, last = labels.clock(scenario, earliest), labels.clock(scenario, latest)
    return f"at {first}" if first == last else f"between {first} and {last}"
