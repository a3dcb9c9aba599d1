"""A solution in the terms in which a road is observed: its time from end to end."""

from collections.abc import Sequence

import numpy as np

from analytics.solution import Solution
from sim import Observation, Place
from sim.arrays import Floats
from sim.loading.fluid import Curve


def end_to_end(solution: Solution) -> Curve:
    """The minutes that the whole road takes, by the time of entering at its top."""
    entry = solution.forward_clock(Place("ramp", len(solution.scenario.ramps) - 1))
    return Curve(entry, solution.times - entry)


def modelled(solution: Solution, observed: Sequence[Observation]) -> Floats:
    """The model's mean travel time over each observation's stretch of time."""
    start, end = np.array([(row.start, row.end) for row in observed]).T
    samples = start + np.outer((np.arange(30) + 0.5) / 30, end - start)
    return np.asarray(end_to_end(solution)(samples).mean(axis=0))


def worst(solution: Solution) -> tuple[float, float]:
    """The worst delay from end to end, and when those who meet it enter."""
    entry, minutes = end_to_end(solution)
    return float(minutes.max() - solution.scenario.free_flow[-1]), float(entry[minutes.argmax()])


def travel_minutes(row: Observation, free_flow: float) -> float:
    return row.minutes + free_flow if row.is_worst else row.minutes
