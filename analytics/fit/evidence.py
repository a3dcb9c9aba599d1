"""What a scenario's data can and cannot speak for: which hours, and which rows' capacities.

The model knows no traffic outside the hours of its data. And a fit measures a capacity only where
a jam has its head; of any other row, it shows only that the row can carry what it carried. A
result that depends on more than that needs a caution, and these functions supply its figures.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from analytics.closures import without_closures
from analytics.fit.detectors import Counts, busiest_flows, on_the_freeway
from analytics.numerics.timer import Timer
from analytics.problem.defaults import TIME_LIMIT
from analytics.problem.tariffs import without_policy
from analytics.solution import Solution
from sim import CapacityBand, Scenario
from sim.arrays import Floats, middle
from sim.model.clock import DAY

_SPARE = 1.02  # times a row's busiest flow in the model, so that it has no queue of its own today
_COARSENESS = 2
_SETTLED = 1e-3


@lru_cache(maxsize=8)
def rough_solution(scenario: Scenario) -> Solution:
    """A logit scenario with no policy, solved coarsely and not checked.

    It is good enough to say when and where the traffic is. Its costs must never be reported.
    """
    solution, _ = _solution(scenario, coarseness=_COARSENESS, within=_SETTLED)
    return solution


@lru_cache(maxsize=8)
def fine_solution(scenario: Scenario) -> Solution | None:
    """Like `rough_solution`, but as fine as a prediction, so that a fit's misses can be quoted.

    It is None if the search does not settle.
    """
    solution, trouble = _solution(scenario, start=rough_solution(scenario).logsums)
    return None if trouble else solution


def _solution(scenario: Scenario, **search: Any) -> tuple[Solution, str | None]:
    """Return the solution with no policy, and why its search did not settle, if it did not."""
    # Numba is slow to load.
    from analytics.logit import iteration
    from analytics.logit.curves import solution_of

    opened = without_closures(scenario)
    policy, controls = without_policy(opened)
    outcome = iteration.search(opened, controls, Timer(TIME_LIMIT), **search)
    return solution_of(outcome, policy, controls), outcome.trouble


def todays_solution(untolled: Solution) -> Solution:
    """The solution to set against the observations: that of the road before any changes to it."""
    today = untolled.given.as_fitted
    if today == untolled.given:
        return untolled
    return fine_solution(today) or rough_solution(today)


def hours_of_traffic(scenario: Scenario, band: CapacityBand) -> tuple[float, float] | None:
    """From when to when the model has traffic at a band's place; None if nobody ever passes there.

    On a fitted road with today's traffic, these are the hours of its data. On any other they are
    those in which the middle 99% of the place's vehicles pass it with no policy. Both times are
    minutes from the preferred time.
    """
    if not scenario.demand[scenario.routes.passing(band.queue)].any():
        return None
    observed = scenario.observations.hours
    if observed and scenario.is_fitted and scenario.has_traffic_of(scenario.as_fitted):
        return observed
    solution = rough_solution(scenario)
    (reach, wait), passed = solution.wait(band.queue), solution.passed(band.queue)
    return middle(reach, passed)[0], middle(reach + wait, passed)[1]


def minutes_with_traffic(scenario: Scenario, band: CapacityBand) -> float:
    """How many of a band's minutes lie within its `hours_of_traffic`."""
    if not (hours := hours_of_traffic(scenario, band)):
        return 0.0
    starts, ends = band.spans(scenario.preferred_arrival).T
    overlap = (np.minimum(ends, hours[1]) - np.maximum(starts, hours[0])).clip(0).sum()
    return band.length if hours[1] - hours[0] >= DAY else round(float(overlap), 6)


def lowest_capacities(scenario: Scenario) -> dict[int, float]:
    """For each row whose capacity the fit did not measure, the lowest that the data allow.

    That is its busiest quarter of an hour on today's road, in vehicles a minute: as the detectors
    counted it, or 2% above the model's, whichever is more.
    """
    if not (scenario.is_fitted and scenario.logit_scale):
        return {}
    today = scenario.as_fitted
    lowest = _SPARE * busiest_flows(rough_solution(today))
    if today.observed_counts:
        # The detectors count any managed lanes too, which the main road need not carry.
        _, *lanes = on_the_freeway(rough_solution(today))
        lowest = np.maximum(lowest, _counted_flows(today) - sum(map(busiest_flows, lanes)))
    known = {*scenario.active_bottlenecks, *scenario.fit_record.given_rows}
    return {
        row: capacity
        for row, capacity in enumerate(lowest.tolist())
        if row not in known and 0 < capacity < today.capacity[row]
    }


def _counted_flows(scenario: Scenario) -> Floats:
    """The flow that the detectors show each row to have carried; 0 where they show none.

    All that a detector counts also passes the next row down if that has no exit, and the row above
    if no ramp joins in between.
    """
    counts, flows = Counts.observed(scenario), np.zeros(len(scenario.ramps))
    np.maximum.at(flows, counts.rows, np.nanmax(counts.values, axis=1))
    downward, upward = flows.copy(), flows.copy()
    for row in reversed(range(len(flows) - 1)):
        if not scenario.leaving[row]:
            downward[row] = max(downward[row], downward[row + 1])
    for row in range(len(flows) - 1):
        if not scenario.entering[row]:
            upward[row + 1] = max(upward[row + 1], upward[row])
    return np.maximum(downward, upward)


def with_capacities_cut(varied: Scenario, today: Scenario, lowest: Mapping[int, float]) -> Scenario:
    """`varied`, if some rows of `today` had only their `lowest` capacities.

    `varied` may differ from `today`. A row that it narrows to four lanes of five then has four
    fifths of its lowest capacity.
    """
    factors = {row: capacity / float(today.capacity[row]) for row, capacity in lowest.items()}
    return with_capacities_scaled(varied, factors)


def with_capacities_scaled(varied: Scenario, factors: Mapping[int, float]) -> Scenario:
    """`varied` with a factor on some rows' capacities. One that a change gave outright is kept."""
    ramps = list(varied.ramps)
    for row, factor in factors.items():
        if row not in varied.fit_record.given_rows:
            ramps[row] = replace(ramps[row], capacity_factor=ramps[row].capacity_factor * factor)
    return replace(varied, ramps=tuple(ramps))


def rows_with_other_capacity(varied: Scenario, other: Scenario) -> set[int]:
    """The rows whose bottlenecks differ between two roads, all day or in the hours of a band."""
    differs = ~np.isclose(varied.capacity, other.capacity, rtol=1e-9)
    bands = {*varied.capacity_bands} ^ {*other.capacity_bands}
    in_hours = {band.ramp for band in bands if band.place == "bottleneck"}
    return {*np.flatnonzero(differs).tolist(), *in_hours}


def rows_busier_than(solution: Solution, today: Scenario, lowest: Mapping[int, float]) -> set[int]:
    """The rows that could not carry a solution's traffic, if they had their `lowest` capacities."""
    capacity = with_capacities_cut(solution.given, today, lowest).capacity
    flows = busiest_flows(solution)
    return {row for row in lowest if flows[row] > capacity[row]}
