"""A solution's travel times from one end of the road to the other, to set beside observed ones.

Such a time belongs to the moment at which the vehicle enters the road, at its upstream end.
"""

from collections.abc import Sequence

import numpy as np

from analytics.solution import Solution
from sim import Observation, Place
from sim.arrays import Floats
from sim.loading.fluid import Curve

_SAMPLES = 30  # the moments in each observed period at which the model's travel time is read


def end_to_end(solution: Solution) -> Curve:
    """Return the minutes that the whole road takes, by the time of entering it."""
    entry = solution.forward_clock(Place("ramp", len(solution.scenario.ramps) - 1))
    return Curve(entry, solution.times - entry)


def modelled(solution: Solution, observed: Sequence[Observation]) -> Floats:
    """Return the model's mean travel time over the period of each observation."""
    starts, ends = np.array([(period.start, period.end) for period in observed]).T
    moments = starts + np.outer((np.arange(_SAMPLES) + 0.5) / _SAMPLES, ends - starts)
    return np.asarray(end_to_end(solution)(moments).mean(axis=0))


def worst(solution: Solution) -> tuple[float, float]:
    """Return the worst delay from end to end, and the time at which those who meet it enter."""
    entry, minutes = end_to_end(solution)
    return float(minutes.max() - solution.scenario.free_flow[-1]), float(entry[minutes.argmax()])


def travel_minutes(row: Observation, free_flow: float) -> float:
    """Return an observation as a travel time, whether it was given as one or as the worst delay."""
    return row.minutes + free_flow if row.is_worst else row.minutes
