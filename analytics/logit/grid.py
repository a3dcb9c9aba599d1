"""The times on which the logit method works, and the classes that it carries.

Its arrays have a row a time and a column a class. Each group has a `Block` of its own classes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytics.logit.sums import running_sums
from analytics.solution import Logsums
from sim import Controls, LinearCost, Scenario, limits
from sim.arrays import Floats, Ints
from sim.compiled import compiled
from sim.errors import located, require
from sim.model.controls import has_feedback, longest_service

_TAIL = 12  # scales of cost, beyond which nobody goes


@dataclass(frozen=True, eq=False)
class Grid:
    """Even `times` of arrival, or in the evening of departure; and cells of preferred time.

    A cell's time is an `offset` from a group's own, and it has a `share` of every class.
    """

    scenario: Scenario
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
        """With `coarseness` times the usual step. `near` are a neighbouring solution's costs.

        The step and the cells suit the `steepest` slope of the schedule cost, which by default is
        that of `steepest_slope`. Roads that are given the same one share their step and cells.
        """
        used = np.flatnonzero(scenario.demand.any(axis=0))
        beta, preferred = scenario.beta[used], scenario.preferred[used]
        peak = longest_service(scenario, controls)
        at_its_ends = _cost_at_the_ends(scenario, peak)
        steepest = steepest or steepest_slope(scenario, peak, scale)
        step = float(coarseness * min(scale / (3 * (1 + steepest)), 1.0))

        tolls = _dearest(scenario, controls) / scenario.worth[used]
        if near and has_feedback(scenario.road, controls):  # no one capacity then bounds the peak
            at_its_ends = max(at_its_ends, float((near.excess.max() - tolls.min()) / beta.min()))
        early, late = scenario.reach(used, at_its_ends + ((_TAIL * scale + tolls) / beta).max())
        first, last = scenario.profile.span if scenario.profile else (0, 0)
        first, last = first + preferred.min() + early, last + preferred.max() + late
        cells = len(scenario.classes) * (last - first + scenario.free_flow[-1]) / step
        widest = min(coarseness, 2) * scale / steepest
        wishes = np.ptp(scenario.profile.span) / widest if scenario.profile else 1
        # A curved cost keeps a matrix of these for each group.
        pairs = (
            wishes * (last - first) / step * (1 if type(scenario.cost) is LinearCost else len(used))
        )
        with located(scenario.origin):
            require(
                peak <= limits.LOGIT_PEAK,
                f"the peak would last {peak:,.0f} minutes, and the limit is {limits.LOGIT_PEAK:,}; "
                "check the units of the counts and the capacities",
            )
            require(
                cells <= limits.LOGIT_CELLS,
                f"{len(scenario.classes):,} classes over {last - first:,.0f} minutes, in steps of "
                f"{step:.2g}, make {cells:,.0f} cells, and the limit is {limits.LOGIT_CELLS:,}; "
                "raise logit_scale_min, merge rows or groups, or check the units of the counts",
            )
            require(
                pairs <= limits.LOGIT_PAIRS,
                f"a schedule cost as steep as {steepest:.3g} at a logit scale of {scale:g} needs "
                f"{pairs:,.0f} pairs of a step and a preferred time, and the limit is "
                f"{limits.LOGIT_PAIRS:,}; flatten schedule_cost, or raise logit_scale_min",
            )
        times = step * np.arange(first // step, last // step + 2)
        offsets, shares = np.zeros(1), np.ones(1)
        if scenario.profile:
            offsets, shares = scenario.profile.cells(widest)
        return cls(scenario, scale, coarseness, step, times, offsets, shares)

    @cached_property
    def blocks(self) -> list["Block"]:
        return [
            Block(self, group)
            for group in np.flatnonzero(self.scenario.demand.any(axis=0)).tolist()
        ]

    @cached_property
    def classes(self) -> tuple[Ints, Ints]:
        """The route and the group of each, block by block."""
        groups, routes = np.nonzero(self.scenario.demand.T)
        return routes, groups

    @cached_property
    def demand(self) -> Floats:
        return np.asarray(self.scenario.demand[self.classes])

    def pull(self, excess: Floats) -> Floats:
        """The rate at which one vehicle of each class is drawn to each time, if nothing hinders it.

        `excess` is each logsum less that of an empty road, in scales, a row a cell.
        """
        return _side_by_side([block.pull(excess[:, block.columns]) for block in self.blocks])

    def excess(self, ease: Floats) -> Floats:
        """From the minutes of departure, less for waits and tolls, that lead to each time."""
        return _side_by_side([block.excess(ease[:, block.columns]) for block in self.blocks])

    def logsums(self, excess: Floats) -> Logsums:
        minutes = np.zeros((*self.scenario.demand.shape, len(self.offsets)))
        minutes[self.classes] = self.scale * excess.T
        width = float(np.diff(self.offsets).min()) if len(self.offsets) > 1 else 0.0
        return Logsums(self.offsets, self.shares, minutes, width, self.step)

    def start(self, logsums: Logsums | None) -> Floats:
        """An `excess` from those of another grid, or else from an empty road."""
        if logsums is None or logsums.excess.shape[:2] != self.scenario.demand.shape:
            return np.zeros((len(self.offsets), len(self.demand)))
        position = np.interp(self.offsets, logsums.offsets, np.arange(len(logsums.offsets)))
        theirs, before = logsums.excess[self.classes].T, position.astype(np.int64)
        low, high = theirs[before], theirs.take(before + 1, axis=0, mode="clip")
        return np.asarray((low + (position - before)[:, None] * (high - low)) / self.scale)


class Block:
    """One group's classes, and its kernel: exp(-schedule cost / scale), by time and by cell."""

    def __init__(self, grid: Grid, group: int) -> None:
        scenario, self._grid = grid.scenario, grid
        self.columns = slice(*np.searchsorted(grid.classes[1], [group, group + 1]))
        self._preferred = scenario.preferred[group] + grid.offsets
        self._rates: Floats | None = None
        if type(cost := scenario.costs[group]) is LinearCost:  # a subclass may bend it
            self._rates = scenario.beta[group] / grid.scale * np.array([cost.early, cost.late])
        else:
            off_time = scenario.schedule_cost(group, grid.times[:, None], self._preferred)
            self._matrix = np.exp(-np.minimum(off_time / grid.scale, 600))
        self._on_empty_road = self._to_cells(np.full((len(grid.times), 1), grid.step))

    def pull(self, excess: Floats) -> Floats:
        weights = np.exp(excess) * (self._grid.shares[:, None] / self._on_empty_road)
        if self._rates is None:
            return np.asarray(self._matrix @ weights)
        return _summed(self._preferred, weights, self._grid.times, *self._rates)

    def excess(self, ease: Floats) -> Floats:
        return np.asarray(np.log(self._on_empty_road / self._to_cells(ease)))

    def _to_cells(self, by_time: Floats) -> Floats:
        if self._rates is None:
            return np.asarray(by_time.T @ self._matrix).T
        return _summed(self._grid.times, by_time, self._preferred, *self._rates[::-1])


