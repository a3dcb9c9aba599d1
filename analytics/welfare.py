"""Setting solutions side by side. A difference within their numerical error counts as none."""

import numpy as np

from analytics.solution import ROUND_OFF, Solution
from sim.arrays import Floats
from sim.controls import queue_rates
from sim.place import Place
from sim.scenario import Scenario

NOTICEABLE = 1 / 60  # minutes of a trip's cost; a smaller change makes no winner or loser


def cost_margin(*solutions: Solution) -> float:
    """The least difference in a class's cost that means anything, in minutes."""
    largest = max(float(np.nanmax(abs(solution.costs))) for solution in solutions)
    return sum(solution.accuracy.cost_error for solution in solutions) + ROUND_OFF * largest


def cost_changes(before: Solution, after: Solution, refund: float = 0) -> Floats:
    """How much more each class pays, if it would notice; NaN without demand.

    Every vehicle gets `refund` back, in minutes at the reference value of time.
    """
    change = (
        after.costs
        - on_routes(before.costs, before.scenario, after.scenario)
        - refund / after.scenario.worth
    )
    return np.where(abs(change) <= max(cost_margin(before, after), NOTICEABLE), 0, change)


def on_routes(values: Floats, source: Scenario, target: Scenario) -> Floats:
    """Values by the routes of `source`, put by those of `target`; NaN for one that it lacks."""
    found = source.routes.find(target.routes.ramp, target.routes.exit)
    return np.where(found[:, None] >= 0, values[found], np.nan)


def saving(before: Solution, after: Solution) -> float:
    """The fall in social cost."""
    margin = before.accuracy.social_cost_error + after.accuracy.social_cost_error
    fall = before.social_cost - after.social_cost
    return fall if abs(fall) > margin + ROUND_OFF * before.social_cost else 0.0


def qrp_margin(untolled: Solution, optimum: Solution) -> float:
    """A queue or a toll is the difference of two costs, and between knots is off by a chord."""
    return 2 * cost_margin(untolled, optimum) + max(untolled.accuracy.step, optimum.accuracy.step)


def qrp_deviations(untolled: Solution, optimum: Solution) -> dict[Place, float]:
    """The largest difference between the queue and the optimal price, at each place."""
    times = np.union1d(untolled.common_clock, optimum.common_clock)
    margin, deviations = qrp_margin(untolled, optimum), {}
    for place in queue_rates(optimum.scenario, {}):
        queue = np.interp(times, untolled.common_clock, untolled.queue(place))
        deviation = abs(queue - np.interp(times, optimum.common_clock, optimum.price(place))).max()
        deviations[place] = float(deviation) if deviation > margin else 0.0
    return deviations


def qrp_deviation(untolled: Solution, optimum: Solution) -> float:
    return max(qrp_deviations(untolled, optimum).values())


def false_bottlenecks(optimum: Solution) -> list[int]:
    """The bottlenecks that the optimum never prices."""
    ramps = range(len(optimum.scenario.ramps))
    margin = cost_margin(optimum)
    return [ramp for ramp in ramps if optimum.toll(Place("bottleneck", ramp)).max() <= margin]
