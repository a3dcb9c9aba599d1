"""The commuters' side of the logit method: from logsums to choice weights, and back.

A `Grid` divides the day into grid times, and the commuters' preferred times into cells. A road is
needed only to decide how long and how fine the grid must be, and the grid does not keep it. The
package's docstring defines the words.

Every array here has a column for each class. Logsums have a row for each cell. Choice weights and
discounted minutes have a row for each grid time.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytics.logit.sums import decayed_sums
from analytics.solution import Logsums
from sim import Controls, LinearCost, Place, Scenario, Toll, limits
from sim.arrays import Floats, Ints
from sim.errors import located, require
from sim.model.commuters import Commuters
from sim.model.controls import has_feedback, longest_service

STEPS_A_SCALE = 3  # a trip's cost may change by one scale over this many steps
LARGEST_EXPONENT = 600  # exp(-x) is still well above the smallest float

_LONGEST_STEP = 1.0  # minutes, at a coarseness of 1
_COARSEST_CELLS = 2  # a greater coarseness lengthens the step, but no longer widens the cells
# Outside the peak, the schedule cost keeps rising, and each logit scale of it cuts the departures
# by a factor of e. So after 12 scales nobody is left, and the grid ends. After 3 few are left, and
# the step need not suit any steeper slope that lies further out.
_NOBODY_BEYOND = 12
_FEW_BEYOND = 3


@dataclass(frozen=True, eq=False)
class Grid:
    """The grid times and the cells on which some `commuters` choose, at a logit `scale`.

    The grid `times` are one usual `step` apart, which is `coarseness` times as long as the method
    would normally take. Each cell has an entry in `offsets`, its minutes from a group's own
    preferred time, and one in `shares`, the part of every class that falls in it.
    """

    commuters: Commuters
    scale: float
    coarseness: float
    step: float
    times: Floats
    offsets: Floats
    shares: Floats

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        controls: Controls,
        scale: float,
        coarseness: float,
        near: Logsums | None = None,
        steepest: float | None = None,
    ) -> "Grid":
        """Return a grid that is long enough and fine enough for a scenario under its controls.

        It serves every facility, and suits the peak that the main road would have with everyone on
        it. `near` are the logsums of a similar problem, which show how far that may spread.

        The step and the cells suit the `steepest` slope of the schedule cost, which by default is
        that of `steepest_slope`. Pass the same `steepest` to get the same step and cells on
        different roads.

        Raises InputError if the grid would be too large to work on.
        """
        commuters = scenario.commuters
        peak = longest_service(scenario, controls)
        steepest = steepest or steepest_slope(scenario, peak, scale)
        # A minute's delay costs the minute itself, and up to `steepest` more in schedule cost.
        step = float(coarseness * min(scale / (STEPS_A_SCALE * (1 + steepest)), _LONGEST_STEP))
        widest_cell = min(coarseness, _COARSEST_CELLS) * scale / steepest
        first, last = _first_and_last_time(scenario, controls, peak, scale, near)

        with located(scenario.origin):
            _check_peak(peak)
            _check_steps(scenario, last - first, step)
            _check_cells(commuters, last - first, step, widest_cell, steepest, scale)

        times = step * np.arange(first // step, last // step + 2)
        if commuters.profile:
            offsets, shares = commuters.profile.cells(widest_cell)
        else:  # each group has a single preferred time
            offsets, shares = np.zeros(1), np.ones(1)
        return cls(commuters, scale, coarseness, step, times, offsets, shares)

    @cached_property
    def classes(self) -> tuple[Ints, Ints]:
        """The route and the group of each column. The classes of a group stand side by side."""
        groups, routes = np.nonzero(self.commuters.demand.T)
        return routes, groups

    @cached_property
    def demand(self) -> Floats:
        """The vehicles of each class."""
        return np.asarray(self.commuters.demand[self.classes])

    def choice_weights(self, logsums_above_empty: Floats, facility_shares: Floats) -> Floats:
        """Return one facility's choice weights, from its logsums and its share of each cell."""
        by_cell = np.exp(logsums_above_empty) * facility_shares
        return _side_by_side(
            [group.choice_weights(by_cell[:, group.columns]) for group in self._groups]
        )

    def logsums_above_empty(self, discounted_minutes: Floats) -> Floats:
        """Return the logsums on a road that offers these discounted minutes."""
        return _side_by_side(
            [
                group.logsums_above_empty(discounted_minutes[:, group.columns])
                for group in self._groups
            ]
        )

    def by_route_and_group(self, values: Floats) -> Floats:
        """Return values by [..., cell, class] as an array by [..., route, group, cell]."""
        routes, groups = self.classes
        shape = *values.shape[:-2], *self.commuters.demand.shape, len(self.offsets)
        rearranged = np.zeros(shape)
        rearranged[..., routes, groups, :] = values.swapaxes(-1, -2)
        return rearranged

    def in_own_cells(self, offsets: Floats, values: Floats) -> Floats:
        """Return by [cell, class] some `values` that go by [route, group] and other `offsets`."""
        theirs = values[self.classes].T
        # Each of our cells lies between two of theirs, and is interpolated from those.
        position = np.interp(self.offsets, offsets, np.arange(len(offsets)))
        cell_before = position.astype(np.int64)
        before = theirs[cell_before]
        after = theirs.take(cell_before + 1, axis=0, mode="clip")
        return np.asarray(before + (position - cell_before)[:, None] * (after - before))

    @cached_property
    def _groups(self) -> list["_GroupOnGrid"]:
        _, groups = self.classes
        written = dict.fromkeys(self.commuters.group_of[groups].tolist())  # in the columns' order
        return [_GroupOnGrid(self, group) for group in written]


