"""Comparing two solutions: who gains, who loses, and how much is saved in all.

Every solution states its numerical error, and a difference within that error counts as none. So the
noise in two solutions is not reported as a saving, or as a group of losers.

The module also tests the *queue replacement principle* (QRP). It says that the optimal price of
each place's capacity equals the wait that there would be at that place without tolls.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from analytics.solution import ROUND_OFF, Solution
from sim import Place, Scenario
from sim.arrays import Floats
from sim.model.controls import queue_places
from sim.model.profile import Profile

NOTICEABLE = 1 / 60  # minutes of a trip's cost; a smaller change makes no winner or loser
GAIN, LOSS = -1, 1  # the signs of a change in cost
_NOTICEABLE_FOR_AN_HOUR = 60 * NOTICEABLE  # the integral over time of such a wait
_CELLS_PER_SOLVER_CELL = 4  # winners and losers are counted on a finer grid of preferred times


def cost_margin(*solutions: Solution) -> float:
    """Return the minutes by which a class's cost can differ through numerical error alone."""
    largest = max(float(np.nanmax(abs(solution.costs))) for solution in solutions)
    return sum(solution.accuracy.cost_error for solution in solutions) + ROUND_OFF * largest


class Extreme(NamedTuple):
    """Those who gain or lose most: their class, their preferred time, and the size of the change.

    `minutes` are the group's own, and are positive for a gain as well as for a loss.
    """

    route: int
    group: int
    preferred: float
    minutes: float


@dataclass(frozen=True, eq=False)
class Changes:
    """How much more commuters pay `after` a change than `before`, by class and preferred time.

    `minutes` is the rise in cost by [route, group, cell], in each group's own minutes. It is NaN
    for a class with no demand. A *cell* is a short range of preferred times. `offsets` are the
    cells' times, in minutes from a group's own preferred time, and `shares` say how much of each
    class is in each cell. If preferred times are not spread, there is one cell.

    In the methods, a `sign` of 1 asks about those who lose, and -1 about those who gain. A `refund`
    is paid to every vehicle, in minutes at the reference value of time.
    """

    before: Solution
    after: Solution
    offsets: Floats
    shares: Floats
    minutes: Floats

    @classmethod
    def of(cls, before: Solution, after: Solution) -> "Changes":
        """Compare two solutions.

        If their profiles of preferred times differ, commuters are taken to keep their order. For
        example, whoever had the median preferred time before has the median one after.
        """
        old_profile = before.scenario.profile
        new_profile = after.scenario.profile
        profile = new_profile or old_profile
        if profile:
            offsets, shares = _fine_cells(profile, before, after)
        else:
            offsets, shares = np.zeros(1), np.ones(1)

        old_offsets = offsets
        if old_profile and new_profile and old_profile != new_profile:
            old_offsets = old_profile.quantiles(shares.cumsum() - shares / 2)
        old_costs = _by_preferred_time(before, old_offsets)
        old_costs = on_routes(old_costs, before.scenario, after.scenario)
        minutes = _by_preferred_time(after, offsets) - old_costs
        if not new_profile:  # after the change, everyone prefers the group's own time
            offsets = np.zeros(len(offsets))
        return cls(before, after, offsets, shares, minutes)

    @property
    def harms_others(self) -> bool:
        """Whether the other traffic of some parallel road is noticeably worse off.

        A road that has other traffic only in `after` is not known to have had a queue before.
        """
        usual = _waits_of_other_traffic(self.before)
        return any(
            waits - usual.get(name, 0) > _NOTICEABLE_FOR_AN_HOUR
            for name, waits in _waits_of_other_traffic(self.after).items()
        )

    def noticed(self, refund: float = 0) -> Floats:
        """Return `minutes` less the refund, with 0 for each change that is too small to count."""
        change = self.minutes - refund / self.after.scenario.worth[:, None]
        if len(self.shares) == 1:
            return _noticed(change, self.before, self.after)
        # The change passes through 0 between the preferred times that gain and those that lose.
        # Applying the margin of error to each cell would hide all the commuters near that point.
        # So the margin only decides whether there are any losers, and whether any winners.
        margin = cost_margin(self.before, self.after)
        has_losers = np.nanmax(change) > margin
        has_winners = np.nanmin(change) < -margin
        is_real = np.where(change > 0, has_losers, has_winners)
        no_change = 0 * change  # this keeps the NaN of a class with no demand
        return np.where(is_real & (abs(change) > NOTICEABLE), change, no_change)

    def vehicles(self, refund: float = 0) -> Floats:
        """Return the vehicles that the changes apply to, in the shape of `minutes`.

        They are the usual demand, including any who stop driving after the change. With elastic
        demand and a refund, the first to stop are left out, since the refund more than repays them.
        """
        vehicles = self.after.usual_demand
        if self.after.response and refund > 0:
            curve = self.after.response.curve
            usual_costs = curve.cost_of(vehicles)
            vehicles = curve.vehicles(usual_costs + refund / self.after.scenario.worth)
        return np.asarray(vehicles[:, :, None] * self.shares)

    def count(self, sign: int, refund: float = 0) -> float:
        """Return the vehicles that lose, for a `sign` of 1, or that gain, for -1."""
        return float(self.count_by_group(sign, refund).sum().round(6))

    def count_by_group(self, sign: int, refund: float = 0) -> Floats:
        shares = np.where(sign * self.noticed(refund) > 0, self.shares, 0)
        demand = self.vehicles(refund).sum(axis=2)
        return np.asarray((demand * shares.sum(axis=2) / self.shares.sum()).sum(axis=0))

    def mean(self, sign: int) -> float:
        """Return the mean loss of those who lose, or gain of those who gain; 0 if nobody does.

        It is in minutes, at the mean value of time of each commuter's group.
        """
        change = sign * self.noticed() * self.after.scenario.worth_in_group[:, None]
        weights = np.where(change > 0, self.vehicles(), 0)
        if not weights.any():
            return 0.0
        return float(np.nansum(change * weights) / weights.sum())

    def extreme(self, sign: int, in_money: bool = False) -> Extreme | None:
        """Return who loses most or who gains most, or None if nobody does.

        With `in_money`, the changes are ranked by their worth in money. That can pick another
        group, if values of time differ. The result is in minutes either way.
        """
        if not self.count(sign):
            return None
        scenario = self.after.scenario
        change = np.nan_to_num(sign * self.noticed())
        size = change * scenario.worth[:, None] if in_money else change
        route, group, cell = map(int, np.unravel_index(size.argmax(), size.shape))
        preferred = float(scenario.preferred[group] + self.offsets[cell])
        return Extreme(route, group, preferred, float(change[route, group, cell]))


