"""How far agents of a given weight can stray from a right prediction. docs/model.md derives it."""

from typing import NamedTuple

import numpy as np

from analytics import Solution
from sim import Controls, Place, Scenario
from sim.arrays import Floats


class Tolerances(NamedTuple):
    """In minutes: for the times of each ramp's agents, and for the costs of each class."""

    times: Floats
    costs: Floats


def agent_tolerances(
    solution: Solution, road: Scenario, controls: Controls, weights: Floats
) -> Tolerances:
    """`weights` are those of each class's agents, by ramp and group."""
    scenario, accuracy = solution.scenario, solution.accuracy
    capacity = road.capacity[: len(weights)]
    # Each class's count is within one agent of its flow. At worst, one of each comes at once.
    burst = weights.sum(axis=1)[::-1].cumsum()[::-1] / capacity
    # And each queue lets an agent through at the start of its turn, where the flow trickles.
    turn = np.maximum.accumulate(weights.max(axis=1)[::-1])[::-1] / capacity
    plain = np.maximum.accumulate(burst) + turn.cumsum()
    for ramp, own in enumerate(weights):
        plain[ramp] += (own.sum() + own.max()) / controls.meters.get(ramp, np.inf)
    # Where departures are bunched, one who is a little late at a merge is behind a great many.
    # An agent is timed at the middle of its share, so it is late there by half the bound.
    times = plain.copy()
    for ramp in range(len(weights)):
        clock = solution.forward_clock(Place("bottleneck", ramp))
        times[ramp:] = np.maximum(times[ramp:], _swing(clock, solution.times, plain[ramp:] / 2))

    tolls = np.zeros(len(weights))
    for place, toll in controls.tolls.items():
        if place.kind == "bottleneck":  # a ramp's toll goes by the departure, which has no error
            tolls[place.ramp :] += _swing(toll.times, toll.amounts, times[place.ramp :])
    first, last = solution.times[0] - times.max(), solution.times[-1] + times.max()
    slopes = [
        max(map(abs, scenario.cost.slope_range(first - preferred, last - preferred)))
        for preferred in scenario.preferred
    ]
    costs = np.outer(times, 1 + scenario.beta * slopes) + np.outer(tolls, 1 / scenario.worth)
    error = accuracy.cost_error + accuracy.step
    return Tolerances(times + error, costs + 2 * error)


def _swing(times: Floats, values: Floats, spans: Floats) -> Floats:
    """The most that a curve changes over each of `spans`."""
    ahead, behind = (np.interp(times + sign * spans[:, None], times, values) for sign in (1, -1))
    return np.asarray(np.maximum(abs(ahead - values), abs(behind - values)).max(axis=1))
