"""Replacing a curved schedule cost by chords, since a Solution is made of straight pieces."""

import numpy as np

from sim import ScheduleCost
from sim.arrays import Floats

_BEYOND_KINKS = 100  # minutes; how far out the outermost pieces of a cost are tested
_SHORTEST_CHORD = 1e-9  # as a share of the whole span


def is_curved(cost: ScheduleCost) -> bool:
    """Return whether the slope of `cost` changes anywhere but at its kinks."""
    ends = np.r_[cost.kinks[0] - _BEYOND_KINKS, cost.kinks, cost.kinks[-1] + _BEYOND_KINKS]
    return bool(np.any(cost.slope(ends[:-1], "right") != cost.slope(ends[1:], "left")))


def refine_chords(
    cost: ScheduleCost, preferred: float, times: Floats, error: float, level: float = np.inf
) -> Floats:
    """Return `times`, with intervals halved until each chord's middle is within `error` of `cost`.

    An interval is left alone if the cost at both its ends is `level` or more.
    """
    while True:
        middles = (times[:-1] + times[1:]) / 2
        values = cost(times - preferred)
        is_far_off = abs((values[:-1] + values[1:]) / 2 - cost(middles - preferred)) > error
        matters = np.minimum(values[:-1], values[1:]) < level
        is_long_enough = np.diff(times) > _SHORTEST_CHORD * np.ptp(times)
        to_halve = is_far_off & matters & is_long_enough
        if not to_halve.any():
            return times
        times = np.union1d(times, middles[to_halve])