def steepest_slope(scenario: Scenario, peak: float, scale: float) -> float:
    """The steepest schedule cost that commuters meet in a `peak` of so many minutes."""
    used = np.flatnonzero(scenario.demand.any(axis=0))
    return scenario.steepest_below(used, _cost_at_the_ends(scenario, peak) + 3 * scale)


def _cost_at_the_ends(scenario: Scenario, peak: float) -> float:
    return max(float(cost(cost.window_start(peak))) for cost in scenario.costs)


def _summed(
    sources: Floats, weights: Floats, targets: Floats, before: float, after: float
) -> Floats:
    sums, carried = np.empty((len(targets), weights.shape[1])), np.empty(weights.shape[1])
    arguments = sources, np.ascontiguousarray(weights), targets, sums, before, after, carried
    compiled(running_sums, arguments)(arguments)
    return sums


def _side_by_side(blocks: list[Floats]) -> Floats:
    return np.ascontiguousarray(blocks[0] if len(blocks) == 1 else np.hstack(blocks))


def _dearest(scenario: Scenario, controls: Controls) -> float:
    """The most by which tolls and rewards can differ on any route."""
    swings = np.zeros(len(scenario.routes))
    for place, toll in controls.tolls.items():
        swings[scenario.routes.passing(place)] += np.ptp(np.append(toll.amounts, 0))
    return float(swings.max())
