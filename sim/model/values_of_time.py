"""A lognormal spread of values of time, as seven levels.

A group with a spread is solved as seven *subgroups*, which differ only in their value of time. The
cuts between them are closer together at high values than equal shares would make them, because
those few commuters decide what a priced lane earns.
"""

from itertools import pairwise
from math import inf, sqrt
from statistics import NormalDist
from typing import NamedTuple

LEVELS = 7
USUAL_SPREAD = 0.85  # that of ActivitySim's model of the Bay Area
WIDEST_SPREAD = 1.5


class Level(NamedTuple):
    """A `share` of a group, whose value of time is `factor` times the group's mean."""

    share: float
    factor: float


def levels(spread: float) -> list[Level]:
    """Return the levels, lowest first, of a lognormal whose log has this standard deviation.

    Each has the mean value of those in it, so together they keep the group's mean.
    """
    normal = NormalDist()
    inner = (spread / 2 + sqrt(2) * normal.inv_cdf(cut / LEVELS) for cut in range(1, LEVELS))
    found = []
    for low, high in pairwise([-inf, *inner, inf]):
        share = normal.cdf(high) - normal.cdf(low)
        share_of_value = normal.cdf(high - spread) - normal.cdf(low - spread)
        found.append(Level(share, share_of_value / share))
    return found
