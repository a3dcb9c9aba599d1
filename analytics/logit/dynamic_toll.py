"""The dynamic toll of managed lanes, which is found anew before each of their forward passes.

The toll is the paper's own idea: a price that stands where the lanes' queue would. In each of the
`slots`, its *surcharge* is the least rise above the lowest toll at which no bottleneck's flow is
over the target, up to a cap. The forward pass then charges it like any other toll, on the lanes'
full capacity. So a queue can still form at the cap, or if those who are exempt fill the lanes
alone.
"""

import numpy as np

from analytics.logit.grid import LARGEST_EXPONENT, Grid
from analytics.logit.layout import RoadArrays, effort_of
from analytics.logit.slots import Slots, as_toll, slot_times
from sim import Controls, Place, Toll
from sim.arrays import Floats
from sim.model.road import Road

_MOST_NEWTON_STEPS = 100
_SETTLED = 1e-9  # minutes; Anderson's method needs the toll to vary smoothly with the logsums


class Surcharge:
    """Finds the surcharge of some lanes, and writes it into the `arrays` of their forward pass."""

    def __init__(self, road: Road, controls: Controls, grid: Grid, arrays: RoadArrays) -> None:
        assert controls.dynamic
        self._rule = controls.dynamic
        self._grid = grid
        self._slots = Slots(road, grid, slot_times(grid, [road]))
        self._amounts = np.zeros(len(self._slots.times))

        _, groups = grid.classes
        written_groups = grid.commuters.group_of[groups]
        scales = grid.commuters.worth[groups] * grid.scale  # each class's, in minutes of toll
        self._passes = self._slots.passing(
            [Place("bottleneck", row) for row in range(len(road.sections))]
        )
        # By class, how far the log of its flow falls for each minute of surcharge.
        pays = ~np.isin(written_groups, self._rule.free_for)
        self._sensitivity = pays * (road.length_shares @ self._passes) / scales

        paid = np.zeros((len(self._slots.times), len(groups)))
        for is_payer, tolls in controls.payers(written_groups):
            for place, toll in tolls.items():
                amounts = toll(self._slots.times - road.free_flow[place.ramp])
                paid += np.outer(amounts, is_payer * self._slots.passing([place])[0])
        self._discounts_at_lowest = np.exp(-np.minimum(paid / scales, LARGEST_EXPONENT))

        self._points = arrays.toll_points
        self._points_at_lowest = arrays.toll_points.copy()
        self._share_of_point = _shares_of_toll_points(road, arrays)
        groups_of_sets = (None, *controls.group_tolls)
        self._is_set_charged = np.array(
            [group not in self._rule.free_for for group in groups_of_sets]
        )

    def post(self, choice_weights: Floats, vehicles: Floats) -> None:
        """Set the surcharge that holds the flow of these choice weights to the target."""
        at_lowest = self._slots.by_slot(choice_weights) * self._discounts_at_lowest * vehicles
        self._amounts = self._least_that_holds(at_lowest)
        times, points, lowest = self._slots.times, self._points, self._points_at_lowest
        point_times, shares = points["time"][0], self._share_of_point
        amounts = shares * np.interp(point_times, times, self._amounts, left=0, right=0)
        efforts = shares * np.interp(point_times, times, effort_of(self._amounts, self._grid))
        points["amount"] = lowest["amount"] + np.outer(self._is_set_charged, amounts)
        points["effort"] = lowest["effort"] + efforts

    def _least_that_holds(self, rates: Floats) -> Floats:
        """Return each slot's surcharge, given each class's `rates` in it at the lowest toll.

        The log of a bottleneck's flow is convex and falling in the surcharge. So Newton's method
        climbs to where it meets the target without overshooting, and the longest step is safe.
        """
        target, highest = self._rule.target, self._rule.highest_surcharge
        surcharge = np.zeros(len(rates))
        rising = np.flatnonzero((rates @ self._passes.T > target).any(axis=1))
        for _ in range(_MOST_NEWTON_STEPS):
            if not len(rising):
                break
            by_class = rates[rising] * np.exp(-np.outer(surcharge[rising], self._sensitivity))
            flows = by_class @ self._passes.T
            falls = (by_class * self._sensitivity) @ self._passes.T  # for a minute more
            # Where nobody who passes can be priced off, the step is infinite, and ends at the cap.
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                steps = np.where(flows > target, np.log(flows / target) * flows / falls, 0)
            step = steps.max(axis=1)
            surcharge[rising] = np.minimum(surcharge[rising] + step, highest)
            rising = rising[(step > _SETTLED) & (surcharge[rising] < highest)]
        surcharge[[0, -1]] = 0  # nobody travels at the ends of the grid, and a toll must end at 0
        return surcharge

    @property
    def toll(self) -> Toll | None:
        """The surcharge that was last posted, or None if it was 0 throughout."""
        return as_toll(self._slots.times, self._amounts)


def _shares_of_toll_points(road: Road, arrays: RoadArrays) -> Floats:
    """Return, for each toll point, the share of the surcharge that its clock charges."""
    times = arrays.toll_points["time"][0]
    shares = np.zeros(len(times))
    for clock, share in zip(arrays.mainline_clocks[1:], road.length_shares, strict=True):
        first = clock["first_toll_point"]
        last = first + np.isinf(times[first:]).argmax()  # a clock's points end with one at infinity
        shares[first : last + 1] = share
    return shares
