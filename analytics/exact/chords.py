"""Both methods draw a curved schedule cost with chords."""

import numpy as np

from sim import ScheduleCost
from sim.arrays import Floats


def is_curved(cost: ScheduleCost) -> bool:
    ends = np.r_[cost.kinks[0] - 100, cost.kinks, cost.kinks[-1] + 100]
    return bool(np.any(cost.slope(ends[:-1], "right") != cost.slope(ends[1:], "left")))


def halved(
    cost: ScheduleCost, preferred: float, times: Floats, sag: float, level: float = np.inf
) -> Floats:
    """`times`, with intervals halved until no chord is `sag` from a cost that is under `level`."""
    while True:
        middle, values = (times[:-1] + times[1:]) / 2, cost(times - preferred)
        off = abs((values[:-1] + values[1:]) / 2 - cost(middle - preferred)) > sag
        coarse = off & (np.minimum(values[:-1], values[1:]) < level)
        coarse &= np.diff(times) > 1e-9 * np.ptp(times)
        if not coarse.any():
            return times
        times = np.union1d(times, middle[coarse])
