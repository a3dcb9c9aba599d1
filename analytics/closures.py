"""Closures: bands that leave a place no capacity at all.

No method can solve for a closure that traffic meets, though both engines can replay it. One that
nobody meets, such as a night's closure in a morning's scenario, changes nothing. So the road is
solved without its closures, and the answer stands if no traffic comes to any of them.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from analytics.problem.policy import Control, Policy
from analytics.solution import ClosedRoadError, Draft, Solution
from sim import CapacityBand, Controls, Scenario
from sim.errors import quoted
from sim.loading.fluid import Curve
from sim.model.road_rules import closures_of

NOBODY = 0.01  # vehicles. With logit choice, some fraction of one travels at any hour.


def without_closures(scenario: Scenario) -> Scenario:
    closures = closures_of(scenario.road)
    if not closures:
        return scenario
    bands = tuple(band for band in scenario.capacity_bands if band not in closures)
    return replace(scenario, capacity_bands=bands)


def solve_around_closures(
    scenario: Scenario, policy: Policy, meters: Controls, solve_open_road: Callable[[], Draft]
) -> Draft:
    """The solution of the road without its closures, as that of `scenario` under `meters`.

    Raises ClosedRoadError if any traffic comes to a closure.
    """
    draft, metered = solve_open_road(), policy.ramps_with(Control.RAMP_METER)
    for band in closures_of(scenario.road):
        is_in_force = band.place != "meter" or band.ramp in metered
        if is_in_force and _vehicles_during(band, draft.solution) > NOBODY:
            name = quoted(scenario.ramps[band.ramp].name)
            where = "the road after" if band.place == "bottleneck" else f"the {band.place} at"
            raise ClosedRoadError(f"{where} {name} is closed {band.hours}")

    def with_closures(solution: Solution) -> Solution:
        road = replace(solution.scenario, capacity_bands=scenario.capacity_bands)
        posted = replace(solution.posted, timetables=meters.timetables)
        other = with_closures(solution.other) if solution.other else None
        return replace(solution, scenario=road, posted=posted, other=other)

    return Draft(
        with_closures(draft.solution), lambda: with_closures(draft.checked()), draft.failed
    )


def without_idle_closures(
    road: Scenario, controls: Controls, solution: Solution
) -> tuple[Scenario, Controls]:
    """A road and its controls, without the closures that nobody meets in `solution`.

    The fluid replay tries every hour of the grid, and would find a wait at such a closure for a
    trip that nobody makes. The agents are still replayed on the road with all its closures.
    """
    idle = closures_of(solution.scenario.road)
    if not idle:
        return road, controls
    bands = tuple(band for band in road.capacity_bands if band not in idle)
    road = replace(road, capacity_bands=bands)
    metered = {band.ramp for band in idle if band.place == "meter"} & controls.timetables.keys()
    timetables = {ramp: road.capacity_at(ramp, "meter") for ramp in metered}
    return road, replace(controls, timetables={**controls.timetables, **timetables})


def _vehicles_during(band: CapacityBand, solution: Solution) -> float:
    """Those who leave the band's queue in its hours, on the open road."""
    reach, wait = solution.wait(band.queue)
    passed = Curve(np.maximum.accumulate(reach + wait), solution.passed(band.queue))
    starts, ends = band.spans(solution.scenario.preferred_arrival).T
    return float((passed(ends) - passed(starts)).sum())