class _GroupOnGrid:
    """The classes of one group and its subgroups: some `columns`, which share a schedule cost.

    A cell's *liking* for a grid time is exp(-schedule cost / scale). Choice weights and logsums are
    both sums that are weighted by liking, the first over cells and the second over grid times. For
    a curved cost those sums are products with a matrix of all the likings. For a linear cost,
    liking decays at a steady rate on each side of the preferred time, and `decayed_sums` is faster.

    With t for a grid time and c for a cell, the two directions are::

        total[c] = sum over t of discounted_minutes[t] * liking[t, c]
        logsum_above_empty[c] = log(total[c] on an empty road / total[c])
        choice_weight[t] = sum over c of share[c] * liking[t, c] / total[c]
    """

    def __init__(self, grid: Grid, group: int) -> None:
        commuters = grid.commuters
        _, group_of_column = grid.classes
        columns = np.flatnonzero(commuters.group_of[group_of_column] == group)
        self.columns = slice(columns[0], columns[-1] + 1)
        self._grid = grid
        self._preferred = commuters.preferred[group] + grid.offsets

        cost = commuters.costs[group]
        self._likings: Floats | None = None
        if type(cost) is LinearCost:  # not isinstance, since a subclass may bend the cost
            self._early_decay = commuters.beta[group] / grid.scale * cost.early
            self._late_decay = commuters.beta[group] / grid.scale * cost.late
        else:
            schedule_costs = commuters.schedule_cost(group, grid.times[:, None], self._preferred)
            self._likings = np.exp(-np.minimum(schedule_costs / grid.scale, LARGEST_EXPONENT))

        # On an empty road, each grid time has one step's minutes, and none is discounted.
        self._totals_on_empty_road = self._sum_over_times(np.full((len(grid.times), 1), grid.step))

    def choice_weights(self, by_cell: Floats) -> Floats:
        """`by_cell` is exp(logsum above empty), times the part of the cell on this facility."""
        shares = self._grid.shares[:, None]
        return self._sum_over_cells(by_cell * (shares / self._totals_on_empty_road))

    def logsums_above_empty(self, discounted_minutes: Floats) -> Floats:
        totals = self._sum_over_times(discounted_minutes)
        return np.asarray(np.log(self._totals_on_empty_road / totals))

    def _sum_over_cells(self, by_cell: Floats) -> Floats:
        """For each grid time t, sum `by_cell[c] * liking[t, c]` over the cells c."""
        if self._likings is not None:
            return np.asarray(self._likings @ by_cell)
        return decayed_sums(
            sources=self._preferred,
            values=by_cell,
            targets=self._grid.times,
            decay_to_earlier=self._early_decay,
            decay_to_later=self._late_decay,
        )

    def _sum_over_times(self, by_time: Floats) -> Floats:
        """Return, for each cell, the sum of each grid time's value times the cell's liking."""
        if self._likings is not None:
            return np.asarray(by_time.T @ self._likings).T
        # One who prefers an earlier time than the grid time is late, so the two decays swap.
        return decayed_sums(
            sources=self._grid.times,
            values=by_time,
            targets=self._preferred,
            decay_to_earlier=self._late_decay,
            decay_to_later=self._early_decay,
        )


def _side_by_side(by_group: list[Floats]) -> Floats:
    """Join the groups' columns into one array, without copying it if there is only one group."""
    return np.ascontiguousarray(by_group[0] if len(by_group) == 1 else np.hstack(by_group))


# How long and how fine a grid must be


def steepest_slope(scenario: Scenario, peak: float, scale: float) -> float:
    """Return the steepest slope of schedule cost in a `peak` of so many minutes, or near it."""
    commuters = scenario.commuters
    highest_cost = _cost_at_ends_of_peak(commuters, peak) + _FEW_BEYOND * scale
    return commuters.steepest_below(_travelling_groups(commuters), highest_cost)