def _waits_of_other_traffic(solution: Solution) -> dict[str, float]:
    """Return the integral over time of the wait on each road that has other traffic, by name."""
    return {
        facility.name: solution.other_traffic_delay(index) / facility.other_traffic
        for index, facility in enumerate(solution.scenario.facilities)
        if facility.other_traffic
    }


def _fine_cells(profile: Profile, *solutions: Solution) -> tuple[Floats, Floats]:
    """Return the offsets and shares of cells that are finer than those of any of the solutions."""
    logsums = [solution.logsums for solution in solutions if solution.logsums]
    narrowest = min(logsum.width for logsum in logsums if logsum.width)
    offsets, shares = profile.cells(narrowest / _CELLS_PER_SOLVER_CELL)
    # The largest change may be at an end of the profile, so each end is added with a share of 0.
    first, last = profile.span
    return np.r_[first, offsets, last], np.r_[0, shares, 0]


def _by_preferred_time(solution: Solution, offsets: Floats) -> Floats:
    """Return costs by [route, group, offset], for commuters with each of some preferred times."""
    costs = solution.costs[:, :, None]
    logsums = solution.logsums
    if not logsums or len(logsums.offsets) == 1:
        return costs.repeat(len(offsets), axis=2)
    from scipy.interpolate import CubicSpline  # slow to load

    about_the_mean = logsums.excess - (logsums.excess @ logsums.shares)[:, :, None]
    return np.asarray(costs + CubicSpline(logsums.offsets, about_the_mean, axis=2)(offsets))


