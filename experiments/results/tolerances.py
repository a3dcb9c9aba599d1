"""How far agents of a given weight can stray from a right prediction. docs/model.md derives it."""

from typing import NamedTuple

import numpy as np

from analytics import Solution
from sim import Controls, Place, Scenario
from sim.arrays import Floats
from sim.model.controls import capacities
from sim.model.place import passes


class Tolerances(NamedTuple):
    """In minutes: for the times of each route's agents, and for the costs of each class.

    With logit there is one for the moved share too.
    """

    times: Floats
    costs: Floats
    moved_share: float


def agent_tolerances(
    solution: Solution, road: Scenario, controls: Controls, weights: Floats
) -> Tolerances:
    """`weights` are those of each class's agents, by route and group."""
    scenario, accuracy, routes = solution.scenario, solution.accuracy, solution.scenario.routes
    together, heaviest = weights.sum(axis=1), weights.max(axis=1)
    bursts, turns = np.zeros((2, len(routes)))
    full = _full_stretches(solution, together)
    last_bottlenecks = np.array([_last_bottleneck(scenario, exit, full) for _, exit in routes])
    for place, capacity in capacities(road.road, controls).items():
        waiting = scenario.waiting_at(place)
        delayed = passes(routes.ramp, last_bottlenecks, place)
        rate = min(filter(None, capacity.every_rate)) * (1 - capacity.drop)
        if place.kind == "ramp" and place.ramp in controls.responsive:
            rate = min(rate, road.responsive_meter.lowest)
        if place.kind == "bottleneck" and place.ramp in full:
            # It serves no faster than the jam moves, and frees its storage a whole agent at a time.
            rate = min(rate, solution.waves.slowest_admission(place.ramp))
            turns[delayed] += heaviest.max(where=waiting, initial=0) / rate
        # Each class's count is within one agent of its flow. At worst, one of each comes at once.
        burst = together[waiting].sum() / rate
        # And each queue lets an agent through at the start of its turn, where the flow trickles.
        turns[delayed] += heaviest.max(where=waiting, initial=0) / rate
        if place.kind == "ramp":
            turns[delayed] += burst
        else:
            bursts[delayed] = np.maximum(bursts[delayed], burst)
    plain = bursts + turns
    # Where departures are bunched, one who is a little late at a merge is behind a great many.
    # An agent is timed at the middle of its share, so it is late there by half the bound.
    times = plain.copy()
    for exit in np.unique(routes.exit).tolist():
        arrival = solution.arrival(exit)
        for ramp in range(exit, len(scenario.ramps)):
            place = Place("bottleneck", ramp)
            # A merge with no queue has the clock of the next one that has.
            if solution.queue(place).any():
                own = routes.passing(place) & (routes.exit == exit)
                swing = _swing(solution.forward_clock(place), arrival, plain[own] / 2)
                times[own] = np.maximum(times[own], swing)

    tolls = np.zeros(len(routes))
    for place, toll in controls.tolls.items():
        if place.kind == "bottleneck":  # a ramp's toll goes by the departure, which has no error
            passing = routes.passing(place)
            tolls[passing] += _swing(toll.times, toll.amounts, times[passing])
    first, last = solution.common_clock[0] - times.max(), solution.common_clock[-1] + times.max()
    slopes = [
        max(map(abs, cost.slope_range(first - preferred, last - preferred)))
        for cost, preferred in zip(scenario.costs, scenario.preferred, strict=True)
    ]
    # In the evening the schedule cost goes by the departure, which has no error.
    steepness = np.zeros(len(slopes)) if scenario.evening else scenario.beta * slopes
    costs = np.outer(times, 1 + steepness) + np.outer(tolls, 1 / scenario.worth)
    error = accuracy.cost_error + accuracy.step
    moved = 0.0
    if scenario.logit_scale:
        # Costs that are off by x move a share of at most tanh(x / 2 eps) past any one time.
        moved = (weights / 2 + scenario.demand * np.tanh(costs / 2 / scenario.logit_scale)).sum()
        moved = moved / scenario.demand.sum() + accuracy.moved_share
    return Tolerances(times + (accuracy.time_error or error), costs + 2 * error, float(moved))


def _full_stretches(solution: Solution, together: Floats) -> set[int]:
    """The rows whose stretch the prediction ever fills, so that a jam spills back into their queue.

    `together` is, for each route, the weight of one agent of each of its classes.
    """
    scenario, full = solution.scenario, set[int]()
    if not scenario.jam_density:
        return full
    for row in range(1, len(scenario.ramps)):
        free_storage = solution.waves.free_storage(row, solution.leaving(row)).min()
        # A burst of agents can fill a stretch that the flow leaves just short of full.
        burst = together[scenario.routes.passing(Place("bottleneck", row))].sum()
        if free_storage <= solution.waves.grain + burst:
            full.add(row)
    return full


def _last_bottleneck(scenario: Scenario, exit: int, full: set[int]) -> int:
    """The row furthest downstream whose bottleneck can delay those who take an exit.

    That is the last queue in which they stand, or the head of a jam that spills back into it.
    """
    row = int(scenario.road.last_queue[exit])
    while row in full:
        row -= 1
    return row


def _swing(times: Floats, values: Floats, spans: Floats) -> Floats:
    """The most that a curve changes over each of `spans`."""
    ahead, behind = (np.interp(times + sign * spans[:, None], times, values) for sign in (1, -1))
    return np.asarray(np.maximum(abs(ahead - values), abs(behind - values)).max(axis=1))
