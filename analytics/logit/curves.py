"""The outcome of a search as a Solution: the curves of each facility, and the costs.

The package's docstring defines the words.
"""

from dataclasses import replace

import numpy as np

from analytics.accuracy import Accuracy, Applicability
from analytics.exact.conditions import check_closed_form
from analytics.logit.iteration import Clocks, Outcome
from analytics.logit.layout import clock_after
from analytics.problem.policy import Policy
from analytics.solution import ROUND_OFF, Response, Solution
from analytics.split_solution import SplitSolution
from sim import Controls, Place, Scenario
from sim.arrays import Floats
from sim.model.charges import with_surcharges
from sim.model.controls import queue_places
from sim.model.road import Road

_FEWEST_DIVERTED = 1e-6  # vehicles of one class; any fewer are put back on the main road
_LEAST_DIVISOR = 1e-300  # vehicles; a search that failed may have sent nobody


def solution_of(outcome: Outcome, policy: Policy, controls: Controls) -> Solution:
    """Return an outcome as a Solution. It states no accuracy, since nothing has checked it."""
    scenario, curve = outcome.choice.scenario, outcome.choice.curve
    response = None
    if curve:  # `analytics.elastic` completes the response, as that needs the baseline
        scenario = scenario.with_demand(curve.vehicles(outcome.costs))
        response = Response(curve, scenario.demand, fixed_social_cost=None)
    controls = with_surcharges(controls, scenario, [each.surcharge for each in outcome.loadings])
    closed_form = check_closed_form(scenario, policy, controls.meters)
    arrived = _cumulative_vehicles(outcome, scenario)
    main, *beside = (
        _on_one_road(outcome, index, alone, policy, controls.on(name), closed_form, arrived[index])
        for index, (name, alone) in enumerate(
            zip(scenario.facility_names, scenario.by_facility, strict=True)
        )
    )
    main = replace(main, scenario=scenario, response=response, posted=controls)
    return SplitSolution.of(main, tuple(beside)) if beside else main


def _on_one_road(
    outcome: Outcome,
    facility: int,
    alone: Scenario,
    policy: Policy,
    controls: Controls,
    closed_form: Applicability,
    arrived: Floats,
) -> Solution:
    """Return the curves of one facility, which is the road of the scenario `alone`."""
    road, clocks = alone.road, outcome.loadings[facility].clocks
    queues = {place: _waits(road, clocks, place) for place in queue_places(road, controls)}
    tolls = {
        place: toll(_clock_on_reaching(clocks, place) - road.free_flow[place.ramp])
        for place, toll in controls.tolls.items()
    }
    ramp_prices = {}
    if policy.has_tolls:
        ramp_prices = {place.ramp: toll for place, toll in tolls.items() if place.kind == "ramp"}
    return Solution(
        scenario=alone,
        policy=policy,
        method="logit",
        closed_form=closed_form,
        meters=controls.meters,
        times=clocks.mainline[0],
        arrived=arrived,
        queues=queues,
        tolls=tolls,
        costs=outcome.costs,
        accuracy=Accuracy(),
        tariffs=controls.tolls,
        ramp_prices=ramp_prices,
        logsums=outcome.logsums,
        posted=controls,
        surcharge=outcome.loadings[facility].surcharge,
    )


def _cumulative_vehicles(outcome: Outcome, scenario: Scenario) -> list[Floats]:
    """Return each facility's counts by [route, group, step].

    They are scaled so that each class's counts, on all the facilities, end exactly at its demand.
    """
    classes = outcome.choice.grid.classes
    demand = scenario.demand[classes]
    sent = np.array([loading.counts[:, -1] for loading in outcome.loadings])
    # The split is that of the passes, and not that of their new logsums. A few vehicles more on a
    # narrow facility would lengthen its queue, and a small threshold turns that into many.
    vehicles = demand * sent / sent.sum(axis=0).clip(_LEAST_DIVISOR)
    vehicles[1:][vehicles[1:] < _FEWEST_DIVERTED] = 0
    # Round-off must not leave the main road with none of a class, however few stay on it.
    least_on_main = np.minimum(vehicles[0], _FEWEST_DIVERTED)
    vehicles[0] = np.maximum(demand - vehicles[1:].sum(axis=0), least_on_main)

    arrived = []
    factors = vehicles / sent.clip(_LEAST_DIVISOR)
    for loading, factor in zip(outcome.loadings, factors, strict=True):
        counts = np.zeros((*scenario.demand.shape, loading.counts.shape[1]))
        counts[classes] = loading.counts * factor[:, None]
        arrived.append(counts)
    return arrived


def _clock_on_reaching(clocks: Clocks, place: Place) -> Floats:
    side = clocks.ramp if place.kind == "ramp" else clocks.mainline
    return np.asarray(side[place.ramp + 1])


def _waits(road: Road, clocks: Clocks, place: Place) -> Floats:
    """Return the minutes of waiting at a place, at each step."""
    waits = clocks.mainline[clock_after(road, place)] - _clock_on_reaching(clocks, place)
    return np.where(waits > ROUND_OFF, waits, 0)