def _noticed(change: Floats, before: Solution, after: Solution) -> Floats:
    """Return `change`, with 0 wherever it is within the error or too small to notice."""
    least = max(cost_margin(before, after), NOTICEABLE)
    return np.where(abs(change) <= least, 0, change)


def cost_changes(before: Solution, after: Solution) -> Floats:
    """Return the rise in each class's mean cost: 0 if too small to count, NaN without demand."""
    change = after.costs - on_routes(before.costs, before.scenario, after.scenario)
    return _noticed(change, before, after)


def gains(before: Solution, after: Solution) -> Floats:
    """Return what each class gains for each of its usual trips, in its own minutes.

    With elastic demand that is consumer surplus, which allows for the trips that are lost or drawn.
    """
    rises = cost_changes(before, after)
    if after.response:
        return after.response.curve.surplus_per_trip(rises)
    return 0 - rises  # unlike -rises, this never gives -0.0


def on_routes(values: Floats, source: Scenario, target: Scenario) -> Floats:
    """Rearrange values that go by the routes of `source`, to go by those of `target`.

    A route that `source` lacks gets NaN.
    """
    found = source.routes.find(target.routes.ramp, target.routes.exit)
    moved = values[found]
    moved[found < 0] = np.nan
    return moved


def saving(before: Solution, after: Solution) -> float:
    """Return the fall in social cost, or 0 if it is within the two solutions' error."""
    margin = before.accuracy.social_cost_error + after.accuracy.social_cost_error
    fall = before.social_cost - after.social_cost
    return fall if abs(fall) > margin + ROUND_OFF * before.social_cost else 0.0


def worth_of_access(solution: Solution) -> float:
    """Return the benefit that negative access times give, at the reference value of time.

    The user asserts that benefit, and the model does not predict it, so it is reported apart.
    """
    benefits = [max(-facility.access, 0) for facility in solution.scenario.facilities]
    return float(benefits @ (solution.vehicles_by_facility.sum(axis=1) @ solution.scenario.worth))


def qrp_margin(untolled: Solution, optimum: Solution) -> float:
    """Return the minutes by which a queue and a price can differ through numerical error alone.

    Each is the difference of two costs, so the error in a cost counts twice. There is also the
    error of drawing a curve as straight between its knots.
    """
    return 2 * cost_margin(untolled, optimum) + max(untolled.accuracy.step, optimum.accuracy.step)


def qrp_deviations(untolled: Solution, optimum: Solution) -> dict[Place, float]:
    """Return the largest difference between the untolled wait and the optimal price, by place.

    A difference within `qrp_margin` is given as 0. On a ramp that merges, vehicles wait for the
    bottleneck too, so that wait is set against the two prices together. A line of a merge that
    nobody uses has no difference.
    """
    scenario = optimum.scenario
    times = np.union1d(untolled.common_clock, optimum.common_clock)
    margin = qrp_margin(untolled, optimum)
    deviations = {}
    for place in queue_places(scenario.road):
        prices = optimum.price(place)
        bottleneck = Place("bottleneck", place.ramp)
        if scenario.road.is_merge(bottleneck):
            if not scenario.demand[scenario.waiting_at(place)].any():
                deviations[place] = 0.0
                continue
            if place != bottleneck:
                prices = prices + optimum.price(bottleneck)
        queue = np.interp(times, untolled.common_clock, untolled.queue(place))
        price = np.interp(times, optimum.common_clock, prices)
        deviation = abs(queue - price).max()
        deviations[place] = float(deviation) if deviation > margin else 0.0
    return deviations


def qrp_deviation(untolled: Solution, optimum: Solution) -> float:
    """Return the largest of the `qrp_deviations`, which is 0 if the principle holds."""
    return max(qrp_deviations(untolled, optimum).values())


def false_bottlenecks(optimum: Solution) -> list[int]:
    """Return the indices of the bottlenecks at which the optimum never charges a toll."""
    ramps = range(len(optimum.scenario.ramps))
    margin = cost_margin(optimum)
    return [ramp for ramp in ramps if optimum.toll(Place("bottleneck", ramp)).max() <= margin]
