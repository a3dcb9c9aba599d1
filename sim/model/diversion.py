"""The choice between facilities: who leaves the main road, and what that saves them.

A facility's *gain* is the minutes by which it costs less than the main road. Each commuter has a
personal *threshold* for each facility, drawn from an exponential distribution. They take the
facility whose gain exceeds its threshold by most, or the main road if none does. With one other
facility, this is the traffic engineer's diversion curve::

    share = 1 - exp(-gain / mean threshold)

Logit between facilities would put some traffic on a slow road at night. With thresholds, a facility
that is no better is unused, and changes nothing. docs/methods/facilities.md derives the formulas.
"""

from typing import NamedTuple

import numpy as np

from sim.arrays import Floats


class Diversion(NamedTuple):
    """The `shares` that take each facility, and the mean `gain` of all, net of their thresholds.

    The first axis of `shares` goes by facility, with the main road first. A commuter's expected
    cost is that of the main road, less `gain`.
    """

    shares: Floats
    gain: Floats


def divert(costs: Floats, thresholds: Floats) -> Diversion:
    """Return the choice between facilities whose `costs` go by facility along the first axis.

    The main road comes first, and a facility that is closed costs infinity. `thresholds` has the
    mean threshold of each facility. The main road's entry is not used.
    """
    if len(costs) == 1:
        return Diversion(np.ones(costs.shape), np.zeros(costs.shape[1:]))
    gains = np.maximum(costs[0] - costs[1:], 0)
    order = np.argsort(-gains, axis=0)  # the best facility first
    gains = np.take_along_axis(gains, order, axis=0)
    means = thresholds[1:][order]

    # Lower a bar from the best gain to 0, and let each commuter take the first facility whose gain,
    # less its threshold, clears the bar. Between the kth gain and the next, the best k facilities
    # compete. Each then draws off those who are left at a rate of 1 / its mean threshold.
    rates = np.cumsum(1 / means, axis=0)
    falls = -np.diff(gains, axis=0, append=0)
    left_after = np.exp(-np.cumsum(rates * falls, axis=0))
    drawn_per_rate = -np.diff(left_after, axis=0, prepend=1) / rates
    # A facility draws from its own gain all the way down to 0.
    drawn_from_here_down = np.cumsum(drawn_per_rate[::-1], axis=0)[::-1]

    shares = np.empty(costs.shape)
    shares[0] = left_after[-1]
    np.put_along_axis(shares[1:], order, drawn_from_here_down / means, axis=0)
    return Diversion(shares, gains[0] - drawn_from_here_down[0])
