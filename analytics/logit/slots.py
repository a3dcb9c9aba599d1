"""Traffic on a road with no queue, by slots of one usual step.

Where nobody queues, all of a road's clocks agree, and a trip keeps one time on them from its ramp
to its exit. A *slot* is one step of that shared clock. So each place's flow in a slot follows from
the choice weights and the tolls, with no forward pass. The optimum's prices and a dynamic toll are
both found in that way. The package's docstring defines the other words.
"""

from collections.abc import Sequence

import numpy as np

from analytics.logit.grid import Grid
from sim import Place, Toll
from sim.arrays import Floats, Ints
from sim.compiled import compiled
from sim.kernel import kernel
from sim.model.road import Road

# The two directions of `_shift`.
_TO_GRID_TIMES = 1
_TO_SLOTS = -1


def slot_times(grid: Grid, roads: Sequence[Road]) -> Floats:
    """Return the middles of enough slots for every trip of the grid, on any of some roads."""
    longest_lag = int(max(_lags(road, grid).max() for road in roads))
    return np.asarray(grid.times[0] + grid.step * np.arange(len(grid.times) + longest_lag + 1))


def as_toll(times: Floats, amounts: Floats) -> Toll | None:
    """Return the part of some amounts that is above 0, with a 0 at each end; None if none is."""
    charged = np.flatnonzero(amounts > 0)
    if not len(charged):
        return None
    span = slice(max(charged[0] - 1, 0), charged[-1] + 2)
    return Toll(times[span], amounts[span])


def _lags(road: Road, grid: Grid) -> Floats:
    """Return the steps by which a road's clock runs ahead of each class's grid times.

    A *lag* is the free-flow time to the road's end, from where the schedule cost counts.
    """
    commuters, (routes, _) = grid.commuters, grid.classes
    if commuters.evening:
        return np.asarray(road.free_flow[commuters.routes.ramp[routes]] / grid.step)
    return road.beyond(commuters.routes.exit[routes]) / grid.step


class Slots:
    """The slots of one road, whose middles are `times`. Arrays have a column for each class."""

    def __init__(self, road: Road, grid: Grid, times: Floats) -> None:
        self.times = times
        self._grid = grid
        lags = _lags(road, grid)
        self._whole_lags = lags.astype(np.int64)
        self._lag_fractions = lags % 1

    def passing(self, places: Sequence[Place]) -> Floats:
        """Return 1 where a class passes a place and otherwise 0, by [place, class]."""
        routes, _ = self._grid.classes
        by_place = [self._grid.commuters.routes.passing(place)[routes] for place in places]
        return np.array(by_place, float)

    def by_slot(self, by_grid_time: Floats) -> Floats:
        return self._shifted(by_grid_time, len(self.times), _TO_SLOTS)

    def by_grid_time(self, by_slot: Floats) -> Floats:
        return self._shifted(by_slot, len(self._grid.times), _TO_GRID_TIMES)

    def _shifted(self, values: Floats, rows: int, direction: int) -> Floats:
        shifted = np.zeros((rows, values.shape[1]))
        arguments = values, shifted, self._whole_lags, self._lag_fractions, direction
        compiled(_shift, arguments)(*arguments)
        return shifted


@kernel
def _shift(
    values: Floats, shifted: Floats, whole_lags: Ints, lag_fractions: Floats, direction: int
) -> int:
    """Fill `shifted` with each column of `values`, moved by its lag and interpolated."""
    for row in range(len(shifted)):
        for column in range(len(whole_lags)):
            nearer = row + direction * whole_lags[column]
            further = nearer + direction
            if 0 <= nearer < len(values):
                shifted[row, column] += (1 - lag_fractions[column]) * values[nearer, column]
            if 0 <= further < len(values):
                shifted[row, column] += lag_fractions[column] * values[further, column]
    return 0
