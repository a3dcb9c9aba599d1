"""Setting solutions side by side. A difference within their numerical error counts as none."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from analytics.solution import ROUND_OFF, Solution
from sim import Place, Scenario
from sim.arrays import Floats
from sim.model.controls import queue_places

NOTICEABLE = 1 / 60  # minutes of a trip's cost; a smaller change makes no winner or loser
_FINER = 4  # cells of preferred time in each of the solver's


def cost_margin(*solutions: Solution) -> float:
    """The least difference in a class's cost that means anything, in minutes."""
    largest = max(float(np.nanmax(abs(solution.costs))) for solution in solutions)
    return sum(solution.accuracy.cost_error for solution in solutions) + ROUND_OFF * largest


class Extreme(NamedTuple):
    """Who gains or loses most: a class, a preferred time, and the change in its own minutes."""

    route: int
    group: int
    preferred: float
    minutes: float


@dataclass(frozen=True, eq=False)
class Changes:
    """How much more people pay `after` a change than `before`, by class and by preferred time.

    `minutes` are their own, by [route, group, cell], and NaN without demand. A cell's time is an
    `offset` from the group's own, and it has a `share` of each class.
    """

    before: Solution
    after: Solution
    offsets: Floats
    shares: Floats
    minutes: Floats

    @classmethod
    def of(cls, before: Solution, after: Solution) -> "Changes":
        """If the profile of preferred times changes, people keep their order in it."""
        old, new = before.scenario.profile, after.scenario.profile
        widths = [each.logsums.width for each in (after, before) if each.logsums]
        offsets, shares = np.zeros(1), np.ones(1)
        if profile := new or old:
            offsets, shares = profile.cells(min(filter(None, widths)) / _FINER)
            # The ends stand for nobody, but a true maximum may be there.
            offsets, shares = np.r_[profile.span[0], offsets, profile.span[1]], np.r_[0, shares, 0]
        earlier = offsets
        if old and new and old != new:
            earlier = old.quantiles(shares.cumsum() - shares / 2)
        paid = on_routes(_by_preferred_time(before, earlier), before.scenario, after.scenario)
        minutes = _by_preferred_time(after, offsets) - paid
        return cls(before, after, offsets * bool(new), shares, minutes)

    def noticed(self, refund: float = 0) -> Floats:
        """If every vehicle gets `refund` back, in minutes at the reference value of time."""
        change = self.minutes - refund / self.after.scenario.worth[:, None]
        if len(self.shares) == 1:
            return _noticed(change, self.before, self.after)
        # Changes pass through 0 from one time to the next, so the bound on the error would hide a
        # whole band of people. It only decides whether there are any losers, and any winners.
        margin = cost_margin(self.before, self.after)
        is_real = np.where(change > 0, np.nanmax(change) > margin, np.nanmin(change) < -margin)
        return np.where(is_real & (abs(change) > NOTICEABLE), change, 0 * change)

    def vehicles(self, refund: float = 0) -> Floats:
        """Those who drove before, including any who stop, in the shape of `minutes`."""
        vehicles = self.after.given.demand
        if self.after.response and refund > 0:  # the refund more than repays the first to stop
            curve = self.after.response.curve
            vehicles = curve.vehicles(curve.costs + refund / self.after.scenario.worth)
        return np.asarray(vehicles[:, :, None] * self.shares)

    def count(self, sign: int, refund: float = 0) -> float:
        """The vehicles that lose, for a `sign` of 1, or that gain, for -1."""
        shares = (sign * self.noticed(refund) > 0) * self.shares
        demand = self.vehicles(refund).sum(axis=2)
        return float((demand * shares.sum(axis=2) / self.shares.sum()).sum().round(6))

    def mean(self, sign: int) -> float:
        change = sign * self.noticed()
        weights = self.vehicles() * (change > 0)
        return float(np.nansum(change * weights) / weights.sum()) if weights.any() else 0.0

    def extreme(self, sign: int, in_money: bool = False) -> Extreme | None:
        """With unlike values of time, the most in money may be another's than in minutes."""
        scenario, change = self.after.scenario, np.nan_to_num(sign * self.noticed())
        if not self.count(sign):
            return None
        size = change * scenario.worth[:, None] if in_money else change
        route, group, cell = map(int, np.unravel_index(size.argmax(), size.shape))
        preferred = float(scenario.preferred[group] + self.offsets[cell])
        return Extreme(route, group, preferred, float(change[route, group, cell]))


def _by_preferred_time(solution: Solution, offsets: Floats) -> Floats:
    """Each class's cost for those who prefer each of some times."""
    costs, logsums = solution.costs[:, :, None], solution.logsums
    if not logsums or len(logsums.offsets) == 1:
        return costs.repeat(len(offsets), axis=2)
    from scipy.interpolate import CubicSpline  # slow to load

    about_the_mean = logsums.excess - (logsums.excess @ logsums.shares)[:, :, None]
    return np.asarray(costs + CubicSpline(logsums.offsets, about_the_mean, axis=2)(offsets))


def _noticed(change: Floats, before: Solution, after: Solution) -> Floats:
    return np.where(abs(change) <= max(cost_margin(before, after), NOTICEABLE), 0, change)


def cost_changes(before: Solution, after: Solution) -> Floats:
    """How much more each class pays on average, if it would notice; NaN without demand."""
    change = after.costs - on_routes(before.costs, before.scenario, after.scenario)
    return _noticed(change, before, after)


def on_routes(values: Floats, source: Scenario, target: Scenario) -> Floats:
    """Values by the routes of `source`, put by those of `target`; NaN for one that it lacks."""
    found = source.routes.find(target.routes.ramp, target.routes.exit)
    moved = values[found]
    moved[found < 0] = np.nan
    return moved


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
    for place in queue_places(optimum.scenario.road):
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
