"""Setting solutions side by side. A difference within their numerical error counts as none."""

import numpy as np

from analytics.solution import ROUND_OFF, Solution
from sim.arrays import Floats
from sim.place import Place


def cost_margin(*solutions: Solution) -> float:
    """The least difference in a class's cost that means anything, in minutes."""
    largest = max(float(np.nanmax(solution.costs)) for solution in solutions)
    return sum(solution.accuracy.cost_error for solution in solutions) + ROUND_OFF * largest


def cost_changes(before: Solution, after: Solution) -> Floats:
    """How much more each class pays, by ramp and group; NaN without demand."""
    change = after.costs - before.costs
    return np.where(abs(change) <= cost_margin(before, after), 0, change)


def saving(before: Solution, after: Solution) -> float:
    """The fall in social cost."""
    margin = before.accuracy.social_cost_error + after.accuracy.social_cost_error
    fall = before.social_cost - after.social_cost
    return fall if abs(fall) > margin + ROUND_OFF * before.social_cost else 0.0


def qrp_margin(untolled: Solution, optimum: Solution) -> float:
    """A queue or a toll is the difference of two costs, and can be a step off inside a cell."""
    return 2 * cost_margin(untolled, optimum) + max(untolled.accuracy.step, optimum.accuracy.step)


def qrp_deviation(untolled: Solution, optimum: Solution) -> float:
    """The largest difference between a queue and the optimal toll at its bottleneck."""
    times = np.union1d(untolled.times, optimum.times)
    deviation = max(
        abs(
            np.interp(times, untolled.times, untolled.queue(place))
            - np.interp(times, optimum.times, optimum.toll(place))
        ).max()
        for place in optimum.tolls
    )
    return float(deviation) if deviation > qrp_margin(untolled, optimum) else 0.0


def false_bottlenecks(optimum: Solution) -> list[int]:
    """The bottlenecks that the optimum never prices."""
    ramps = range(len(optimum.scenario.ramps))
    margin = cost_margin(optimum)
    return [ramp for ramp in ramps if optimum.toll(Place("bottleneck", ramp)).max() <= margin]