def _first_and_last_time(
    scenario: Scenario, controls: Controls, peak: float, scale: float, near: Logsums | None
) -> tuple[float, float]:
    """Return the times outside which the schedule cost is so high that nobody travels.

    Commuters spread out until being early or late costs as much as the queues. Some go further to
    avoid a toll, and a few go further still because they choose loosely.
    """
    commuters = scenario.commuters
    groups = _travelling_groups(commuters)
    beta = commuters.beta[groups]
    # Nobody goes further to avoid a toll on another facility than they would on the main road. But
    # they may go further for a reward there, or because it is the better road when empty.
    toll_range = max(_widest_toll_range(commuters, tolls) for tolls in controls.toll_sets)
    toll_range += max((own.greatest_reward for own in controls.beside.values()), default=0)
    own_tolls = toll_range / commuters.worth[groups]

    # `commuters.reach` takes a cost at a beta of 1, so minutes of cost are divided by beta.
    cost_at_ends = _cost_at_ends_of_peak(commuters, peak)
    if near and (commuters.elasticity or has_feedback(scenario.road, controls)):
        # Demand or rates then depend on the traffic, so the peak can outlast the one given.
        cost_seen_nearby = float((near.by_facility[0].max() - own_tolls.min()) / beta.min())
        cost_at_ends = max(cost_at_ends, cost_seen_nearby)
    margin = ((_NOBODY_BEYOND * scale + own_tolls + scenario.greatest_advantage) / beta).max()
    earliest, latest = commuters.reach(groups, cost_at_ends + margin)

    preferred = commuters.preferred[groups]
    first_offset, last_offset = commuters.profile.span if commuters.profile else (0, 0)
    return first_offset + preferred.min() + earliest, last_offset + preferred.max() + latest


def _cost_at_ends_of_peak(commuters: Commuters, peak: float) -> float:
    """Return the schedule cost of the first and the last commuter in a `peak` of so many minutes.

    The peak is placed so that those two pay the same. The cost is not yet multiplied by a group's
    beta, and if the groups' costs differ in shape, it is the highest of them.
    """
    return max(float(cost(cost.window_start(peak))) for cost in commuters.costs)


def _widest_toll_range(commuters: Commuters, tolls: Mapping[Place, Toll]) -> float:
    """Return a bound on the minutes of toll that any route can save by going at another time."""
    by_route = np.zeros(len(commuters.routes))
    for place, toll in tolls.items():
        # Every toll is 0 outside its hours.
        by_route[commuters.routes.passing(place)] += np.ptp(np.append(toll.amounts, 0))
    return float(by_route.max())


def _travelling_groups(commuters: Commuters) -> Ints:
    return np.flatnonzero(commuters.demand.any(axis=0))


# The limits on a grid's size. `minutes` are those from its first time to its last.


def _check_peak(peak: float) -> None:
    require(
        peak <= limits.LOGIT_PEAK,
        f"the peak would last {peak:,.0f} minutes, and the limit is {limits.LOGIT_PEAK:,}; "
        "check the units of the counts and the capacities",
    )


def _check_steps(scenario: Scenario, minutes: float, step: float) -> None:
    """Refuse a forward pass that has too many pairs of a class and a step."""
    drives = np.array([facility.road.free_flow[-1] for facility in scenario.facilities])
    pairs = len(scenario.classes) * (minutes + drives).sum() / step
    require(
        pairs <= limits.LOGIT_CELLS,
        f"{len(scenario.classes):,} classes over {minutes:,.0f} minutes, in steps of "
        f"{step:.2g}, make {pairs:,.0f} cells, and the limit is {limits.LOGIT_CELLS:,}; "
        "raise logit_scale_min, merge rows or groups, or check the units of the counts",
    )


def _check_cells(
    commuters: Commuters,
    minutes: float,
    step: float,
    widest_cell: float,
    steepest: float,
    scale: float,
) -> None:
    """Refuse a grid that has too many pairs of a cell and a grid time."""
    cells = np.ptp(commuters.profile.span) / widest_cell if commuters.profile else 1
    pairs = cells * minutes / step
    if type(commuters.cost) is not LinearCost:  # each group then keeps a matrix of likings
        pairs *= len(np.unique(commuters.group_of[_travelling_groups(commuters)]))
    require(
        pairs <= limits.LOGIT_PAIRS,
        f"a schedule cost as steep as {steepest:.3g} at a logit scale of {scale:g} needs "
        f"{pairs:,.0f} pairs of a step and a preferred time, and the limit is "
        f"{limits.LOGIT_PAIRS:,}; flatten schedule_cost, or raise logit_scale_min",
    )
