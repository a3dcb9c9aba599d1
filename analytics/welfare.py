"""Setting solutions side by side. A difference within their numerical error counts as none."""

import numpy as np

from analytics.solution import ROUND_OFF, Solution
from sim.arrays import Floats
from sim.place import Place

NOTICEABLE = 1 / 60  # minutes of a trip's cost; a smaller change makes no winner or loser


def cost_margin(*solutions: Solution) -> float:
    """The least difference in a class's cost that means anything, in minutes."""
    largest = max(float(np.nanmax(abs(solution.costs))) for solution in solutions)
    return sum(solution.accuracy.cost_error for solution in solutions) + ROUND_OFF * largest


def cost_changes(before: Solution, after: Solution, refund: float = 0) -> Floats:
    """How much more each class pays, if it would notice; NaN without demand.

    Every vehicle gets `refund` back, in minutes at the reference value of time.
    """
    change = after.costs - before.costs - refund / after.scenario.worth
    return np.where(abs(change) <= max(cost_margin(before, after), NOTICEABLE), 0, change)


def saving(before: Solution, after: Solution) -> float:
    """The fall in social cost."""
    margin = before.accuracy.social_cost_error + after.accuracy.social_cost_error
    fall = before.social_cost - after.social_cost
    return fall if abs(fall) > margin + ROUND_OFF * before.social_cost else 0.0


def qrp_margin(untolled: Solution, optimum: Solution) -> float:
    """A queue or a toll is the difference of two costs, and between knots is off by a chord."""
    return 2 * cost_margin(untolled, optimum) + max(untolled.accuracy.step, optimum.accuracy.step)


def qrp_deviations(untolled: Solution, optimum: Solution) -> list[float]:
    """The largest difference between the queue and the optimal price, at each bottleneck."""
    times, ramps = np.union1d(untolled.times, optimum.times), range(len(optimum.scenario.ramps))
    prices = np.diff([optimum.paid(ramp) for ramp in ramps], axis=0, prepend=0)
    margin, deviations = qrp_margin(untolled, optimum), []
    for ramp in ramps:
        queue = np.interp(times, untolled.times, untolled.queue(Place("bottleneck", ramp)))
        deviation = abs(queue - np.interp(times, optimum.times, prices[ramp])).max()
        deviations.append(float(deviation) if deviation > margin else 0.0)
    return deviations


def qrp_deviation(untolled: Solution, optimum: Solution) -> float:
    return max(qrp_deviations(untolled, optimum))


def false_bottlenecks(optimum: Solution) -> list[int]:
    """The bottlenecks that the optimum never prices."""
    ramps = range(len(optimum.scenario.ramps))
    margin = cost_margin(optimum)
    return [ramp for ramp in ramps if optimum.toll(Place("bottleneck", ramp)).max() <= margin]
